"""The streams of bytes in a file, told by their content and never by the file's name."""

import bz2
import contextlib
import functools
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

from bayesvol._messages import InputError
from bayesvol._typing import PathLike
from bayesvol.io.reading import limits

_Unpack = Callable[[IO[bytes]], contextlib.AbstractContextManager]
_PACKERS: dict[bytes, _Unpack] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_FORMS = {
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1": "parquet",
    # Before release 117, the release, the byte order and a 1 come first.
    rb"<stata_dta>|[\x66-\x73][\0-\2]\x01": "stata",
    rb"MATLAB \d\.\d MAT-file": "matlab",
    # Format 4 has no mark: it starts with a type, a shape, a flag and the length of a name.
    rb"\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40][A-Za-z]": "matlab",
    rb"[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}[A-Za-z]": "matlab",
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError)
_DEEPEST = 2  # a compressed file in an archive


@dataclass(frozen=True)
class Source:
    """Bytes that can be read as often as needed."""

    name: str
    packed: int  # the size on disk
    opener: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]
    form: str = "text"
    member: str = ""  # its name in an archive

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the stream, and word any damage that shows while it is read."""
        try:
            with self.opener() as stream:
                yield stream
        except PermissionError:
            raise InputError(
                f"Cannot open {self.name}. Check its permissions, and close it in other programs."
            ) from None
        except _DAMAGE as error:
            raise InputError(
                f"{self.name} is damaged or cut off ({error}). Download or save it again."
            ) from None

    def head(self, size: int) -> bytes:
        """Give the first bytes."""
        with self.open() as stream:
            return stream.read(size)

    def chunks(self) -> Iterator[bytes]:
        """Give all the bytes in turn, as long as they stay within the limits."""
        total = 0
        with self.open() as stream:
            while chunk := stream.read(limits.MOST["bytes in a line"] + 1):
                total += len(chunk)
                require_size(self, total)
                yield chunk

    def content(self, limit: str = "bytes") -> bytes:
        """Give all the bytes, which are counted before any are kept."""
        total = 0
        for chunk in self.chunks():
            limits.require_within(self.name, limit, total := total + len(chunk))
        with self.open() as stream:
            return stream.read()


@contextlib.contextmanager
def as_damage(name: str, form: str) -> Iterator[None]:
    """Word whatever a library raises about a file's content."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {name} as {form} ({str(error)[:100]!r}). It is damaged, cut off or has a "
            "password. Download or save it again."
        ) from None


def require_size(source: Source, unpacked: int) -> None:
    """Refuse a source that unpacks to too much."""
    limits.require_within(source.name, "bytes", unpacked)
    if unpacked > max(limits.FREE_BYTES, limits.MOST_GROWTH * source.packed):
        raise InputError(
            f"{source.name} is over the limit for compressed files: it unpacks to more than "
            f"{limits.MOST_GROWTH} times its size. Check that it is the right file; if so, unpack "
            "it first."
        )


def existing_file(path: PathLike) -> Path:
    """Give the path of a file that is there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got a {type(path).__name__}. Pass a path.")
    if "://" in str(path):
        raise InputError(f"{path} is a web address. Download the file, and pass its path.")
    found = Path(os.path.expanduser(path))  # noqa: PTH111, as Path's own raises for "~$book.xlsx"
    if os.path.isdir(found):  # noqa: PTH112, as Path's own raises for a name that is too long
        raise InputError(f"{found} is a folder. Pass the path of a file in it.")
    if not os.path.isfile(found):  # noqa: PTH113
        raise InputError(f"There is no file {str(found)[:300]}. Check the path.")
    return found


def sources(path: PathLike) -> list[Source]:
    """List what a file holds: itself, unpacked, or an archive's members."""
    file = existing_file(path)
    whole = Source(file.name, file.stat().st_size, lambda: file.open("rb"))
    require_size(whole, whole.packed)
    return _unpacked(whole, 0)


def _unpacked(source: Source, depth: int) -> list[Source]:
    head = source.head(32)
    form = next((form for mark, form in _FORMS.items() if re.match(mark, head, re.DOTALL)), "text")
    unpack = next((opener for mark, opener in _PACKERS.items() if head.startswith(mark)), None)
    if unpack:
        inner = [replace(source, opener=functools.partial(_through, source, unpack))]
    elif form == "zip" and (members := _members(source, depth)) is not None:
        inner = members
    else:
        return [replace(source, form="workbook" if form == "zip" else form)]
    if depth == _DEEPEST:
        raise InputError(f"{source.name} is packed several times over. Unpack it first.")
    found = [one for packed in inner for one in _unpacked(packed, depth + 1)]
    limits.require_within(source.name, "files in an archive", len(found))
    return found


@contextlib.contextmanager
def _through(source: Source, unpack: _Unpack) -> Iterator[IO[bytes]]:
    with source.opener() as stream, unpack(stream) as inner:
        yield inner


def _members(source: Source, depth: int) -> list[Source] | None:
    """List an archive's files, or give None for a workbook, which is an archive too."""
    if depth:  # the list is at the end, and the way there may be long
        sum(map(len, source.chunks()))
    with source.open() as stream, as_damage(source.name, "an archive"):
        entries = zipfile.ZipFile(stream).infolist()
    total = sum(entry.file_size for entry in entries)
    require_size(source, total)
    if {"xl/workbook.xml", "META-INF/manifest.xml"} & {entry.filename for entry in entries}:
        limits.require_within(source.name, "bytes in a workbook", total)
        return None
    files = [x for x in entries if x.filename and not x.is_dir() and not _is_hidden(x.filename)]
    limits.require_within(source.name, "files in an archive", len(files))
    if not files:
        raise InputError(f"{source.name} is an empty archive. Download or save it again.")
    return [
        Source(
            f"{x.filename} in {source.name}",
            source.packed,
            functools.partial(_through, source, functools.partial(_member, source.name, x)),
            member=x.filename,
        )
        for x in files
    ]


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)


def _member(name: str, entry: zipfile.ZipInfo, stream: IO[bytes]) -> IO[bytes]:
    try:
        return zipfile.ZipFile(stream).open(entry)
    except (ValueError, OverflowError) as error:  # as for a place outside the file
        raise zipfile.BadZipFile(error) from None
    except RuntimeError:
        raise InputError(
            f"{name} has a password, or an unusual kind of compression. Unpack it first."
        ) from None
