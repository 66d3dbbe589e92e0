"""Checks of a user's formulas, which would otherwise give wrong numbers in silence."""

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Real
from bayesvol.engine.dynamics import Dynamics, Values
from bayesvol.engine.lowering import interpret

_SHOCKS = np.arange(-12, 13) / 2


def verify(name: str, dynamics: Dynamics, p: Values) -> None:
    """Try a model of one variance at parameters ``p``, which suit returns of variance 1."""
    for variance in (0.25, 1.0, 4.0):
        _verify_compiled_step(name, dynamics, p, variance)
        _verify_expected_step(name, dynamics, p, variance)


def _verify_compiled_step(name: str, dynamics: Dynamics, p: Values, variance: float) -> None:
    names = dynamics.layout.values

    def step(h: Real, r: Real, *values: Real) -> Real:
        named = Values(zip(names, values, strict=True))
        return dynamics.step(named, (h,), Values({"r": r, "rate": 0.0}))[0]

    (returns,), _ = dynamics.observe(p, (variance,), Values({"rate": 0.0}), (_SHOCKS,), "physical")
    arguments = np.broadcast_arrays(variance, returns, *(p[one] for one in names))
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
    if (stated := dynamics.expected_step(p, (variance,))) is None:
        return
    grid, day = np.linspace(-6, 6, 20_000), Values({"rate": 0.0})
    (returns,), _ = dynamics.observe(p, (variance,), day, (np.sinh(grid),), "physical")
    day = day | {"r": returns}
    weights = np.exp(dynamics.log_density(p, (variance,), day)) * np.cosh(grid)
    found = np.average(dynamics.step(p, (variance,), day)[0], weights=weights)
    if not abs(found / stated[0] - 1) < 1e-3:
        raise InputError(
            f"{name}.step has an expected value of {found:.4g} where intercept + persistence * h "
            f"is {stated[0]:.4g}. Correct them, or remove the intercept method."
        )
