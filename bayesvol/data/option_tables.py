"""Option quotes as users lay them out, turned into one row a quote with known names."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol.data.dates import UTC_OFFSET, timestamp
from bayesvol.data.series import identifier

_NAMES = {
    "date": ("quote_date", "quotedate", "trade_date"),
    "expiry": ("expiration", "expiration_date", "expiry_date", "expire_date", "exdate"),
    "kind": ("type", "option_type", "cp_flag", "call_put", "put_call", "right"),
    "strike": (),
    "bid": ("best_bid",),
    "ask": ("offer", "best_offer"),
    "price": ("mid", "last", "last_price", "close"),
    "underlying": ("spot", "underlying_price", "underlying_last"),
    "forward": ("forward_price",),
    "rate": (),
    "rate_pct": (),
    "dividend_yield": (),
    "dividend_yield_pct": (),
    "volume": (),
    "open_interest": (),
    "am_settlement": (),
    "root": (),
    "symbol": ("ticker", "underlying_symbol"),
    "style": ("exercise_style",),
}
_TEXT = ("kind", "root", "symbol", "style")
_SIDES = ("bid", "ask", "price", "volume", "open_interest")
_KINDS = {"C": "call", "CALL": "call", "P": "put", "PUT": "put"}


def tidy(frame: Any, date: Any, spot: Any, zone: Any) -> pd.DataFrame:
    """Rename and type the columns that are known. Times end up in the exchange's ``zone``."""
    if isinstance(frame, pd.DataFrame) and frame.empty:
        raise InputError("The table of quotes is empty. Check how its rows were selected.")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "Pass the quotes as a DataFrame with a row for each, or read a file with "
            "bv.read_options."
        )
    if levels := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(levels)
    if frame.index.has_duplicates or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    frame = _one_side_a_row(frame.rename(columns=lambda name: identifier(name).lower()))
    table = pd.DataFrame(index=frame.index)
    for name, others in _NAMES.items():
        if found := [x for x in (name, *others) if x in frame]:
            if isinstance(frame[found[0]], pd.DataFrame):
                raise InputError(f"The quotes have several columns named {found[0]}. Keep one.")
            table[name] = _typed(name, frame[found[0]], zone)
    if date is not None:
        timestamp(date, "date")  # refuses what is no date
        table = _on_date(table, _dates(pd.Series([pd.Timestamp(date)]), zone).iloc[0])
    if spot is not None and np.ndim(spot) == 0:
        table["underlying"] = _typed("spot", pd.Series(spot, table.index), zone)
    _require_columns(table, list(frame.columns))
    for name in ("rate", "dividend_yield"):
        if f"{name}_pct" in table:
            table[name] = table.get(name, table.pop(f"{name}_pct") / 100)
    return table.reset_index(drop=True)


def _one_side_a_row(frame: pd.DataFrame) -> pd.DataFrame:
    """Stack a table that has calls and puts side by side, as ``call_bid`` and ``put_bid``."""
    sides = [
        frame.rename(columns={f"{kind}_{name}": name for name in _SIDES}).assign(kind=kind)
        for kind in ("call", "put")
        if any(f"{kind}_{name}" in frame for name in _SIDES)
    ]
    return pd.concat(sides, ignore_index=True) if sides else frame


def _typed(name: str, cells: pd.Series, zone: Any) -> pd.Series:
    if name in _TEXT:
        text = cells.fillna("").astype(str).str.strip().str.upper()
        found, wanted = (text.map(_KINDS) if name == "kind" else text), "'C' or 'P'"
    elif name in ("date", "expiry"):
        found, wanted = _dates(cells, zone), "a date such as '2018-12-31'"
    else:
        found, wanted = pd.to_numeric(cells, errors="coerce").astype(float), "a number"
        found = found.where(np.isfinite(found))
    unread = found.isna() & (cells.notna() | (name in ("date", "expiry", "kind", "strike")))
    if unread.any():
        raise InputError(
            f"Cannot read the {name} of {plural(int(unread.sum()), 'quote')}: the first is "
            f"{cells[unread].iloc[0]!r}, in row {unread.idxmax()}. Give each as {wanted}."
        )
    return found


def _dates(cells: pd.Series, zone: Any) -> pd.Series:
    """Read moments as the exchange's time. A midnight only names its day, whatever its zone."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = pd.Series(distinct).astype(str)
    plain = text.str.replace(UTC_OFFSET, "", regex=True)
    local = pd.to_datetime(plain, format="ISO8601", errors="coerce").dt.as_unit("ns")
    is_moment = (plain != text) & (local != local.dt.normalize())
    moments = pd.to_datetime(text[is_moment], format="ISO8601", errors="coerce", utc=True)
    local[is_moment] = moments.dt.tz_convert(zone).dt.tz_localize(None).dt.as_unit("ns")
    return pd.Series(local.to_numpy()[codes], cells.index)


def _on_date(table: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    if "date" not in table:
        return table.assign(date=date.as_unit("ns"))
    days = table["date"].dt.normalize()
    if not (days == date.normalize()).any():
        raise InputError(
            f"No quote is dated {date.date()}: they run from {days.min().date()} to "
            f"{days.max().date()}. Pass one of their dates, or leave out date=."
        )
    return table[days == date.normalize()].copy()


def _require_columns(table: pd.DataFrame, given: list[str]) -> None:
    cures = {
        "date": "Add it, or pass the day of the quotes as date=.",
        "expiry": "Add it.",
        "kind": "Add it, with 'C' or 'P' for each quote.",
        "strike": "Add it, in the currency of the prices.",
    }
    for name, cure in cures.items():
        if name not in table:
            raise InputError(f"The quotes have no column {name}, only {given[:12]}. {cure}")
    if not {"bid", "ask"} <= set(table) and "price" not in table:
        raise InputError(
            f"The quotes have no prices, only {given[:12]}. Add the columns bid and ask, or price."
        )
    # SPX and SPXW are two roots of one index.
    if len(set(table.get("symbol", pd.Series(dtype=str)).str.rstrip("W")) - {""}) > 1:
        listed = ", ".join(sorted(set(table["symbol"]))[:8])
        raise InputError(f"The quotes are on several underlyings: {listed}. Make a chain for each.")
    if "underlying" in table:
        spots = table.groupby(table["date"].dt.normalize())["underlying"]
        if (is_wide := spots.max() > 1.3 * spots.min()).any():
            raise InputError(
                f"On {is_wide.idxmax().date()} the underlying has values over 30% apart, as if "
                "the quotes were on several assets. Make a chain for each."
            )
    for name in ("strike", "underlying", "forward"):
        if name in table and (table[name] <= 0).any():
            raise InputError(
                f"Each {name} must be positive; got {table[name].min():g}. Correct it."
            )
