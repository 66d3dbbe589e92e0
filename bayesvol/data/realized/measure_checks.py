"""What the returns reveal of a daily measure of their variance: its units, and its dating."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.dates import label

WANTED = {
    "realized": "each day's realized variance, or a table of daily bars",
    "implied": "each day's implied variance, or an index such as the VIX",
}
FARTHEST = 5  # a measure of trading hours alone may be half the whole day's variance
_STALEST = 16  # and that of an index of thinly traded shares far less
_UNITS = {
    1.0: "",
    1e-4: " in percent, beside decimal returns",
    1e4: " in decimals, beside percent returns",
}
_BLOCK = 10  # days over which squared returns are averaged, to quieten them
# In logs, squared returns rise one for one with a variance and two for one with a volatility.
# Implied variance moves less than the variance that follows.
_STEEPEST_FOR_A_VARIANCE = {"realized": 1.5, "implied": 1.9}
_FLATTEST = 0.4
_MONTH = 21
# In a crash one day's variance may be 100 times that of its month, and a month's 50 times the last.
_LARGEST_SPIKE, _LARGEST_STEP = 1000, 150


@dataclass(frozen=True)
class Conversion:
    """``factor * measure**power`` is a variance for one period, in the units of the returns."""

    power: int = 1
    factor: float = 1.0
    looks_like: str = "a variance"

    @property
    def is_needed(self) -> bool:
        return (self.power, self.factor) != (1, 1)

    def __call__(self, measure: Array) -> Array:
        return self.factor * measure**self.power


def checked_conversion(
    name: str, rows: pd.Series, returns: Array, periods_per_year: float
) -> Conversion:
    """Find how a measure is quoted, and refuse one that does not go with these returns."""
    measure = rows.to_numpy()
    if not np.ptp(measure):
        raise InputError(f"{name} is constant (all {measure[0]:g}). Pass {WANTED[name]}.")
    if leap := leap_in(name, rows, returns):
        raise InputError(leap)
    if late := _rows_late(name, measure, returns):
        count = "one row" if abs(late) == 1 else f"{abs(late)} rows"
        raise InputError(
            f"{name} seems to be dated {count} {'late' if late > 0 else 'early'}: it moves with "
            f"the return {count} {'before' if late > 0 else 'after'}, and not with its own. "
            f"Pass {name}.shift({-late}); the model takes its own lags."
        )
    return _usual_quote(name, measure, returns, periods_per_year)


def _usual_quote(name: str, measure: Array, returns: Array, periods_per_year: float) -> Conversion:
    """Find the usual way of quoting a variance that fits these values."""
    slope, error = _slope(measure, returns)
    if slope + 3 * error < _FLATTEST:
        raise InputError(
            f"{name} does not rise with the size of the returns. Check its order, and that it is "
            f"of the same asset: pass {WANTED[name]}."
        )
    squares = (returns**2).mean()
    other = 1e-4 if squares * periods_per_year < 4 else 1e4  # percent starts at about 400%
    units = {factor: _UNITS[factor] for factor in (1.0, other)}

    def misfit(one: Conversion) -> float:
        return abs(np.log(one(measure).mean() / squares))

    def nearest(power: int, kind: str) -> Conversion:
        spans = {1.0: "a", 1 / periods_per_year: "an annualised"}
        quotes = itertools.product(units.items(), spans.items())
        return min(
            (Conversion(power, a * b, f"{span} {kind}{unit}") for (a, unit), (b, span) in quotes),
            key=misfit,
        )

    variance, volatility = nearest(1, "variance"), nearest(2, "volatility")
    fitting = [one for one in (variance, volatility) if misfit(one) < np.log(FARTHEST)]
    if 1 / _STALEST < measure.mean() / squares < 1 / FARTHEST:
        variance = Conversion()
        fitting = [variance, *(one for one in fitting if one.power == 2)]
    excess = slope - _STEEPEST_FOR_A_VARIANCE[name]
    if abs(excess) > 2 * error and (shown := volatility if excess > 0 else variance) in fitting:
        return shown
    if variance in fitting and not variance.is_needed:
        return variance
    if fitting and abs(excess) < 4 * error:
        return min(fitting, key=misfit)
    raise InputError(
        f"{name} is {measure.mean() / squares:.3g} times the squared returns on average, "
        f"which fits no usual unit of a variance or a volatility. Pass {WANTED[name]}."
    )


def leap_in(name: str, rows: pd.Series, returns: Array) -> str | None:
    """Word a leap of a measure that the returns do not share, if it has one."""
    leap = _find_break(rows.to_numpy(), returns)
    return leap and (
        f"{name} changes by a factor of {leap[1]:.3g} on {label(rows.index[leap[0]])}, and the "
        "returns show no such change. Correct a wrong value, or put all days in the same units."
    )


def _find_break(measure: Array, returns: Array) -> tuple[int, float] | None:
    """Find a row at which a measure leaps beyond all belief, alone or for good, and the factor."""
    logs, months = pd.Series(np.log(measure)), {"window": _MONTH, "min_periods": 3}
    spikes = logs - logs.rolling(center=True, **months).median()
    if spikes.max() > np.log(_LARGEST_SPIKE):
        row = int(spikes.idxmax())
        if returns[row] ** 2 < np.exp(spikes[row]) * np.median(returns**2) / 10:
            return row, float(np.exp(spikes[row]))
    steps = logs.rolling(_MONTH).median().diff(_MONTH).shift(1 - _MONTH).abs()
    if not steps.max() > np.log(_LARGEST_STEP):
        return None
    row = int(logs.diff().abs().where(steps > np.log(_LARGEST_STEP)).idxmax())
    before, after = ((returns[at : at + _MONTH] ** 2).mean() for at in (row - _MONTH, row))
    is_real = not after / 30 < before < after * 30
    return None if is_real else (row, float(measure[row] / measure[row - 1]))


def _slope(measure: Array, returns: Array) -> tuple[float, float]:
    """Regress log squared returns on the log measure, by blocks: the slope and its error."""
    blocks = len(returns) // _BLOCK
    x, y = (v[: blocks * _BLOCK].reshape(blocks, _BLOCK).mean(1) for v in (measure, returns**2))
    x, y = np.log(x[y > 0]), np.log(y[y > 0])
    if len(x) < 8 or np.ptp(x) == 0:
        return 0.0, np.inf
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    return slope, np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x))


def _rows_late(name: str, measure: Array, returns: Array) -> int:
    """Count the rows by which a measure is plainly dated after the returns; negative is early."""
    logs, r = pd.Series(np.log(measure)), pd.Series(returns)
    size = r.abs().rolling(21, center=True).mean()
    shock, rise = r / size.where(size > 0), logs.diff()

    def likeness(late: int) -> float:
        if name == "implied":  # it jumps with the return, and stays
            return abs(shock.corr(rise.shift(-late)))
        # A large return lifts its own day's measure above both neighbours.
        return min(shock.abs().corr(rise.shift(-late)), -shock.abs().corr(rise.shift(-late - 1)))

    if len(returns) < 100 or not np.ptp(measure):
        return 0
    scores = {late: likeness(late) for late in (0, 1, -1, 2, -2, 3, -3)}
    best = max(scores, key=scores.__getitem__)
    least = max(0.3 if name == "implied" else 0.1, 4 / len(returns) ** 0.5, 2 * scores[0])
    # A late measure cannot know its row's return, whereas one without the night may lag in size.
    knows_the_sign = abs(shock.corr(rise)) > 2.5 / len(returns) ** 0.5
    return best if scores[best] > least and not (best > 0 and knows_the_sign) else 0
