"""Files that we write: whole or not at all, and with users' text kept as text."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayesvol._messages import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


@contextlib.contextmanager
def replacing(path: Any) -> Iterator[Path]:
    """Give a draft to write, which takes the file's place only once it is complete."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path to write to; got a {type(path).__name__}. Pass a path.")
    if "\0" in str(path) or str(path).endswith(("/", os.sep)):
        raise InputError(f"{str(path)!r} is not the name of a file. Choose another path.")
    target = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111
    draft = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())  # or a power cut could leave the new name on no data
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {cause}. Choose another path.") from error


def write_csv(table: pd.DataFrame, path: Any) -> None:
    """Write a table and its index, so that no spreadsheet runs any of its text as a formula."""
    flat = table.reset_index(allow_duplicates=True)
    columns = [x.map(_inert) if x.dtype.kind == "O" else x for _, x in flat.items()]
    flat = pd.concat(columns, axis=1).rename(columns=_inert)
    with replacing(path) as draft:
        flat.to_csv(draft, index=False, encoding="utf-8", lineterminator="\r\n")


def _inert(cell: Any) -> Any:
    is_live = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_live else cell
