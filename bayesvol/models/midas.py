"""GARCH-MIDAS: a short-run recursion around a long-run level that past data drive."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from bayesvol._messages import InputError, check_choice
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
from bayesvol.engine.dynamics import Values
from bayesvol.models import equations
from bayesvol.models.garch import GARCH, GJR, NGARCH
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.models.variance import VarianceModel
from bayesvol.spec.long_run import LongRun
from bayesvol.spec.parameters import Constraint, Parameter
from bayesvol.spec.spec import Structure, data_among

if TYPE_CHECKING:
    from bayesvol.models.search import Search

_SHORT_RUN: dict[str, type[VarianceModel]] = {"garch": GARCH, "gjr": GJR, "ngarch": NGARCH}


class LongRunModel(VarianceModel):
    """``h = tau g``, where ``g`` takes another model's step, scaled to a mean of 1."""

    states: tuple[str, ...] = ("g",)
    added_power = 0
    _form: str  # the name of the short-run model

    @cached_property
    def _short(self) -> VarianceModel:
        return _SHORT_RUN[self._form](errors=self._own_options["errors"])

    @cached_property
    def variance_parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """Those of the short-run model, but for its intercept."""
        return tuple(one for one in self._short.parameters if one.name != "omega")

    @property
    def constraints(self) -> tuple[Constraint, ...]:  # type: ignore[override]
        """Those of the short-run model, with this model's own persistence."""
        *positivity, stationarity = self._short.constraints
        return (*positivity, replace(stationarity, slack=super().constraints[-1].slack))

    def search(
        self,
        returns: Returns,
        *,
        lags: int | Sequence[int] | None = None,
        window: int | str | Sequence[int | str] | None = None,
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
    ) -> Search:
        """Find the QMLE for each window and count of lags, all on the same days.

        Those days start where the longest lags allow, unless ``sample`` says where.

        Parameters
        ----------
        returns : Series or array
            Log returns, oldest first, decimal or percent.
        lags, window : list, optional
            The values to try for these options; by default the model's own.
        rate, units, sample, events, regressors, macro, realized, implied, publication_lag, calendar
            As for `qmle`.

        Examples
        --------
        >>> import bayesvol as bv, arch.data.sp500
        >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
        >>> found = bv.GARCHMIDAS().search(returns, window=[5, 21], lags=[4, 12])
        >>> len(found.summary()), found.best.nobs
        (4, 4778)
        """
        from bayesvol.models.search import search

        return search(self, returns, {"window": window, "lags": lags}, data_among(locals()))

    def step(self, p: Values, h: Real, shock: Real) -> Real:
        named = Values((one.name, p[one.name]) for one in self.variance_parameters)
        return self._short.step(named | {"omega": self.intercept(p)}, h, shock)

    def persistence(self, p: Values) -> Real:
        return self._short.persistence(p)

    def intercept(self, p: Values) -> Real:
        return 1 - self.persistence(p)

    def _steady_variance(self, p: Values, added: Real) -> Real:
        return 1 + added / self.intercept(p)

    def _specify(self) -> Structure:
        if not self._stationary:
            raise InputError(
                f"The short-run part of {type(self).__name__} has mean 1 only if it is stationary. "
                "Keep stationary=True."
            )
        plain = super()._specify()
        return replace(plain, sampled_in_logs=("beta", *plain.sampled_in_logs))

    def _equations(self, dynamics: StateDynamics, *more: str) -> tuple[str, ...]:
        step = self._short.equation.replace("omega", "(1 - persistence)")
        return equations.of_one_variance(dynamics, step, *more)


class GARCHMIDAS(LongRunModel):
    """Engle, Ghysels and Sohn's GARCH-MIDAS: ``h[t] = tau[t] g[t]``.

    ``g`` is a GARCH of mean 1. ``tau``, or its logarithm, is ``m`` plus ``theta_NAME`` times a
    weighted mean of past values, for each driver. The drivers are realized variance, named ``rv``,
    and the series that you pass to ``fit`` as ``macro=``.

    Parameters
    ----------
    short_run : {"garch", "gjr", "ngarch"}
    long_run : {"level", "log"}, optional
        By default levels without macro series, since paths in logs can explode, and logs with
        them, which keeps ``tau`` positive.
    lags : int or dict of int
        How many past values each driver weighs, at its own frequency. A dict goes by name, and
        drivers that it leaves out have 12.
    weights : {"beta", "beta-2", "exponential"}
        Beta weights that only fall (``w_NAME``), or that may have a hump (also ``w1_NAME``); or
        powers of ``w_NAME``.
    rv : bool, optional
        Whether realized variance is a driver. By default it is, unless ``macro=`` is passed
        without ``realized=``. It sums squared returns, or what ``realized=`` gives.
    window : int or {"week", "month", "quarter", "year"}
        The days in each sum of realized variance, or a calendar period.
    rolling : bool, optional
        Whether the sums move on each day. By default they do, unless ``window`` is a period.
    stride : int, optional
        The days between the lags of rolling sums; by default ``window``.
    **options
        Those of `VarianceModel`. The default start is ``"long-run"``, so ``g[1] = 1``.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.default, arch.data.sp500
    >>> returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    >>> yields = arch.data.default.load()
    >>> model = bv.GARCHMIDAS(short_run="gjr", lags=6)
    >>> qmle = model.qmle(returns, macro={"spread": yields["BAA"] - yields["AAA"]})
    >>> list(qmle.params.index)
    ['mu', 'alpha', 'gamma', 'beta', 'm', 'theta_spread', 'w_spread']
    """

    _quiet_options: ClassVar = {
        **VarianceModel._quiet_options,
        **dict.fromkeys(("long_run", "rv", "rolling", "stride")),
        "weights": "beta",
    }

    def __init__(
        self,
        *,
        short_run: str = "garch",
        long_run: str | None = None,
        lags: int | Mapping[str, int] = 12,
        weights: str = "beta",
        rv: bool | None = None,
        window: int | str = 21,
        rolling: bool | None = None,
        stride: int | None = None,
        start: str | float = "long-run",
        **options: Any,
    ) -> None:
        self._form = check_choice("short_run", str(short_run).lower(), _SHORT_RUN)
        self.long_run = LongRun(
            long_run=long_run,
            lags=lags,
            weights=weights,
            rv=rv,
            window=window,
            rolling=rolling,
            stride=stride,
        )
        self._family_options = {"short_run": self._form, **self.long_run.options}
        super().__init__(start=start, **options)
