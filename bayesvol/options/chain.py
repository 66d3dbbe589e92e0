"""Market quotes of options, checked and made ready for a model."""

from __future__ import annotations

import copy
import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from bayesvol._keywords import CheckedKeywords, checked
from bayesvol._messages import InputError, check_choice, check_count, plural, warn
from bayesvol._typing import DateLike, PathLike, Rate
from bayesvol.data.dates import label
from bayesvol.data.quotes import clock, coins, curves, roots
from bayesvol.data.quotes import dividends as cash
from bayesvol.data.quotes.dividends import Dividends, Schedule
from bayesvol.options.quotes import chain_filters, chain_indices, chain_quotes, chain_warnings
from bayesvol.options.quotes.american_quotes import is_american
from bayesvol.plots import market as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = ["date", "expiry", "kind", "strike", "mid", "days", "forward", "implied_vol", "delta"]
_STORED = ("_calendar", "_source", "_reasons", "notices")


class OptionChain(CheckedKeywords):
    """Quotes of options on one underlying, for one day or many.

    Parameters
    ----------
    frame : DataFrame
        A row a quote, with ``date``, ``expiry``, ``type`` (C or P), ``strike``, and ``bid`` and
        ``ask`` or else ``price``; or calls and puts side by side, as ``call_bid`` and so on. It may
        have ``underlying``, ``forward``, ``rate``, ``dividend_yield``, ``volume`` and ``root``.
        Vendors' names for these serve too, and so does a column of contracts' symbols.
    date : date, optional
        The day or the moment of the quotes, if they have no such column; otherwise the one day to
        keep. A date without a time stands for its close.
    expiry : date, optional
        Likewise for the expiry.
    spot : float or dated Series, optional
        The underlying, in the currency of the prices.
    rate, dividend_yield : float, dated Series or dated curve, optional
        Continuously compounded yearly decimals. A curve has columns such as ``"3m"`` and ``"2y"``.
        What is not given here or in a column comes from put-call parity; failing that it is zero,
        with a warning.
    dividends : dated Series, optional
        Cash dividends a share by ex-date, both declared and expected. They set the value of early
        exercise, and any forward that parity does not. A ``dividend_yield`` comes on top of them.
    settlement : {"am", "pm"}, optional
        By default told from ``root`` or ``am_settlement``; else a Saturday expiry settles on
        Friday morning, and any other at its close.
    style : {"european", "american"}, optional
        By default told from a column ``style``, the symbol or the quotes. For American quotes,
        forwards, rates and implied volatilities are net of early exercise.
    calendar : str, optional
        The exchange that counts the trading days: ``"XNYS"`` by default, and ``"24/7"`` for
        options on coins.

    Attributes
    ----------
    notices : tuple of str
        Reasons for doubt, which were also raised as warnings.

    Examples
    --------
    >>> import bayesvol as bv, pandas as pd
    >>> frame = pd.DataFrame({"type": ["P", "C", "C"], "strike": [95, 105, 150]})
    >>> frame = frame.assign(bid=[1.2, 1.3, 0], ask=[1.3, 1.4, 0.05], expiry="2018-03-16")
    >>> chain = bv.OptionChain(frame, date="2018-01-03", spot=100, rate=0.01, dividend_yield=0.02)
    >>> chain.quotes["implied_vol"].round(2).tolist(), chain.removed.to_dict()
    ([0.18, 0.18], {'zero': 1})
    """

    _dividends: pd.Series | None = None

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        date: DateLike | None = None,
        expiry: DateLike | None = None,
        spot: float | pd.Series | None = None,
        rate: Rate | None = None,
        dividend_yield: Rate | None = None,
        dividends: Dividends | None = None,
        settlement: str | None = None,
        style: str | None = None,
        calendar: str | None = None,
    ) -> None:
        from bayesvol.io.quotes.option_tables import Terms, tidy

        table, self._calendar, notices = tidy(frame, Terms(date, expiry, spot, calendar))
        if dividend_yield is not None and spot is None and "underlying" not in table:
            raise InputError("dividend_yield= gives forwards only with the underlying. Pass spot=.")
        stated = roots.stated_style(table, style)
        is_morning = roots.settles_in_the_morning(
            table, settlement, (stated or roots.usual_style(table)) in ("american", "share")
        )
        quoted = clock.shared_times(table)
        table = table.assign(
            **clock.maturities(quoted, table["expiry"], is_morning, self._calendar)
        )
        given = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}
        for name, value in given.items():
            if value is not None:
                column = name.replace("spot", "underlying")
                table[column] = curves.by_quote(value, table, name, notices)
        if coins.is_in_coins(table):
            table = coins.in_money(table)
            notices.append(coins.NOTICE)
        table = chain_quotes.with_mids(table)
        self._dividends = None if dividends is None else cash.checked(dividends)
        schedule = Schedule.within(self._dividends, table, self._calendar)
        american = is_american(table, stated, style is not None, schedule, notices)
        self._table, self._source = chain_quotes.checked(table, american, schedule, notices)
        reasons = self._table["reason"]
        self._reasons = tuple(dict.fromkeys(reasons[reasons != ""]))
        self._require_quotes()
        notices += chain_warnings.of_quotes(self._table, table, self._source, self._calendar)
        notices += chain_warnings.of_dividends(self.quotes, self._dividends, self._source)
        self.notices = tuple(dict.fromkeys(notices))
        warn(*self.notices)

    @property
    def quotes(self) -> pd.DataFrame:
        """The quotes in use, by date, expiry, kind and strike.

        ``days`` counts whole trading days after the date, ``days_left`` parts of days too, and
        ``years`` calendar time from ``quote_datetime``, on which ``implied_vol`` rests.
        ``moneyness`` is the strike over the underlying, ``delta`` is in the underlying, and
        ``vega`` is the change in price for 1.0 of volatility. ``dividends`` is the present value of
        the cash dividends before expiry. For American quotes, ``early_exercise`` is the part of
        ``mid`` that pays for that right, and ``spot`` is the underlying that the quotes imply.
        """
        kept = self._table[self._in_use]
        return kept.drop(columns="reason").reset_index(drop=True).rename_axis("option")

    @property
    def set_aside(self) -> pd.DataFrame:
        """The other quotes, each with the first ``reason`` that applied to it."""
        return self._table[~self._in_use].reset_index(drop=True)

    @property
    def removed(self) -> pd.Series:
        """The count of quotes that each check and each rule removed."""
        counts = self._table["reason"].value_counts()
        return counts.reindex(list(self._reasons), fill_value=0).rename("removed")

    @property
    def calendar(self) -> str:
        """The name of the calendar that counts the trading days."""
        return self._calendar

    @property
    def dividends(self) -> pd.Series | None:
        """The cash dividends by ex-date that the quotes were read with, if any."""
        return None if self._dividends is None else self._dividends.copy()

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days that have quotes in use."""
        return pd.DatetimeIndex(self._table["date"][self._in_use].unique(), name="date")

    @property
    def _in_use(self) -> pd.Series:
        return self._table["reason"] == ""

    def __len__(self) -> int:
        return int(self._in_use.sum())

    def filter(
        self, preset: str | None = None, **rules: Unpack[chain_filters.Rules]
    ) -> OptionChain:
        """Keep the quotes that pass some rules. ``removed`` counts what each took.

        Parameters
        ----------
        preset : {"barone-adesi", "christoffersen", "dorion"}, optional
            A paper's rules, but for its choice of Wednesdays. Others that you give replace them.
        dates : date, (first, last) or list of dates, optional
        weekday : str, optional
            Such as ``"Wednesday"``.
        kind : {"call", "put"}, optional
        out_of_the_money : bool, optional
            Against the forward.
        most_traded : int, optional
            Keep so many quotes of each date and expiry, by volume.
        **rules : (least, most)
            For ``calendar_days``, ``days``, ``moneyness``, ``strike``, ``delta``, ``implied_vol``,
            ``mid``, ``spread``, ``volume`` and ``open_interest``. None is no limit.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"strike": [95, 105], "price": [6.2, 1.3], "expiry": "2018-03-16"})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.02}
        >>> chain = bv.OptionChain(frame.assign(type="C"), **terms).filter("barone-adesi")
        >>> len(chain), int(chain.removed["in the money"])
        (1, 1)
        """
        chosen, notices = {}, []
        if preset is not None:
            chosen = chain_filters.PRESETS[check_choice("preset", preset, chain_filters.PRESETS)]
        needs_volume = any(x in chosen and x not in rules for x in chain_filters.NEED_VOLUME)
        if needs_volume and "volume" not in self._table:
            chosen = {k: v for k, v in chosen.items() if k not in chain_filters.NEED_VOLUME}
            notices.append(f"The quotes have no volume, so that rule of {preset!r} was left out.")
        chain, table = copy.copy(self), self._table.copy()
        for reason, keep in chain_filters.rules({**chosen, **rules}):
            if len(live := table[table["reason"] == ""]):
                table.loc[live.index[~keep(live)], "reason"] = reason
            if reason == "other dates":  # they are no part of this chain, faults and all
                table = table[table["date"].isin(table["date"][table["reason"] == ""])].copy()
            elif reason not in chain._reasons:
                chain._reasons += (reason,)
        chain._table, chain.notices = table, (*self.notices, *notices)
        chain._require_quotes()
        warn(*notices)
        return chain

    def vix(self, days: int = 30) -> pd.Series:
        """Give each date's VIX by Cboe's method, in percent a year, for so many calendar days.

        It reads all quotes of a date's last snapshot, whatever `filter` removed, and needs two
        expiries with calls and puts. It takes those that Cboe would, if the chain has them.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> terms = [["C", "P"], range(60, 150), [20, 40]]
        >>> frame = pd.MultiIndex.from_product(terms, names=["kind", "strike", "days"]).to_frame()
        >>> law = {"volatility": 0.2, "spot": 100, "periods_per_year": 365}
        >>> frame["price"] = bv.black_scholes(**law, **frame)
        >>> frame["expiry"] = pd.Timestamp("2018-01-03") + pd.to_timedelta(frame["days"], "D")
        >>> bv.OptionChain(frame, date="2018-01-03").vix().round().tolist()
        [20.0]
        """
        years = check_count("days", days) / 365
        require_chain(self)
        table = self._table[self._table["date"].isin(self.dates) & self._table["rate"].notna()]
        dates = chain_indices.last_snapshots(chain_quotes.as_european(table)).groupby("date")
        found = {date: 100 * chain_indices.vix(some, years, self.calendar) for date, some in dates}
        return _complete(
            found, "vix", "two expiries some days apart and near that maturity, with calls and puts"
        )

    def atm_volatility(self, days: int = 30) -> pd.Series:
        """Give each date's implied volatility at the forward, for so many calendar days.

        It is an annualised decimal, interpolated in total variance between expiries.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [0.5, 0.6]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> chain = bv.OptionChain(frame.assign(expiry="2018-02-02"), **terms)
        >>> chain.atm_volatility().round(2).item()
        0.19
        """
        years, found = np.array(check_count("days", days) / 365), dict.fromkeys(self.dates, np.nan)
        for date, some in chain_indices.at_the_money(require_chain(self).quotes).groupby("date"):
            terms = some.index.get_level_values("years").to_numpy()
            found[date] = float(chain_indices.at_maturity(terms, some["volatility"], years))
        return _complete(found, "atm_volatility", "strikes round the forward near that maturity")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw one date's smiles, or the history of 30-day at-the-money volatility.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [0.5, 0.6]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> bv.OptionChain(frame.assign(expiry="2018-02-02"), **terms).plot().get_xlabel()
        'Strike'
        """
        require_chain(self)
        if len(self.dates) > 1:
            return plots.quoted_history(ax, self.atm_volatility())
        return plots.quoted_smiles(ax, self.quotes)

    def _require_quotes(self) -> None:
        if not len(self):
            raise InputError(
                f"No quote is left. {describe_removals(self)} Loosen a rule, or mend those."
            )

    def _lines(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [describe_removals(self), *(f"Note: {notice}" for notice in self.notices)]
        title = f"Option chain: {describe_extent(self)}, with " + (
            f"forwards from {self._source}" if self._source else "no forwards"
        )
        return title, self.quotes[_SHOWN], notes

    def __repr__(self) -> str:
        title, table, notes = self._lines()
        return "\n".join(
            [title, table.to_string(max_rows=10, float_format="{:.6g}".format), *notes]
        )

    def _repr_html_(self) -> str:
        title, table, notes = self._lines()
        small = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in notes)
        return f"<div><p><b>{html.escape(title)}</b></p>{table.to_html(max_rows=10)}{small}</div>"


@checked
def read_options(
    path: PathLike | Sequence[PathLike],
    *,
    date: DateLike | None = None,
    expiry: DateLike | None = None,
    spot: float | pd.Series | None = None,
    rate: Rate | None = None,
    dividend_yield: Rate | None = None,
    dividends: Dividends | None = None,
    settlement: str | None = None,
    style: str | None = None,
    calendar: str | None = None,
    symbol: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> OptionChain:
    """Read option quotes from a file as it was downloaded, or from a list of them.

    Arguments up to ``calendar`` are as for `OptionChain`, and those from ``sheet`` on as for
    `read_series`. A date and an underlying in the file's title are used if nothing else gives them.

    Parameters
    ----------
    symbol : str, optional
        The underlying, in a file with several.
    columns : dict, optional
        The file's own name for a column, as in ``{"bid": "bid_1545", "ask": "ask_1545"}``.

    Examples
    --------
    >>> import bayesvol as bv, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "quotes.csv")
    >>> _ = path.write_text("expiry,type,strike,price" + chr(10) + "2018-03-16,P,95,1.25")
    >>> len(bv.read_options(path, date="2018-01-03", spot=100, rate=0.01, dividend_yield=0.02))
    1
    """
    from bayesvol.io.quotes import option_files
    from bayesvol.io.quotes.option_tables import Terms
    from bayesvol.io.reading.sheet import Hints

    hints, terms = Hints(sheet, date_format, decimal, encoding), Terms(date, expiry, spot, calendar)
    frame, calendar = option_files.read_quotes(path, hints, columns, symbol, terms)
    return OptionChain(
        frame,
        date=date,
        expiry=expiry,
        spot=spot,
        rate=rate,
        dividend_yield=dividend_yield,
        dividends=dividends,
        settlement=settlement,
        style=style,
        calendar=calendar,
    )


def require_chain(chain: object) -> OptionChain:
    """Refuse anything else with its cure."""
    if not isinstance(chain, OptionChain):
        raise InputError(
            f"Expected an OptionChain; got a {type(chain).__name__}. Make one with "
            "bv.OptionChain(frame) or bv.read_options(path), and name any other argument."
        )
    if not chain._source:
        raise InputError(
            "The quotes have no forwards, which this needs. Make the chain with spot=, rate= and "
            "dividend_yield=."
        )
    return chain


def describe_extent(chain: OptionChain) -> str:
    """Word the count of quotes and their dates."""
    dates, span = chain.dates, label(chain.dates[-1])
    if len(dates) > 1:
        span = f"{len(dates):,} dates, {label(dates[0])} to {span}"
    return f"{plural(len(chain), 'quote')} of {span}"


def describe_removals(chain: OptionChain) -> str:
    """Word how many quotes were set aside, and why."""
    counts = "; ".join(f"{count:,} {reason}" for reason, count in chain.removed.items() if count)
    return f"Set aside: {counts or 'none'}."


def to_stored(chain: OptionChain) -> tuple[pd.DataFrame, dict[str, object]]:
    """Give all the quotes, those set aside too, and the plain facts that a saved file keeps."""
    facts = {name.strip("_"): getattr(chain, name) for name in _STORED}
    if chain._dividends is not None:
        facts["dividends"] = {f"{date:%Y-%m-%d}": x for date, x in chain._dividends.items()}
    return chain._table, facts


def from_stored(table: pd.DataFrame, facts: Mapping[str, object]) -> OptionChain:
    """Make the chain again from those, without checking it anew."""
    chain = object.__new__(OptionChain)
    for name in _STORED:
        value = facts[name.strip("_")]
        setattr(chain, name, tuple(value) if isinstance(value, list) else value)
    chain._dividends = cash.checked(facts["dividends"]) if "dividends" in facts else None
    chain._table = table if "days_left" in table else clock.at_the_close(table)
    return chain


def _complete(found: dict[pd.Timestamp, float], name: str, need: str) -> pd.Series:
    series = pd.Series(found, name=name, dtype=float).rename_axis("date")
    if series.isna().all():
        raise InputError(f"{name} needs {need}, and no date has them. Pass a fuller chain.")
    if series.isna().any():
        lacking = plural(int(series.isna().sum()), "date")
        warn(f"{name} is NaN on {lacking}, first {label(series.isna().idxmax())}: it needs {need}.")
    return series


def joined(earlier: OptionChain, later: OptionChain) -> OptionChain:
    """Put two chains together. On a date that both have, the later's quotes stand."""
    if earlier.calendar != later.calendar:
        raise InputError(
            f"The new quotes count days on {later.calendar}, the earlier on {earlier.calendar}. "
            "Make both chains with one calendar=."
        )
    chain, old = copy.copy(earlier), earlier._table
    table = pd.concat([old[~old["date"].isin(later._table["date"])], later._table])
    if "early_exercise" in table:
        table["early_exercise"] = table["early_exercise"].fillna(0.0)
    chain._table = table.sort_values("date", kind="stable", ignore_index=True)
    chain._reasons = tuple(dict.fromkeys(earlier._reasons + later._reasons))
    chain.notices = tuple(dict.fromkeys(earlier.notices + later.notices))
    return chain
