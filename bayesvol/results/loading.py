"""Results from saved files."""

from bayesvol._typing import PathLike
from bayesvol.results.calibrated import Calibrated
from bayesvol.results.fit import Fit
from bayesvol.results.given import Given
from bayesvol.results.qmle import QMLE
from bayesvol.results.result import Result, run_over
from bayesvol.results.storage import files as storage


def load_fit(path: PathLike, make_spec: storage.MakeSpec, is_given: bool) -> Result:
    """Open what ``save`` wrote."""
    saved = storage.read(path, make_spec, is_given)
    fit: Result
    if saved.optimum is None:
        fit = Given(saved.posterior, saved.notices)
    else:
        qmle: QMLE = QMLE(saved.posterior.require_data("A fit"), saved.optimum)
        fit = qmle if saved.run is None else Fit(qmle, saved.run)
    fit = run_over(fit, saved.later.get("fit"))
    if saved.calibration is None:
        return fit
    return run_over(Calibrated(fit, saved.calibration), saved.later.get("calibration"))
