"""A backtest's checkpoint: one SQLite file, to which each finished task is added whole.

docs/architecture.md states the format. To change it, or how origins are cut into blocks, raise
``FORMAT_VERSION``, keep reading older files, and add one of the new version to tests/saved.
"""

import contextlib
import hashlib
import io
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import PathLike
from bayesvol._version import __version__
from bayesvol.evaluation.option_tasks import by_least_squares
from bayesvol.evaluation.tasks import Tables
from bayesvol.io.writing import cure_for

FORMAT_VERSION = 3
SIGNATURE = b"SQLite format 3\0"
_SCHEMA = (
    "CREATE TABLE bayesvol (format INTEGER, version TEXT, facts TEXT)",
    "CREATE TABLE tables (task INTEGER, asset TEXT, model TEXT, name TEXT, parquet BLOB,"
    " sha256 TEXT, PRIMARY KEY (task, name))",
)


class OtherRunError(InputError):
    """A sound checkpoint of another backtest."""


class Facts(TypedDict):
    """What a result needs beside its tables. A checkpoint keeps them under these names."""

    models: list[str]
    assets: list[str]
    skipped: dict[str, str]
    notices: list[str]
    to_yearly: dict[str, float]
    periods_per_year: float
    tasks: int
    has_quotes: bool
    every: str
    cumulative: bool
    cumulative_risk: bool
    step: int
    window: int
    expanding: bool
    refit: int | None
    is_posterior: bool


class Done(NamedTuple):
    """A finished task."""

    asset: str
    model: str
    tables: Tables


class Checkpoint:
    """An open file. ``facts`` are those that it was made with.

    One that ``is_by_least_squares`` was started when that was the default way to calibrate.
    """

    def __init__(
        self, path: Path, connection: sqlite3.Connection, facts: Mapping[str, object] | None
    ) -> None:
        self._path, self._connection = path, connection
        is_new = not connection.execute("SELECT name FROM sqlite_master").fetchall()
        if is_new and facts is not None:
            with connection:
                connection.execute("BEGIN")
                for statement in _SCHEMA:
                    connection.execute(statement)
                row = FORMAT_VERSION, __version__, _text(facts)
                connection.execute("INSERT INTO bayesvol VALUES (?, ?, ?)", row)
        version, writer, text = connection.execute("SELECT * FROM bayesvol").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path.name} was written by bayesvol {writer}, in format {version}; this version "
                f"reads up to {FORMAT_VERSION}. Upgrade bayesvol."
            )
        self.facts = json.loads(text)
        if version == 1:  # its value at risk was of the target day alone, unless `cumulative`
            settings = self.facts["identity"]["settings"]
            is_alike = not settings["risk"] or settings["horizons"] == [1]
            self.facts["cumulative_risk"] = settings["cumulative"] or is_alike
        self.is_by_least_squares = version < 3 and self.facts["has_quotes"]
        if version < 3:
            self.facts["every"] = self.facts["identity"]["settings"]["every"] = "week"
        for model in self.facts["identity"]["model"].values() if self.is_by_least_squares else ():
            model["calibrate"] = by_least_squares(model["calibrate"])

    def require_same(self, identity: Mapping[str, object]) -> None:
        """Refuse other settings, models or data."""
        if found := _difference(self.facts["identity"], json.loads(_text(identity))):
            raise OtherRunError(
                f"{self._path.name} is from a backtest that differs in {found}. Use the same "
                "settings and data to resume it, or name another checkpoint."
            )

    def done(self) -> dict[int, Done]:
        found: dict[int, Done] = {}
        for task, asset, model, name, content, digest in self._connection.execute(
            "SELECT * FROM tables"
        ):
            if hashlib.sha256(content).hexdigest() != digest:
                raise sqlite3.DatabaseError("a checksum differs")
            table = pd.read_parquet(io.BytesIO(content))
            found.setdefault(task, Done(asset, model, {})).tables[name] = table
        return found

    def add(self, number: int, done: Done) -> None:
        with self._connection:
            self._connection.execute("DELETE FROM tables WHERE task = ?", [number])
            for name, table in done.tables.items():
                content = table.to_parquet(index=False)
                row = number, done.asset, done.model, name, content
                self._connection.execute(
                    "INSERT INTO tables VALUES (?, ?, ?, ?, ?, ?)",
                    (*row, hashlib.sha256(content).hexdigest()),
                )


@contextlib.contextmanager
def opened(path: PathLike, facts: Mapping[str, object] | None = None) -> Iterator[Checkpoint]:
    """Open a checkpoint. With ``facts``, make it if there is none."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"checkpoint must be a file's path; got {path!r}.")
    path = Path(path).expanduser()
    if facts is not None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {path} as a checkpoint: {error.strerror}. "
                f"{cure_for(error)} another file."
            ) from None
    try:
        with contextlib.closing(sqlite3.connect(path)) as connection:
            yield Checkpoint(path, connection, facts)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            with contextlib.suppress(OSError):
                if not path.stat().st_size:
                    path.unlink()
            raise InputError(
                f"Cannot write the checkpoint {path}: {error}. The disk may be full. The finished "
                "work in it is kept: make room, and run the same backtest again."
            ) from None
        raise InputError(
            f"Cannot use {path} as a checkpoint: {error}. If it is damaged, or is not one that "
            "bayesvol wrote, name another file."
        ) from None


def _text(facts: object) -> str:
    return json.dumps(facts, default=lambda x: np.asarray(x).tolist())


def _difference(saved: object, given: object, place: tuple[str, ...] = ()) -> str:
    """Name the first place that differs. A model's option that came later is passed over."""
    if not (isinstance(saved, dict) and isinstance(given, dict)):
        return "" if saved == given else ": ".join(place)
    may_grow = place[-1:] in (("options",), ("settings",))
    for key in saved if may_grow else saved | given:
        if found := _difference(saved.get(key), given.get(key), (*place, key)):
            return found
    return ""
