"""Users' files on the command line: reading one to look at it, and those that go with a fit."""

import contextlib
import importlib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice, collecting, plural, warn
from bayesvol._typing import PathLike
from bayesvol.cli import output
from bayesvol.data.dates import label_span
from bayesvol.data.names import BARS, QUOTES, bare
from bayesvol.io.files import read_events, read_series, read_table
from bayesvol.io.quotes.option_symbols import has_contracts
from bayesvol.io.reading.assets import NoSymbolsError
from bayesvol.io.reading.dating import date_columns
from bayesvol.io.reading.kinds import column_kind, is_flag
from bayesvol.io.reading.opening import open_sheet
from bayesvol.io.reading.sheet import Hints
from bayesvol.io.writing import write_csv
from bayesvol.options.chain import OptionChain, describe_extent, describe_removals, read_options

_Read = TypeVar("_Read")
_READERS: dict[str, Callable[..., Any]] = {
    "table": read_table,
    "series": read_series,
    "options": read_options,
    "events": read_events,
}
_ARGUMENTS = "::"
_OF_A_CHAIN = ["date", "expiry", "kind", "strike", "bid", "ask", "forward", "implied_vol"]


def show(
    file: Path,
    kind: str | None,
    given: Mapping[str, Any],
    out: Path | None,
    overwrite: bool,
    notices: list[str] | None,
) -> None:
    """Read a file, and print what it holds; as JSON if there is a list of ``notices``."""
    if out is not None and out.suffix.lower() != ".csv":
        raise InputError(
            f"--out writes CSV. Name it {out.with_suffix('.csv').name if out.name else 'FILE.csv'}."
        )
    given = {
        name: _argument(name, value) for name, value in given.items() if value not in (None, (), [])
    }
    with contextlib.ExitStack() as stack:
        drafts = out and stack.enter_context(output.staged(out.parent, [out.name], overwrite))
        kind = check_choice("--as", kind, _READERS) if kind else _kind_of(file, given)
        if unused := [x for x in given if x not in inspect.signature(_READERS[kind]).parameters]:
            raise InputError(
                f"{file.name} is read as {kind}, which has no use for {unused[0]}=. Leave it out, "
                "or pass --as."
            )
        title, table = _described(_READERS[kind](file, **given))
        if drafts and out:
            write_csv(table, drafts / out.name)
    if notices is not None:
        output.print_json({"file": str(file), "kind": kind, "notices": notices, "rows": table})
        return
    shown = table.reset_index()[_OF_A_CHAIN] if kind == "options" else table.reset_index()
    text = shown.to_string(index=False, max_rows=8, max_cols=8, float_format="{:.7g}".format)
    output.print_lines(f"{file.name}: {title}", "", *text.split("\n"))
    if out:
        output.print_lines("", f"Saved {out}")


def _argument(name: str, value: Any) -> object:
    if name == "where":
        return dict([value.partition("=")[::2]])
    if name != "columns":
        return value
    # A comma parts two pairs only if a meaning follows it, since names may hold commas.
    pairs = re.split(r",\s*(?=[\w ]+=)", value if isinstance(value, str) else ",".join(value))
    if odd := [x for x in pairs if "=" not in x]:
        raise InputError(f"Cannot read {odd[0]!r} in columns=. Write it as bid=b,ask=a.")
    return {x.partition("=")[0].strip(): x.partition("=")[2] for x in pairs}


def _kind_of(file: Path, given: Mapping[str, Any]) -> str:
    if "column" in given:
        return "series"
    if {"columns", "expiry"} & set(given):
        return "options"
    sheet = open_sheet(file, Hints(**{x.name: given.get(x.name) for x in fields(Hints)}))
    columns = range(len(sheet.names))
    if any(bare(sheet.names[j]) in QUOTES["strike"] or has_contracts(sheet, j) for j in columns):
        return "options"
    has_values = any(column_kind(sheet, j) == "number" and not is_flag(sheet, j) for j in columns)
    is_table = has_values and (len(columns) > 1 or not date_columns(sheet, None))
    return "table" if is_table else "events"


def _described(
    found: OptionChain | pd.Index | pd.Series | pd.DataFrame,
) -> tuple[str, pd.DataFrame]:
    if isinstance(found, OptionChain):
        title = f"{describe_extent(found)}. {describe_removals(found)}"
        return title, found.quotes.set_index("date")
    if isinstance(found, pd.Index):
        table, what = pd.DataFrame(index=found), plural(len(found), "event day")
    else:
        table = pd.DataFrame(found)
        what = f"{plural(len(table), 'row')} of {', '.join(map(str, table))}"
    return f"{what}, {label_span(table.index)}", table


def companions(
    realized: str | None, implied: str | None, macro: list[str] | None, events: list[str] | None
) -> dict[str, Any]:
    """Read the files that go with the prices, as the data keywords of a fit."""
    series = [read_given(read_series, x) for x in macro or ()]
    named = {
        "macro": [(str(x.name), x) for x in series],
        "events": [(stem(x), read_given(read_events, x)) for x in events or ()],
    }
    data: dict[str, Any] = {keyword: dict(pairs) for keyword, pairs in named.items() if pairs}
    for keyword, found in data.items():
        if len(found) < len(named[keyword]):
            raise InputError(f"Two of --{keyword} have the same name. Rename one, or leave it out.")
    if realized is not None:
        data["realized"] = read_given(series_or_bars, realized)
    if implied is not None:
        data["implied"] = read_given(read_series, implied)
    return data


def stem(given: str) -> str:
    """Give a file's name without its endings and its arguments."""
    return Path(given.split(_ARGUMENTS)[0]).name.split(".")[0]


def series_or_bars(
    path: PathLike, column: str | None = None, **hints: str
) -> pd.Series | pd.DataFrame:
    """Read one series, or a table of daily bars."""
    if column is not None:
        return read_series(path, column, **hints)
    table = read_table(path, None, **hints)
    is_bars = set(BARS) <= set(table) and "symbol" not in table
    if not is_bars and table.shape[1] > 1:
        cure = "symbol=" if "symbol" in table else f"column=, from {', '.join(table)}"
        raise InputError(f"{Path(path).name} holds several series. Name one with {cure}.")
    return table


def shipped(name: str) -> pd.DataFrame:
    """Give data that come with the arch package. ``bills`` is the one-month Treasury bill rate."""
    if name == "bills":
        return 12 * np.log1p(shipped("frenchdata")["RF"] / 100).to_frame("rate")
    return importlib.import_module(f"arch.data.{name}").load()


def read_given(reader: Callable[..., _Read], *given: str, **flags: object) -> _Read:
    """Read ``FILE``, or ``FILE::column=rv5::symbol=.SPX``, or several files as one.

    ``flags`` are the reader's arguments that the command has flags for. A file's own come first.
    """
    known = inspect.signature(read_series if reader is series_or_bars else reader).parameters
    own = [x for x in known if x not in flags or x == "symbol"]
    choices, paths, arguments = [x for x in own if x not in ("path", "by", "terms")], [], {}
    for path, *pairs in (x.split(_ARGUMENTS) for x in given):
        paths.append(path)
        for name, _, value in (pair.partition("=") for pair in pairs):
            name = check_choice(f"argument of {path}", name.replace("-", "_"), choices)
            arguments[name] = _argument(name, value)

    def in_own_terms(text: str) -> str:
        for name in own:
            text = text.replace(f" {name}=", f" FILE{_ARGUMENTS}{name.replace('_', '-')}=")
        return text

    try:
        with collecting() as notices:
            return reader(paths if len(paths) > 1 else paths[0], **flags | arguments)
    except InputError as error:
        kind = NoSymbolsError if isinstance(error, NoSymbolsError) else InputError
        raise kind(in_own_terms(str(error))) from None
    finally:
        warn(*map(in_own_terms, notices))
