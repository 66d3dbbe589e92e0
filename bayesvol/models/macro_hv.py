"""Dorion's (2011) MacroHV-MIDAS, whose macro index is simulated along with the returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice, is_finite_number
from bayesvol._typing import Array, Real
from bayesvol.data.observations import AlignedData
from bayesvol.engine.dynamics import Values
from bayesvol.models.base import Model, spec_of
from bayesvol.models.garch import GARCH, NGARCH
from bayesvol.models.midas import LongRunModel
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.models.state_model import Constants, Laws, Named, Rule, TrainingData
from bayesvol.models.variance import VarianceModel
from bayesvol.spec.drivers import SQUARED_RETURNS, Driver
from bayesvol.spec.laws import Normal
from bayesvol.spec.long_run import Component, effect
from bayesvol.spec.sample import bare_training
from bayesvol.spec.weights import FORMULAS, Weights
from bayesvol.spec.windows import Rolling

if TYPE_CHECKING:
    from bayesvol.estimation.qmle import Optimum

_INDEX_RANGES = {
    "mean_x": (-np.inf, np.inf),
    "phi_x": (-1.0, 1.0),
    "omega_x": (0.0, np.inf),
    "alpha_x": (0.0, 1.0),
    "beta_x": (0.0, 1.0),
    "rho": (-1.0, 1.0),
}
_INDEX_MODEL = GARCH(mean="zero", ar=1)


class MacroHVMIDAS(LongRunModel):
    """Dorion's NGARCH around a level that historical variance and business conditions drive.

    ``log tau`` is ``m``, plus ``theta_hv`` times a weighted mean of past sums of squared returns,
    plus ``theta_macro`` times that of past changes in the daily index that you pass to ``fit`` as
    ``macro=``. The mean has a risk premium, and ``g[1] = 1``, by default.

    On simulated paths the index follows an AR(1)-GARCH(1,1) whose shocks have correlation ``rho``
    with the returns'. As in the paper these are point estimates from a step of their own, so
    ``loglik`` is that of the returns alone. A result shows them as ``macro_index``.

    Parameters
    ----------
    drivers : {"both", "hv", "macro"}
        MacroHV-MIDAS, HV-MIDAS or Macro-MIDAS.
    window : int
        The trading days in each sum of squared returns, and in each change of the index.
    lags : int
        How many of those are weighed, a day apart.
    weights : {"beta", "beta-2", "exponential"}
        As for `GARCHMIDAS`.
    macro_index : dict, optional
        Values for any of ``mean_x``, ``phi_x``, ``omega_x``, ``alpha_x``, ``beta_x`` and ``rho``,
        in the units of the index, in place of their estimates.
    **options
        Those of `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.sp500
    >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    >>> qmle = bv.MacroHVMIDAS(drivers="hv").qmle(returns, sample=("2004", "2018"))
    >>> list(qmle.params.index), len(qmle.history)
    (['lam', 'alpha', 'gamma', 'beta', 'm', 'theta_hv', 'w_hv'], 1070)
    """

    default_mean = "risk-premium"
    likelihood_of = ("returns",)
    _form = "ngarch"
    _explains_macro = True
    _quiet_options: ClassVar = {
        **VarianceModel._quiet_options,
        "weights": "beta",
        "macro_index": {},
    }

    def __init__(
        self,
        *,
        drivers: str = "both",
        window: int = 63,
        lags: int = 1008,
        weights: str = "beta",
        macro_index: Mapping[str, float] | None = None,
        start: str | float = "long-run",
        **options: Any,
    ) -> None:
        check_choice("drivers", drivers, ("both", "hv", "macro"))
        if macro_index and drivers == "hv":
            raise InputError("With drivers='hv' there is no macro index. Leave out macro_index=.")
        self._family_options = {
            "drivers": drivers,
            "window": check_size("window", window),
            "lags": check_size("lags", lags),
            "weights": check_choice("weights", weights, FORMULAS),
            "macro_index": _checked_index(macro_index or {}),
        }
        self._has_index = drivers != "hv"
        if self._has_index:  # the further states are yesterday's index, and the variance of today's
            self.observes, self.states = ("returns", "x"), ("g", "x_1", "h_x")
            self.shock_correlation, self._reported = "rho", tuple(_INDEX_RANGES)
        super().__init__(start=start, **options)

    def _component(self) -> Component:
        options = self._own_options
        weights = Weights(options["weights"], options["lags"])
        summed, changed = Rolling.sum(options["window"]), Rolling.change(options["window"])
        theta = effect("hv", signed=False, in_logs=True)
        hv = Driver("hv", SQUARED_RETURNS, theta, weights, summed, True, fed_by=SQUARED_RETURNS)
        theta = effect("macro", signed=True, in_logs=True)
        macro = Driver("macro", "macro", theta, weights, changed, True, fed_by="x")
        drivers = {"both": (hv, macro), "hv": (hv,), "macro": (macro,)}[options["drivers"]]
        return Component(drivers, True, options["weights"])

    def _check_data(self) -> None:
        count = len(self._schema.macro)
        if not self._has_index and count:
            raise InputError("With drivers='hv' the model has no use for macro=. Leave one out.")
        if self._has_index and count != 1:
            raise InputError(
                f"{type(self).__name__} needs one daily index of business conditions, such as ADS, "
                f"as macro=; got {count}. For none use drivers='hv', and for several GARCHMIDAS."
            )

    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        index = {"x_1": p.mean_x, "h_x": p.start_h_x} if self._has_index else {}
        return super().resting(p, variance, day) | index

    def initial(self, p: Values, day: Values) -> Named:
        index = {"x_1": p.start_x, "h_x": p.start_h_x} if self._has_index else {}
        return super().initial(p, day) | index

    def laws(self, p: Values, state: Values, day: Values) -> Laws:
        if not self._has_index:
            return {}
        # The index takes rho of Duan's shift in the return's shock.
        return {"x": Normal(_expected_index(p, state), state.h_x, shift=p.rho * day.shift)}

    def _step_states(self, p: Values, state: Values, day: Values) -> Named:
        following = super()._step_states(p, state, day)
        if self._has_index:
            own = Values({"omega": p.omega_x, "alpha": p.alpha_x, "beta": p.beta_x})
            h_x = _INDEX_MODEL.step(own, state.h_x, day.x - _expected_index(p, state))
            following |= {"x_1": day.x, "h_x": h_x}
        return following

    def expected_step(self, p: Values, state: Values, day: Values) -> Named | None:
        following = super().expected_step(p, state, day)
        if following and self._has_index:
            h_x = p.omega_x + (p.alpha_x + p.beta_x) * state.h_x
            following |= {"x_1": _expected_index(p, state), "h_x": h_x}
        return following

    def quadrature(self, p: Values) -> Rule:
        """Take the index's own shock at its mean, since tomorrow's ``g`` does not read it."""
        z, weights = self._law.quadrature(p)
        return (z, p.rho * z) if self._has_index else (z,), weights

    def _series(self, context: AlignedData) -> dict[str, Array]:
        return {"x": context.on_sample("macro")} if self._has_index else {}

    @property
    def constants(self) -> Constants:  # type: ignore[override]
        """The estimates of the index's own model, and its first state."""
        names = (*_INDEX_RANGES, "start_x", "start_h_x")
        return {names: self._fit_index} if self._has_index else {}

    def _fit_index(self, data: TrainingData) -> dict[str, float]:
        given, values = self._own_options["macro_index"], data.with_history("macro", 1)
        mean = given.get("mean_x", data.x.mean())
        centred = values - mean
        optimum, shocks = _first_step(_INDEX_MODEL, centred, history=1)
        index = optimum.params
        is_used = any(f"{name}_x" not in given for name in index)
        if is_used and optimum.converged and optimum.active:
            data.notices.append(
                f"The macro index's own AR(1)-GARCH(1,1) sits on a bound: "
                f"{'; '.join(optimum.active)}. That is usual for a smooth index such as ADS, which "
                "then wanders on paths. To choose other values, pass macro_index=."
            )
        if is_used and not optimum.converged:
            data.notices.append(
                "The macro index's own AR(1)-GARCH(1,1) did not converge, so forecasts and prices "
                "are doubtful. Look for stale stretches in the index, or give its parameters as "
                "macro_index=."
            )
        # Plain NGARCH stands in for this model, whose residuals are not known yet.
        returns = _first_step(NGARCH(mean="constant"), data.returns, history=0)[1]
        estimates = {f"{name}_x": value for name, value in index.items()}
        estimates["rho"] = np.corrcoef(shocks, returns)[0, 1]
        innovations = centred[1:] - index["phi"] * centred[:-1]
        estimates |= {"mean_x": mean, "start_x": values[0], "start_h_x": innovations.var()}
        return estimates | given

    def _equations(self, dynamics: StateDynamics, *more: str) -> tuple[str, ...]:
        index = "x[t] = mean_x + phi_x (x[t-1] - mean_x) + a GARCH(1,1) shock, correlated with z[t]"
        return super()._equations(dynamics, *([index] if self._has_index else []))


def _first_step(model: Model, values: Array, history: int) -> tuple["Optimum", Array]:
    """Fit a series that the paths need, and give the QMLE and its residuals."""
    from bayesvol.engine.recursion import residuals
    from bayesvol.estimation.qmle import maximise

    training = bare_training(spec_of(model), values, history)
    optimum, dynamics = maximise(training), training.dynamics
    point = dynamics.layout.stack_values({**training.constants, **optimum.params})
    return optimum, residuals(dynamics, point, training.data)[0]


def _checked_index(given: object) -> dict[str, float]:
    if not hasattr(given, "items"):
        raise InputError(f"macro_index must be a dict, such as {{'rho': 0.05}}; got {given!r}.")
    for name, value in given.items():
        low, high = _INDEX_RANGES[check_choice("name in macro_index:", name, _INDEX_RANGES)]
        if not is_finite_number(value) or not low <= value <= high:
            raise InputError(f"{name} must lie between {low:g} and {high:g}; got {value!r}.")
    return {name: float(value) for name, value in given.items()}


def _expected_index(p: Values, state: Values) -> Real:
    return p.mean_x + p.phi_x * (state.x_1 - p.mean_x)
