"""What is maximised or sampled: the likelihood of the series, of option quotes, or of both."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine import lanes, moments, quote_kernels, recursion
from bayesvol.engine.dynamics import Measure
from bayesvol.pricing.fourier import Inversion
from bayesvol.spec.extras import DATE_ERROR, OWN_ERROR
from bayesvol.spec.sample import Sample

_FEWEST_FOR_LANES = 4


@dataclass(frozen=True)
class Likelihood:
    """A module with ``log_likelihood(values, *arguments)``, and its terms ``[draw, day]``.

    For several draws, ``totals`` gives it alone, and ``in_lanes`` gives it with its gradients if
    it has a fast way.
    """

    module: ModuleType
    arguments: tuple[Array, Array]
    by_day: Callable[[Array], Array]
    totals: Callable[[Array], Array]
    in_lanes: Callable[[Array], tuple[Array, Array] | None] = lambda values: None

    def __call__(self, values: Array) -> tuple[float, Array]:
        return self.module.log_likelihood(values, *self.arguments)

    def of_each(self, values: Array) -> tuple[Array, Array]:
        """Give the total and the gradient for each of ``values[draw, value]``."""
        found = self.in_lanes(values) if len(values) >= _FEWEST_FOR_LANES else None
        totals, gradients = found or zip(*map(self, values), strict=True)
        return np.asarray(totals), np.asarray(gradients)


def of_series(training: Sample) -> Likelihood:
    """Give the likelihood of the returns and of any measures."""
    dynamics, data = training.dynamics, training.data
    return Likelihood(
        recursion.likelihood_module(dynamics),
        (data.series, data.packed),
        lambda values: lanes.few_log_densities(dynamics, values, data),
        lambda values: lanes.log_likelihoods(dynamics, values, data),
        lambda values: lanes.gradients(dynamics, values, data),
    )


@dataclass(frozen=True)
class Quotes:
    """Each quote's row of the data, its time value, and what turns an error in that into a loss."""

    rows: Array
    time_values: Array
    scales: Array
    counts: Array  # for each date, the independent quotes that its own are worth


def of_quotes(
    training: Sample, measure: Measure, quotes: Quotes, inversion: Inversion, joint: bool
) -> Likelihood:
    """Give the normal likelihood of pricing errors, on the grid that ``inversion`` has now."""
    dynamics, data, rows = training.dynamics, training.data, np.unique(quotes.rows)
    common = DATE_ERROR.name if DATE_ERROR.name in dynamics.layout.parameters else None
    module = moments.quote_likelihood_module(dynamics, measure, OWN_ERROR.name, common, joint)
    nodes, starts, groups, *rest = inversion.grid
    dates = np.searchsorted(groups[:-1, 1], np.arange(len(rows) + 1))
    groups = groups.copy()
    groups[:-1, 1] = rows[groups[:-1, 1]] + 1  # among the filter's states
    ordered = quotes.time_values[inversion.order], quotes.scales[inversion.order]
    packed = quote_kernels.pack((nodes, starts, groups, *rest), (*ordered, dates, quotes.counts))

    def by_day(values: Array) -> Array:
        densities = np.array([module.by_date(x, data.series, packed)[0] for x in values])
        if not joint:
            return densities
        days = np.array([recursion.log_densities(dynamics, x, data) for x in values])
        days[:, rows] += densities
        return days

    return Likelihood(module, (data.series, packed), by_day, lambda x: by_day(x).sum(axis=1))
