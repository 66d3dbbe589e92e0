"""Files that we write: whole or not at all, and with users' text kept as text.

A file begins as a hidden draft. That is locked while it is in use, and the system frees the lock
however its process ends, so a later run can tell the drafts of a run that was killed. Where there
are no such locks, as on Windows, no draft is ever taken for abandoned.
"""

import contextlib
import errno
import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import PathLike

if sys.platform != "win32":
    import fcntl

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Give a draft to write, which takes the file's place only once it is complete."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path to write to; got a {type(path).__name__}. Pass a path.")
    if "\0" in str(path) or str(path).endswith(("/", os.sep)):
        raise InputError(f"{str(path)!r} is not the name of a file. Choose another path.")
    target = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111
    name = target.name[:50]  # at 4 bytes a character, this leaves room within a name's 255
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for stale in abandoned_drafts(target.parent, name):
            with contextlib.suppress(OSError):
                stale.unlink()
        with new_draft(target.parent, name) as (draft, file):
            if target.is_file():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the new name on no data
            if sys.platform == "win32":
                file.close()  # an open file cannot be renamed there
            draft.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write {path}: {cause}. {cure_for(error)} another path."
        ) from error


def cure_for(error: OSError) -> str:
    """Begin the cure for a failed write: a full disk or quota has another than a wrong path."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return "Make room, or choose" if is_full else "Choose"


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table and its index, so that no spreadsheet runs any of its text as a formula."""
    flat = table.reset_index(allow_duplicates=True)
    columns = [x.map(_inert) if x.dtype.kind == "O" else x for _, x in flat.items()]
    flat = pd.concat(columns, axis=1).rename(columns=_inert)
    with replacing(path) as draft:
        flat.to_csv(draft, index=False, encoding="utf-8", lineterminator="\r\n")


def _inert(cell: object) -> object:
    is_live = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_live else cell


@contextlib.contextmanager
def new_draft(folder: Path, name: str) -> Iterator[tuple[Path, BinaryIO]]:
    """Give the path of a new draft of ``name`` and the open file, and remove it afterwards."""
    while True:
        path = folder / f".{name}.{secrets.token_hex(4)}.draft"
        try:
            with path.open("wb") as file:
                _lock(file, to_write=True)
                # Until it was locked, another process could take it for abandoned.
                if os.fstat(file.fileno()).st_nlink:
                    yield path, file
                    return
        finally:
            with contextlib.suppress(OSError):
                path.unlink()


def abandoned_drafts(folder: Path, name: str) -> Iterator[Path]:
    """Yield each draft of ``name`` that no process is writing, for the caller to remove."""
    for path in list(folder.glob(f".{glob.escape(name)}.{'[0-9a-f]' * 8}.draft")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            if _lock(file, to_write=False):
                yield path


def _lock(file: BinaryIO, *, to_write: bool) -> bool:
    """Wait for the lock to write, or else see at once whether no writer has it."""
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(file, fcntl.LOCK_EX if to_write else fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
