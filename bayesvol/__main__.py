"""``python -m bayesvol`` is the ``bayesvol`` command."""

from bayesvol.cli.main import app

if __name__ == "__main__":
    app(prog_name="bayesvol")
