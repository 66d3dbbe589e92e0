"""The parameters and the printed equations of a HEAVY system."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.models.equations import describe_additions
from bayesvol.models.garch import BETA, OMEGA
from bayesvol.models.heavy.heavy_terms import Slope
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.spec.drivers import Driver
from bayesvol.spec.events import EventDays
from bayesvol.spec.parameters import CentredParameter, Parameter, shrunk

_VALUES = {"r": "e[t]^2", "R": "R[t]", "I": "I[t]", "U": "U[t]"}
_POWERS = {"r": 2, "R": 2, "I": 2, "U": 0}  # of the returns' unit
_MEANINGS = {
    "R": "R is realized variance",
    "I": "I is implied variance",
    "U": "U is log10 of the macro index",
}


@dataclass(frozen=True)
class System:
    """The equations, by ``letters``, and all that joins them. Regressors join one of them."""

    letters: str
    slopes: tuple[Slope, ...]
    regressors: tuple[Driver, ...]
    events: EventDays | None
    shrinkage: float

    @property
    def regressed(self) -> str:
        return "R" if "R" in self.letters else "r"

    @property
    def remembers_u(self) -> bool:
        return any(one.interacts for one in self.regressors)


def declare(system: System) -> tuple[Parameter, ...]:
    """List each equation's intercept, its terms, and its beta, which the others bound."""
    return tuple(one for letter in system.letters for one in _of_equation(system, letter))


def _of_equation(system: System, i: str) -> Iterator[Parameter]:
    slopes = [one for one in system.slopes if one.equation == i]
    yield _intercept(system, i, slopes)
    leading = [one for one in slopes if one.is_own] or [x for x in slopes if x.source != "U"]
    for one in slopes:
        share = 1 / len(leading) / (1 + one.interacts) if one in leading else 0.01
        yield Parameter(
            one.name,
            shrunk(0.0 if one.is_own else system.shrinkage),
            guess=(0.32 * share, 0.6 * share),
            power=_POWERS[i] - _POWERS[one.source],
            positive=True,
            meaning=f"weight of {_describe(one)}",
        )
    yield replace(BETA, name=f"beta_{i}", guess=(0.62, 0.3), meaning=f"weight of h_{i}[t]")


def _intercept(system: System, i: str, slopes: list[Slope]) -> Parameter:
    """Let it be negative beside a series that stays far from zero, and so acts as a second one."""
    regressors = [x for x in system.regressors if i == system.regressed and not x.interacts]
    of_u = [one for one in slopes if one.source == "U" != i]
    is_positive = not (regressors or of_u or any(one.source == "I" != i for one in slopes))
    omega = replace(
        OMEGA,
        name=f"omega_{i}",
        guess=(0.03, 0.05),
        power=_POWERS[i],
        positive=is_positive,
        meaning=f"intercept of h_{i}",
    )
    if not of_u:
        return omega

    def origin(p: Values) -> Real:
        return -p.level_U * sum(p[x.name] * (p.share_U if x.one_sided else 1.0) for x in of_u)

    return CentredParameter(**vars(omega), origin=origin, description=" - the mean effect of U")


def _describe(slope: Slope) -> str:
    side = {"U": "rise[t] ", "r": "[e[t] < 0] "}.get(slope.source, "fall[t] ")
    factors = ("U[t] " if slope.interacts else "") + (side if slope.one_sided else "")
    return factors + _VALUES[slope.source]


def equations(system: System, dynamics: StateDynamics) -> tuple[str, ...]:
    """Word each recursion, and what its symbols mean."""
    lines = [f"e[t] = sqrt(h_r[t]) z[t],  z[t] ~ {dynamics.errors.formula}"]
    lines += [f"{_MEANINGS[j]}, and h_{j}[t] the expected {j}[t]" for j in system.letters[1:]]
    for i in system.letters:
        terms = "".join(f" + {x.name} {_describe(x)}" for x in system.slopes if x.equation == i)
        if i in "rR":
            terms += describe_additions(dynamics, with_regressors=i == system.regressed)
        if i == system.regressed:
            products = (x for x in system.regressors if x.interacts)
            terms += "".join(f" + {x.theta.name} U[t] {x.name}[t]" for x in products)
        lines.append(f"h_{i}[t+1] = omega_{i}{terms} + beta_{i} h_{i}[t]")
    sided = {one.source == "U" for one in system.slopes if one.one_sided and one.source != "r"}
    if False in sided:
        lines.append("fall[t] = 1 if r[t] < 0")
    if True in sided:
        lines.append("rise[t] = 1 if U[t] > U[t-1]")
    if isinstance(dynamics.start, str):
        lines.append(f"Each equation starts at its {dynamics.start} mean")
    return tuple(lines)
