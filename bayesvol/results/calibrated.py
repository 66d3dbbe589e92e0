"""A calibrated model, which has the verbs of any fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_switch, plural, warn
from bayesvol._typing import (
    Array,
    Axes,
    DateLike,
    Dates,
    EventDates,
    NamedSeries,
    Rate,
    Returns,
    SeriesLike,
)
from bayesvol.analysis.checks import inference
from bayesvol.analysis.checks.finding import Finding
from bayesvol.calibration import estimate, market, vix
from bayesvol.calibration.estimate import FACTOR, CalibrationEstimate, historical_point
from bayesvol.calibration.persistent import calibrating, error, quotes
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.data.events import Events
from bayesvol.data.observations import Observations
from bayesvol.engine.compat import imported, inference_data
from bayesvol.estimation.diagnostics import diagnose
from bayesvol.options.chain import OptionChain, describe_extent
from bayesvol.options.requests import of_chain
from bayesvol.plots.parameters import Picture
from bayesvol.posterior import methods
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.continuing import continued
from bayesvol.posterior.quantity import summarise
from bayesvol.report.board import SMILES, Board, whole_surface
from bayesvol.report.subject import Subject
from bayesvol.results.result import (
    ModelType,
    Result,
    contents_of,
    findings_of,
    later_data,
    posterior_of,
    run_over,
    subject_of,
)
from bayesvol.results.storage.files import Estimate
from bayesvol.spec.extras import VARIANCE_RATIO
from bayesvol.spec.spec import data_among

if TYPE_CHECKING:
    import pymc as pm

_PRIOR_DRAWS = 40_000
_APPROXIMATIONS = {
    "day": "a Bayesian bootstrap over bands of strikes at each expiry",
    "vix": "a normal approximation with autocorrelation-robust errors",
}
_VARIANCES = {
    "free": "set free",
    "historical": "filtered under the historical parameters",
    "pricing": "filtered under the pricing parameters",
}


class Calibrated(Result[ModelType]):
    """A model with parameters from the market, from ``fit.calibrate``.

    Prices, Greeks and premia are those of the market's surface. Volatilities, forecasts and
    physical paths stay those of ``historical``, and properties such as the persistence describe
    the pricing parameters. After a paper's method, forecasts describe those too.

    Attributes
    ----------
    historical
        The fit that was calibrated.
    rmse : float
        Of the point estimate, in volatility as an annualised decimal, or in a paper's loss.
    loglik : float or None
        At the point estimate; least squares has none.
    converged : bool
        Whether the point estimate did.
    approximation : str or None
        How the draws were made, if there are any and it was not by NUTS.
    """

    def __init__(
        self,
        historical: Result[ModelType],
        record: CalibrationEstimate,
        surface: MarketSurface | None = None,
    ) -> None:
        self._record = self._calibration = record
        self._origin = historical  # which stays on the days that it was calibrated on
        self.historical, self.rmse, self.loglik = historical, record.rmse, record.loglik
        self.converged = record.converged
        route = record.surface.route if record.surface else _APPROXIMATIONS.get(record.setup.kind)
        self.approximation = None if record.sampled is None else route
        seen = [] if record.chain is None else [describe_extent(record.chain)]
        if record.setup.rows:
            seen.append(f"the VIX on {plural(len(record.setup.rows), 'date')}")
        what = " and ".join(seen)
        how = "estimated on its series and" if record.setup.kind == "joint" else "calibrated to"
        posterior = estimate.calibrated_posterior(posterior_of(historical), record)
        if record.surface:
            surface = surface or MarketSurface(
                replace(posterior_of(historical), sampled=None), record
            )
            posterior = replace(posterior, surface=surface)
        title = f"{posterior.spec.title}, {how} {what}"
        super().__init__(title, Estimate(posterior, (*record.notices, *record.sampler_notices)))

    @cached_property
    def qmle(self) -> "Calibrated[ModelType]":
        """The point estimate alone, which has the same verbs."""
        record = replace(self._record, sampled=None, statistics=None, sampler_notices=[])
        surface = self._estimate.posterior.surface
        own = replace(surface, record=record) if isinstance(surface, MarketSurface) else None
        point = Calibrated(getattr(self._origin, "qmle", self._origin), record, own)
        return run_over(point, later_data(self))

    @property
    def params(self) -> pd.Series:
        """The point estimate of the calibrated parameters, in the units of the returns."""
        return self._shown_values(self._posterior.point).iloc[0].rename("value")

    @cached_property
    def idata(self) -> Any:
        """The draws, with any sampler's statistics, as the installed ArviZ takes them."""
        record = self._record
        if record.sampled is None:
            raise InputError("A point estimate has no draws. Calibrate a fit, or pass draws=.")
        groups = {"posterior": record.sampled, "sample_stats": record.statistics}
        return inference_data({k: x.copy(deep=True) for k, x in groups.items() if x is not None})

    @cached_property
    def pymc_model(self) -> "pm.Model":
        """The PyMC model of the calibrated and the error's parameters, given the market.

        Its potentials are the ``likelihood`` and, unless it is joint, the ``ties`` to the returns'
        estimate. It counts all the quotes that were seen, and the VIX on the days that were fitted.
        """
        surface = _surface_of(self._posterior, "pymc_model")
        imported("pymc")
        from bayesvol.calibration.persistent import pymc_model

        return pymc_model.build(pymc_model.recovered_mode(surface))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the calibrated parameters, in the units of the returns, beside the historical.

        ``lower`` and ``upper`` are the equal-tailed interval of probability ``prob``. A free
        ``variance`` is that of the next day.
        """
        record, origin, point = self._record, posterior_of(self._origin), self.params
        values = self._shown_values(self._posterior.draws).to_numpy()
        table = pd.DataFrame(summarise(values, prob), point.index)
        if record.statistics is not None and record.sampled is not None:
            table = table.join(diagnose(record.sampled))
        table["qmle"] = point
        if record.std_errors:
            table["qmle_se"] = pd.Series(record.std_errors)
        today = origin.variances(origin.point.values, self._estimate.posterior.rows(None))[0, 0]
        known = {VARIANCE_RATIO.name: 1.0, "variance": today} | historical_point(origin)
        return table.assign(historical=pd.Series(known))

    def vix_errors(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the point estimate's errors on the days that were fitted, and on all others.

        They are model less market, in annualised decimals, and ``_before`` is with the historical
        price of risk. ``in_band`` is the share within a normal band of the fitted errors.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, arch.data.vix
        >>> qmle = bv.NGARCH().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> table = qmle.calibrate(vix=arch.data.vix.load(), dates=("2014", "2016")).vix_errors()
        >>> list(table.index)
        ['fitted', 'left out, between', 'left out, before or after']
        """
        record, surface, forecast = self._record, self._posterior.surface, None
        if not record.setup.rows:
            raise InputError(
                "This was calibrated to quotes. Use pricing_errors, or model_vix(vix=)."
            )
        if isinstance(surface, MarketSurface):
            days, definition = record.setup.days, record.setup.definition
            forecast = partial(
                surface.log_volatilities, days=days, definition=definition, before=True
            )
        historical = posterior_of(self.historical)
        return vix.validation(historical, self._posterior, record, prob, forecast)

    def mispricing(
        self,
        chain: OptionChain | None = None,
        *,
        prob: float = 0.9,
        returns: Returns | None = None,
        data: Mapping[str, Rate | NamedSeries | EventDates] | None = None,
    ) -> pd.DataFrame:
        """Set each quote against the surface that the other quotes of its date, and before, imply.

        ``fair_value`` has a band of probability ``prob`` from ``lower`` to ``upper``. ``edge`` is
        how far the bid lies above it, or the ask below it, which is negative. All are in money.
        ``p_rich`` is the probability that a fairly priced quote with this spread would lie below
        this one: near 1 it is rich, and near 0 cheap.

        Parameters
        ----------
        chain : OptionChain, optional
            By default the quotes that the calibration has seen.
        prob : float
        returns, data
            As for `pricing_errors`, if the quotes are later than the returns.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"strike": range(101, 116), "type": "C", "expiry": "2018-03-16"})
        >>> terms = {"spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> frame["price"] = bv.black_scholes(volatility=0.2, strike=frame.strike, days=50, **terms)
        >>> frame.loc[frame.strike == 108, "price"] += 0.02
        >>> chain = bv.OptionChain(frame, date="2018-01-03", **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> table = bv.HestonNandi().at(given, variance=1e-4).calibrate(chain).mispricing()
        >>> table.loc[table["p_rich"].idxmax(), ["strike", "edge"]].astype(float).round(2).tolist()
        [108.0, 0.02]
        """
        posterior = market.up_to_the_quotes(self._posterior, returns, data)
        surface = _surface_of(posterior, "mispricing")
        if (chain := market.chain_for(self._record, chain)) is None:
            raise InputError("Pass the quotes to judge, as an OptionChain.")
        request = of_chain(posterior, chain)
        warn(*request.notices)
        return quotes.mispricing(surface, request, prob)

    def plot_smiles(
        self,
        chain: OptionChain | None = None,
        *,
        date: DateLike | None = None,
        expiries: int | DateLike | Dates = SMILES,
        prob: float = 0.9,
    ) -> Array:
        """Draw a panel for each expiry: bids and asks, the fair value and its band, by strike.

        All are implied volatilities. A strip under each smile has the same less the fair value, and
        marks the quotes that `plot_residuals` does. A point estimate has no band. The result has a
        row of two Axes for each expiry, on a new figure.

        Parameters
        ----------
        chain : OptionChain, optional
            By default the quotes that it has seen. Those of another date stand beside a forecast.
        date : date, optional
            By default the chain's last.
        expiries : int, "all", date or list of dates
            A count takes expiries that lie far apart and have many quotes.
        prob : float

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [1.2, 1.3]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> chain = bv.OptionChain(frame.assign(expiry="2018-03-16"), **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> market = bv.HestonNandi().at(given, variance=1e-4).calibrate(chain)
        >>> market.plot_smiles()[0, 0].get_title()
        '2018-03-16, 72 days'
        """
        surface = _surface_of(self._posterior, "plot_smiles")
        return Board.of(self._posterior, surface, chain, date, prob).smiles(expiries)()

    def plot_residuals(
        self,
        chain: OptionChain | None = None,
        *,
        date: DateLike | None = None,
        units: str = "volatility",
        prob: float = 0.9,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each quote of a date less its fair value from `mispricing`, by delta and maturity.

        A quote is marked rich or cheap if it has an ``edge``, and its ``p_rich`` lies outside the
        central ``prob``.

        Parameters
        ----------
        chain, date, prob
            As for `plot_smiles`.
        units : {"volatility", "spreads"}
            Points of implied volatility, or multiples of the quote's own spread.
        ax : Axes, optional

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [1.2, 1.3]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> chain = bv.OptionChain(frame.assign(expiry="2018-03-16"), **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> market = bv.HestonNandi().at(given, variance=1e-4).calibrate(chain)
        >>> market.plot_residuals().get_ylabel()
        'Mid less fair, in points of volatility'
        """
        surface = _surface_of(self._posterior, "plot_residuals")
        return Board.of(self._posterior, surface, chain, date, prob).residuals(ax, units)

    def plot_surface(self, *, date: DateLike | None = None, ax: Axes | None = None) -> Axes:
        """Draw implied volatility over moneyness and maturity, and mark where there are quotes.

        It is that of `price` with ``days=``, so it is annualised over trading days.

        Parameters
        ----------
        date : date, optional
            By default that of the last quotes or, with none, of the last return.
        ax : Axes, optional

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [1.2, 1.3]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> chain = bv.OptionChain(frame.assign(expiry="2018-03-16"), **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> market = bv.HestonNandi().at(given, variance=1e-4).calibrate(chain)
        >>> market.plot_surface().get_ylabel()
        'Strike over the forward'
        """
        surface = _surface_of(self._posterior, "plot_surface")
        return whole_surface(self._posterior, surface, date)(ax)

    def update(  # type: ignore[override]
        self,
        returns: Returns | None = None,
        *,
        chain: OptionChain | None = None,
        vix: SeriesLike | None = None,
        refit: bool | None = None,
        progressbar: bool = True,
        rate: Rate | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        **series: SeriesLike,
    ) -> Self:
        """Give the calibration that has also taken in new days, and leave this one as it is.

        The surface follows the new quotes, and its bands learn from how well they were forecast.
        The parameters stay as they are. The data are given as to `filter`.

        Parameters
        ----------
        returns : Series, optional
            Up to the new quotes, if those that it has do not reach them.
        chain : OptionChain, optional
            Of one date or several. A date that it has seen is replaced.
        vix : Series, optional
            Its days after the last that was seen are taken in.
        refit, progressbar
            Nothing is sampled. To learn the parameters anew, calibrate again.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, arch.data.vix
        >>> returns, vix = bv.log_returns(arch.data.sp500.load()["Adj Close"]), arch.data.vix.load()
        >>> market = bv.NGARCH().qmle(returns[:"2017"]).calibrate(vix=vix)
        >>> today = market.update(returns, vix=vix).model_vix(dates="2018-12-31").summary()
        >>> today[["mean", "market"]].round(2).values
        array([[0.25, 0.25]])
        """
        data = data_among(locals())
        _surface_of(self._posterior, "update")
        if refit is not None and check_switch("refit", refit):
            raise InputError("update keeps the parameters. To learn them anew, calibrate again.")
        if returns is None and (data or (chain is None and vix is None)):
            raise InputError("Pass new returns with any other series, or else chain= or vix=.")
        seen = later_data(self)
        if returns is not None:
            longer = continued(self._posterior.require_data("update()"), returns, data)
            if len(longer) > len(self._posterior.index):
                seen = longer
            elif chain is None and vix is None:
                raise InputError(
                    "These returns have no new day. Pass later ones, or chain= or vix=."
                )
        moved = self._posterior.over(seen) if seen else self._posterior
        surface = calibrating.taken_in(_surface_of(moved, "update"), chain, vix)
        later = run_over(type(self)(self._origin, surface.record, surface), seen)
        if chain is not None:
            warn(*of_chain(moved, chain).notices)
        return self._announced(later)

    def _shown(self) -> pd.DataFrame:
        if self._record.sampled is None:
            return self.summary().drop(columns=["mean", "sd", "lower", "upper"])
        return self.summary()

    def _shown_values(self, draws: Draws) -> pd.DataFrame:
        posterior, free = self._estimate.posterior, self._record.setup.free
        p = posterior.dynamics.layout.name_values(draws.values.T)
        found = {name: p[name] for name in free if name != FACTOR}
        record = self._record
        if FACTOR in free:
            found["variance"] = posterior.variances(draws.values, posterior.rows(None))[:, 0]
        for name in record.point.keys() - set(free):
            drawn = record.sampled if draws.is_posterior else None
            found[name] = np.ravel(record.point[name] if drawn is None else drawn[name])
        order = [name.replace(FACTOR, "variance") for name in record.point]
        return pd.DataFrame(found, columns=order).rename_axis(columns="parameter")

    def _footnotes(self) -> list[str]:
        record, setup = self._record, self._record.setup
        unit = "volatility" if setup.kind == "vix" or setup.loss == "vega" else "money"
        facts = [f"RMSE {record.rmse:.4g}, in {unit}."]
        if record.surface:
            facts = _facts_of_a_surface(record)
        elif record.loglik is not None:
            facts.append(
                f"Log-likelihood {record.loglik:.2f}; qmle_se is the sandwich error, by date."
            )
        if setup.kind == "day" and not record.surface:
            how = methods.describe(self._posterior, setup.method, setup.measure, setup.paths or 0)
            facts.append(f"Prices are {how}, and the variance is {_VARIANCES[setup.variance]}.")
        if record.sampled is not None:
            count = plural(len(self._posterior.draws), "draw")
            facts.append(f"Intervals hold 90% of {count} by {self.approximation or 'NUTS'}.")
        return [*facts, *(f"Note: {notice}" for notice in self.notices)]

    def _picture(self) -> Picture:
        table, draws = self.summary(), self._posterior.draws
        drawn = dict(self._shown_values(draws)) if draws.is_posterior else {}
        errors = table.get("qmle_se", pd.Series(dtype=float))
        found = Picture(self.params, "Point estimate", errors, drawn, {}, table["historical"])
        if not self._record.surface:
            return found
        noise = np.random.default_rng(0).standard_normal((_PRIOR_DRAWS, len(error.NAMES)))
        prior = error.parameters(error.CENTRE + error.SPREAD * noise)
        # These posteriors are skewed, so a normal curve is drawn only where there is nothing else.
        errors = errors.iloc[:0] if drawn else errors
        return replace(found, errors=errors, prior=prior, errors_name="Normal, by the curvature")

    def _subject(self) -> Subject:
        historical = subject_of(self.historical)
        found = replace(super()._subject(), calibration=self._record, historical=historical)
        return replace(found, vix_errors=self.vix_errors) if self._record.setup.rows else found

    def _series_posterior(self) -> Posterior:
        is_joint = self._record.setup.kind == "joint"
        return self._posterior if is_joint else posterior_of(self.historical)

    def _findings(self) -> list[Finding]:
        record = self._record
        own = [inference.of_the_optimum(self.converged, "calibration")]
        if record.sampled is not None and record.statistics is not None:
            own += inference.of_the_sampler(record.sampled, record.statistics, "calibration")
        return own if record.setup.kind == "joint" else own + findings_of(self.historical)

    def _move_to(self, seen: Observations) -> None:
        super()._move_to(seen)
        self.historical = run_over(self._origin, seen)
        vars(self).pop("qmle", None)

    def _contents(self) -> Estimate:
        return replace(contents_of(self._origin), calibration=self._record)


def _surface_of(posterior: Posterior, verb: str) -> MarketSurface:
    if not isinstance(posterior.surface, MarketSurface):
        raise InputError(
            f"A paper's method keeps no error that lasts, which {verb} needs. Calibrate without "
            "loss=, errors= and premium=; or use filter, which keeps the parameters over new days."
        )
    return posterior.surface


def _facts_of_a_surface(record: CalibrationEstimate) -> list[str]:
    of_what = "the VIX, forecast from earlier weeks"
    if record.setup.kind != "vix" and record.chain is not None:
        of_what = "the quotes, on their own day"
    return [
        f"RMSE {record.rmse:.4g} in the volatility of {of_what}; log-likelihood "
        f"{record.loglik:.2f}. The model is priced by {methods.METHODS[record.setup.method]}.",
        "sigma is the size of the slow or the fast error in log volatility, and half_life is in "
        "trading days. response is the share of the model's moves that the market follows.",
    ]
