"""Rows that repeat, and values that look like faults of the file rather than news of the market."""

import numpy as np
import pandas as pd

from bayesvol._messages import plural
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated, label
from bayesvol.data.reading.sheet import Sheet

# In logs. The crash of 1987 was 0.23, and a split of four for three is 0.29.
_LEAST_JUMP, _LEAST_SPIKE = 0.27, 0.08
_TIMES_USUAL = 15  # the median move nearby, so about ten standard deviations
_NEARBY = 41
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
    numbers = (
        keys.iloc[rest]
        .groupby(list(keys), dropna=False, sort=False, observed=True)
        .ngroup()
        .to_numpy()
    )
    order = numbers.argsort(kind="stable")
    return is_repeat, np.split(rest[order], np.flatnonzero(np.diff(numbers[order])) + 1) if len(
        rest
    ) else []


def note_repeats(sheet: Sheet, is_repeat: Array) -> None:
    """Say that repeated rows were dropped."""
    if is_repeat.any():
        sheet.notices.append(
            f"Dropped {plural(int(is_repeat.sum()), 'repeated row')}, first "
            f"{sheet.place(is_repeat.argmax())}."
        )


def doubts_on_dates(index: pd.Index, what: str) -> list[str]:
    """Word long gaps, and dates that cannot be right. The dates are sorted."""
    if not is_dated(index):
        return []
    days, found = index.tz_localize(None).normalize().unique(), []
    gaps = days[1:] - days[:-1]
    if (
        len(gaps) > 1
        and (
            is_long := gaps > max(_LONGEST_HOLIDAY, 2.5 * gaps.sort_values()[(len(gaps) - 1) // 2])
        ).any()
    ):
        at = int(gaps.argmax())
        found.append(
            f"{what} has {plural(int(is_long.sum()), 'long gap')}, up to {gaps[at].days:,} days "
            f"from {label(days[at])} to {label(days[at + 1])}. A return across one covers it all: "
            "fill it, or use one side."
        )
    if days[-1] > pd.Timestamp.today() + pd.Timedelta(days=100):
        found.append(f"{what} has dates in the future, up to {label(days[-1])}. Check them.")
    counts = np.bincount(days.day_of_week, minlength=7)
    is_daily = len(days) == len(index) > 20 and gaps.median() == pd.Timedelta(days=1)
    if (
        is_daily
        and counts[6] > 0.05 * len(days)
        and counts[4] + counts[5] + counts[6] < 1.1 * counts[2]
    ):
        found.append(
            f"{what} has Sundays in place of Fridays. Unless its market trades so, its dates are a "
            "day early, as when midnights were converted to UTC."
        )
    return found


def doubts_on_values(series: pd.Series, is_price: bool, what: str) -> list[str]:
    """Word jumps and stale runs in what is named as a price, or moves like one."""
    found = []
    if (is_odd := series.isin(_PLACEHOLDERS) | (is_price & (series <= 0))).any():
        found.append(
            f"{what} is {series[is_odd].iloc[0]:g} on {plural(int(is_odd.sum()), 'row')}, first "
            f"{label(is_odd.idxmax())}. If that stands for a missing value, remove those rows."
        )
    prices = series[~is_odd & series.notna()]
    if len(prices) < 4 or (prices <= 0).any():
        return found
    moves = np.diff(np.log(prices.to_numpy()))
    sizes = np.abs(moves)
    # Rates stand still for long, and indices of news or variance leap every day.
    moves_like_one = (
        (sizes == 0).mean() < 0.5 and 0 < np.median(sizes) < 0.06 and prices.min() > 0.3
    )
    if not (is_price or moves_like_one):
        return found
    is_daily = (
        not is_dated(prices.index)
        or np.median(np.diff(prices.index.normalize()) / pd.Timedelta(days=1)) == 1
    )
    if is_price or is_daily:
        found += _jumps(prices, moves, what)
    if is_daily and (
        is_price
        or np.median(sizes[sizes > 0]) > 5 * np.diff(np.unique(prices)).min() / prices.median()
    ):
        found += _stale(prices, sizes == 0, is_price, what)
    return found


def _jumps(prices: pd.Series, moves: Array, what: str) -> list[str]:
    sizes = pd.Series(np.abs(moves)).replace(0, np.nan)
    usual = sizes.rolling(_NEARBY, center=True, min_periods=1).quantile(0.5, "lower").to_numpy()
    is_rare = np.abs(moves) > _TIMES_USUAL * usual
    is_spike = is_rare & (np.abs(moves) > _LEAST_SPIKE)
    is_spike &= np.abs(moves + np.append(moves[1:], 0)) < np.abs(moves) / 4
    is_jump = is_rare & (np.abs(moves) > _LEAST_JUMP) & ~is_spike & ~np.append(False, is_spike[:-1])
    found = []
    for marked, noun in ((is_spike, "spike"), (is_jump, "jump")):
        if marked.any():
            at = int(np.where(marked, np.abs(moves), 0).argmax())
            cause = "and back, like a bad tick" if noun == "spike" else _cause(moves[at])
            found.append(
                f"{what} has {plural(int(marked.sum()), noun)}: on {label(prices.index[at + 1])} "
                f"it goes from {prices.iloc[at]:g} to {prices.iloc[at + 1]:g} {cause}. Check it, "
                "since one false return can distort a fit."
            )
    return found


def _cause(move: float) -> str:
    ratio = min(_SPLITS, key=lambda x: abs(np.log(x) - abs(move)))
    if abs(np.log(ratio) - abs(move)) > 0.06:
        return "at once, like a split, a change of units or a bad tick"
    terms = {4 / 3: "4-for-3", 1.5: "3-for-2"}.get(ratio, f"{ratio:g}-for-1")
    return f"at once, like a {terms} {'reverse ' * bool(move > 0)}split that is not adjusted for"


def _stale(prices: pd.Series, is_same: Array, is_price: bool, what: str) -> list[str]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_same, [0]])))
    starts, lengths = edges[::2], edges[1::2] - edges[::2] + 1
    found = []
    if (is_long := lengths >= _STALE_RUN).any():
        start, length = starts[lengths.argmax()], lengths.max()
        found.append(
            f"{what} has {plural(int(is_long.sum()), 'run')} of stale prices: it stays at "
            f"{prices.iloc[start]:g} for {length:,} rows from {label(prices.index[start])}. If the "
            "market was shut, remove the repeats."
        )
    if is_price and (~is_long).sum() >= 10 and is_same.mean() > _STALE_SHARE:
        found.append(
            f"{what} repeats its previous value on {is_same.mean():.1%} of rows. If holidays or "
            "weekends were filled in, remove them, since each is a false return of zero."
        )
    return found
