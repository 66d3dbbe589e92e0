"""The laws that a `StateModel` can give to the series that it observes.

Examples
--------
>>> import bayesvol as bv
>>> float(bv.laws.LogNormal(mean=-0.125, variance=0.25).expectation)
1.0
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from bayesvol._messages import InputError
from bayesvol._typing import Array, Real
from bayesvol.engine.dynamics import Values
from bayesvol.engine.maths import exp, log, sqrt
from bayesvol.spec.errors import ERROR_LAWS

__all__ = ["Law", "LogNormal", "Mixture", "Normal", "Resampled"]


def normal_log_density(error: Real, variance: Real) -> Real:
    """Give the log density of a normal error."""
    return ERROR_LAWS["normal"].log_density(Values(), error, variance)


class Law(ABC):
    """The law of a series on one day, and the map between its value and its shock.

    To write your own, subclass it. Its shock is standard normal, and ``shift`` higher under the
    risk-neutral measure. With ``is_resampled = True`` paths take the shocks of past days instead.

    Examples
    --------
    >>> import bayesvol as bv
    >>> isinstance(bv.laws.Resampled(mean=2.0), bv.laws.Law)
    True
    """

    is_resampled: ClassVar[bool] = False
    power: ClassVar[float] = 1.0  # of the series, in what the density is that of
    shift: Real = 0.0

    @abstractmethod
    def log_density(self, value: Real) -> Real:
        """Give the log density at a value of the series."""

    @abstractmethod
    def shock(self, value: Real) -> Real:
        """Give the shock that makes this value."""

    @abstractmethod
    def value(self, shock: Real) -> Real:
        """Give the value that this shock makes."""

    @property
    def expectation(self) -> Real:
        """The mean of the series."""
        return self.value(0.0)

    def standardised(self, shocks: Array) -> Array:
        """Give past shocks the moments that the law assumes."""
        return (shocks - shocks.mean()) / shocks.std()


class Normal(Law):
    """A normal series, with a mean in its own units and a variance in their square.

    Under the risk-neutral measure it moves up by ``shift`` standard deviations.

    Examples
    --------
    >>> import bayesvol as bv
    >>> float(bv.laws.Normal(mean=1.0, variance=4.0).shock(2.0))
    0.5
    """

    def __init__(self, mean: Real, variance: Real, *, shift: Real = 0.0) -> None:
        self.mean, self.variance, self.shift = mean, variance, shift

    def log_density(self, value: Real) -> Real:
        return normal_log_density(value - self.mean, self.variance)

    def shock(self, value: Real) -> Real:
        return (value - self.mean) / sqrt(self.variance)

    def value(self, shock: Real) -> Real:
        return self.mean + sqrt(self.variance) * shock


class LogNormal(Normal):
    """A series whose logarithm is `Normal` with these arguments. The density is the series' own.

    Examples
    --------
    >>> import bayesvol as bv
    >>> float(bv.laws.LogNormal(mean=0.0, variance=0.25).value(0.0))
    1.0
    """

    def log_density(self, value: Real) -> Real:
        return super().log_density(log(value)) - log(value)

    def shock(self, value: Real) -> Real:
        return super().shock(log(value))

    def value(self, shock: Real) -> Real:
        return exp(super().value(shock))

    @property
    def expectation(self) -> Real:
        return exp(self.mean + self.variance / 2)


class Resampled(Law):
    """A positive series of which only the mean, in its own units, is stated.

    The quasi-likelihood is that of its signed root, taken as normal. Paths resample past ratios of
    the series to its mean, and with them whole days.

    Examples
    --------
    >>> import bayesvol as bv
    >>> bv.laws.Resampled(mean=2.0).shock(3.0)
    0.5
    """

    is_resampled = True
    power: ClassVar[float] = 0.5

    def __init__(self, mean: Real) -> None:
        self.mean = mean

    def log_density(self, value: Real) -> Real:
        return normal_log_density(sqrt(value), self.mean)

    def shock(self, value: Real) -> Real:
        return value / self.mean - 1

    def value(self, shock: Real) -> Real:
        return self.mean * (1 + shock)

    def standardised(self, shocks: Array) -> Array:
        return (1 + shocks) / (1 + shocks.mean()) - 1


class Mixture:
    """A return's shock that is normal, with each of these variances at its weight.

    The weights add up to 1, and the variances are in squared units of the returns.

    Examples
    --------
    >>> import bayesvol as bv
    >>> float(bv.laws.Mixture(weights=[0.75, 0.25], variances=[1.0, 5.0]).variance)
    2.0
    """

    def __init__(self, weights: Iterable[Real], variances: Iterable[Real]) -> None:
        self.weights, self.variances = tuple(weights), tuple(variances)
        if len(self.weights) != len(self.variances):
            raise InputError(
                f"A Mixture needs a weight for each variance; got {len(self.weights)} weights for "
                f"{len(self.variances)}."
            )

    @property
    def variance(self) -> Real:
        """The variance of the whole."""
        return sum(w * v for w, v in zip(self.weights, self.variances, strict=True))
