"""Results from saved files."""

import math
import os
from typing import Any

import numpy as np

from bayesvol._messages import InputError
from bayesvol.estimation.nuts import Settings
from bayesvol.estimation.qmle import Optimum
from bayesvol.models.base import Model
from bayesvol.posterior import storage
from bayesvol.posterior.fit import Fit
from bayesvol.posterior.given import Given
from bayesvol.posterior.qmle import QMLE


def load(path: str | os.PathLike[str], *, model: Model | type[Model] | None = None) -> Any:
    """Open what ``save`` wrote: a posterior, a QMLE or given parameters, with all their verbs.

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
    basis, facts, groups = storage.read(path, model)
    if "optimum" not in facts:
        return Given(basis, tuple(facts["notices"]))
    saved = facts["optimum"]
    size = len(saved["free"])
    matrices = {k: np.reshape(saved[k], (-1, size)) for k in ("information", "outer", "normals")}
    names = {key: tuple(saved[key]) for key in ("free", "active")}
    qmle = QMLE(basis.require_data("A fit"), Optimum(**saved | matrices | names))
    if model is not None and not math.isclose(Given(basis, ()).loglik, qmle.loglik, abs_tol=1e-4):
        raise InputError(
            "This model does not give the saved log-likelihood, so its formulas differ from those "
            "that were fitted. Pass the model as it was then."
        )
    if "sampler" not in facts:
        return qmle
    return Fit(qmle, Settings(**facts["sampler"]), groups["posterior"], groups["sample_stats"])
