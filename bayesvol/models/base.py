"""What every model has: options, parameters with priors, and a printed form."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bayesvol._keywords import CheckedKeywords
from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice, check_switch, is_finite_number
from bayesvol._typing import (
    DateRange,
    EventDates,
    NamedSeries,
    PublicationLag,
    Rate,
    Real,
    Returns,
    SeriesLike,
)
from bayesvol.data.events import Events
from bayesvol.data.observations import CovariateSchema
from bayesvol.models.equations import STARTS
from bayesvol.spec import description, means
from bayesvol.spec.errors import ERROR_LAWS, ErrorLaw
from bayesvol.spec.priors import Prior, support
from bayesvol.spec.sample import train
from bayesvol.spec.spec import Spec, Structure, by_parameter, data_among, extended, parameter_values

if TYPE_CHECKING:  # each verb imports what it needs, so that making a model is quick
    import pymc as pm

    from bayesvol.analysis.checks.result import Check
    from bayesvol.results.fit import Fit
    from bayesvol.results.given import Given
    from bayesvol.results.qmle import QMLE


def checked_start(start: Any, choices: Collection[str]) -> str | float:
    """Return the name of a rule for the first variance, or that variance."""
    if isinstance(start, str):
        return check_choice("start", start, choices)
    if not is_finite_number(start) or start <= 0:
        raise InputError(f"start must be a positive variance or one of {list(choices)}.")
    return float(start)


class Model(CheckedKeywords, ABC):
    """A model and its options. It holds no data, and does not change once it is made."""

    default_mean: ClassVar[str] = "constant"

    # The series and events that a model is fitted with add parameters, to a copy of it.
    _schema = CovariateSchema()
    _extras: tuple[str, ...] = ()  # and so does a calibration
    _family_options: Mapping[str, Any] = {}
    _quiet_options: ClassVar[Mapping[str, Any]] = {"ar": 0}  # defaults that a title leaves out
    _error_laws: ClassVar[Mapping[str, ErrorLaw]] = ERROR_LAWS
    _premium_mean: ClassVar[means.Mean] = means.MEANS["risk-premium"]

    def __init__(
        self,
        *,
        mean: str | None = None,
        ar: int = 0,
        errors: str = "normal",
        start: str | float = "sample",
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
        stationary: bool = True,
        positive: bool = True,
        periods_per_year: float = 252,
    ) -> None:
        mean = self.default_mean if mean is None else mean
        self._own_options = {**self._family_options, **self._shared(mean, ar, errors, start)}
        if not is_finite_number(periods_per_year) or periods_per_year <= 0:
            raise InputError(
                f"periods_per_year must be positive, such as 252; got {periods_per_year!r}."
            )
        self._stationary = check_switch("stationary", stationary)
        self._positive = check_switch("positive", positive)
        self._periods_per_year = float(periods_per_year)
        given, late = {} if fixed is None else fixed, self._structure.late_prefixes
        self._chosen = parameter_values(self._structure, given, "fixed", late)
        self._priors = self._checked_priors({} if priors is None else priors)
        if start == "long-run" and not stationary:
            raise InputError(
                "start='long-run' needs a long-run variance, which only a stationary model has. "
                "Choose another start, or keep stationary=True."
            )
        assumed = {name: x for name, x in self._assumed().items() if name not in self._priors}
        self._fixed = assumed | self._chosen

    def fit(
        self,
        returns: Returns,
        *,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        target_accept: float | None = None,
        seed: int | None = None,
        sampler: str = "auto",
        backend: str = "fast",
        progressbar: bool = True,
        rate: Rate | None = None,
        units: str | None = None,
        sample: DateRange | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        publication_lag: PublicationLag | None = None,
        calendar: str | None = None,
        **series: SeriesLike,
    ) -> Fit[Self]:
        """Find the QMLE, then sample the posterior.

        Parameters
        ----------
        returns : Series or array
            Log returns, oldest first, decimal or percent. Parameters come back in these units.
        draws, tune, chains : int
            Draws kept and draws of warm-up in each chain, and the number of chains.
        target_accept : float, optional
            Selects NUTS. Closer to 1 takes smaller steps, which cures divergences. Without it,
            NUTS runs at 0.9 and, if any draw diverges, afresh at 0.99.
        seed : int, optional
            Reproduces a run. Without one, the seed that was used is kept as ``fit.seed``.
        sampler : {"auto", "nutpie", "pymc"}
            By default independence Metropolis chains and, if their diagnostics are doubtful,
            nutpie's NUTS. The others name whose NUTS to run. ``fit.sampler`` says which ran.
        backend : {"fast", "scan"}
            The compiled filter, or ``pytensor.scan``, which gives the same density, selects NUTS
            and is far slower.
        progressbar : bool
            Whether NUTS shows its progress.
        rate, units, sample, events, regressors, macro, realized, implied, publication_lag, calendar
            As for `qmle`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> fit = bv.GARCH().fit(returns, seed=1, progressbar=False)
        >>> fit.summary().loc[["alpha", "beta"], "mean"].round(1).tolist()
        [0.1, 0.9]
        """
        # Bad input is refused before PyMC's slow import.
        training = train(self._spec, returns, **data_among(locals()))

        from bayesvol.estimation.settings import Settings
        from bayesvol.results.fit import fit
        from bayesvol.results.qmle import estimate

        settings = Settings(draws, tune, chains, target_accept, seed, sampler, backend)
        return fit(estimate(training), settings, progressbar)

    def qmle(
        self,
        returns: Returns,
        *,
        rate: Rate | None = None,
        units: str | None = None,
        sample: DateRange | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        publication_lag: PublicationLag | None = None,
        calendar: str | None = None,
        **series: SeriesLike,
    ) -> QMLE[Self]:
        """Maximise the (quasi-)likelihood. The result has the same verbs as a posterior.

        Parameters
        ----------
        returns : Series or array
            Log returns, oldest first, decimal or percent. Parameters come back in these units.
        rate : float or Series, optional
            The risk-free rate, a continuously compounded yearly decimal; zero by default.
        units : {"decimal", "percent"}, optional
            By default told from the size of the returns.
        sample : (first, last), optional
            The dates to fit, such as ``("1968", "2007")``. Earlier rows serve as history.
        events : dates, dict of dates or Events, optional
            Days that have their own volatility.
        regressors : Series, DataFrame or dict of Series, optional
            Series whose last known values join the variance equation, with ``theta_NAME``.
        macro : Series, DataFrame or dict of Series, optional
            The drivers of a MIDAS model, each at its own frequency; or HEAVY's uncertainty index.
        realized : Series or DataFrame, optional
            Each day's realized variance, in squared units of the returns; or daily bars, which
            give Yang and Zhang's. HEAVY, ARV, GARV and HAR need it, and GARCHMIDAS can use it.
        implied : Series, optional
            For HEAVY, each day's implied variance in those units, or an index such as the VIX.
        publication_lag : int or dict of int, optional
            Calendar days until a value of ``macro`` or ``regressors`` is known: from its date if
            daily (0) or weekly (6), and from the end of its month (31), quarter (45) or year (90).
        calendar : str, optional
            The exchange whose trading days follow the sample, such as ``"XLON"``.
        **series : Series
            Any further series that a model of your own observes, each under its name.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> bv.GARCH().qmle(100 * returns).params.round(2).to_dict()
        {'mu': 0.05, 'omega': 0.02, 'alpha': 0.1, 'beta': 0.89}
        """
        from bayesvol.results.qmle import estimate

        return estimate(train(self._spec, returns, **data_among(locals())))

    def at(
        self,
        params: Mapping[str, float],
        returns: Returns | None = None,
        *,
        variance: float | None = None,
        state: Mapping[str, float] | None = None,
        residuals: SeriesLike | None = None,
        rate: Rate | None = None,
        units: str | None = None,
        sample: DateRange | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        publication_lag: PublicationLag | None = None,
        calendar: str | None = None,
        **series: SeriesLike,
    ) -> Given[Self]:
        """Take parameters as given. The result has the same verbs as a posterior.

        Parameters
        ----------
        params : dict or Series
            Every parameter that the model does not fix, in the units of the returns.
        returns : Series or array, optional
            Returns to filter, which give the next day's variance and the residuals.
        variance : float, optional
            The next day's variance, in squared units of the returns. With no variance, state or
            returns, the long-run variance is taken, with a warning.
        state : dict, optional
            The next day's whole state in place of ``variance``, such as ``{"h": 1e-4}``.
        residuals : array or DataFrame, optional
            Standardised residuals for filtered historical simulation. A model of several series
            takes the table from ``fit.residuals(all_series=True)``.
        rate, units, sample, events, regressors, macro, realized, implied, publication_lag, calendar
            As for `qmle`. Without returns, units are told from the size of the variance.

        Examples
        --------
        >>> import bayesvol as bv
        >>> given = {"mu": 0.0, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> tomorrow = bv.GARCH().at(given, variance=0.2**2 / 252).forecast(1)
        >>> tomorrow.summary()["mean"].round(6).tolist()
        [0.2]
        """
        from bayesvol.results.given import given

        data = data_among(locals())
        return given(self._spec, self._own_names(params), returns, variance, state, residuals, data)

    def build(
        self,
        returns: Returns,
        *,
        parameters: Mapping[str, Real] | None = None,
        backend: str = "fast",
        rate: Rate | None = None,
        units: str | None = None,
        sample: DateRange | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        publication_lag: PublicationLag | None = None,
        calendar: str | None = None,
        **series: SeriesLike,
    ) -> pm.Model:
        """Build the PyMC model: inside the ``pm.Model`` that is open, or else in a new one.

        Each parameter is a named variable, in the units of the returns, and ``"returns"`` is
        observed. To build several models in one, give each a ``with pm.Model("name")`` block.

        Parameters
        ----------
        returns : Series or array
            Log returns, oldest first, decimal or percent.
        parameters : dict, optional
            Scalar variables of your own that take the place of these parameters and their priors.
        backend : {"fast", "scan"}
            The compiled filter, or ``pytensor.scan``.
        rate, units, sample, events, regressors, macro, realized, implied, publication_lag, calendar
            As for `qmle`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500, pymc as pm
        >>> returns = 100 * bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> with pm.Model() as mine:
        ...     drift = pm.Normal("drift", 0, 0.1)
        ...     _ = bv.GARCH().build(returns, parameters={"mu": drift})
        >>> sorted(mine.named_vars)
        ['admissible', 'alpha', 'beta', 'drift', 'omega', 'returns']
        """
        training = train(self._spec, returns, **data_among(locals()))

        from bayesvol.estimation.pymc_model import build
        from bayesvol.posterior.paths import sample_simulator

        return build(training, parameters or {}, backend, sample_simulator(training))

    def prior_predictive(
        self,
        returns: Returns,
        *,
        draws: int = 500,
        level: float = 0.01,
        seed: int = 0,
        rate: Rate | None = None,
        units: str | None = None,
        sample: DateRange | None = None,
        events: Events | EventDates | None = None,
        regressors: NamedSeries | None = None,
        macro: NamedSeries | None = None,
        realized: SeriesLike | None = None,
        implied: SeriesLike | None = None,
        publication_lag: PublicationLag | None = None,
        calendar: str | None = None,
        **series: SeriesLike,
    ) -> Check:
        """Simulate samples from the priors, and see whether the data are among those they allow.

        The result is like that of ``fit.check()``. Its ``replicates`` has the samples, in the units
        of the data, and the draws from the truncated prior that made them.

        Parameters
        ----------
        returns : Series or array
            Log returns, which give the days and the scale of the default priors.
        draws, level, seed
            As for ``fit.check``.
        rate, units, sample, events, regressors, macro, realized, implied, publication_lag, calendar
            As for `qmle`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> drawn = bv.GJR().prior_predictive(returns).replicates
        >>> drawn["returns"].shape, bool((drawn["beta"] < 1).all())
        ((500, 5030), True)
        """
        from bayesvol.analysis.checks import predictive, result

        settings = predictive.Settings(draws, level, seed)
        training = train(self._spec, returns, **data_among(locals()))
        return result.prior_predictive(training, settings)

    def _passed_on(self, group: str) -> Collection[str] | None:
        return self._structure.data_keywords if group == "series" else None

    def _assumed(self) -> dict[str, float]:
        """Give values for what the data cannot tell. They hold until the user says otherwise."""
        return {}

    def _shared(self, mean: str, ar: int, errors: str, start: object) -> dict[str, Any]:
        """Check the options that every family takes."""
        return {
            "mean": check_choice("mean", mean, means.MEANS),
            "ar": check_size("ar", ar, least=0, kind="order"),
            "errors": check_choice("errors", errors, self._error_laws),
            "start": checked_start(start, STARTS),
        }

    @property
    def _law(self) -> ErrorLaw:
        return self._error_laws[self._own_options["errors"]]

    @property
    def _mean(self) -> means.Mean:
        name = self._own_options["mean"]
        return self._premium_mean if name == "risk-premium" else means.MEANS[name]

    @abstractmethod
    def _check_data(self) -> None:
        """Refuse a shape of data that the model cannot use."""

    @abstractmethod
    def _specify(self) -> Structure: ...

    @functools.cached_property
    def _structure(self) -> Structure:
        return self._specify()

    @functools.cached_property
    def _spec(self) -> Spec:
        quiet = self._quiet_options.items()
        shown = [f"{k}={v!r}" for k, v in self._own_options.items() if (k, v) not in quiet]
        return Spec(
            **vars(extended(self._structure, self._extras)),
            model=self,
            remake=self._remade,
            name=type(self).__name__,
            title=f"{type(self).__name__}({', '.join(shown)})",
            is_built_in=type(self).__module__.startswith("bayesvol."),
            options=self._own_options,
            periods_per_year=self._periods_per_year,
            positive=self._positive,
            priors=self._priors,
            chosen=self._chosen,
            fixed=self._fixed,
            schema=self._schema,
            extras=self._extras,
        )

    def _remade(self, schema: CovariateSchema, extras: tuple[str, ...]) -> Spec:
        model = self
        if (schema, extras) != (self._schema, self._extras):
            model = copy.copy(self)
            model._schema, model._extras = schema, extras
        if extras == self._extras:  # else the data may be yet to come
            model._check_data()
            by_parameter(model._spec, self._fixed, "fixed")
            by_parameter(model._spec, self._priors, "priors")
        return model._spec

    def _own_names(self, params: Any) -> Any:
        """Turn given parameters into the model's own, if it also takes them in another form."""
        return params

    def __getstate__(self) -> dict[str, Any]:
        # What is cached may hold closures, and may not suit a copy that has other data.
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), functools.cached_property)
        }

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this model again: ``type(model)(**model.options)``."""
        return copy.deepcopy(self._own_options) | {
            "priors": dict(self._priors),
            "fixed": dict(self._chosen),
            "stationary": self._stationary,
            "positive": self._positive,
            "periods_per_year": self._periods_per_year,
        }

    def _checked_priors(self, given: object) -> dict[str, Prior]:
        priors = by_parameter(self._structure, given, "priors", self._structure.late_prefixes)
        for name, prior in priors.items():
            if not isinstance(prior, Prior):
                raise InputError(
                    f"The prior of {name} must be a bv.Prior, such as bv.Prior('Beta', alpha=2, "
                    f"beta=8); got {prior!r}."
                )
            if name in self._chosen:
                raise InputError(f"{name} is both fixed and given a prior. Keep one of the two.")
            support(prior)
        return priors

    def __repr__(self) -> str:
        return description.as_text(self._spec)

    def _repr_html_(self) -> str:
        return description.as_html(self._spec)


def spec_of(model: Model) -> Spec:
    """Give what the layers below know of a model."""
    return model._spec
