"""Type names that every layer shares. ``import bayesvol`` does not load this module."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.axis import Axis as Axis
else:  # matplotlib loads only when something is drawn
    Axes, Axis = type("Axes", (), {}), type("Axis", (), {})

Array: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[np.integer[Any]]

# A float, an array or a PyTensor symbol. A model's formulas serve all three.
Real: TypeAlias = Any

PathLike: TypeAlias = str | os.PathLike[str]
Units: TypeAlias = Literal["decimal", "percent"]

SeriesLike: TypeAlias = pd.Series | pd.DataFrame | Array | Sequence[float]
Returns: TypeAlias = SeriesLike  # log returns, oldest first
NamedSeries: TypeAlias = SeriesLike | Mapping[str, SeriesLike] | Sequence[pd.Series]
Numbers: TypeAlias = float | Sequence[float] | Array | pd.Series  # one number, or several
Rate: TypeAlias = float | SeriesLike  # a continuously compounded yearly decimal

# An integer is a label of returns that have no dates.
DateLike: TypeAlias = str | datetime.date | np.datetime64 | pd.Timestamp | int
Dates: TypeAlias = Sequence[DateLike] | pd.Index | pd.Series | Array
DateRange: TypeAlias = tuple[DateLike | None, DateLike | None]  # (first, last)
DateSelection: TypeAlias = DateLike | DateRange | Dates  # or "all"
EventDates: TypeAlias = Dates | Mapping[str, Dates] | pd.DataFrame  # what makes a `bv.Events`
PublicationLag: TypeAlias = int | Mapping[str, int]  # calendar days, for all series or by name
