"""Results from saved files."""

import os
from typing import Any

from bayesvol.estimation.nuts import Settings
from bayesvol.models.base import Model
from bayesvol.posterior import storage
from bayesvol.posterior.calibration.result import Calibrated
from bayesvol.posterior.fit import Fit
from bayesvol.posterior.given import Given
from bayesvol.posterior.qmle import QMLE


def load(path: str | os.PathLike[str], *, model: Model | type[Model] | None = None) -> Any:
    """Open what ``save`` wrote: a posterior, a QMLE, given parameters or a calibration.

    Parameters
    ----------
    path : path
        The file. Opening it runs no code from it.
    model : model or its class, optional
        Needed for a model of your own, whose code the file does not hold.

    Examples
    --------
    >>> import bayesvol as bv, arch.data.sp500, tempfile
    >>> qmle = bv.GJR().qmle(bv.log_returns(arch.data.sp500.load()["Adj Close"]))
    >>> qmle.save(path := tempfile.mkdtemp() + "/gjr.nc")
    >>> bv.load(path).summary().equals(qmle.summary())
    True
    """
    contents = storage.read(path, model)
    fit = _historical(contents)
    return fit if contents.calibration is None else Calibrated(fit, contents.calibration)


def _historical(contents: storage.Contents) -> Given | QMLE | Fit:
    if contents.optimum is None:
        return Given(contents.basis, contents.notices)
    qmle = QMLE(contents.basis.require_data("A fit"), contents.optimum)
    if contents.run is None:
        return qmle
    settings, posterior, statistics = contents.run
    run = Settings(*(settings[key] for key in storage.SAMPLER_KEYS))
    return Fit(qmle, run, posterior, statistics, settings.get("power"))
