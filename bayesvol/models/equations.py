"""The equations that a printed model of one variance shows."""

from bayesvol.models.variance_dynamics import VarianceDynamics

STARTS = {
    "sample": "h[1] = s^2",
    "presample": "h[0] = e[0]^2 = the mean squared residual",
    "long-run": "h[1] = the long-run variance",
    "intercept": "h[1] = omega",
}


def equations(dynamics: VarianceDynamics) -> tuple[str, ...]:
    """Word the mean, the error law, the recursion with all that joins it, and the start."""
    model, start, events = dynamics.model, dynamics.start, dynamics.events
    lags = [f"{one.name} r[t-{lag}]" for lag, one in enumerate(dynamics.ar, start=1)]
    mean = " + ".join([dynamics.mean.formula, *lags, "e[t]"]).removeprefix("0 + ")
    step, *long_run = model._recursion_equations()
    has_factor = events is not None and events.multiplies
    factors = ["S[t]^2"] * has_factor + ["tau[t]"] * bool(long_run)
    scaling = []
    if factors:
        step = step.replace("h[", "g[").replace("e[", "u[")
        scaling = [f"h[t] = {' '.join(factors)} g[t],  u[t] = sqrt(g[t]) z[t]"]
    step += "".join(f" + {one.theta.name} {one.name}[t]" for one in dynamics.regressors)
    if events is not None:
        step += "" if has_factor else " + D[t+1]"
        long_run.append(
            "S[t] = the product of 1 + delta over the events of day t"
            if has_factor
            else "D[t] = the sum of delta over the events of day t"
        )
    first = STARTS[start] if isinstance(start, str) else f"h[1] = {start:g}"
    return (
        f"r[t] = {mean}",
        f"e[t] = sqrt(h[t]) z[t],  z[t] ~ {dynamics.law.formula}",
        *scaling,
        step,
        *long_run,
        "g[1] = 1" if dynamics.drivers and start == "long-run" else first,
    )
