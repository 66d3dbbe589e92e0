"""Where a command's results go: a folder that is filled at once or not at all, and JSON."""

import contextlib
import json
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from bayesvol._messages import InputError


@contextlib.contextmanager
def staged(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Give a folder for drafts of these files. Whatever can fail does so before the work."""
    made: list[Path] = []
    try:
        if taken := [
            x for x in names if (folder / x).is_dir() or (not overwrite and (folder / x).exists())
        ]:
            cure = "." if overwrite else ", or pass --overwrite to replace it."
            raise InputError(f"{folder / taken[0]} exists. Choose another --out{cure}")
        made = [x for x in (folder, *folder.parents) if not x.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as drafts:
            yield Path(drafts)
            with _uninterrupted():
                for name in names:
                    if Path(drafts, name).exists():
                        Path(drafts, name).replace(folder / name)
                    else:  # or an earlier run's would pass for this one's
                        (folder / name).unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            for one in made:
                one.rmdir()  # which spares a folder that has results


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Keep Ctrl-C from leaving old results among new ones."""
    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if is_main:
            signal.signal(signal.SIGINT, before)


def print_json(document: dict[str, Any]) -> None:
    """Print one JSON object. A table is a list of its rows, and a missing number is null."""
    typer.echo(json.dumps(document, default=_rows, allow_nan=False, indent=1))


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {name: _cell(x) for name, x in row.items()}
        for row in table.reset_index().to_dict("records")
    ]


def _cell(cell: Any) -> Any:
    if pd.isna(cell) or cell in (float("inf"), -float("inf")):
        return None
    return cell.isoformat().removesuffix("T00:00:00") if isinstance(cell, pd.Timestamp) else cell
