"""The ``bayesvol`` command. Heavy imports wait until a command runs, so that help is instant."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from bayesvol._messages import BayesvolWarning, InputError
from bayesvol._version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for the figure, tables and fit.")
]
_Model = Annotated[
    str,
    typer.Option(
        help="heston-nandi, garch, igarch, gjr, ngarch, egarch, inverse-gaussian-garch or "
        "garch-midas."
    ),
]
_Seed = Annotated[int, typer.Option(help="Reproduces a run.")]
_DEFAULT_OUT = Path("bayesvol-out")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bayesvol {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian volatility models, option prices and volatility premia."""


@app.command()
def demo(model: _Model = "heston-nandi", seed: _Seed = 1, out: _Out = _DEFAULT_OUT) -> None:
    """Fit the S&P 500 of 1999 to 2018, offline, then price options and the volatility premium."""
    with _plain_messages():
        from bayesvol.cli import job

        prices, rate = job.demo_data()
        job.run(job.named_model(model, mean="risk-premium"), prices, rate, 0.0, seed, out)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="A CSV file of dates and prices.")],
    model: _Model = "heston-nandi",
    mean: Annotated[
        str, typer.Option(help="risk-premium, constant, zero, in-mean or volatility-in-mean.")
    ] = "risk-premium",
    errors: Annotated[str, typer.Option(help="normal, t, skew-t or ged.")] = "normal",
    column: Annotated[
        str | None, typer.Option(help="The prices. By default the adjusted close, else the close.")
    ] = None,
    date_format: Annotated[
        str | None, typer.Option(help="For dates that read two ways, such as %d/%m/%Y.")
    ] = None,
    rate: Annotated[float, typer.Option(help="The risk-free rate, a yearly decimal.")] = 0.0,
    dividend_yield: Annotated[float, typer.Option(help="A yearly decimal, for prices.")] = 0.0,
    periods_per_year: Annotated[float, typer.Option(help="Rows in a year.")] = 252,
    seed: _Seed = 1,
    out: _Out = _DEFAULT_OUT,
) -> None:
    """Fit your own prices, then price options and the volatility premium."""
    with _plain_messages():
        from bayesvol.cli import job
        from bayesvol.data.files import read_series

        chosen = job.named_model(model, mean=mean, errors=errors, periods_per_year=periods_per_year)
        prices = read_series(file, column, date_format=date_format)
        job.run(
            chosen, prices.rename(f"{file.name}, {prices.name}"), rate, dividend_yield, seed, out
        )


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings and input errors as one line each, without a traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayesvolWarning)
        warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
        try:
            yield
        except InputError as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(1) from None
