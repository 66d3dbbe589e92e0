"""What any model takes from its data: regressors in the variance, and event days."""

from dataclasses import replace

from bayesvol.data.observations import CovariateSchema
from bayesvol.spec.drivers import Driver
from bayesvol.spec.events import EventDays
from bayesvol.spec.parameters import CentredParameter, normal
from bayesvol.spec.weights import Weights
from bayesvol.spec.windows import Rolling


def _regressor(name: str, power: int, has_either_sign: bool) -> Driver:
    theta = CentredParameter(
        f"theta_{name}",
        normal(0, 0.5),
        guess=(0.0, 0.0) if has_either_sign else (0.0, 0.05),
        power=power,
        positive=not has_either_sign,
        meaning=f"effect of {name}",
        per=f"{name}.spread",
        description=f" / sd of {name}",
    )
    return Driver(name, "regressors", theta, Weights("beta", 1), Rolling(), multiplies=False)


def plain_input(name: str) -> Driver:
    """Declare a regressor that a model's formulas read themselves."""
    return replace(_regressor(name, 0, True), is_input=True)


def declare(
    shape: CovariateSchema, power: int, in_logs: bool
) -> tuple[tuple[Driver, ...], EventDays | None]:
    """Declare them for a recursion that carries this power of the returns' unit, or is in logs."""
    regressors = (_regressor(name, power, signed or in_logs) for name, signed in shape.regressors)
    events = None if shape.events is None else EventDays(shape.events, power, positive=not in_logs)
    return tuple(regressors), events
