"""Shephard and Sheppard's HEAVY, with the extensions of Yfanti and Karanasos (2021)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import scipy.sparse.csgraph

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import (
    Array,
    DateRange,
    EventDates,
    NamedSeries,
    PublicationLag,
    Rate,
    Real,
    Returns,
    SeriesLike,
)
from bayesvol.data.events import Events, checked_shrinkage
from bayesvol.data.observations import AlignedData
from bayesvol.engine.dynamics import State, Values
from bayesvol.engine.maths import where
from bayesvol.models import linear
from bayesvol.models.heavy import heavy_data, heavy_parameters, heavy_terms
from bayesvol.models.heavy.heavy_terms import INTERACTION, PRESETS, SERIES, SLOPES
from bayesvol.models.measured import MeasuredModel, entries
from bayesvol.models.state_dynamics import StateDynamics, over_the_sample
from bayesvol.models.state_model import Constants, Laws, Named, TrainingData
from bayesvol.spec.drivers import Driver
from bayesvol.spec.errors import ERROR_LAWS
from bayesvol.spec.events import EventDays
from bayesvol.spec.laws import Normal, Resampled
from bayesvol.spec.parameters import Constraint, Parameter
from bayesvol.spec.spec import data_among

if TYPE_CHECKING:
    from bayesvol.models.heavy.elimination import Elimination

_FALL = -1e-14  # so that rounding on a path makes no fall of an unchanged price


class _Flag(Normal):
    """A series of zeros and ones, which paths resample as it is and the likelihood leaves out."""

    is_resampled = True


class HEAVY(MeasuredModel):
    """A GARCH-like equation for each of the returns and some measures of their variance.

    The series are the squared return ``r``, realized variance ``R`` (``realized=``), implied
    variance ``I`` (``implied=``), and ``U``, the base-10 logarithm of a daily index of policy
    uncertainty (``macro=``). Equation i gives its series' expected value for tomorrow: ``omega_i``,
    plus ``beta_i`` times today's, plus ``alpha_ij`` times series j, plus ``gamma_ij`` times series
    j if the price fell, plus ``phi_iU`` times U if U rose.

    Intercepts, and the weights of U in a variance, are in squared units of the returns. Paths
    resample whole days.

    Parameters
    ----------
    preset : {"benchmark", "asymmetric", "returns-implied", "realized-implied", "ai", "aim"}
        The terms that the paper keeps for the S&P 500; by default the benchmark's.
    terms : list of str or "all", optional
        Your own terms, such as ``["alpha_rR", "gamma_rr", "alpha_RR"]``, or all those among the
        preset's series.
    interactions : list of str
        Terms, or regressors' ``theta_NAME``, that also enter times U. Each adds a parameter that
        ends in ``_epu``.
    shrinkage : bool or float
        Give each term, but for a measure's own, a Student-t prior with scale 0.03 or this number.
    **options
        Those of `VarianceModel`, with no AR term. ``mean`` is ``"zero"`` or ``"constant"``,
        ``errors`` is the law of the returns, and ``start`` is ``"sample"``, ``"long-run"`` or the
        returns' first variance.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.nasdaq
    >>> bars = arch.data.nasdaq.load()
    >>> qmle = bv.HEAVY().qmle(bv.log_returns(bars["Adj Close"]), realized=bars)
    >>> list(qmle.params.index)
    ['omega_r', 'alpha_rR', 'beta_r', 'omega_R', 'alpha_RR', 'beta_R']
    """

    default_mean = "zero"
    added_power = 2
    _honoured: ClassVar = {
        "mean": ("zero", "constant"),
        "errors": tuple(ERROR_LAWS),
        "start": ("sample", "long-run", "a number"),
    }
    _quiet_options: ClassVar = {
        "preset": None,
        "terms": None,
        "interactions": [],
        "shrinkage": 0,
        "mean": "zero",
        "errors": "normal",
    }

    def __init__(
        self,
        preset: str | None = None,
        *,
        terms: Sequence[str] | str | None = None,
        interactions: Sequence[str] = (),
        shrinkage: bool | float = False,
        **options: Any,
    ) -> None:
        if terms is None or (isinstance(terms, str) and terms == "all"):
            preset = check_choice("preset", str(preset or "benchmark").lower(), PRESETS)
            chosen = list(PRESETS[preset])
            chosen = heavy_terms.general(heavy_terms.letters(chosen)) if terms else chosen
        elif preset is not None:
            raise InputError(
                "Give a preset or a list of terms, not both. To extend a preset, pass "
                f"terms=[*bv.HEAVY({preset!r}).terms, ...]."
            )
        else:
            terms = chosen = heavy_terms.checked(terms, "terms")
        listed = [interactions] if isinstance(interactions, str) else interactions
        listed = heavy_terms.as_list(listed, "interactions")
        products = heavy_terms.checked([f"{x}{INTERACTION}" for x in listed], "interactions")
        self._terms = heavy_terms.completed([*chosen, *products])
        own = {"preset": preset, "terms": terms, "interactions": listed}
        self._family_options = own | {"shrinkage": checked_shrinkage(shrinkage)}
        self._letters = heavy_terms.letters(self._terms)
        self._measures = tuple(SERIES[letter] for letter in self._letters[1:])
        self.observes = self.likelihood_of = ("returns", *self._measures)
        self.variance_states, self._explains_macro = len(self._letters), "U" in self._letters
        if self._explains_macro:
            self.observes += ("macro_rises",)
        levels = {f"level_{j}": 2.0 if j == "U" else 1.0 for j in self._letters}
        self.default_constants = levels | {f"share_{j}": 0.5 for j in self._letters}
        super().__init__(**options)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the system's terms, beside each equation's ``omega`` and ``beta``."""
        return self._terms

    @cached_property
    def _system(self) -> heavy_parameters.System:
        slopes = tuple(SLOPES[name] for name in self._terms if name in SLOPES)
        shrinkage = self._own_options["shrinkage"]
        return heavy_parameters.System(self._letters, slopes, *self._additions(), shrinkage)

    def _additions(self) -> tuple[tuple[Driver, ...], EventDays | None]:
        (regressors, events), products = super()._additions(), []
        for one in regressors:
            if (name := one.theta.name + INTERACTION) in self._terms:
                theta = replace(one.theta, name=name, meaning=f"{one.theta.meaning} times U")
                products.append(replace(one, theta=theta, interacts=True))
        return (*regressors, *products), events

    @property
    def states(self) -> tuple[str, ...]:  # type: ignore[override]
        """Each series' expected value before additions, then U if a regressor needs it."""
        expected = tuple(f"h_{letter}" for letter in self._letters)
        return (*expected, "U_1") if self._system.remembers_u else expected

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """Each equation's intercept, terms and beta."""
        return heavy_parameters.declare(self._system)

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """Only equations that feed each other in a loop can explode together."""
        feeds = np.zeros((len(self._letters),) * 2)
        for one in self._system.slopes:
            feeds[self._letters.index(one.equation), self._letters.index(one.source)] = 1
        count, loops = scipy.sparse.csgraph.connected_components(feeds, connection="strong")
        zeros, found = {f"omega_{i}": 0.0 for i in self._letters}, list[Constraint]()
        for loop in range(count):
            block = np.flatnonzero(loops == loop).tolist()
            found += linear.stationarity(lambda p: self._linear(p | zeros)[1], block, self.states)
        return tuple(found)

    def resting(self, p: Values, variance: Real, day: Values) -> Named:
        means = self._with_u(tuple(p[f"level_{j}"] for j in self._letters), p, "level_U")
        return means | self.clip_variance(p, Values(means), day, variance, variance)

    def initial(self, p: Values, day: Values) -> Named:
        if self._own_options["start"] == "long-run":
            return self._with_u(linear.steady_state(*self._linear(p)), p, "level_U")
        return self._with_u(tuple(p[f"start_{j}"] for j in self._letters), p, "level_U")

    def variance(self, p: Values, state: Values, day: Values) -> Real:
        return self._own(state, day)["r"]

    def laws(self, p: Values, state: Values, day: Values) -> Laws:
        laws = {name: Resampled(x) for name, x in self.expectations(p, state, day).items()}
        return {**laws, "macro_rises": _Flag(0.0, 1.0)} if "U" in self._letters else laws

    def step(self, p: Values, state: Values, day: Values) -> Named:
        seen = dict(zip(self._letters, (day.shock**2, *entries(day, self._measures)), strict=True))

        def counts(j: str) -> Real:
            if j == "U":
                return day.macro_rises
            # A measure that switched on the shock would make the likelihood jump with the mean.
            return where((day.shock if j == "r" else day.r) < _FALL, 1.0, 0.0)

        following = self._following(p, self._own(state, day), seen, counts, seen.get("U", 0.0))
        return self._with_u(following, day, "macro")

    def expected_step(self, p: Values, state: Values, day: Values) -> Named | None:
        # With a mean, the chance of a fall moves with the variance.
        slopes = self._system.slopes
        sided = any(one.one_sided and one.source in "RI" for one in slopes)
        if any(one.interacts for one in slopes) or (sided and self._mean.parameters):
            return None
        own = self._own(state, day)
        return self._with_u(self._expected(p, own), Values(own), "U")

    def persistence(self, p: Values) -> Real:
        return linear.spectral_radius(self._linear(p)[1])

    def shock_decay(self, p: Values) -> Real:
        return self.persistence(p)

    def long_run_variance(self, p: Values, day: Values) -> Real:
        intercepts, matrix = self._linear(p)
        zeros = Values(self._with_u((0.0,) * len(self._letters), p, "level_U"))
        added = map(over_the_sample, self._own(zeros, day).values())
        return linear.steady_state(list(map(np.add, intercepts, added)), matrix)[0]

    def _with_u(self, expected: State, source: Values, name: str) -> Named:
        """Name the states. If U is one of them, it is ``source[name]``."""
        return self._by_name((*expected, source[name]) if self._system.remembers_u else expected)

    def _own(self, state: Values, day: Values) -> dict[str, Real]:
        """Give each series' expected value for today."""
        system, own = self._system, {j: state[f"h_{j}"] for j in self._letters}
        if system.events and not system.events.multiplies:
            own |= {j: own[j] + day.events for j in ("r", system.regressed)}
        for one in system.regressors:
            effect = day[one.term.name] * (state.U_1 if one.interacts else 1.0)
            own[system.regressed] = own[system.regressed] + effect
        return own

    def expectations(self, p: Values, state: Values, day: Values) -> Named:
        return {SERIES[j]: x for j, x in self._own(state, day).items() if j != "r"}

    def _following(
        self,
        p: Values,
        own: Mapping[str, Real],
        seen: Mapping[str, Real],
        counts: Callable[[str], Real],
        u: Real,
    ) -> State:
        following = {i: p[f"omega_{i}"] + p[f"beta_{i}"] * own[i] for i in self._letters}
        for one in self._system.slopes:
            value = seen[one.source] * (counts(one.source) if one.one_sided else 1.0)
            effect = p[one.name] * value * (u if one.interacts else 1.0)
            following[one.equation] = following[one.equation] + effect
        return tuple(following.values())

    def _expected(self, p: Values, own: Mapping[str, Real]) -> State:
        """Interactions take U at its mean, which makes this exact only without them."""
        u = p.level_U if "U" in self._letters else 0.0
        return self._following(p, own, own, lambda j: p[f"share_{j}"], u)

    def _linear(self, p: Values) -> tuple[list, linear.Matrix]:
        return linear.decompose(
            lambda x: self._expected(p, dict(zip(self._letters, x, strict=True))),
            len(self._letters),
        )

    def clip_variance(self, p: Values, state: Values, day: Values, floor: Real, cap: Real) -> Named:
        """Give each variance the returns' limits, in proportion to its mean."""
        own, moved = self._own(state, day), {}
        added = self._own(state | {f"h_{j}": 0.0 for j in self._letters}, day)
        for j in self._letters.replace("U", ""):
            size = p[f"level_{j}"] / p.level_r
            if j == "I" and (events := self._system.events) and events.multiplies:
                size = size / day.events**2  # events leave implied variance, and so its limits
            inner = where(own[j] > floor * size, state[f"h_{j}"], floor * size - added[j])
            moved[f"h_{j}"] = where(own[j] < cap * size, inner, cap * size - added[j])
        return moved

    def scale_variance(self, p: Values, state: Values, day: Values, factor: Real) -> Named:
        return {f"h_{j}": state[f"h_{j}"] * factor for j in self._letters if j != "U"}

    def _series(self, context: AlignedData) -> dict[str, Array]:
        found = {name: context.on_sample(name) for name in self._measures if name != "macro"}
        return found | heavy_data.uncertainty(context) if "U" in self._letters else found

    @property
    def constants(self) -> Constants:  # type: ignore[override]
        """Each series' share on the days that one-sided terms count, its mean and its start."""
        names = tuple(f"{what}_{j}" for what in ("share", "level", "start") for j in self._letters)
        return {names: self._shares_and_levels}

    def _shares_and_levels(self, data: TrainingData) -> dict[str, float]:
        found = heavy_data.shares_and_levels(self._letters, bool(self._mean.parameters), data)
        return found | {"start_r": self._start_variance(data)}

    def standardised(self, p: Values, shocks: Array) -> Array:
        """Scale each measure's shocks, on the days that count and on the others, to its shares."""
        standard = shocks.copy()
        for row, j in enumerate(self._letters[1:], start=1):
            counts, share = shocks[-1] > 0 if j == "U" else shocks[0] < 0, p[f"share_{j}"]
            for days, wanted in ((counts, share), (~counts, 1 - share)):
                ratios = 1 + shocks[row, days]
                standard[row, days] = ratios * (wanted * len(days) / ratios.sum()) - 1
        return standard

    def remarks(self, p: Values) -> list[str]:
        sided = dict.fromkeys(one.source for one in self._system.slopes if one.one_sided)
        shares = ", ".join(f"{j} {p[f'share_{j}']:.3f}" for j in sided)
        remark = f"Share of each series on the days that gamma or phi counts: {shares}."
        return [remark] if sided else []

    def _recursions(self, dynamics: StateDynamics) -> tuple[str, ...]:
        return heavy_parameters.equations(self._system, dynamics)

    def _check_data(self) -> None:
        if self._explains_macro and len(self._schema.macro) != 1:
            raise InputError(
                f"This system needs one daily index of uncertainty, such as EPU, as macro=; got "
                f"{len(self._schema.macro)}. Other series belong in regressors=."
            )
        thetas = [f"theta_{name}{INTERACTION}" for name, _ in self._schema.regressors]
        for name in self._terms:
            if name not in SLOPES and name not in thetas:
                raise InputError(
                    f"{name} needs a regressor named {name[6 : -len(INTERACTION)]!r}. Pass it in "
                    "regressors=, or leave the interaction out."
                )

    def eliminate(
        self,
        returns: Returns,
        *,
        level: float = 0.1,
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
    ) -> Elimination:
        """Drop the least significant term and fit again, until all that are left are significant.

        Tests use sandwich errors, and are one-sided unless ``positive=False``. Each equation keeps
        at least one term. The last fit's errors take no account of the search.

        Parameters
        ----------
        returns : Series or array
            Log returns, oldest first, decimal or percent.
        level : float
            The largest p-value that a term may keep.
        rate, units, sample, events, regressors, macro, realized, implied, publication_lag, calendar
            As for `qmle`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.nasdaq
        >>> bars = arch.data.nasdaq.load()
        >>> general = bv.HEAVY("asymmetric", terms="all")
        >>> found = general.eliminate(bv.log_returns(bars["Adj Close"]), realized=bars)
        >>> "alpha_rr" in found.best.model.terms, "alpha_RR" in found.best.model.terms
        (False, True)
        """
        from bayesvol.models.heavy.elimination import eliminate

        return eliminate(self, returns, level, data_among(locals()))
