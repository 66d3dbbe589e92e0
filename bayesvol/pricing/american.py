"""The value of early exercise, by Longstaff and Schwartz's (2001) least-squares Monte Carlo."""

import numpy as np

from bayesvol._typing import Array

_FEWEST_PATHS = 60  # that could gain from exercise, for a regression


def early_exercise(gains: Array, forwards: Array, volatilities: Array, discount: float) -> Array:
    """Give what each path earns over a European option, at today's value.

    ``gains[day, path]`` come from exercise at each close, today's first, and ``forwards`` are the
    values then of a promise to exercise at expiry. ``volatilities`` are those of the day after
    each close, and ``discount`` is for one day. Only the value over the promise is simulated and
    regressed, which leaves out most of the noise.
    """
    european = rest = np.maximum(-gains[-1], 0)
    for day in range(len(gains) - 2, 0, -1):
        rest, european = rest * discount, european * discount
        gain, offered = gains[day], gains[day] - forwards[day]
        (paying,) = np.nonzero((gain > 0) & (offered > 0))
        if len(paying) >= _FEWEST_PATHS:
            kept = _continuation(gain[paying], volatilities[day, paying], rest[paying])
            stop = paying[offered[paying] > kept]
            rest[stop] = offered[stop]
    return discount * (rest - european)


def _continuation(gain: Array, volatility: Array, rest: Array) -> Array:
    """Regress on powers of a bounded measure of depth, since the rest fades in the money."""
    relative = volatility / volatility.mean()
    x, v = 1 / (1 + gain / (relative * gain.mean())), relative / (1 + relative) - 0.5
    design = np.array([np.ones_like(x), x, x * x, x * x * x, v, v * x, v * x * x])
    return np.linalg.lstsq(design @ design.T, design @ rest, rcond=1e-12)[0] @ design
