"""How a model's terms read the user's data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.engine.future import LagFeedback
from bayesvol.engine.terms import DesignMatrix

_NEARLY_COLLINEAR, _COLLINEAR = 0.98, 0.9999  # shares of variance that the others explain


class TermData(ABC):
    """A term joined to data. Rows count from the first of the context's returns."""

    def first_row(self) -> int:
        """Find the first row that has all the history that it needs."""
        return 0

    def shortage(self) -> str:
        """Word the history that is needed."""
        return ""

    def earliest_row(self) -> int | None:
        """Find the first row that the sample's lags reach back to."""
        return None

    def span(self) -> str:
        """Word which of the user's values are read, if they are a series of their own."""
        return ""

    def constants(self) -> dict[str, float]:
        """Check the sample's data, and take the training constants from them."""
        return {}

    def warnings(self, given: Mapping[str, object], constants: Mapping[str, float]) -> list[str]:
        """Word what is suspect in the part that is read of the data as ``given``, by keyword."""
        return []

    @abstractmethod
    def table(self) -> DesignMatrix:
        """Give the data of the sample's days, and of the day after."""

    @abstractmethod
    def explanatory(self) -> tuple[dict[str, Array], list[str]]:
        """Give each series that has a coefficient, and doubts on whether it can be estimated."""

    @abstractmethod
    def ahead(
        self, constants: Mapping[str, float], row: int, days: int, foresight: bool
    ) -> tuple[DesignMatrix, LagFeedback | None]:
        """Give the days after ``row``. With ``foresight``, what is not simulated is as it came."""


def require_independent(series: Mapping[str, Array]) -> list[str]:
    """Refuse series that the others and a constant add up to, and word those that come close."""
    names = list(series)
    if len(names) < 2:
        return []
    strengths, directions = np.linalg.eigh(np.corrcoef(list(series.values())))
    explained = 1 - 1 / (directions**2 / np.maximum(strengths, 1e-14)).sum(axis=1)

    def above(share: float) -> Sequence[str]:
        return [name for name, found in zip(names, explained, strict=True) if found > share]

    if culprits := above(_COLLINEAR):
        raise InputError(
            f"The data for {', '.join(culprits)} are collinear: over the sample, one is a "
            "combination of the others, so their effects cannot be told apart. Leave one out."
        )
    if culprits := above(_NEARLY_COLLINEAR):
        return [
            f"The data for {', '.join(culprits)} are nearly collinear: the others explain over "
            f"{_NEARLY_COLLINEAR:.0%} of each. Their separate effects are doubtful; leave one out."
        ]
    return []
