"""The series, event days and quotes that a study names."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import EventDates
from bayesvol.cli import files
from bayesvol.cli.messages import about
from bayesvol.io.files import read_events, read_series
from bayesvol.options.chain import OptionChain, read_options

Source = Mapping[str, Any]
_Read = TypeVar("_Read")


class Sources:
    """Reads from one folder, and lists the files in ``paths``."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.paths = folder, list[Path]()

    def companions(self, key: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """Read each series of a data table, and leave its other values as they are."""
        found = dict(given)
        for name, one in given.items():
            if not isinstance(one, dict):
                continue
            if name in ("prices", "returns", "rate", "realized", "implied"):
                found[name] = self.series(f"{key}.{name}", one, may_be_bars=name == "realized")
            elif name in ("macro", "regressors", "events"):
                read = self._days if name == "events" else self.series
                found[name] = {x: read(f"{key}.{name}.{x}", one[x]) for x in one} or None
        return found

    def series(
        self, key: str, source: Source, may_be_bars: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Read one series or, if that may be, a table of daily bars."""
        hints = {name: x for name, x in source.items() if name not in ("scale", "dates")}
        with about(key):
            if "arch" in source:
                found = _shipped(source["arch"], source.get("column"), may_be_bars)
            else:
                found = self._read(files.series_or_bars if may_be_bars else read_series, hints)
            if "dates" in source:
                if not isinstance(found.index, pd.DatetimeIndex):
                    raise InputError("Its rows have no dates. Remove dates.")
                if (found := found.loc[slice(*source["dates"])]).empty:
                    raise InputError("No row lies within its dates. Widen them.")
        return found * source["scale"] if "scale" in source else found

    def chain(self, key: str, source: Source) -> OptionChain:
        """Read and filter option quotes."""
        with about(key):
            chain = self._read(read_options, {k: x for k, x in source.items() if k != "filter"})
            return chain.filter(**source["filter"]) if source.get("filter") else chain

    def _days(self, key: str, source: Source) -> EventDates:
        with about(key):
            return source["days"] if "days" in source else self._read(read_events, source)

    def _read(self, reader: Callable[..., _Read], source: Source) -> _Read:
        hints = dict(source)
        path = self._folder / hints.pop("file")
        self.paths.append(path)
        try:
            return reader(path, **hints)
        except InputError as error:
            if not str(error).startswith("There is no"):
                raise
            cure = "A study's paths start at --data, or else at its own folder."
            raise InputError(f"{error} {cure}") from None


def _shipped(name: str, column: str | None, may_be_bars: bool) -> pd.Series | pd.DataFrame:
    table = files.shipped(name)
    if column is None and "Adj Close" in table:
        return table if may_be_bars else table["Adj Close"]
    if column is None and table.shape[1] > 1:
        raise InputError(f"{name} holds {', '.join(table)}. Name one with column.")
    return table[check_choice("column", column or table.columns[0], list(table))].dropna()
