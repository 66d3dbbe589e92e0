"""Where a command's results go: a folder that is filled at once or not at all, and JSON."""

import contextlib
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd
import typer

from bayesvol._messages import InputError
from bayesvol.cli.messages import printable
from bayesvol.cli.signals import uninterrupted
from bayesvol.io.writing import abandoned_drafts, cure_for, new_draft

_DRAFT = "bayesvol"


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
        with _draft_folder(folder) as drafts:
            yield drafts
            with uninterrupted():  # or old results could be left among new ones
                for name in names:
                    if (drafts / name).exists():
                        (drafts / name).replace(folder / name)
                    else:  # or an earlier run's would pass for this one's
                        (folder / name).unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. {cure_for(error)} another --out."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            for one in made:
                one.rmdir()  # which spares a folder that has results


@contextlib.contextmanager
def _draft_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder. The empty draft beside it tells whether it is still in use."""
    for stale in abandoned_drafts(parent, _DRAFT):
        shutil.rmtree(stale.with_suffix(""), ignore_errors=True)
        with contextlib.suppress(OSError):
            stale.unlink()
    with new_draft(parent, _DRAFT) as (marker, _):
        drafts = marker.with_suffix("")
        try:
            drafts.mkdir(mode=0o700)
            yield drafts
        except InputError as error:  # name a file as the user knows it
            raise InputError(str(error).replace(str(drafts), str(parent))) from error.__cause__
        finally:
            shutil.rmtree(drafts, ignore_errors=True)


def saved(folder: Path, names: Iterable[str]) -> list[str]:
    """List the paths of those files that a run has left in a folder."""
    return [str(folder / name) for name in dict.fromkeys(names) if (folder / name).exists()]


def print_lines(*lines: str) -> None:
    """Print text that may hold a file's names or contents."""
    typer.echo("\n".join(map(printable, lines)))


def print_json(document: Mapping[str, object]) -> None:
    """Print one JSON object. A table is a list of its rows, and a missing number is null."""
    document = {name.replace("-", "_"): value for name, value in document.items()}
    typer.echo(json.dumps(document, default=_rows, allow_nan=False, indent=1))


def _rows(table: pd.DataFrame) -> list[dict[str, object]]:
    return [
        {name: _cell(x) for name, x in row.items()}
        for row in table.reset_index().to_dict("records")
    ]


def _cell(cell: object) -> object:
    if pd.isna(cell) or cell in (float("inf"), -float("inf")):
        return None
    return cell.isoformat().removesuffix("T00:00:00") if isinstance(cell, pd.Timestamp) else cell
