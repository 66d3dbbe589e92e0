"""The verbs of every fit. Each passes the posterior to a plain function."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import InputError, check_switch, plural, warn
from bayesvol._typing import (
    Array,
    Axes,
    DateLike,
    Dates,
    DateSelection,
    EventDates,
    NamedSeries,
    Numbers,
    PathLike,
    Rate,
    Returns,
    SeriesLike,
)
from bayesvol.analysis import components, neutral_level, next_day, properties, series
from bayesvol.analysis.checks import predictive
from bayesvol.analysis.checks import result as checks
from bayesvol.analysis.checks.finding import Finding
from bayesvol.analysis.components import Components, LagWeights, VarianceShares
from bayesvol.analysis.next_day import VariancePremium
from bayesvol.analysis.premium import ModelVIX, NeutralVolatility, Premium, chosen_rows
from bayesvol.analysis.premium_sources import PremiumRegression, premium_regression
from bayesvol.analysis.properties import EventEffects, NewsImpact, Property
from bayesvol.analysis.series import Variances
from bayesvol.analysis.volatility import Forecast, Volatility, filtered, forecast
from bayesvol.calibration import market
from bayesvol.calibration.estimate import TARGET_ACCEPT, CalibrationEstimate
from bayesvol.data.dates import label
from bayesvol.data.events import Events
from bayesvol.data.observations import Observations
from bayesvol.data.quotes.dividends import Dividends
from bayesvol.engine.dynamics import Values
from bayesvol.options import requests
from bayesvol.options.at_the_money import AtTheMoney, at_the_money
from bayesvol.options.chain import OptionChain
from bayesvol.options.greeks import Greeks, greeks
from bayesvol.options.path_prices import (
    Payoff,
    PayoffPrices,
    StatePrices,
    price_payoffs,
    state_prices,
)
from bayesvol.options.prices import Prices, price
from bayesvol.options.quote_errors import PricingErrors
from bayesvol.plots.parameters import Picture, plot_parameters
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.display import Displayed, shown
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.paths import simulate
from bayesvol.pricing.black import Terms
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Request, Subject, Verdict
from bayesvol.results import updating
from bayesvol.results.storage.files import Estimate, write
from bayesvol.spec.spec import HasOptions, data_among

if TYPE_CHECKING:
    from bayesvol.results.calibrated import Calibrated

# `Model` lies in a layer above. Its verbs name their own class here, as in `Fit[GJR]`.
ModelType = TypeVar("ModelType", bound=HasOptions)
_Result = TypeVar("_Result", bound="Result")
_Record = TypeVar("_Record", Terms, PricingSettings)


class Result(Displayed, Generic[ModelType]):
    """A model with values for its parameters: a `Fit`, a `QMLE`, a `Given` or a `Calibrated`.

    Most verbs give a value for every draw, with ``.summary()``, ``.draws`` and ``.plot()``.
    Volatilities and premia are annualised decimals, whatever the units of the returns.

    Attributes
    ----------
    notices : tuple of str
        Reasons to doubt the estimate, which were also raised as warnings.
    """

    _calibration: CalibrationEstimate | None = None

    def __init__(self, title: str, estimate: Estimate) -> None:
        self._title, self._posterior, self.notices = title, estimate.posterior, estimate.notices
        self._first_title, self._estimate = title, estimate  # which `filter` leaves as they are

    # The model itself

    @property
    def model(self) -> ModelType:
        """The model, with the parameters that its series and events brought."""
        return cast(ModelType, self._posterior.spec.model)

    @property
    def units(self) -> str:
        """The units of the returns, and so of the parameters: ``"decimal"`` or ``"percent"``."""
        return "decimal" if self._posterior.constants["scale"] == 1 else "percent"

    @property
    def history(self) -> pd.Index:
        """The rows of the returns, before the sample, that served only as history for its lags."""
        return self._posterior.require_data("history").history

    @property
    def macro_index(self) -> pd.Series:
        """The parameters of a simulated macro index, in its units; empty if there is none."""
        names, constants = self._posterior.dynamics.reported, self._posterior.constants
        return pd.Series({name: constants[name] for name in names}, dtype=float)

    def persistence(self) -> Property:
        """Give the persistence, which has no unit; with a long-run component, the short run's.

        For HEAVY and GARV it is the spectral radius of the whole system.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> bv.GARCH().at(given, variance=1e-4).persistence().summary()["mean"].round(4).tolist()
        [0.98]
        """
        return properties.persistence(self._posterior)

    def half_life(self) -> Property:
        """Give the trading days in which a shock to the variance, or EGARCH's logarithm, halves.

        With several lags it is that of the slowest root. Its posterior has a long right tail, so
        prefer the summary's ``median`` to its mean.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> bv.GARCH().at(given, variance=1e-4).half_life().summary()["median"].round(1).tolist()
        [34.3]
        """
        return properties.half_life(self._posterior)

    def long_run_volatility(self, *, risk_neutral: bool = False) -> Property:
        """Give the root of the unconditional variance, as an annualised decimal.

        Regressors, events and a long-run component count at their mean over the sample.

        Parameters
        ----------
        risk_neutral : bool
            Give it under the measure that `price` takes by default. Where that differs from the
            physical one, the expected variance must be linear in the state, with no other terms.
            After a calibration it describes the pricing parameters, and not the market's surface.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> level = bv.GARCH().at(given, variance=4e-4).long_run_volatility()
        >>> level.summary()["mean"].round(4).tolist()
        [0.1587]
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> level = bv.HestonNandi().at(given, variance=1e-4).long_run_volatility(risk_neutral=True)
        >>> level.summary()["mean"].round(4).tolist()
        [0.1764]
        """
        if check_switch("risk_neutral", risk_neutral):
            return neutral_level.long_run_volatility(self._posterior)
        return properties.long_run_volatility(self._posterior)

    def news_impact(
        self, shocks: Numbers | None = None, *, volatility: float | None = None
    ) -> NewsImpact:
        """Give tomorrow's annualised volatility for each size of today's shock.

        There is no event on either day, and no other series has a shock or leaves its mean.

        Parameters
        ----------
        shocks : array, optional
            In standard deviations; by default from -5 to 5.
        volatility : float, optional
            Today's, as an annualised decimal; by default the sample's, or else the given one.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.0, "gamma": 0.16, "beta": 0.9}
        >>> curve = bv.GJR().at(given, variance=1e-4).news_impact([-3, 0, 3])
        >>> curve.summary()["mean"].round(3).tolist()
        [0.244, 0.152, 0.152]
        """
        return properties.news_impact(self._posterior, shocks, volatility)

    def event_effects(self) -> EventEffects:
        """Give each event's ``delta`` by kind and day: as a factor, 0.1 is 10% more volatility.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, pandas as pd
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> events = {"jobs": pd.date_range("1999", "2020", freq="WOM-1FRI")}
        >>> bv.GJR().qmle(returns, events=events).event_effects().summary()["qmle"].idxmax()
        ('jobs', 'day')
        """
        return properties.event_effects(self._posterior)

    def volatility_of_variance(
        self, *, dates: DateSelection | None = None, draws: int | None = None
    ) -> Property:
        """Give the standard deviation, at a close, of the variance of the day after next.

        As in Dorion (2011) it is that of one day's decimal variance, times the root of the days
        in a year. A long-run component and other series stay put, and events are left out.

        Parameters
        ----------
        dates : "all", (first, last), date or list of dates, optional
            By default the last close.
        draws : int, optional
            By default all posterior draws for one date, and 200 for several. A model that
            resamples days takes from 1,000 down to 20.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 0.02, "omega": 1e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.9}
        >>> risk = bv.NGARCH().at(given, variance=1e-4).volatility_of_variance()
        >>> risk.summary()["mean"].round(6).tolist()
        [0.00019]
        """
        return next_day.variance_risk(self._posterior, dates, draws, correlation=False)

    def leverage_correlation(
        self, *, dates: DateSelection | None = None, draws: int | None = None
    ) -> Property:
        """Give the correlation, at a close, of the next return with the variance that follows it.

        The arguments and assumptions are those of `volatility_of_variance`.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 0.02, "omega": 1e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.9}
        >>> leverage = bv.NGARCH().at(given, variance=1e-4).leverage_correlation()
        >>> leverage.summary()["mean"].round(3).tolist()
        [-0.704]
        """
        return next_day.variance_risk(self._posterior, dates, draws, correlation=True)

    # The sample

    def volatility(self, *, dates: DateSelection = "all", draws: int | None = None) -> Volatility:
        """Give the volatility of each day's return, as it was known at the previous close.

        Parameters
        ----------
        dates : "all", (first, last), date or list of dates
        draws : int, optional
            Posterior draws to use; by default 1,000.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> str(bv.GARCH().qmle(returns).volatility().summary()["mean"].idxmax().date())
        '2008-10-16'
        """
        return filtered(self._physical, dates, draws)

    def variances(self, *, dates: DateSelection = "all", draws: int | None = None) -> Variances:
        """Give each day's return variance, and each measure's expected value, as known before.

        They are for one day, in squared units of the returns. The arguments are those of
        `volatility`, with 400 draws by default.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.nasdaq
        >>> bars = arch.data.nasdaq.load()
        >>> qmle = bv.HEAVY().qmle(100 * bv.log_returns(bars["Adj Close"]), realized=bars)
        >>> qmle.variances().summary().loc["realized", "mean"].idxmax().year
        2000
        """
        return series.variances(self._physical, dates, draws)

    def components(self, *, dates: DateSelection = "all", draws: int | None = None) -> Components:
        """Give each day's volatility and its parts, as known at the previous close.

        ``"total"`` and ``"long-run"`` are annualised decimals. ``"short-run"`` is their ratio,
        without that day's events. With several drivers, each also has the long-run volatility
        that it gives while the others stand at their mean. The arguments are those of `variances`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> qmle = bv.GARCHMIDAS().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> qmle.components().summary().loc["long-run", "mean"].idxmax().year
        2008
        """
        return components.components(self._physical, dates, draws)

    def lag_weights(self, *, draws: int | None = None) -> LagWeights:
        """Give the weight of each lag of each driver, from all posterior draws or about ``draws``.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> qmle = bv.GARCHMIDAS().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> round(float(qmle.lag_weights().summary().loc["rv", "mean"].sum()), 6)
        1.0
        """
        return components.lag_weights(self._posterior, draws)

    def variance_shares(self, *, draws: int | None = None) -> VarianceShares:
        """Give Engle, Ghysels and Sohn's variance ratio for each driver and each component.

        It is the sample variance of the logarithm of a part of `components`, over that of the
        total. It uses about ``draws`` posterior draws, 400 by default.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> qmle = bv.GARCHMIDAS().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> list(qmle.variance_shares().summary().index)
        ['rv', 'long-run', 'short-run']
        """
        return components.variance_shares(self._posterior, draws)

    def residuals(self, *, all_series: bool = False) -> pd.Series | pd.DataFrame:
        """Give the standardised residual of each day's return, at the point estimate.

        With ``all_series``, give a table of all the shocks that paths resample together.
        After `filter` the new days have residuals too, though paths resample only the fitted ones.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> round(float(bv.GARCH().qmle(returns).residuals().std()), 2)
        1.0
        """
        return series.residuals(self._posterior, all_series)

    def sign_bias(self) -> pd.DataFrame:
        """Run Engle and Ng's (1993) tests on each series, at the point estimate.

        They ask whether yesterday's return foretells today's squared residual, or a measure over
        its expected value. One regression gives the t statistics of a fall (``"sign"``) and of the
        shock, or the measure's signed root, on each side of zero. ``"joint"`` is chi-squared on
        all three.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> bool(bv.GARCH().qmle(returns).sign_bias().loc[("returns", "joint"), "p_value"] < 0.01)
        True
        """
        return series.sign_bias(self._posterior)

    def check(
        self, *, draws: int = 500, level: float = 0.01, method: str = "auto", seed: int = 0
    ) -> checks.Check:
        """Check the sampler and the priors, and the model against the data that it was fitted to.

        The result has ``.passed``, ``.failures``, ``.summary()`` and ``.plot()``.

        Parameters
        ----------
        draws : int
            The number of samples to simulate.
        level : float
            The p-value below which a check fails.
        method : {"auto", "mc", "fhs"}
            Where the samples' shocks come from, as for `simulate`.
        seed : int

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> checks = bv.GARCH().qmle(returns).check().summary()
        >>> checks.loc[("returns", "leverage correlation"), "advice"]
        "Falls raise the next week's volatility more than in the model, so its skew is wrong: ..."
        """
        settings = predictive.Settings(draws, level, seed, method)
        return checks.check(self._series_posterior(), self._findings(), settings)

    # The days ahead

    def forecast(
        self,
        days: int = 21,
        *,
        asof: DateLike | None = None,
        cumulative: bool = False,
        events: EventDates | None = None,
        tau: str = "simulated",
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> Forecast:
        """Give the root of expected variance for each of the next ``days`` trading days.

        In the summary, ``lower`` and ``upper`` bound this expectation. ``path_lower`` and
        ``path_upper`` bound the volatility that will come, so they include future shocks.

        Parameters
        ----------
        days : int
            The last horizon. Horizon 1 is the day after the origin.
        asof : date, optional
            The origin: the close of this day of the data, and not the last.
        cumulative : bool
            Average the variance over the days up to each horizon, as an option's life does.
        events, tau
            As for `price`.
        draws : int, optional
            Posterior draws to use. By default all, or 400 if the mean is simulated.
        paths : int, optional
            Paths a draw for a simulated mean; by default 8,192, or 65,536 for a point estimate.
            The summary's ``mc_error`` is that mean's standard error, and 0 if it is exact.
        seed : int
            Sets the simulated paths.
        exact : bool
            As for `price`, where the mean is simulated.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> table = bv.GARCH().at(given, variance=4e-4).forecast(21).summary()
        >>> table.loc[21, ["path_lower", "mean", "path_upper"]].round(1).tolist()
        [0.2, 0.3, 0.4]
        """
        return forecast(self._physical, days, asof, cumulative, _among(PricingSettings, locals()))

    def variance_forecast(
        self,
        days: int = 21,
        *,
        asof: DateLike | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> Variances:
        """Give the return variance, and each measure's expected value, for the next ``days``.

        They are for one day each, in squared units of the returns. The arguments are those of
        `forecast`, which gives the returns' as an annualised volatility.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"omega_r": 0.02, "alpha_rR": 0.5, "beta_r": 0.6}
        >>> given |= {"omega_R": 0.02, "alpha_RR": 0.45, "beta_R": 0.53}
        >>> model = bv.HEAVY().at(given, state={"h_r": 1.0, "h_R": 2.0})
        >>> model.variance_forecast(2).summary()["mean"].round(2).tolist()
        [1.0, 1.62, 2.0, 1.98]
        """
        return series.forecast(self._physical, days, asof, _among(PricingSettings, locals()))

    def simulate(
        self,
        days: int,
        *,
        paths: int = 1000,
        asof: DateLike | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        measure: str = "physical",
        method: str = "auto",
        seed: int | None = None,
    ) -> xr.Dataset:
        """Simulate independent paths, spread over the posterior's draws.

        The result has ``returns``, log returns in the units of the data, and their annualised
        ``volatility``, by path and horizon; and each other series that the model moves, such as
        ``realized``. No martingale correction is applied. After a calibration, risk-neutral paths
        are rescaled towards the market's surface, which they miss by the attribute
        ``surface_miss``, in annualised implied volatility.

        Parameters
        ----------
        days, paths : int
        asof : date, optional
            Start from the close of this day of the data, and not the last.
        events, tau
            As for `price`.
        measure : {"physical", "duan", "unshifted"}
        method : {"auto", "mc", "fhs"}
            Shocks from the model's error law, which is the default if it has one for all its
            series, or from its residuals.
        seed : int, optional

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> bv.GARCH().at(given, variance=1e-4).simulate(21, paths=500, seed=1).returns.shape
        (500, 21)
        """
        return simulate(
            self._physical if measure == "physical" else self._posterior,
            days=days,
            paths=paths,
            asof=asof,
            events=events,
            tau=tau,
            measure=measure,
            method=method,
            seed=seed,
        )

    def volatility_premium(
        self,
        days: int = 21,
        *,
        dates: DateSelection | None = None,
        asof: DateLike | None = None,
        definition: str | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> Premium:
        """Give expected volatility under the risk-neutral measure, less that under the physical.

        Parameters
        ----------
        days : int
            The horizon, in trading days.
        dates : "all", (first, last), date or list of dates, optional
            The closes to look ahead from; by default the last.
        asof : date, optional
            One such close, in place of ``dates``.
        definition : {"horizon", "vix"}, optional
            The expected volatility of the day at the horizon (Dorion 2011), or the root of the
            mean expected variance up to it, as the VIX is defined. The default is the first or,
            on a market's surface, the second, which is what that market prices.
        method
            As for `simulate`.
        events, tau, measure, sobol, seed, exact
            As for `price`.
        draws : int, optional
            By default as for `price` on one date, and from 40 to 200 for several.
        paths : int, optional
            By default 8,192 for each draw, and 131,072 for a point estimate; as few as 512 in a
            long history of a model with lags, other series or events.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 0.2, "omega": 2e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.89}
        >>> premium = bv.NGARCH().at(given, variance=1e-4).volatility_premium(21)
        >>> premium.summary()["mean"].round(2).tolist()
        [0.03]
        """
        rows, how = chosen_rows(self._posterior, dates, asof), _among(PricingSettings, locals())
        definition = market.definition_for(self._calibration, definition)
        return NeutralVolatility(self._posterior, rows, days, definition, how).premium()

    def variance_premium(
        self,
        *,
        dates: DateSelection | None = None,
        measure: str | None = None,
        draws: int | None = None,
    ) -> VariancePremium:
        """Give the premium that one day's shocks put on the variance, in total and by component.

        It is the expected variance of the day after next under the risk-neutral measure, less that
        under the physical, as an annualised decimal. GARV's components carry their weights, so they
        add up to the total. The arguments are those of `volatility_of_variance` and `price`.
        After a calibration it describes the pricing parameters, and not the market's surface.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 2, "chi": -5, "rho": 0.2, "beta_2": 0.4, "gamma_2": 600}
        >>> given |= {"omega_2_tilde": 0, "alpha_2_tilde": 2.5e-6, "beta_2_tilde": 0.05}
        >>> premium = bv.ARV().at(given, variance=1e-4).variance_premium()
        >>> premium.summary().loc["realized", "mean"].round(5).tolist()
        [0.00038]
        """
        return next_day.variance_premium(self._posterior, dates, measure, draws)

    # Prices

    def price(
        self,
        chain: OptionChain | None = None,
        *,
        strike: Numbers | None = None,
        spot: Numbers | None = None,
        forward: Numbers | None = None,
        days: Numbers | None = None,
        expiry: DateLike | Dates | None = None,
        kind: str | Sequence[str] | Array | None = None,
        style: str = "european",
        rate: Numbers | None = None,
        dividend_yield: Numbers | None = None,
        dividends: Dividends | None = None,
        asof: DateLike | None = None,
        calendar: str | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> Prices:
        """Price a chain, or options whose terms broadcast as in NumPy, for every draw.

        The band is the uncertainty of the parameters alone. Market quotes usually lie well outside
        it, mostly because they carry a variance premium that returns do not reveal.

        Parameters
        ----------
        chain : OptionChain, optional
            In place of all the terms. Each quote is priced from the last close before it, or at it.
        strike, spot, forward : float or array
            In one currency, which is that of the prices. Give ``spot`` or ``forward``.
        days, expiry : int, date or array
            Trading days to expiry, or its date. Give one of the two.
        kind : {"call", "put"} or array of them
            By default a call.
        style : {"european", "american"}
            American exercise is at any close, by least-squares Monte Carlo; by default 40 draws.
            ``implied_vol`` is then that of the ``european`` price.
        rate, dividend_yield : float or array, optional
            Continuously compounded yearly decimals. By default the data's last rate, and zero.
        dividends : Series, optional
            Cash dividends a share by ex-date, or by the trading days until then. The model moves
            the spot less their present value. None is assumed after the last.
        asof : date, optional
            Price at the close of this day of the data, and not the last. With a time of day, start
            from the close before, and count the rest of that day towards ``expiry``.
        calendar : str, optional
            The exchange that counts the days to ``expiry``; by default the fit's, or else
            ``"XNYS"``, or ``"24/7"`` for 365 periods a year.
        events : dates or dict of dates, optional
            The coming events of each kind named, in place of those that the fit was given. An
            empty list stands for none of any kind.
        tau : {"simulated", "forecast"}
            Whether a long-run component moves with each path, or is held at its physical
            forecast, which keeps it from feeding an explosion.
        method : {"auto", "fourier", "mc", "fhs"}
            The first two give the price under the model's own error law, and ``"fhs"`` under its
            residuals. ``"auto"`` takes the first that applies.
        measure : {"duan", "unshifted"}, optional
            By default Duan's shift for a risk-premium mean, and otherwise unshifted shocks.
        sobol : bool
            Make the shocks from Sobol points, which lowers ``mc_error`` for as many paths.
        draws : int, optional
            Use about this many posterior draws. By default all, or 400 on simulated paths that
            move ``tau`` or a realized variance.
        paths : int, optional
            Paths for each draw, rounded up to blocks of 512 and to at least 4,096. By default
            20,480, and 409,600 for a point estimate. Beside a posterior, the QMLE gets 20 times
            as many, and serves as its control variate.
        seed : int
            Sets the random numbers, which all draws share.
        exact : bool
            Simulate every draw. By default a few are simulated and a regression gives the others,
            unless its error on unseen draws, ``emulator_error``, could pass a tenth of the sd.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> model = bv.HestonNandi().at(given, variance=1e-4)
        >>> puts = model.price(spot=100, strike=[90, 100], days=63, kind="put", rate=0.03)
        >>> puts.method, puts.summary()["implied_vol"].round(2).tolist()
        ('fourier', [0.2, 0.16])
        """
        terms, how = _among(Terms, locals()), _among(PricingSettings, locals())
        return price(self._posterior, chain, terms, how, style)

    def greeks(
        self,
        chain: OptionChain | None = None,
        *,
        strike: Numbers | None = None,
        spot: Numbers | None = None,
        forward: Numbers | None = None,
        days: Numbers | None = None,
        expiry: DateLike | Dates | None = None,
        kind: str | Sequence[str] | Array | None = None,
        rate: Numbers | None = None,
        dividend_yield: Numbers | None = None,
        dividends: Dividends | None = None,
        asof: DateLike | None = None,
        calendar: str | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> Greeks:
        """Give the sensitivities of European prices. The arguments are those of `price`.

        ``delta`` and ``gamma`` are in the spot, or in the forward if that was given, with the
        variance held. ``vega`` is for 1.0 of the next day's annualised volatility, ``theta`` for
        one trading day that passes, and ``rho`` for 1.0 of the rate. By default it uses 400 draws.
        On the market's surface the smile moves with the forward, and the lasting error is held.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 0, "omega": 2.3e-6, "alpha": 2.9e-6, "gamma": 184.25, "beta": 0.85}
        >>> model = bv.HestonNandi().at(given, variance=1.0087172814e-4)
        >>> found = model.greeks(spot=100, strike=100, days=252, rate=0.05)
        >>> found.summary().loc["delta", "mean"].round(5).tolist()
        [0.67395]
        """
        terms, how = _among(Terms, locals()), _among(PricingSettings, locals())
        return greeks(self._posterior, requests.request(self._posterior, chain, terms), how)

    def price_payoff(
        self,
        payoff: Payoff | Mapping[str, Payoff],
        *,
        spot: float | None = None,
        days: int | None = None,
        expiry: DateLike | None = None,
        rate: float | None = None,
        dividend_yield: float | None = None,
        dividends: Dividends | None = None,
        asof: DateLike | None = None,
        calendar: str | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> PayoffPrices:
        """Give the present value of any payoff of the path, which is paid at its end.

        The other arguments are those of `price`, with one value each. By default 200 draws have
        16,384 paths each, and the point estimate 65,536. After a calibration 400 draws have 8,192,
        which are matched to that draw of the market's surface, and miss it by ``surface_miss``.

        Parameters
        ----------
        payoff : function, or dict of functions by name
            Takes the underlying's closes as ``paths[path, day]``, with today's in column 0, and
            gives a number for each path.

        Examples
        --------
        >>> import bayesvol as bv, numpy as np
        >>> given = {"lam": 0.05, "omega": 2e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.89}
        >>> model = bv.NGARCH().at(given, variance=1e-4)
        >>> asian = lambda paths: np.maximum(paths[:, 1:].mean(axis=1) - 100, 0)
        >>> model.price_payoff(asian, spot=100, days=63).summary()["mean"].round(1).tolist()
        [1.8]
        """
        terms, how = _among(Terms, locals()), _among(PricingSettings, locals())
        request = requests.one_horizon(self._posterior, terms)
        return price_payoffs(self._posterior, request, payoff, how)

    def state_prices(
        self,
        *,
        levels: Numbers | None = None,
        equity_premium: float | None = None,
        spot: float | None = None,
        forward: float | None = None,
        days: int | None = None,
        expiry: DateLike | None = None,
        rate: float | None = None,
        dividend_yield: float | None = None,
        asof: DateLike | None = None,
        calendar: str | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
    ) -> StatePrices:
        """Give the state-price density of the underlying at a horizon, beside its probability.

        Both are for 1.0 of the underlying, and the first is discounted. Their ratio is the state
        price ``per unit probability``, and ``expected return`` is an Arrow-Debreu claim's, to the
        horizon. The other arguments are those of `price`, with the defaults of `price_payoff`.
        After a calibration the state prices are those of the market's surface.

        Parameters
        ----------
        levels : array, optional
            Of the underlying; by default 61 that span 99% of the probability.
        equity_premium : float, optional
            A yearly decimal that sets the expected return over the rate, in place of the model's
            own mean. Barone-Adesi and others (2008) take 0.08.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 0.05, "omega": 2e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.89}
        >>> model = bv.NGARCH().at(given, variance=1e-4)
        >>> found = model.state_prices(spot=100, days=63, levels=[90, 110])
        >>> (found.summary().loc["per unit probability", "mean"] > 1).tolist()
        [True, False]
        """
        terms, how = _among(Terms, locals()), _among(PricingSettings, locals())
        request = requests.one_horizon(self._posterior, terms)
        return state_prices(self._posterior, request, levels, equity_premium, how)

    # The market

    def calibrate(
        self,
        chain: OptionChain | None = None,
        *,
        vix: SeriesLike | None = None,
        joint: bool = False,
        free: str | Sequence[str] | None = None,
        draws: int | None = None,
        seed: int = 0,
        loss: str | None = None,
        starts: int | None = None,
        variance: str | None = None,
        method: str | None = None,
        paths: int | None = None,
        sobol: bool | None = None,
        errors: str | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = TARGET_ACCEPT,
        progressbar: bool | None = None,
        kernel: str | None = None,
        dates: DateSelection | None = None,
        days: int | None = None,
        definition: str | None = None,
        tau: str | None = None,
        premium: str | None = None,
    ) -> Calibrated[ModelType]:
        """Learn the market's prices from quotes of one date or many, from the VIX, or from both.

        The model's error is taken to be smooth and to last, so prices then meet the market, and
        their bands are forecasts of later quotes. The result has the same verbs, and `mispricing`.
        From a posterior, or with ``draws``, it is a posterior too.

        Parameters
        ----------
        chain : OptionChain, optional
        vix : Series, optional
            Implied volatility by date, in points or as a decimal.
        joint : bool
            Estimate the physical parameters and the prices of risk on the fit's own series and
            the market together.
        free : list of str, optional
            The parameters to calibrate. By default those of the recursion for quotes, all if
            ``joint``, and ``chi``, ``lam`` or else ``variance_ratio`` for the VIX.
        draws, tune, chains, seed, progressbar
            As for ``model.fit``, with 500 draws a chain by default. Least squares has one chain:
            of 200 draws for one date, and of 400 or 100 for the VIX.
        errors : {"persistent", "common", "independent"}
            The last two select the papers' methods, in which errors do not last: least squares
            for one date or the VIX, and for a panel a likelihood in which a date's quotes share
            an error or do not. That one needs Fourier prices.
        premium : {"moving", "constant"}
            For the VIX: the second selects Dorion's (2011) constant price of risk.
        loss : {"dollar", "vega"}
            Selects the papers' methods for quotes, with errors in money or over the quote's vega.
        variance : {"free", "historical", "pricing"}
            Selects least squares for one date. The next day's variance is calibrated too, or
            filtered under those parameters.
        target_accept : float
            Selects the paper's method for a panel, which NUTS samples; by default 0.95.
        starts : int
            How many points to search from; by default 1, or 4 and 3 in the papers' methods.
        method, paths, sobol
            How the model is priced, as for `price`. FHS comes before ``"mc"``.
        kernel : {"linear", "variance"}, optional
            For the VIX or a joint estimate: ``"variance"`` lets a day's risk-neutral variance be
            ``variance_ratio`` times its physical one (Christoffersen, Heston and Jacobs 2013).
        dates : (first, last), "all" or list of dates, optional
            For the VIX: the days to estimate on; by default the Wednesdays of all its span, or of
            a pair's. The premium follows every day of that span.
        days, definition, tau
            For the VIX: as for `volatility_premium`. The definition is ``"vix"`` by default, and
            ``"horizon"`` with a constant premium.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, arch.data.vix
        >>> qmle = bv.NGARCH().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> market = qmle.calibrate(vix=arch.data.vix.load())
        >>> market.model_vix(dates="2018-02-05").summary()[["mean", "market"]].round(2).values
        array([[0.37, 0.37]])
        """
        from bayesvol.calibration import choice  # which imports the sampler
        from bayesvol.results.calibrated import Calibrated  # a subclass

        settings = choice.settings_among(locals())
        if self._calibration is not None:
            raise InputError("This is calibrated already. Start again from its .historical.")
        result = Calibrated(self, *choice.calibrate(self._posterior, chain, vix, joint, settings))
        warn(*result.notices)
        return result

    def pricing_errors(
        self,
        chain: OptionChain | None = None,
        *,
        by: str | pd.Series | Sequence[str | pd.Series] | None = None,
        bins: Numbers | Sequence[Numbers | None] | None = None,
        returns: Returns | None = None,
        data: Mapping[str, Rate | NamedSeries | EventDates] | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> PricingErrors:
        """Compare prices with quotes: by default, with those that were calibrated to.

        ``table()`` has each statistic of the mean prices, and ``summary()`` its distribution.
        The other arguments are those of `price`.

        Parameters
        ----------
        chain : OptionChain, optional
            Next week's gives errors out of sample.
        by : str, dated Series or list of them, optional
            ``"moneyness"``, ``"delta"``, ``"maturity"`` (calendar days), ``"kind"``, ``"expiry"``,
            ``"date"`` or ``"year"``; or a series such as the VIX or a recession indicator.
        bins : array, or a list with one for each of ``by``, optional
            Edges in place of the usual ones. A series of many values is cut at its quartiles.
        returns, data : Series and dict, optional
            The fit's returns continued up to the quotes' dates, and its other series as keywords,
            such as ``{"realized": rv}``. They move the variance, and nothing is fitted again.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [0.5, 0.6]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> chain = bv.OptionChain(frame.assign(expiry="2018-02-02"), **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> errors = bv.HestonNandi().at(given, variance=1e-4).pricing_errors(chain)
        >>> errors.table()["rmse"].round(1).item()
        0.3
        """
        how = _among(PricingSettings, locals())
        posterior = market.up_to_the_quotes(self._posterior, returns, data)
        return market.pricing_errors(posterior, self._calibration, chain, by, bins, how)

    def atm_volatility(
        self,
        chain: OptionChain | None = None,
        *,
        days: Numbers | None = None,
        dates: DateSelection | None = None,
        events: EventDates | None = None,
        tau: str = "simulated",
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> AtTheMoney:
        """Give implied volatility at the forward, annualised: through time, or by maturity.

        With a chain, the summary has the ``market`` beside it: at each expiry for one date, and
        otherwise on each date. The other arguments are those of `price`.

        Parameters
        ----------
        chain : OptionChain, optional
            By default the one that was calibrated to, unless ``dates`` is given.
        days : int or list of int, optional
            Trading days to expiry; by default 21, which is 30 calendar days.
        dates : "all", (first, last), date or list of dates, optional
            By default the last close.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> curve = bv.HestonNandi().at(given, variance=4e-4).atm_volatility(days=[21, 252])
        >>> curve.summary()["mean"].round(2).tolist()
        [0.29, 0.2]
        """
        how = _among(PricingSettings, locals())
        chain = market.chain_for(self._calibration, chain, dates)
        return at_the_money(self._posterior, chain, days, dates, how)

    def model_vix(
        self,
        days: int | None = None,
        *,
        dates: DateSelection | None = None,
        definition: str | None = None,
        vix: SeriesLike | None = None,
        events: EventDates | None = None,
        tau: str | None = None,
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> ModelVIX:
        """Give risk-neutral expected volatility, as an annualised decimal, beside the ``market``.

        The other arguments are those of `price`. After a calibration to the VIX, every default is
        that calibration's.

        Parameters
        ----------
        days : int, optional
            The horizon; by default 21 trading days.
        dates : "all", (first, last), date or list of dates, optional
            By default the last close.
        definition : {"vix", "horizon"}, optional
            As for `volatility_premium`; by default the first.
        vix : Series, optional
            The index to show beside it, in points or as a decimal.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"lam": 0.2, "omega": 2e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.89}
        >>> bv.NGARCH().at(given, variance=1e-4).model_vix().summary()["mean"].round(2).tolist()
        [0.17]
        """
        tau = market.tau_for(self._calibration, tau)
        how = _among(PricingSettings, locals())
        return market.model_vix(
            self._posterior, self._calibration, days, dates, definition, vix, how
        )

    def premium_regression(
        self,
        days: int = 21,
        *,
        sources: str | Sequence[str] | None = None,
        recession: pd.Series | None = None,
        dates: DateSelection | None = None,
        definition: str | None = None,
        lags: int = 63,
        events: EventDates | None = None,
        tau: str | None = None,
        method: str = "auto",
        measure: str | None = None,
        sobol: bool = False,
        draws: int | None = None,
        paths: int | None = None,
        seed: int = 0,
        exact: bool = False,
    ) -> PremiumRegression:
        """Regress the history of the volatility premium on its sources, as Dorion (2011) does.

        Each draw has its own regression. The point estimate's has Newey-West errors. The other
        arguments are those of `volatility_premium`. A calibration to the VIX gives ``tau`` its
        default.

        Parameters
        ----------
        sources : list of str, optional
            Among ``"short-run"``, ``"long-run"`` and the drivers' names, such as ``"hv"`` and
            ``"macro"``. By default the short run, and each driver's long-run volatility.
        recession : dated Series of 0 and 1, optional
        dates : "all", (first, last) or list of dates, optional
            By default all, or the span of a calibration to the VIX.
        lags : int
            Of the Newey-West errors, in rows of the regression.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> qmle = bv.NGARCH().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> qmle.premium_regression().summary().index.tolist()
        ['mean', 'short-run']
        """
        tau = market.tau_for(self._calibration, tau)
        how = _among(PricingSettings, locals())
        definition = market.definition_for(self._calibration, definition)
        rows = market.regression_rows(self._posterior, self._calibration, dates)
        return premium_regression(
            self._posterior, rows, days, definition, sources, recession, lags, how
        )

    # New days

    def filter(
        self,
        returns: Returns,
        *,
        rate: Rate | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        **series: SeriesLike,
    ) -> Self:
        """Run over new days with the parameters as they are. The verbs then start from the last.

        Parameters
        ----------
        returns : Series or array
            The new log returns, in the fit's units. Earlier ones may come before them.
        rate, events, regressors, macro, realized, implied, **series
            Each other series that the fit had. ``realized``, ``implied``, ``rate`` and ``events``
            may hold the new days alone; ``macro`` and ``regressors`` need their history too.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> later = bv.GJR().qmle(returns[:"2017"]).filter(returns["2018":])
        >>> str(later.forecast(1).summary()["origin"].item().date())
        '2018-12-31'
        """
        seen = updating.longer_data(self._posterior, self._estimate, returns, data_among(locals()))
        return self._announced(run_over(self, seen))

    def update(
        self,
        returns: Returns,
        *,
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
        """Give the estimate that has also learnt from new days, and leave this one as it is.

        A posterior's draws are reweighted by Pareto-smoothed importance sampling, and sampled
        again if the weights are too uneven. A QMLE is maximised again, from where it was. The
        data are given as to `filter`.

        Parameters
        ----------
        refit : bool, optional
            True always samples again, and False never does. By default the Pareto k decides.
        progressbar : bool
            Whether to show the progress of any sampling.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> fit = bv.GJR().fit(returns[:"2018-11"], seed=1, progressbar=False)
        >>> updated = fit.update(returns["2018-12":])
        >>> updated.qmle.nobs - fit.qmle.nobs, updated.pareto_k < 0.7
        (19, True)
        """
        refit = None if refit is None else check_switch("refit", refit)
        seen = updating.longer_data(self._posterior, self._estimate, returns, data_among(locals()))
        return self._announced(self._updated(seen, refit, progressbar))

    # Output

    def plot(
        self,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        parameters: str | Sequence[str] | None = None,
    ) -> Any:
        """Draw each parameter's posterior against its prior and its QMLE, in the returns' units.

        Parameters
        ----------
        ax : Axes, or an array with one for each parameter, optional
            A single one is divided among the parameters.
        parameters : str or list of str, optional
            By default all that are free.

        Returns
        -------
        An array of Axes; or the one Axes, if ``parameters`` is one name.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> [ax.get_title() for ax in bv.GARCH().qmle(returns).plot()]
        ['mu', 'omega', 'alpha', 'beta']
        """
        return plot_parameters(self._picture(), ax, parameters)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        spot: float = 100.0,
        dividend_yield: float = 0.0,
        chain: OptionChain | None = None,
        seed: int = 0,
    ) -> Path:
        """Write one HTML file for a model validator, which needs no network, and give its path.

        Parameters
        ----------
        path : path
            An earlier file is replaced.
        title : str, optional
        spot : float
            The underlying's price, for the table of options. At 100, prices are in percent of it.
        dividend_yield : float
            A yearly decimal, for that table.
        chain : OptionChain, optional
            Quotes to set the model's prices against; by default those of a calibration.
        seed : int
            Sets all that is simulated.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, tempfile
        >>> qmle = bv.GJR().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
        >>> "Verdict" in qmle.report(tempfile.mkdtemp() + "/gjr.html").read_text("utf-8")
        True
        """
        request = Request(title, spot, dividend_yield, chain, seed)
        return write_report(self, path, outlook_of(self, request))[0]

    def save(self, path: PathLike) -> None:
        """Write the model, the data and the estimates to one netCDF file, which `load` opens.

        What you have added to ``idata`` is not saved.

        Examples
        --------
        >>> import bayesvol as bv, tempfile
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> path = tempfile.mkdtemp() + "/garch.nc"
        >>> bv.GARCH().at(given, variance=1e-4).save(path)
        >>> bv.load(path).params.to_dict() == given
        True
        """
        write(path, contents_of(self))

    # What each kind of result says for itself

    def _picture(self) -> Picture:
        raise NotImplementedError

    def _contents(self) -> Estimate:
        """Give what is saved of the days that it was estimated on."""
        return self._estimate

    def _updated(self, seen: Observations, refit: bool | None, progressbar: bool) -> Self:
        raise NotImplementedError

    def _findings(self) -> list[Finding]:
        """Check how the parameters were estimated."""
        return []

    def _series_posterior(self) -> Posterior:
        """Give the posterior that answers for the returns."""
        return self._posterior

    @property
    def _physical(self) -> Posterior:
        """The posterior for volatilities and forecasts, which a market's surface leaves alone."""
        return self._series_posterior() if self._posterior.surface else self._posterior

    def _subject(self) -> Subject:
        is_estimated = self._estimate.optimum is not None
        return Subject(self._posterior, shown(self), self.notices, self._picture(), is_estimated)

    def _move_to(self, seen: Observations) -> None:
        """Run a fresh copy over longer data. The training constants stay frozen."""
        estimate = self._estimate
        posterior = estimate.posterior.over(seen)
        self._posterior = replace(posterior, defaults=replace(posterior.defaults, row=None))
        self._title = f"{self._first_title}, run on to {label(seen.index[-1])}"
        before = estimate.posterior.require_data("filter()").observations.notices
        self.notices = (*estimate.notices, *(x for x in seen.notices if x not in before))

    def _announced(self, later: Self) -> Self:
        warn(*(notice for notice in later.notices if notice not in self.notices))
        return later

    def _footnotes(self) -> list[str]:
        posterior, notes = self._posterior, []
        if (training := posterior.training) is not None:
            if len(rows := training.history):
                span = f"{label(rows[0])} to {label(rows[-1])}"
                notes.append(f"History for the lags: {plural(len(rows), 'row')}, {span}.")
            if spans := [x for one in training.readings if (x := one.span())]:
                notes.append(f"Series used: {'; '.join(spans)}.")
        if listed := ", ".join(f"{name} {x:.4g}" for name, x in self.macro_index.items()):
            notes.append(f"The macro index, from a step of its own: {listed}.")
        remarks = posterior.dynamics.remarks(Values(posterior.constants))
        return [*notes, *remarks, *super()._footnotes()]

    def _passed_on(self, group: str) -> Collection[str] | None:
        return self._posterior.spec.data_keywords


def _among(record: type[_Record], arguments: Mapping[str, Any]) -> _Record:
    """Fill a record with those of a verb's ``locals()`` that it has fields for."""
    return record(**{x.name: arguments[x.name] for x in fields(record) if x.name in arguments})


# What the rest of the package may ask of a result. These are no methods, which users would see.


def posterior_of(result: Result) -> Posterior:
    """Give what the verbs work from."""
    return result._posterior


def findings_of(result: Result) -> list[Finding]:
    """Check how a result's parameters were estimated."""
    return result._findings()


def subject_of(result: Result) -> Subject:
    """Give what a report reads."""
    return result._subject()


def later_data(result: Result) -> Observations | None:
    """Give the longer data that a result was run over, if it was."""
    if result._posterior is result._estimate.posterior:
        return None
    return result._posterior.require_data("filter()").observations


def run_over(result: _Result, seen: Observations | None) -> _Result:
    """Carry a result over any longer data, with its parameters as they are."""
    if seen is None:
        return result
    later = copy.copy(result)
    later._move_to(seen)
    return later


def contents_of(result: Result) -> Estimate:
    """Give all that is saved."""
    contents = result._contents()
    if (seen := later_data(result)) is None:
        return contents
    stage = "fit" if contents.calibration is None else "calibration"
    return replace(contents, later={**contents.later, stage: seen})


def outlook_of(result: Result, request: Request) -> Outlook:
    """Give the quantities of a report, as yet uncomputed."""
    return Outlook(result._posterior, request, result._physical)


def write_report(result: Result, path: PathLike, outlook: Outlook) -> tuple[Path, Verdict]:
    """Write the page that `Result.report` describes, and give its verdict too."""
    from bayesvol.report import page  # which imports matplotlib

    result._posterior.require_data("report()")
    return page.write(result._subject(), result._findings(), path, outlook)
