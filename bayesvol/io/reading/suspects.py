"""Rows that repeat, and values that look like faults of the file rather than news of the market."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvol._messages import plural
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated, label, tally
from bayesvol.data.return_checks import runs
from bayesvol.io.reading.numbers import MISSING_RETURNS
from bayesvol.io.reading.sheet import Sheet

# In logs. The crash of 1987 was 0.23, and a split of four for three is 0.29.
_LEAST_JUMP, _LEAST_SPIKE = 0.27, 0.08
_TIMES_USUAL = 15  # the median move nearby, so about ten standard deviations
_LEAST_LONE_JUMP, _TIMES_NEXT = 0.5, 2
_NEARBY = 41
_NEAR_ZERO = 0.3  # where a rate may stand still for weeks
_SPLITS = (4 / 3, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50)
_STALE_RUN, _STALE_SHARE = 5, 0.025
_LONGEST_HOLIDAY = pd.Timedelta(days=11)
_PLACEHOLDERS = (-99.99, -999, -999.99, -9999, -99999)


def repeats(keys: pd.DataFrame, values: pd.DataFrame) -> tuple[Array, list[Array]]:
    """Mark rows that repeat an earlier one whole, and group the others that share their keys."""
    is_repeat = np.zeros(len(keys), bool)
    shared = np.flatnonzero(keys.duplicated(keep=False))
    both = pd.concat(
        [x.iloc[shared].reset_index(drop=True) for x in (keys, values)], axis=1, ignore_index=True
    )
    is_repeat[shared] = both.duplicated()
    rest = shared[~is_repeat[shared]]
    rest = rest[keys.iloc[rest].duplicated(keep=False)]
    groups = keys.iloc[rest].groupby(list(keys), dropna=False, sort=False, observed=True)
    numbers = groups.ngroup().to_numpy()
    order = numbers.argsort(kind="stable")
    conflicts = np.split(rest[order], np.flatnonzero(np.diff(numbers[order])) + 1)
    return is_repeat, conflicts if len(rest) else []


def others(conflicts: list[Array]) -> str:
    """Word how many more conflicts there are than the one that a message names."""
    return f", as have {plural(len(conflicts) - 1, 'other')}" if len(conflicts) > 1 else ""


def note_repeats(sheet: Sheet, is_repeat: Array) -> None:
    """Say that repeated rows were dropped."""
    if is_repeat.any():
        sheet.notices.append(f"Dropped {sheet.tally(is_repeat, 'repeated row')}.")


def warnings_on_dates(index: pd.Index, what: str) -> Iterator[str]:
    """Word long gaps, and dates that cannot be right. The dates are sorted."""
    if not is_dated(index):
        return
    days = index.tz_localize(None).normalize().unique()
    gaps = days[1:] - days[:-1]
    usual = gaps.sort_values()[(len(gaps) - 1) // 2] if len(gaps) else pd.Timedelta(0)
    if (is_long := gaps > max(_LONGEST_HOLIDAY, 2.5 * usual)).any():
        at = int(gaps.argmax())
        yield (
            f"{what} has {plural(int(is_long.sum()), 'long gap')}, up to {gaps[at].days:,} days "
            f"from {label(days[at])} to {label(days[at + 1])}. A return across one covers it all: "
            "fill it, or use one side."
        )
    if days[-1] > pd.Timestamp.today() + pd.Timedelta(days=100):
        yield f"{what} has dates in the future, up to {label(days[-1])}. Check them."
    counts = np.bincount(days.day_of_week, minlength=7)
    is_daily = len(days) == len(index) > 20 and gaps.median() == pd.Timedelta(days=1)
    if is_daily and counts[6] > 0.05 * len(days) and counts[4:].sum() < 1.1 * counts[2]:
        yield (
            f"{what} has Sundays in place of Fridays. Unless its market trades so, its dates are a "
            "day early, as when midnights were converted to UTC."
        )


def warnings_on_values(series: pd.Series, is_price: bool, what: str) -> Iterator[str]:
    """Word jumps and stale runs in what is named as a price, or moves like one."""
    series = prices = series.dropna()
    if has_odd := (series.to_numpy() <= 0).any():
        is_code = series.isin(MISSING_RETURNS)
        is_odd = series.isin(_PLACEHOLDERS) | (is_code & (series[~is_code].abs() < 30).all())
        yield from _placeholders(series[is_odd], what)
        series = series[~is_odd]
        prices = series[series > 0]
    days = _usual_days(prices.index)
    if not (is_price or _moves_like_a_price(series, days <= 1)):
        return
    if has_odd:
        yield from _placeholders(series[series == 0], what)
        yield from _negative(series, what)
    if len(prices) >= 4:
        moves = np.diff(np.log(prices.to_numpy()))
        yield from _jumps(prices, moves, is_price, days <= 1, what)
        if days == 1 and (is_price or _seldom_stands_still(prices, np.abs(moves))):
            yield from _stale(prices, moves == 0, is_price, what)


def _seldom_stands_still(prices: pd.Series, sizes: Array) -> bool:
    """Tell a series that is well above zero, and whose usual move is many of its ticks."""
    if prices.min() <= _NEAR_ZERO:
        return False
    tick = np.diff(np.unique(prices)).min() / prices.median()
    return bool(np.median(sizes[sizes > 0]) > 5 * tick)


def _usual_days(index: pd.Index) -> float:
    if not is_dated(index) or len(index) < 2:
        return 1
    return float(np.median(np.diff(index.tz_localize(None).to_numpy().astype("M8[D]").astype(int))))


def _moves_like_a_price(series: pd.Series, is_daily: bool) -> bool:
    """Rates stand still for long or creep through zero, and indices of news leap every day."""
    is_positive = series > 0
    prices = series[is_positive].to_numpy()
    if len(prices) < 4 or is_positive.mean() < 0.75:
        return False
    sizes = np.abs(np.diff(np.log(prices)))
    beside_others = series[is_positive & ~is_positive.shift(-1, fill_value=True)]
    return bool(
        0 < np.median(sizes) < (0.06 if is_daily else 0.12)
        and (beside_others > 5 * np.median(np.abs(np.diff(prices)))).all()
    )


def _placeholders(odd: pd.Series, what: str) -> Iterator[str]:
    if len(odd):
        yield (
            f"{what} is {' or '.join(f'{x:g}' for x in odd.unique())} on "
            f"{tally(odd.index, 'row')}. If that is a code for a missing value, remove those rows."
        )


def _negative(series: pd.Series, what: str) -> Iterator[str]:
    if (negative := series[series < 0]).empty:
        return
    found = f"{what} is negative on {tally(negative.index, 'row')} ({negative.iloc[0]:g})."
    sizes = series.abs()
    if (sizes / sizes.shift().bfill())[series.to_numpy() < 0].between(0.8, 1.25).mean() > 0.8:
        yield f"{found} If the minus marks a midpoint of bid and ask, as in CRSP, take .abs()."
    else:
        yield (
            f"{found} Such a price has no log return. If it is real, use a sample on one side of "
            "it, or price differences; if it stands for a missing value, remove it."
        )


def _jumps(
    prices: pd.Series, moves: Array, is_price: bool, is_daily: bool, what: str
) -> Iterator[str]:
    sizes = np.abs(moves)
    if sizes.max() <= _LEAST_SPIKE:
        return
    nonzero = pd.Series(sizes).replace(0, np.nan)
    usual = nonzero.rolling(_NEARBY, center=True, min_periods=1).quantile(0.5, "lower").to_numpy()
    is_rare = sizes > _TIMES_USUAL * usual
    if not is_daily:  # a split then stands out less, but it still dwarfs all other moves nearby
        nearby = pd.Series(sizes).rolling(_NEARBY, center=True, min_periods=10)
        second = nearby.quantile(0.99, "lower").to_numpy()
        is_rare |= (sizes > _LEAST_LONE_JUMP) & (sizes > _TIMES_NEXT * second)
    if not is_price:
        is_rare &= _is_amid_small_moves(sizes)
    is_spike = is_rare & (sizes > _LEAST_SPIKE)
    is_spike &= np.abs(moves + np.append(moves[1:], 0)) < sizes / 4
    is_jump = is_rare & (sizes > _LEAST_JUMP) & ~is_spike & ~np.append(False, is_spike[:-1])
    for marked, noun in ((is_spike, "spike"), (is_jump, "jump")):
        if marked.any():
            at = int(np.where(marked, sizes, 0).argmax())
            cause = "and back, like a bad tick" if noun == "spike" else _cause(moves[at])
            more = [label(x) for x in prices.index[1:][marked][:4] if x != prices.index[at + 1]]
            yield (
                f"{what} has {plural(int(marked.sum()), noun)}: on {label(prices.index[at + 1])} "
                f"it goes from {prices.iloc[at]:g} to {prices.iloc[at + 1]:g} {cause}. Check it"
                + (f" and {', '.join(more)}" if more else "")
                + ", since one false return can distort a fit."
            )


def _is_amid_small_moves(sizes: Array) -> Array:
    """Mark moves with small ones on both sides, unlike those of a rate that falls towards zero."""
    sides = [
        x.rolling(_NEARBY // 2, min_periods=1).median().shift().fillna(0).sort_index().to_numpy()
        for x in (pd.Series(sizes), pd.Series(sizes)[::-1])
    ]
    return sizes > 5 * np.maximum(*sides)


def _cause(move: float) -> str:
    ratio = min(_SPLITS, key=lambda x: abs(np.log(x) - abs(move)))
    if abs(np.log(ratio) - abs(move)) > 0.06:
        return "at once, like a split, a change of units or a bad tick"
    terms = {4 / 3: "4-for-3", 1.5: "3-for-2"}.get(ratio, f"{ratio:g}-for-1")
    kind = "reverse split" if move > 0 else "split"
    return f"at once, like a {terms} {kind} that is not adjusted for"


def _stale(prices: pd.Series, is_same: Array, is_price: bool, what: str) -> Iterator[str]:
    starts, repeats = runs(is_same)
    lengths = repeats + 1
    if (is_long := lengths >= _STALE_RUN).any():
        start, length = starts[lengths.argmax()], lengths.max()
        yield (
            f"{what} has {plural(int(is_long.sum()), 'run')} of stale prices: it stays at "
            f"{prices.iloc[start]:g} for {length:,} rows from {label(prices.index[start])}. If the "
            "market was shut, remove the repeats."
        )
    if is_price and (~is_long).sum() >= 10 and is_same.mean() > _STALE_SHARE:
        yield (
            f"{what} repeats its previous value on {is_same.mean():.1%} of rows. If holidays or "
            "weekends were filled in, remove them, since each is a false return of zero."
        )
