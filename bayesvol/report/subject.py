"""What a report reads, what the user asks of it, and what it concludes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from bayesvol._typing import DateLike, Dates
from bayesvol.calibration.estimate import CalibrationEstimate
from bayesvol.options.chain import OptionChain
from bayesvol.plots.parameters import Picture
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.display import Shown
from bayesvol.report.board import SMILES


@dataclass(frozen=True)
class Subject:
    """A result, and how it was come by."""

    posterior: Posterior
    shown: Shown
    notices: tuple[str, ...]
    picture: Picture
    is_estimated: bool = False
    sampler: Mapping[str, object] | None = None  # the keywords of `fit`, if it was sampled
    is_adjusted: bool = False
    calibration: CalibrationEstimate | None = None
    historical: "Subject | None" = None  # the fit that was calibrated
    vix_errors: Callable[[], pd.DataFrame] | None = None

    @property
    def of_the_series(self) -> "Subject":
        """The fit that answers for the returns."""
        is_joint = self.calibration is not None and self.calibration.setup.kind == "joint"
        return self if is_joint or self.historical is None else self.historical


@dataclass(frozen=True)
class Request:
    """The arguments of ``Result.report``."""

    title: str | None
    spot: float
    dividend_yield: float
    chain: OptionChain | None
    seed: int
    expiries: int | DateLike | Dates = SMILES


@dataclass(frozen=True)
class Verdict:
    """``grade`` is pass, doubt or fail."""

    grade: str
    heading: str
    reasons: tuple[str, ...]
