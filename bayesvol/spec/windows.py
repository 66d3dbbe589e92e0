"""How a driver sums its daily values before it is weighted over lags."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated

CALENDAR_PERIODS = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}


@dataclass(frozen=True)
class Rolling:
    """A new total each day: the values from that day back, times ``kernel``."""

    kernel: tuple[float, ...] = (1.0,)

    @classmethod
    def sum(cls, days: int) -> "Rolling":
        return cls((1.0,) * days)

    @classmethod
    def change(cls, days: int) -> "Rolling":
        return cls((1.0, *(0.0,) * (days - 1), -1.0))

    @property
    def length(self) -> int:
        return len(self.kernel)

    def slots(self, dates: pd.Index) -> Array:
        """Give the number of the total that each value is the latest part of."""
        return np.arange(len(dates))

    def totals(self, values: Array, slots: Array) -> Array:
        """Give the total of each slot, or NaN if it lacks values."""
        padded = np.concatenate([np.full(len(self.kernel) - 1, np.nan), values])
        return np.convolve(padded, self.kernel, "valid")


@dataclass(frozen=True)
class Fixed:
    """One total for each calendar period, or each block of days counted from the first."""

    length: int | str
    kernel = (1.0,)

    def slots(self, dates: pd.Index) -> Array:
        if isinstance(self.length, int):
            return np.arange(len(dates)) // self.length
        if not is_dated(dates):
            raise InputError(
                f"window={self.length!r} needs returns with dates. Give them their dates, or the "
                "window as a number of days."
            )
        return pd.factorize(dates.to_period(CALENDAR_PERIODS[self.length]))[0]

    def totals(self, values: Array, slots: Array) -> Array:
        totals = np.bincount(slots[: len(values)], values)
        if isinstance(self.length, str) and slots[0] == 0:
            totals[0] = np.nan  # the data may start within their first period
        return totals
