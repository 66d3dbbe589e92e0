"""The compiled filter and its adjoint, which ``printers.filters`` prints."""

import functools
from collections.abc import Iterator
from types import ModuleType

from numpy.lib.stride_tricks import sliding_window_view

from bayesvol._typing import Array, Real
from bayesvol.engine import printers
from bayesvol.engine.cache import load_keyed
from bayesvol.engine.dynamics import Dynamics, filter_fingerprint
from bayesvol.engine.terms import Data
from bayesvol.engine.threads import batches


@functools.cache
def filter_module(dynamics: Dynamics) -> ModuleType:
    """Load ``filter_states(values, data) -> states[state, day]``, which ends on the next day."""
    key = "filter", filter_fingerprint(dynamics)
    return load_keyed(key, lambda: printers.filters.forward(dynamics))


@functools.cache
def likelihood_module(dynamics: Dynamics) -> ModuleType:
    """Load ``log_likelihood(values, series, tables) -> (total, gradient)``; constants get zero."""
    key = "likelihood", filter_fingerprint(dynamics)
    return load_keyed(key, lambda: printers.filters.likelihood(dynamics))


@functools.cache
def pullback_module(dynamics: Dynamics) -> ModuleType:
    """Load ``pullback(values, data, states, cotangent) -> (gradient, data_gradient)``."""
    key = "pullback", filter_fingerprint(dynamics)
    return load_keyed(key, lambda: printers.filters.pullback(dynamics))


def _states(dynamics: Dynamics, values: Array, columns: Array) -> Array:
    module = filter_module(dynamics)
    if not hasattr(module, "lag_history"):
        return module.filter_states(values, columns)
    # A state of nothing but lags is a view of their history, which saves a copy for each lag.
    return sliding_window_view(module.lag_history(values, columns), columns.shape[1] + 1)[:, ::-1]


def filter_states(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Run the filter, giving ``states[state, day]`` for every day and the one after the last."""
    return _states(dynamics, values, data.columns(dynamics, values))


def filter_each(dynamics: Dynamics, values: Array, data: Data) -> Iterator[Array]:
    """Run the filter for each of ``values[draw, value]``. Terms cost least for several at once."""
    for part in batches(len(values), 32):
        terms = data.terms(dynamics, values[part])
        for i, one in enumerate(values[part]):
            yield _states(dynamics, one, data.joined([term[i] for term in terms]))


def log_densities(dynamics: Dynamics, values: Array, data: Data) -> Array:
    """Give each day's term of the log-likelihood."""
    return dynamics.log_density(*filtered(dynamics, values, data))


def residuals(dynamics: Dynamics, values: Array, data: Data) -> tuple[Array, ...]:
    """Give each day's shocks, an array for each observable."""
    return dynamics.residuals(*filtered(dynamics, values, data))


def filtered(dynamics: Dynamics, values: Array, data: Data) -> tuple[Real, Real, Real]:
    """Give the arguments of a day's formulas, for every day of the data at once."""
    layout, columns = dynamics.layout, data.columns(dynamics, values)
    states = _states(dynamics, values, columns)[:, :-1]
    return layout.name_values(values), tuple(states), layout.name_columns(columns)
