"""When an option settles, and the trading days and the years until then."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice
from bayesvol.data.calendars import sessions_between
from bayesvol.data.names import ticker

_CLOSE, _OPEN = pd.Timedelta(hours=16), pd.Timedelta(hours=9.5)
_MORNING_ROOTS = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")
_AFTERNOON_ROOTS = ("SPXW", "SPXQ", "SPXPM", "XSP", "NDXP", "RUTW", "XEO")
_AMERICAN_ROOTS = ("SPY", "QQQ", "IWM", "DIA", "OEX")
_SAME_INDEX = {"GSPC": "SPX", "SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX"}
_SAME_INDEX |= {"108105": "SPX"}  # OptionMetrics' secid
_SAME_INDEX |= {"NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}


def underlying_of(symbol: str) -> str:
    """Give one name to an index, under any of its roots."""
    return _SAME_INDEX.get(ticker(symbol), ticker(symbol))


def is_monthly(expiries: pd.Series) -> pd.Series:
    """Tell third Fridays, and the days beside them that stand for one."""
    friday = expiries.dt.day + 4 - expiries.dt.day_of_week
    return expiries.dt.day_of_week.between(3, 5) & friday.between(15, 21)


def last_quoted(moment: pd.Timestamp, calendar: str) -> pd.Timestamp:
    """Date a snapshot: by its time while the market is open, and otherwise by the last close."""
    day = moment.normalize()
    sessions = sessions_between(day - pd.Timedelta(days=14), day, calendar)
    if day not in sessions or day < moment < day + _OPEN:
        return sessions[sessions < day][-1]
    return moment if moment < day + _CLOSE else day


def is_american(table: pd.DataFrame, style: str | None) -> pd.Series:
    """Tell American quotes by the user's word, a column of styles, or the underlying's symbol."""
    if style is not None:
        chosen = check_choice("style", style, ("european", "american"))
        return pd.Series(chosen == "american", table.index)
    if "style" in table:
        return table["style"].str.startswith("A")
    if "symbol" in table:  # in the US only index options are European
        indices = ("", *_MORNING_ROOTS, *_AFTERNOON_ROOTS)
        shares = [x for x in table["symbol"].unique() if underlying_of(x) not in indices]
        return table["symbol"].isin(shares)
    return table.get("root", pd.Series("", table.index)).isin(_AMERICAN_ROOTS)


def maturities(
    table: pd.DataFrame, american: pd.Series, settlement: str | None, calendar: str
) -> pd.DataFrame:
    """Give the dates without their times, the settlement, and three measures of maturity."""
    date, expiry = table["date"].dt.normalize(), table["expiry"].dt.normalize()
    if (early := expiry < date).mean() > 0.5:
        raise InputError(
            f"Most quotes expire before their date, as on {expiry[early].iloc[0].date()} for "
            f"{date[early].iloc[0].date()}. Check that the two columns are not swapped."
        )
    sessions = sessions_between(
        min(date.min(), expiry.min()), max(date.max(), expiry.max()), calendar
    )
    first, last = (sessions.searchsorted(x, side="right") - 1 for x in (date, expiry))
    quoted, settled = table["date"] - date, table["expiry"] - expiry
    has_time = settled > pd.Timedelta(0)
    is_morning = _is_morning(table, american, settlement) & ~has_time
    is_morning |= has_time & (settled < pd.Timedelta(hours=12))
    usual = expiry.where(has_time, sessions[last]) + np.where(is_morning, _OPEN, _CLOSE).astype(
        "m8[ns]"
    )
    start = date + quoted.where(quoted > pd.Timedelta(0), _CLOSE)
    return pd.DataFrame(
        {
            "date": date,
            "expiry": expiry,
            "settlement": np.where(is_morning, "am", "pm"),
            "days": last - first - is_morning.to_numpy(),
            "calendar_days": (expiry - date).dt.days,
            "years": (table["expiry"].where(has_time, usual) - start) / pd.Timedelta(days=365),
        }
    )


def _is_morning(table: pd.DataFrame, american: pd.Series, settlement: str | None) -> pd.Series:
    if settlement is not None:
        return pd.Series(check_choice("settlement", settlement, ("am", "pm")) == "am", table.index)
    # Until 2015 standard options carried the Saturday after, and those on an index settled early.
    guess = (table["expiry"].dt.day_of_week == 5) & ~american
    if "root" in table:
        guess = (guess | table["root"].isin(_MORNING_ROOTS)) & ~table["root"].isin(_AFTERNOON_ROOTS)
    if "am_settlement" in table:
        guess = guess.where(table["am_settlement"].isna(), table["am_settlement"] > 0)
    return guess.astype(bool)
