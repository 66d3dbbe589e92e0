"""Series that are not returns, and returns that one bad value or many zeros would distort."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array
from bayesvol.data.dates import label
from bayesvol.data.units import SCALES, Declared, nonzero, resolve_units

# Autocorrelations. Returns of a smoothed fund reach 0.6; a yield's or a price's is near 1.
_OF_PRICES, _OF_LEVELS = 0.6, 0.7
_FEWEST_ROWS = 30
_ZEROS_AMONG_PRICES = 0.1
_MANY_ZEROS, _LONG_RUN = 0.2, 10
# An outlier exceeds both of a pair: a multiple of the median size nearby, and a decimal size. The
# crash of 1987 was 17 and 0.23, a split of three for two is 0.41, and one of two for one 0.69.
_OUTLIERS = ((40, 0.02), (25, 0.36), (15, 0.6))
_NEARBY = 61
_MOST_NAMED = 5


def require_returns(values: Array, may_persist: bool = False) -> None:
    """Refuse a constant and price ratios; and prices, unless the series ``may_persist``."""
    mean, spread = values.mean(), values.std()
    if spread <= 1e-9 * abs(mean):
        raise InputError(
            f"The returns are constant (all {mean:g}), so they have no volatility to model. Check "
            "that you passed the right column."
        )
    if _are_prices(values):
        if may_persist:
            return
        signs = "all" if values.min() > 0 else f"all but {plural(int((values == 0).sum()), 'zero')}"
        raise InputError(
            f"These look like prices or other levels, not returns: {signs} are positive and each "
            "is close to the one before. Pass bv.log_returns(prices). To model a level such as "
            "inflation, give the model an autoregressive mean, and state units='percent' or "
            "units='decimal'."
        )
    if values.min() > 0 and abs(mean - 1) < spread < 0.2:
        raise InputError(
            "These look like price ratios, not returns: all are close to 1. Pass their logarithm, "
            "np.log(ratios)."
        )


def _are_prices(values: Array) -> bool:
    if values.min() < 0:
        return False
    positive = values[values > 0]  # a zero often stands for a missing day
    if len(positive) < max(_FEWEST_ROWS, (1 - _ZEROS_AMONG_PRICES) * len(values)):
        return len(positive) == len(values) and _autocorrelation(values) > _OF_PRICES
    return _autocorrelation(positive) > _OF_PRICES


def _autocorrelation(values: Array) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def _rank_autocorrelation(values: Array) -> float:
    """Use the ranks of nonzero values, so that codes for missing days do not hide a level."""
    if len(values) < _FEWEST_ROWS:
        return 0.0
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return _autocorrelation((counts.cumsum() - counts / 2)[places])  # ties share their mean rank


def look_like_returns(series: pd.Series) -> bool:
    """Tell returns, which often fall below zero and do not persist, from levels."""
    values = nonzero(series)
    return (
        bool((values < 0).sum() > 0.1 * len(values)) and _rank_autocorrelation(values) <= _OF_LEVELS
    )


def warnings_on_returns(series: pd.Series, scale: float, has_ar: bool) -> list[str]:
    """Word levels, or else outliers and zeros. ``scale`` is 1 for decimals and 100 for percent."""
    correlation = _rank_autocorrelation(nonzero(series))
    if correlation <= _OF_LEVELS and not _are_prices(series.to_numpy()):
        return warnings_on_outliers(series, scale) + warnings_on_zeros(series)
    finding = "These look like levels, not returns: each is close to the one before."
    if has_ar:
        return [
            f"{finding} The autoregressive mean allows for that, but option prices and premia mean "
            "nothing for such a series. For prices, pass bv.log_returns(prices)."
        ]
    return [
        f"{finding} For a yield or a spread, pass its changes, x.diff().dropna(), or give the "
        "model an autoregressive mean. For prices, remove any codes for missing days, and pass "
        "bv.log_returns(prices)."
    ]


def warnings_on_outliers(series: pd.Series, scale: float, first: int = 0) -> list[str]:
    """Word the returns from the row ``first`` on that dwarf those around them."""
    values = series.to_numpy(dtype=float, na_value=np.nan) / scale
    rows = np.flatnonzero(np.abs(values) > 0)
    sizes, half = np.abs(values[rows]), _NEARBY // 2
    # Few rows are large enough to be outliers, and a rolling median of all would slow each fit.
    is_large = (sizes > min(least for _, least in _OUTLIERS)) & (rows >= first)
    if len(rows) < _FEWEST_ROWS or not is_large.any():
        return []
    ends = np.full(half, np.nan)
    windows = np.concatenate([ends, sizes, ends])[
        np.flatnonzero(is_large)[:, None] + np.arange(_NEARBY)
    ]
    rows, sizes = rows[is_large], sizes[is_large]
    ordered, counts = np.sort(windows), np.isfinite(windows).sum(axis=1)  # the padding goes last
    usual = sum(ordered[np.arange(len(rows)), at] for at in ((counts - 1) // 2, counts // 2)) / 2
    ratios = sizes / usual
    is_outlier = np.any([(ratios > times) & (sizes > least) for times, least in _OUTLIERS], axis=0)
    # A split of three for two is a fall by a third with, unlike a crash, no large move beside it.
    is_a_third = np.abs(values[rows] + np.log(1.5)) < 4 * usual
    beside = np.fmax.reduce(windows[:, [half - 1, half + 1, half + 2, half + 3]], axis=1)
    (found,) = np.nonzero(is_outlier | (is_a_third & (ratios > 14) & (sizes > 5 * beside)))
    if not len(found):
        return []
    largest = found[np.argsort(-ratios[found], kind="stable")[:_MOST_NAMED]]
    named = ", ".join(
        f"{series.iloc[rows[at]]:.3g} at {label(series.index[rows[at]])} ({ratios[at]:,.0f} times)"
        for at in largest
    )
    return [
        f"The returns have {plural(len(found), 'outlier')}, far above the median size nearby: "
        f"{named}. Look for a split that is not adjusted for, a misplaced decimal point or a bad "
        "price, since one false return can distort a fit."
    ]


def runs(flags: Array) -> tuple[Array, Array]:
    """Give the start and the length of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def warnings_on_zeros(series: pd.Series) -> list[str]:
    """Word a large share of zeros, or a long run of them."""
    is_zero = series.to_numpy() == 0
    starts, lengths = runs(is_zero)
    found = []
    if len(series) >= _FEWEST_ROWS and is_zero.mean() >= _MANY_ZEROS:
        found.append(f"{is_zero.sum():,} of the returns ({is_zero.mean():.0%}) are exactly zero.")
    if lengths.max(initial=0) >= _LONG_RUN:
        start = label(series.index[starts[lengths.argmax()]])
        found.append(f"The returns are zero for {lengths.max():,} rows on end, from {start}.")
    if not found:
        return []
    return [
        f"{' '.join(found)} The model takes each zero for a calm market, which distorts the "
        "persistence and the tails. Remove the rows without trading, or use longer periods."
    ]


def check_returns(
    series: pd.Series,
    periods_per_year: float,
    units: str | None,
    declared: Declared | None,
    has_ar: bool,
) -> tuple[str, list[str]]:
    """Refuse what cannot be returns, settle their units, and word any doubts on them.

    A level is accepted if the model has an autoregressive mean and the user has stated its units.
    """
    values = series.to_numpy()
    # A level that touches zero is as likely to be a policy rate as a price with a missing day.
    require_returns(values, may_persist=has_ar and (units is not None or values.min() == 0))
    try:
        units, notices = resolve_units(units, values.var(), periods_per_year, declared=declared)
    except InputError as error:  # whose cause may be an outlier, or a level
        raise InputError(" ".join([*warnings_on_returns(series, 1, has_ar), str(error)])) from None
    return units, warnings_on_returns(series, SCALES[units], has_ar) + notices
