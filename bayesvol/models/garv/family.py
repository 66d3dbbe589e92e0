"""The formulas of the GARV family, which are linear in the state and two squared shocks."""

import operator
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._typing import Real
from bayesvol.engine.dynamics import Measure, State, Values
from bayesvol.engine.maths import exp, log, maximum, sqrt
from bayesvol.models import linear
from bayesvol.models.equations import describe_additions
from bayesvol.models.garv import garv_parameters
from bayesvol.models.measured import MeasuredModel, entries
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.models.state_model import Constants, Laws, Named, Rule, TrainingData
from bayesvol.spec.errors import hermite_rule
from bayesvol.spec.laws import Law, normal_log_density
from bayesvol.spec.means import MEANS
from bayesvol.spec.parameters import Constraint
from bayesvol.spec.spec import Structure

_CLOSE_ENOUGH = 0.1  # a sample's own noise moves the ratio by a few percent


@dataclass(frozen=True)
class _RealizedLaw(Law):
    """Scaled RV is its mean plus ``alpha`` times the surprise in a squared shock.

    The quasi-likelihood takes it as normal, given the return's shock.
    """

    p: Values
    mean: Real
    total: Real  # the return's variance
    squared_scale: Real  # of its own shock
    return_shock: Real

    @property
    def shift(self) -> Real:  # type: ignore[override]
        return self.p.chi * sqrt(self.total)

    @property
    def _alpha(self) -> Real:
        return self.p.alpha_2_tilde / self.p.beta_2

    @property
    def _expected_news(self) -> Real:
        return self.squared_scale + self.p.gamma_2**2 * self.total

    def _surprise(self, value: Real) -> Real:
        return value * self.p.realized_scale - self.mean

    def news(self, value: Real) -> Real:
        """Give the squared shock that makes this value."""
        return self._surprise(value) * (1 / self._alpha) + self._expected_news

    def log_density(self, value: Real) -> Real:
        p, alpha, squared = self.p, self._alpha, self.squared_scale
        explained = 2 * p.rho * alpha * p.gamma_2 * sqrt(squared) * self.return_shock
        leverage = 4 * p.gamma_2**2 * (1 - p.rho**2) * self.total
        spread = alpha**2 * squared * (2 * squared + leverage)
        return normal_log_density(self._surprise(value) + explained, spread)

    def shock(self, value: Real) -> Real:
        """RV tells only a square. Of its two roots the smaller is the likely one."""
        root = sqrt(maximum(self.news(value), 0.0))
        return (self.p.gamma_2 * sqrt(self.total) - root) / sqrt(self.squared_scale)

    def value(self, shock: Real) -> Real:
        news = (sqrt(self.squared_scale) * shock - self.p.gamma_2 * sqrt(self.total)) ** 2
        scaled = self.mean + self._alpha * (news - self._expected_news)
        return scaled * (1 / self.p.realized_scale)


class GARVFamily(MeasuredModel):
    """The states are those of ``h_R``, ``h_RV`` and ``q`` that the model has, before additions."""

    observes = ("returns", "realized")
    default_mean = "risk-premium"
    default_constants = MappingProxyType({"realized_scale": 1.0})
    shock_correlation = "rho"
    added_power = 2
    _form: garv_parameters.Form
    _mixes_returns: ClassVar[bool]
    _honoured: ClassVar = {
        "mean": tuple(MEANS),
        "errors": ("normal",),
        "start": ("sample", "long-run", "a number"),
    }
    _quiet_options: ClassVar = {
        "components": 1,
        "power": 0,
        "long_run": "separate",
        "likelihood": "joint",
        "rescale": True,
        "errors": "normal",
    }

    def __init__(
        self,
        *,
        components: int = 1,
        power: float | str = 0,
        long_run: str = "separate",
        likelihood: str = "joint",
        rescale: bool = True,
        **options: Any,
    ) -> None:
        if isinstance(components, bool) or components not in (1, 2):
            raise InputError(f"components must be 1 or 2; got {components!r}.")
        if power != "free" and not (is_finite_number(power) and 0 <= float(power) <= 1):
            raise InputError(f"power must be 'free' or a number from 0 to 1; got {power!r}.")
        if components == 2 and power != 0:
            raise InputError("The two-component model is affine. Leave out power= or components=.")
        if rescale not in (True, False):
            raise InputError(f"rescale must be True or False; got {rescale!r}.")
        if power not in (0, 0.5) and (long_run == "shared" or options.get("start") == "long-run"):
            raise InputError(
                "The long-run variance has a closed form only at a power of 0 or 0.5. Leave out "
                "long_run= and start=, or use one of those powers."
            )
        self._family_options = {
            "components": int(components),
            "power": power if power == "free" else float(power),
            "long_run": check_choice("long_run", long_run, ("separate", "shared")),
            "likelihood": check_choice("likelihood", likelihood, ("joint", "returns")),
            "rescale": bool(rescale),
        }
        self._form = garv_parameters.Form(
            mixes_returns=self._mixes_returns,
            two_components=components == 2,
            power="affine" if power == 0 else "root" if power == 0.5 else "any",
            shares_level=long_run == "shared",
            explains_realized=likelihood == "joint",
        )
        states = ["h_R", "h_RV"] if self._mixes_returns else ["h_RV"]
        if self._form.two_components:
            states.append("q")
        self.states, self._rv = tuple(states), states.index("h_RV")
        self.variance_states = len(states)
        self.likelihood_of = None if self._form.explains_realized else ("returns",)
        self.parameters = tuple(garv_parameters.declare(self._form))
        super().__init__(**options)

    def _assumed(self) -> dict[str, float]:
        form, power = self._form, self._own_options["power"]
        assumed = {"chi": 0.0}
        if power != "free":
            assumed |= {"delta_1": power, "delta_2": power}
        if form.power != "affine" and not form.mixes_returns:
            # At or near a power of 1/2, RV's three moments cannot tell four parameters.
            assumed["beta_2_tilde"] = 0.0
        if not form.explains_realized:
            # Returns tell only the intercept and the slopes of h_RV, which these leave free.
            assumed |= {"rho": 0.0, "kappa": 0.5}
            if form.power == "affine":
                assumed["omega_2_tilde"] = 0.0
            if not form.mixes_returns:
                assumed["beta_2_tilde"] = 0.0
        return {k: v for k, v in assumed.items() if k in self._structure.dynamics.layout.parameters}

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """The conditions that keep each component positive and stationary."""
        found = [
            *garv_parameters.positivity(self._form, self._with_intercepts),
            *linear.stationarity(self._slow_matrix, range(self._rv + 1), self.states),
        ]
        if self._form.two_components:
            found.append(Constraint("beta_S < 1", lambda p: 1 - p.beta_S, "stationary", True))
        return tuple(found)

    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        return dict.fromkeys(self.states, variance - day.added)

    def initial(self, p: Values, day: Values) -> Named:
        if self._own_options["start"] != "long-run":
            return {}
        if self._form.shares_level:
            return dict.fromkeys(self.states, p.h_bar)
        return self._by_name(linear.steady_state(*self._system(p)))

    def variance(self, p: Values, state: Values, day: Values) -> Real:
        return self._total(p, self._own(state, day))

    def variance_parts(self, p: Values, state: Values, day: Values) -> Named:
        own = self._own(state, day)
        weight = p.kappa if self._mixes_returns else 0.0
        parts = {"returns": weight * own[0]} if self._mixes_returns else {}
        if self._form.two_components:
            slow = (1 - weight) * own[-1]
            return parts | {"long-run": slow, "short-run": (1 - weight) * own[self._rv] - slow}
        return parts | {"realized": (1 - weight) * own[-1]}

    def laws(self, p: Values, state: Values, day: Values) -> Laws:
        return {"realized": self._realized_law(p, self._own(state, day), day)}

    def step(self, p: Values, state: Values, day: Values) -> Named:
        own, news_1 = self._own(state, day), 0.0
        if self._mixes_returns:
            h = day.variance
            news_1 = (sqrt(self._squared_scale(p, own, 1)) * day.shock - p.gamma_1 * h) ** 2 / h
        news_2 = self._realized_law(p, own, day).news(day.realized)
        return self._by_name(self._following(self._with_intercepts(p), own, news_1, news_2))

    def expected_step(self, p: Values, state: Values, day: Values) -> Named | None:
        if self._form.power == "any":
            return None
        return self._by_name(self._expected(self._with_intercepts(p), self._own(state, day)))

    def persistence(self, p: Values) -> Real:
        return linear.spectral_radius(self._system(p)[1])

    def long_run_variance(self, p: Values, day: Values) -> Real | None:
        if self._form.power == "any":
            return None
        intercepts, matrix = self._system(p)
        return self._total(p, linear.steady_state([x + day.added for x in intercepts], matrix))

    def log_mgf_step(
        self, p: Values, z: Real, loadings: Values, measure: Measure
    ) -> tuple[Real, Named] | None:
        if self._form.power != "affine":
            return None
        size, p = len(self.states), self._with_intercepts(p)
        # Tomorrow's state is linear in today's and the squared shocks, and so is its loading.
        intercepts, matrix = linear.decompose(
            lambda x: self._following(p, x[:size], *x[size:]), size + 2
        )
        level, *carried, w_1, w_2 = (
            sum(map(operator.mul, entries(loadings, self.states), column))
            for column in (intercepts, *zip(*matrix, strict=True))
        )
        gamma_1 = p.gamma_1 if self._mixes_returns else 0.0
        gamma_1, gamma_2 = gamma_1 + (p.lam if measure == "duan" else 0.0), p.gamma_2 - p.chi
        z = z / p.scale
        own_part = 1 - 2 * w_2 * (1 - p.rho**2)  # of shock 2, which is integrated out first
        w = w_2 / own_part
        shared_part = 1 - 2 * (w_1 + w * p.rho**2)
        pull = z - 2 * (gamma_1 * w_1 + p.rho * gamma_2 * w)
        on_total = (
            gamma_1**2 * w_1 + gamma_2**2 * w + pull * pull / (2 * shared_part) - z / (2 * p.scale)
        )
        weights = linear.decompose(lambda x: [self._total(p, x)], size)[1][0]
        slopes = tuple(x + weight * on_total for x, weight in zip(carried, weights, strict=True))
        return level - (log(own_part) + log(shared_part)) / 2, self._by_name(slopes)

    def _own(self, state: Values, day: Values) -> State:
        return tuple(x + day.added for x in entries(state, self.states))

    def _realized_law(self, p: Values, own: State, day: Values) -> _RealizedLaw:
        return _RealizedLaw(
            p, own[self._rv], day.variance, self._squared_scale(p, own, 2), day.shock
        )

    def expectations(self, p: Values, state: Values, day: Values) -> Named:
        return {"realized": (state.h_RV + day.added) / p.realized_scale}

    def _total(self, p: Values, own: State) -> Real:
        return p.kappa * own[0] + (1 - p.kappa) * own[1] if self._mixes_returns else own[0]

    def _squared_scale(self, p: Values, own: State, shock: int, at_slope: bool = False) -> Real:
        """Give the square of what multiplies shock 1 or 2; ``at_slope``, its linear stand-in."""
        component = own[self._rv if shock == 2 else 0]
        if self._form.power == "affine":
            return 1.0
        twice = 1.0 if self._form.power == "root" else 2 * p[f"delta_{shock}"]
        if at_slope:
            return twice * component
        component = maximum(component, 1e-100)  # without an intercept, rounding can take it past 0
        if self._form.power == "root":
            return component
        return p.reference_variance * exp(twice * log(component / p.reference_variance))

    def _expected_news(self, p: Values, own: State, shock: int, at_slope: bool = False) -> Real:
        if shock == 1 and not self._mixes_returns:
            return 0.0
        leverage = p[f"gamma_{shock}"] ** 2 * self._total(p, own)
        return self._squared_scale(p, own, shock, at_slope) + leverage

    def _following(self, p: Values, own: State, news_1: Real, news_2: Real) -> State:
        """Give tomorrow's state from the two squared shocks, where ``p`` has the intercepts."""
        h_rv, first = own[self._rv], ()
        if self._mixes_returns:
            first = (p.omega_1 + p.beta_1 * own[0] + p.alpha_1 * news_1,)  # type: ignore[assignment]
        if not self._form.two_components:
            return (*first, p.omega_2_tilde + p.beta_2_tilde * h_rv + p.alpha_2_tilde * news_2)
        inherited = p.kappa * p.alpha_S * p.gamma_2**2 * own[0] if first else 0.0
        long = p.omega_L + inherited + p.beta_L * own[-1] + (p.alpha_2_tilde - p.alpha_S) * news_2
        short = p.beta_S * (h_rv - own[-1]) + p.alpha_S * (news_2 - self._expected_news(p, own, 2))
        return (*first, long + short, long)

    def _expected(self, p: Values, own: State, at_slope: bool = False) -> State:
        news = (self._expected_news(p, own, shock, at_slope) for shock in (1, 2))
        return self._following(p, own, *news)

    def _with_intercepts(self, p: Values) -> Values:
        """Add the intercepts that a shared long-run variance implies."""
        if not self._form.shares_level:
            return p
        names, level = self._form.intercepts, (p.h_bar,) * len(self.states)
        reached = self._expected(p | dict.fromkeys(names, 0.0), level, at_slope=True)
        ends = (reached[0], reached[-1])[-len(names) :]
        return p | {name: p.h_bar - x for name, x in zip(names, ends, strict=True)}

    def _system(self, p: Values) -> tuple[list, linear.Matrix]:
        p = self._with_intercepts(p)
        return linear.decompose(lambda x: self._expected(p, x, True), len(self.states))

    def _slow_matrix(self, p: Values) -> linear.Matrix:
        """Leave out the short component, which reverts to zero by itself."""
        p = p | dict.fromkeys(self._form.intercepts, 0.0)
        size = self._rv + 1

        def step(x: State) -> State:
            return self._expected(p, (*x, x[-1]) if self._form.two_components else x, True)[:size]

        return linear.decompose(step, size)[1]

    def quadrature(self, p: Values) -> Rule:
        """Take three nodes a shock, which are exact up to the square of a squared shock."""
        nodes, weights = hermite_rule(3)
        z, other = np.repeat(nodes, 3), np.tile(nodes, 3)
        return (z, p.rho * z + sqrt(1 - p.rho**2) * other), np.outer(weights, weights).ravel()

    @property
    def constants(self) -> Constants:  # type: ignore[override]
        """The factor on realized variance, the first variance, and that of the sample."""
        return {
            "realized_scale": self._realized_scale,
            "start_variance": self._start_variance,
            "reference_variance": lambda data: data.returns.var(),
        }

    def _realized_scale(self, data: TrainingData) -> float:
        ratio = data.realized.mean() / data.returns.var()
        is_rescaled = self._own_options["rescale"] and abs(ratio - 1) > _CLOSE_ENOUGH
        if is_rescaled:
            data.notices.append(
                f"realized averages {ratio:.3g} of the variance of the returns, where the model "
                f"has them equal, so it was multiplied by {1 / ratio:.4g}. The parameters and the "
                "log-likelihood are those of the scaled series. To prevent it, pass rescale=False."
            )
        return 1 / ratio if is_rescaled else 1.0

    def _recursions(self, dynamics: StateDynamics) -> tuple[str, ...]:
        return garv_parameters.equations(self._form, describe_additions(dynamics), dynamics.start)

    def _specify(self) -> Structure:
        plain = super()._specify()
        return replace(
            plain,
            # The data pin down products of these, such as alpha gamma^2.
            sampled_in_logs=("alpha_1", "alpha_2_tilde", "gamma_2", "beta_2"),
            # To prices, a change of kappa is nearly one in the size of each component.
            pricing_parameters=tuple(x for x in plain.pricing_parameters if x != "kappa"),
            prices_of_risk=("chi",),
            cure_for_no_premium="Use mean='risk-premium', give chi a value, or calibrate it to "
            "the VIX.",
        )
