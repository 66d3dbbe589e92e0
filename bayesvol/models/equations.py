"""The equations that a printed model shows."""

from bayesvol.models.state_dynamics import StateDynamics

STARTS = {
    "sample": "h[1] = s^2",
    "presample": "h[0] = e[0]^2 = the mean squared residual",
    "long-run": "h[1] = the long-run variance",
    "intercept": "h[1] = omega",
}


def describe_return(dynamics: StateDynamics) -> str:
    """Word the return, with its mean."""
    lags = [f"{one.name} r[t-{lag}]" for lag, one in enumerate(dynamics.ar, start=1)]
    return "r[t] = " + " + ".join([dynamics.mean.formula, *lags, "e[t]"]).removeprefix("0 + ")


def describe_additions(dynamics: StateDynamics, with_regressors: bool = True) -> str:
    """Word what regressors and additive events add to a recursion."""
    regressors = dynamics.regressors if with_regressors else ()
    terms = "".join(f" + {x.theta.name} {x.name}[t]" for x in regressors if not x.interacts)
    return f"{terms} + D[t+1]" if dynamics.events and not dynamics.has_factor else terms


def describe_events(dynamics: StateDynamics) -> list[str]:
    """Word the factor or the sum that events give."""
    if dynamics.has_factor:
        return ["S[t] = the product of 1 + delta over the events of day t"]
    return ["D[t] = the sum of delta over the events of day t"] if dynamics.events else []


def describe_factor(dynamics: StateDynamics) -> list[str]:
    """Word what a factor for events does to the series of a model with several states."""
    realized = ", and realized variance S[t]^2 times" if "realized" in dynamics.measures else ""
    return [f"On event days e[t] is S[t] times the above{realized}"] if dynamics.has_factor else []


def _around(dynamics: StateDynamics, recursion: list[str], *more: str) -> list[str]:
    return [
        describe_return(dynamics),
        f"e[t] = sqrt(h[t]) z[t],  z[t] ~ {dynamics.errors.formula}",
        *recursion,
        *(dynamics.component.equations if dynamics.component else ()),
        *more,
        *describe_events(dynamics),
    ]


def describe_start(dynamics: StateDynamics) -> str:
    """Word the first day's variance."""
    return STARTS[start] if isinstance(start := dynamics.start, str) else f"h[1] = {start:g}"


def of_states(dynamics: StateDynamics, equation: str) -> tuple[str, ...]:
    """Word a model from its own ``equation``, which may have several lines."""
    lines = [line.strip() for line in equation.strip().splitlines()]
    if added := describe_additions(dynamics):
        lines.append(f"h[t+1] = the above{added}")
    return (*_around(dynamics, lines + describe_factor(dynamics)), describe_start(dynamics))


def of_one_variance(dynamics: StateDynamics, step: str, *more: str) -> tuple[str, ...]:
    """Word a recursion of ``h``, which becomes one of ``g`` where factors scale it."""
    factors, scaling = ["S[t]^2"] if dynamics.has_factor else [], []
    if dynamics.component:
        factors.append("tau[t]")
    if factors:
        step = step.replace("h[", "g[").replace("e[", "u[")
        scaling = [f"h[t] = {' '.join(factors)} g[t],  u[t] = sqrt(g[t]) z[t]"]
    at_mean = dynamics.drivers and dynamics.start == "long-run"
    lines = _around(dynamics, [*scaling, step + describe_additions(dynamics)], *more)
    return (*lines, "g[1] = 1" if at_mean else describe_start(dynamics))
