"""The parameters that a model admits, as an interval for each given those before it.

Models state only their conditions. Probing finds how each one bounds each parameter, whichever
are fixed and whatever the priors' supports, so no model writes a transform of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.engine import maths
from bayesvol.engine.dynamics import Values
from bayesvol.spec.parameters import Constraint, Parameter, origin_of, unit_of
from bayesvol.spec.spec import Spec

# For each shape of a slack, the value of the parameter that leaves most room for the others.
_ROOMIEST = {"flat": "unit", "rising": "upper", "falling": "lower", "peaked": "nearest_zero"}
# The power of the parameter that such a slack follows, and the sign of that term.
_SHAPES = {"flat": (1, 0), "rising": (1, 1), "falling": (1, -1), "peaked": (2, -1)}
_ROUNDING = 1e-6  # by which an estimate that sits on a curved constraint may pass it


@dataclass(frozen=True)
class Limit:
    """One constraint as a bound on one parameter, with later parameters at their roomiest."""

    constraint: Constraint = field(compare=False)
    condition: str
    shape: str
    later: tuple[tuple[str, str], ...]  # a parameter, and the key of its roomiest value

    @property
    def is_last_ceiling(self) -> bool:
        """Whether it bounds this parameter from above, and no later one at all."""
        return self.shape == "falling" and all(key.endswith(".unit") for _, key in self.later)

    def edge(self, name: str, p: Values) -> Real:
        """Give the value of the parameter at which the slack is zero; if peaked, the upper one."""
        p, unit = p | {later: p[key] for later, key in self.later}, p[f"{name}.unit"]
        room = self.constraint.slack(p | {name: 0.0})
        reach = room / (room - self.constraint.slack(p | {name: unit}))
        return unit * (maths.sqrt(reach) if self.shape == "peaked" else reach)


class Space:
    """The free parameters of a model, in the units of its data.

    ``numbers`` holds every number that the methods use. They take it as an argument, so that
    symbols can stand in for it and compiled code serves any data.
    """

    def __init__(
        self,
        spec: Spec,
        constants: Mapping[str, float],
        fixed: Mapping[str, float],
        supports: Mapping[str, tuple[float, float]] | None = None,
        last: tuple[str, ...] = (),
    ) -> None:
        self.constraints = spec.constraints

        def rank(one: Parameter) -> int:
            """Put each parameter after those that its interval or its origin depends on."""
            is_late = one.name in last or getattr(one, "origin", None) is not None
            return is_late - (one.name in spec.sampled_first)

        free = (one for one in spec.parameters if one.name not in fixed)
        self.parameters = tuple(sorted(free, key=rank))
        self.free = tuple(one.name for one in self.parameters)
        self.numbers = {**constants, **fixed}
        for parameter in spec.parameters:
            name, unit = parameter.name, unit_of(parameter, constants)
            lower, upper = (bound * unit for bound in spec.bounds(parameter))
            # A floor that scales with the data only keeps estimates off zero, and binds no others.
            least = math.ulp(0.0) if lower > 0 and parameter.power else lower
            if name in fixed and not least <= fixed[name] <= upper:
                is_sign = lower == 0 and parameter.lower < fixed[name] < 0
                raise InputError(
                    f"{name} = {fixed[name]:g} lies outside its bounds, {lower:g} to {upper:g}. "
                    f"Change it{', or pass positive=False' if is_sign else ''}."
                )
            low, high = (supports or {}).get(name, (lower, upper))
            if low >= upper or high <= lower:
                raise InputError(
                    f"The prior of {name} has no mass between its bounds, {lower:g} and "
                    f"{upper:g}. Choose another prior."
                )
            lower, upper = max(lower, low), min(upper, high)
            self.numbers |= {
                f"{name}.unit": unit,
                f"{name}.lower": lower,
                f"{name}.upper": upper,
                f"{name}.nearest_zero": min(max(0.0, lower), upper),
            }

    def vector(self, key: str) -> Array:
        """Give the ``unit``, ``lower`` or ``upper`` of every free parameter."""
        return np.array([self.numbers[f"{name}.{key}"] for name in self.free])

    def guesses(self) -> Array:
        """Give the declared starting points as ``guesses[start, parameter]``."""
        declared = [np.atleast_1d(parameter.guess) for parameter in self.parameters]
        starts = max(map(len, declared))
        guesses = np.stack([np.resize(x, starts) for x in declared], -1) * self.vector("unit")
        p = Values(self.numbers) | dict(zip(self.free, guesses.T, strict=True))
        return guesses + maths.stack([origin_of(one, p) for one in self.parameters])

    def admits(self, p: Values) -> Real:
        """Tell where values, which come with the numbers, meet every bound and constraint."""
        slacks = [constraint.slack(p) for constraint in self.constraints]
        for name in self.free:
            slacks += [p[name] - p[f"{name}.lower"], p[f"{name}.upper"] - p[name]]
        return reduce(maths.minimum, slacks) >= 0

    def require_admissible(self, free: Mapping[str, float], what: str) -> None:
        """Refuse values that break a constraint."""
        p = Values(self.numbers) | free
        for constraint in self.constraints:
            slack = constraint.slack(p)
            if not (slack > 0 if constraint.strict else slack >= -_ROUNDING):
                switch = f", or make the model with {constraint.option}=False"
                raise InputError(
                    f"With {what}, {constraint.condition} cannot hold. Change them"
                    f"{switch if constraint.option else ''}."
                )

    def interval(self, name: str, numbers: Mapping[str, Real]) -> tuple[Real | None, Real | None]:
        """Bound a parameter, given ``numbers`` and the free ones before it. None is no bound."""
        lows, highs = (
            [numbers[key]] if math.isfinite(self.numbers[key]) else []
            for key in (f"{name}.lower", f"{name}.upper")
        )
        for limit in self.limits[name]:
            edge = limit.edge(name, Values(numbers))
            if limit.shape == "peaked":
                lows.append(-edge)
            (lows if limit.shape == "rising" else highs).append(edge)
        return (
            reduce(maths.maximum, lows) if lows else None,
            reduce(maths.minimum, highs) if highs else None,
        )

    @cached_property
    def limits(self) -> dict[str, tuple[Limit, ...]]:
        """Find the constraints that bound each parameter. Any other is a wall for the sampler."""
        limits: dict[str, tuple[Limit, ...]] = dict.fromkeys(self.free, ())
        pending = list(self.constraints)
        while pending:
            constraint = pending.pop(0)
            points = self._probe_points(constraint.reach)
            later: dict[str, str] = {}
            for name in reversed(self.free):
                p = points | {other: self.numbers[key] for other, key in later.items()}
                shape = _shape(constraint, p, name, self.numbers[f"{name}.unit"])
                if shape is None:
                    break
                if shape != "flat":
                    limit = Limit(constraint, constraint.condition, shape, tuple(later.items()))
                    pending += [
                        _leaves_room(name, limit, other)
                        for other in limits[name]
                        if {shape, other.shape} == {"rising", "falling"}
                    ]
                    limits[name] += (limit,)
                later[name] = f"{name}.{_ROOMIEST[shape]}"
                if not math.isfinite(self.numbers[later[name]]):
                    break
        return limits

    def _probe_points(self, reach: float) -> Values:
        lower, upper, unit = self.vector("lower"), self.vector("upper"), self.vector("unit")
        centre = np.clip(0.0, lower, upper)
        ends = np.maximum(lower, centre - reach * unit), np.minimum(upper, centre + reach * unit)
        points = np.random.default_rng(0).uniform(*ends, size=(32, len(self.free)))
        return Values(self.numbers) | dict(zip(self.free, points.T, strict=True))


def _leaves_room(name: str, *pair: Limit) -> Constraint:
    """State what the earlier parameters must obey, if this one is to fit between two limits."""
    ceiling, floor = sorted(pair, key=lambda limit: limit.shape)
    return Constraint(
        f"{floor.condition} and {ceiling.condition}",
        lambda p: (ceiling.edge(name, p) - floor.edge(name, p)) / p[f"{name}.unit"],
        ceiling.constraint.option,
        reach=min(limit.constraint.reach for limit in pair),
    )


def _shape(constraint: Constraint, p: Values, name: str, unit: float) -> str | None:
    """Tell whether a slack is linear in a parameter, or falls with its square, at every point."""
    steps = np.array([[0.0], [1.0], [-1.0], [0.3], [2.5]])
    with np.errstate(all="ignore"):
        slacks = constraint.slack(p | {name: steps * unit}) + 0 * steps
    if not np.isfinite(slacks).all():  # an edge that divides by a parameter at zero
        return None
    change = slacks - slacks[0]
    for shape, (power, sign) in _SHAPES.items():
        follows = np.abs(change - change[1] * steps**power).max() < 1e-9
        if follows and (np.sign(change[1]) == sign).all():
            return shape
    return None
