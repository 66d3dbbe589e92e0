"""The forms of the GARV family, and the parameters and printed equations of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.models.garch import OMEGA
from bayesvol.spec.parameters import Constraint, Parameter, normal

_TINY = 1e-6  # the filter divides by these


@dataclass(frozen=True)
class Form:
    """``power`` is "affine", "root" or "any", for a delta of 0, of 1/2, or that is a parameter."""

    mixes_returns: bool
    two_components: bool
    power: str
    shares_level: bool
    explains_realized: bool

    @property
    def intercepts(self) -> tuple[str, ...]:
        last = "omega_L" if self.two_components else "omega_2_tilde"
        return ("omega_1", last) if self.mixes_returns else (last,)


def declare(form: Form) -> list[Parameter]:
    """List the parameters, each after those that its interval depends on."""
    is_affine = form.power == "affine"
    # In the first start leverage carries all the persistence, as it does for an index.
    alpha = Parameter(
        "alpha",
        normal(0, 0.25),
        guess=(0.03, 0.03, 0.08),
        power=2 if is_affine else 0,
        lower=_TINY,
    )
    gamma = Parameter("gamma", normal(0, 10), guess=(5.4, 3.5, 1.0), power=-1 if is_affine else 0)
    beta = Parameter("beta", normal(0.5, 0.5), guess=(0.03, 0.55, 0.8), positive=True)
    delta = Parameter("delta", normal(0.5, 0.5), guess=0.5, lower=0, upper=1)
    omega = replace(OMEGA, guess=(0.01, 0.02, 0.03))
    if form.power == "any":  # a power has a cusp at zero, which a component must keep clear of
        omega = replace(omega, lower=1e-3)

    def named(template: Parameter, name: str, meaning: str, **changes: Any) -> Parameter:
        return replace(template, name=name, meaning=meaning, **changes)

    level = named(omega, "h_bar", "long-run variance", prior=normal(1, 1), guess=1.2, lower=_TINY)
    found = [level] if form.shares_level else []
    if form.mixes_returns:
        found += [
            named(delta, "kappa", "weight of h_R", guess=(0.4, 0.3, 0.5)),
            named(omega, "omega_1", "intercept of h_R"),
            named(delta, "delta_1", "power of h_R"),
            named(alpha, "alpha_1", "weight of return news", lower=-float("inf"), positive=True),
            named(gamma, "gamma_1", "leverage of return news"),
            named(beta, "beta_1", "weight of h_R in itself"),
        ]
    # Only the product of gamma_2 and rho has a sign that the data can tell.
    leverage = named(gamma, "gamma_2", "leverage of RV news", lower=0)
    weight = named(alpha, "alpha_2_tilde", "weight of RV news")
    if form.two_components:
        # The data tell the sum of the paper's alpha_L and alpha_S far better than either.
        found += [
            replace(weight, guess=(0.025, 0.015, 0.055)),
            leverage,
            named(alpha, "alpha_S", "its part in h_RV - q", guess=0.005, lower=0),
            named(beta, "beta_S", "weight of h_RV - q in itself", guess=(0.2, 0.5, 0.5)),
            named(beta, "beta_L", "weight of q in itself", guess=(0.35, 0.85, 0.9)),
            named(omega, "omega_L", "intercept of q"),
        ]
    else:
        found += [
            named(omega, "omega_2_tilde", "intercept of h_RV"),
            named(delta, "delta_2", "power of h_RV"),
            weight,
            leverage,
            named(beta, "beta_2_tilde", "weight of h_RV in itself"),
        ]
    found += [
        named(beta, "beta_2", "weight of RV in h_RV", guess=(0.35, 0.25, 0.3), lower=_TINY),
        named(delta, "rho", "correlation of the shocks", prior=normal(0, 0.5), guess=0.1, lower=-1),
        Parameter("chi", normal(0, 0.5), guess=0.0, power=-1, meaning="price of RV risk"),
    ]
    absent = list(form.intercepts) if form.shares_level else []
    if form.power != "any":
        absent += ["delta_1", "delta_2"]
    return [one for one in found if one.name not in absent]


def positivity(form: Form, with_intercepts: Callable[[Values], Values]) -> tuple[Constraint, ...]:
    """Give the conditions beyond signs that keep each component positive."""
    slacks: dict[str, Callable[[Values], Real]] = {}
    for name in form.intercepts if form.shares_level else ():
        if name != "omega_L":
            slacks[f"{name} >= 0"] = lambda p, name=name: with_intercepts(p)[name] / p.deviation**2  # type: ignore[misc]
    if form.two_components:
        weight = "(1 - kappa) " if form.mixes_returns else ""
        slacks |= {
            "alpha_S <= alpha_2_tilde": lambda p: (p.alpha_2_tilde - p.alpha_S) / p.deviation**2,
            "omega_L >= alpha_S": lambda p: (
                (with_intercepts(p).omega_L - p.alpha_S) / p.deviation**2
            ),
            "beta_L >= beta_S": lambda p: p.beta_L - p.beta_S,
            f"beta_S >= {weight}alpha_S gamma_2^2": lambda p: (
                p.beta_S - (1 - p.kappa if weight else 1) * p.alpha_S * p.gamma_2**2
            ),
        }
    return tuple(Constraint(text, slack, "positive", reach=0.05) for text, slack in slacks.items())


def equations(form: Form, added: str, start: str | float) -> tuple[str, ...]:
    """Word the recursions, each of which ``added`` joins."""
    scales = {"affine": "", "root": "sqrt({h}[t]) ", "any": "s ({h}[t] / s^2)^delta_{i} "}

    def news(i: int, h: str) -> str:
        scale = scales[form.power].format(h=h, i=i)
        return f"({scale}z_{i}[t] - gamma_{i} sqrt(h[t]))^2"

    lines = ["e[t] = sqrt(h[t]) z_1[t],  z_1[t] and z_2[t] ~ Normal(0, 1), with correlation rho"]
    if form.mixes_returns:
        lines += [
            "h[t] = kappa h_R[t] + (1 - kappa) h_RV[t]",
            f"h_R[t+1] = omega_1 + beta_1 h_R[t] + alpha_1 {news(1, 'h_R')}{added}",
        ]
    else:
        lines.append("h[t] = h_RV[t]")
    lines.append(f"n[t] = {news(2, 'h_RV')},  v[t] = n[t] - its expectation")
    if form.two_components:
        inherited = " + kappa alpha_S gamma_2^2 h_R[t]" if form.mixes_returns else ""
        lines += [
            f"q[t+1] = omega_L{inherited} + beta_L q[t] + alpha_L n[t]{added}",
            "alpha_L = alpha_2_tilde - alpha_S",
            "h_RV[t+1] - q[t+1] = beta_S (h_RV[t] - q[t]) + alpha_S v[t]",
        ]
    else:
        lines.append(
            f"h_RV[t+1] = omega_2_tilde + beta_2_tilde h_RV[t] + alpha_2_tilde n[t]{added}"
        )
    lines.append("RV[t] = h_RV[t] + v[t] alpha_2_tilde / beta_2")
    lines.append("Under the risk-neutral measure z_2[t] has the mean chi sqrt(h[t])")
    if form.shares_level:
        lines.append("The intercepts give each component the long-run mean h_bar")
    if isinstance(start, str):
        level = "s^2" if start == "sample" else "its long-run mean"
        lines.append(f"Each component starts at {level}")
    return tuple(lines)
