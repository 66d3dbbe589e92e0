"""Per-day inputs that are linear in data, with coefficients that depend on the parameters.

A long-run filter, a regressor and a set of event days are all such terms. The functions here run
on arrays and on symbols; ``term_kernels`` has the compiled pair that the likelihood uses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesvol._typing import Array, IntArray, Real
from bayesvol.engine import maths
from bayesvol.engine.dynamics import Dynamics, Term


@dataclass(frozen=True)
class DesignMatrix:
    """The data of a term: day t has the column ``positions[t]`` of ``design[coefficient, column]``.

    The weights of a lagged term are the softmax of its arguments times ``features[argument, lag]``.
    Its design holds the data already filtered by each row of ``basis[coefficient, lag]``, which
    spans all possible weights, so the cost does not grow with the number of lags.
    """

    design: Array
    positions: Array
    features: Array = field(default_factory=lambda: np.empty((0, 0)))
    basis: Array = field(default_factory=lambda: np.empty((0, 0)))

    def on(self, days: Array) -> "DesignMatrix":
        """Keep only what these days read."""
        used, positions = np.unique(self.positions[days], return_inverse=True)
        return replace(self, design=self.design[:, used], positions=positions)

    def weights(self, arguments: Real) -> Real:
        """Give ``weights[..., lag]``, which sum to 1."""
        logs = arguments[..., 1:] @ self.features
        raised = maths.exp(logs - logs.max(axis=-1, keepdims=True))
        return raised / raised.sum(axis=-1, keepdims=True)

    def coefficients(self, term: Term, arguments: Real) -> Real:
        if not term.lagged:
            return arguments
        return arguments[..., :1] * (self.weights(arguments) @ self.basis.T)

    def sums(self, coefficients: Real) -> Real:
        """Give ``sums[..., day]``."""
        return (coefficients @ self.design)[..., self.positions]

    def flat(self) -> Array:
        """Give the sizes, then each array. A design without lags is mostly zeros, so is sparse."""
        design = self.design.ravel()
        if not self.features.size:
            rows, columns = np.nonzero(self.design)
            bounds = np.searchsorted(rows, np.arange(len(self.design) + 1))
            design = np.concatenate([bounds, _as_bits(columns), self.design[rows, columns]])
        sizes = [*self.design.shape, *self.features.shape, len(design)]
        lagging = self.features.ravel(), self.basis.ravel()
        return np.concatenate([sizes, design, *lagging, _as_bits(self.positions)])


def _as_bits(indices: Array) -> Array:
    """Let indices travel among floats, and be read without converting each."""
    return indices.astype(np.uint64).view(float)


def term_arguments(dynamics: Dynamics, values: Real) -> list[Real]:
    """Give each term's ``arguments[..., argument]`` from ``values[..., value]``."""
    p = dynamics.layout.name_values(values.T)
    return [maths.stack(term.arguments(p)) for term in dynamics.terms]


def term_coefficients(
    dynamics: Dynamics, values: Real, tables: Sequence[DesignMatrix]
) -> list[Real]:
    """Give each term's ``coefficients[..., coefficient]``."""
    triples = zip(dynamics.terms, tables, term_arguments(dynamics, values), strict=True)
    return [table.coefficients(term, arguments) for term, table, arguments in triples]


@dataclass(frozen=True)
class Data:
    """What a filter reads: ``series[observable or input, day]``, and a table for each term.

    The tables run one day further than the series.
    """

    series: Array
    tables: tuple[DesignMatrix, ...] = ()

    def terms(self, dynamics: Dynamics, values: Real, days: Array | None = None) -> list[Real]:
        """Give each term's ``value[..., day]``, for all days or for some."""
        found = term_coefficients(dynamics, values, self.tables)
        tables = self.tables if days is None else [table.on(days) for table in self.tables]
        triples = zip(dynamics.terms, tables, found, strict=True)
        return [term.link(table.sums(coefficients)) for term, table, coefficients in triples]

    def joined(self, terms: Sequence[Array]) -> Array:
        """Give ``columns[column, day]``: the series, then one draw's terms."""
        return np.vstack([self.series, *(term[:-1] for term in terms)]) if terms else self.series

    def columns(self, dynamics: Dynamics, values: Array) -> Array:
        return self.joined(self.terms(dynamics, values))

    @cached_property
    def packed(self) -> Array:
        """The tables as one array, which ``term_kernels`` reads: their offsets, then each."""
        flat = [table.flat() for table in self.tables]
        offsets = np.cumsum([len(flat), *map(len, flat)])[:-1]
        return np.concatenate([offsets, *flat], dtype=float)

    @cached_property
    def by_column(self) -> tuple[IntArray, tuple[IntArray, IntArray, Array]]:
        """The designs as the blocks of one sparse matrix, whose columns go in pairs.

        After ``columns[term, day]`` come where each pair starts, and its rows and their entries.
        """
        columns = np.empty((len(self.tables), self.series.shape[1] + 1), np.int64)
        counts, rows, entries, height = (
            [np.zeros(1, int)],
            [np.empty(0, int)],
            [np.empty((0, 2))],
            0,
        )
        for i, table in enumerate(self.tables):
            columns[i] = 2 * (sum(map(len, counts)) - 1) + table.positions
            design = np.pad(table.design, [(0, 0), (0, table.design.shape[1] % 2)])
            pairs = design.reshape(len(design), -1, 2).swapaxes(0, 1)
            is_set = (pairs[..., 0] != 0) | (pairs[..., 1] != 0)
            counts.append(is_set.sum(axis=1))
            rows.append(height + is_set.nonzero()[1])
            entries.append(pairs[is_set])
            height += len(design)
        starts = np.concatenate(counts).cumsum().astype(np.uint64)
        return columns, (starts, np.concatenate(rows).astype(np.uint32), np.concatenate(entries))
