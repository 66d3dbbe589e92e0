"""The heterogeneous autoregression of realized variance, as Gustafsson (2017) extends it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayesvol._messages import InputError, check_choice, check_count
from bayesvol.models.har_dynamics import TRANSFORMS, HARDynamics
from bayesvol.models.measured import MeasuredModel


class HAR(MeasuredModel):
    """Corsi's regression of realized variance on its own past means.

    With ``y`` the realized variance, its root or its logarithm, ``y[t+1]`` is ``omega``, plus
    ``beta_K`` times the mean of the last K values for each lag K, plus an error. Pass the realized
    variance, or daily bars, to ``fit`` as ``realized=``. ``omega`` and ``sigma`` are in the units
    of ``y``.

    The likelihood is that of realized variance alone. A return has mean zero, and the expected
    realized variance times a constant as its variance. Paths resample whole days.

    Parameters
    ----------
    transform : {"level", "root", "log"}
    lags : list of int
        The days in each mean. The longest sets how many first days serve only as history.
    garch : bool
        Whether the errors have a GARCH(1,1) variance, with ``omega_u``, ``alpha_u`` and ``beta_u``,
        in place of the constant ``sigma``.
    **options
        ``priors``, ``fixed``, ``stationary``, ``positive`` and ``periods_per_year``, as for
        `VarianceModel`.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.nasdaq
    >>> bars = arch.data.nasdaq.load()
    >>> qmle = bv.HAR(transform="log").qmle(bv.log_returns(bars["Adj Close"]), realized=bars)
    >>> list(qmle.params.index), len(qmle.history)
    (['omega', 'beta_1', 'beta_5', 'beta_21', 'sigma'], 21)
    """

    _honoured: ClassVar = {"mean": ("zero",), "errors": ("normal",), "start": ("sample",)}
    _quiet_options: ClassVar = {
        "garch": False,
        "mean": "zero",
        "errors": "normal",
        "start": "sample",
    }

    def __init__(
        self,
        *,
        transform: str = "level",
        lags: Sequence[int] = (1, 5, 21),
        garch: bool = False,
        **options: Any,
    ) -> None:
        days = [check_count("each of lags", lag) for lag in lags] if np.ndim(lags) == 1 else []
        if not days or len(set(days)) < len(days):
            raise InputError(
                f"lags must list different counts of days, such as (1, 5, 21); got {lags!r}."
            )
        if garch not in (True, False):
            raise InputError(f"garch must be True or False; got {garch!r}.")
        own = {
            "transform": check_choice("transform", transform, TRANSFORMS),
            "lags": sorted(days),
            "garch": bool(garch),
        }
        super().__init__(own, **options)

    def _dynamics(self) -> HARDynamics:
        return HARDynamics(self)
