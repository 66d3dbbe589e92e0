"""Checks of a user's formulas, which would otherwise give wrong numbers in silence."""

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Dynamics, State, Values
from bayesvol.engine.lowering import interpret

_SHOCKS = np.arange(-12, 13) / 2


def verify(name: str, dynamics: Dynamics, p: Values) -> None:
    """Try a model of one variance at parameters ``p``, which suit returns of variance 1."""
    for variance in (0.25, 1.0, 4.0):
        _verify_compiled_step(name, dynamics, p, variance)
        _verify_expected_step(name, dynamics, p, variance)


def _returns(dynamics: Dynamics, p: Values, state: State, shocks: Array) -> Array:
    each = (shocks,) * len(dynamics.layout.observables)
    return dynamics.observe(p, state, dynamics.quiet_day(), each, "physical")[0][0]


def _verify_compiled_step(name: str, dynamics: Dynamics, p: Values, variance: float) -> None:
    names = dynamics.layout.values

    def step(h: Real, r: Real, *values: Real) -> Real:
        named = Values(zip(names, values, strict=True))
        return dynamics.step(named, (h, *state[1:]), day | {"r": r})[0]

    day = dynamics.quiet_day()
    state = dynamics.resting(p, day, variance)
    returns = _returns(dynamics, p, state, _SHOCKS)
    arguments = np.broadcast_arrays(state[0], returns, *(p[one] for one in names))
    cure = (
        "Write it with declared parameters, arithmetic, < and >, and bayesvol.maths in place of "
        "NumPy, with maths.where in place of if."
    )
    try:
        with np.errstate(all="ignore"):
            on_arrays, compiled = step(*arguments), interpret(step, arguments)
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(f"{name}.step cannot be compiled ({error}). {cure}") from error
    if not (np.isclose(compiled, on_arrays, rtol=1e-9) | np.isnan(compiled)).all():
        raise InputError(f"{name}.step gives other numbers once it is compiled. {cure}")


def _verify_expected_step(name: str, dynamics: Dynamics, p: Values, variance: float) -> None:
    grid, day = np.linspace(-6, 6, 20_000), dynamics.quiet_day()
    state = dynamics.resting(p, day, variance)
    if (stated := dynamics.expected_step(p, state, day)) is None:
        return
    day = day | {"r": _returns(dynamics, p, state, np.sinh(grid))}
    weights = np.exp(dynamics.log_density(p, state, day)) * np.cosh(grid)
    found = np.average(dynamics.step(p, state, day)[0], weights=weights)
    if not abs(found / stated[0] - 1) < 1e-3:
        raise InputError(
            f"{name}.step has an expected value of {found:.4g} where intercept + persistence * h "
            f"is {stated[0]:.4g}. Correct them, or remove the intercept method."
        )
