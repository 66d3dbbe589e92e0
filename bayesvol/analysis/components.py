"""The two components of a model with a long-run level, its lag weights and its drivers' shares."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array, DateSelection, IntArray
from bayesvol.analysis.series import by_formula
from bayesvol.engine.terms import term_arguments
from bayesvol.plots import quantities as plots
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.quantity import Quantity, two_levels
from bayesvol.spec.drivers import Driver


class Components(Quantity):
    """Volatility and its parts. ``draws`` has chain, draw, and an item for each part and date."""

    _draw = staticmethod(plots.components)


class LagWeights(Quantity):
    """MIDAS weights. ``draws`` has chain, draw, and an item for each driver and lag."""

    _draw = staticmethod(plots.lag_weights)


class VarianceShares(Quantity):
    """Variance ratios. ``draws`` has chain, draw and source."""

    _draw = staticmethod(plots.variance_shares)


def _drivers(posterior: Posterior, verb: str) -> dict[int, Driver]:
    """Find the drivers of the long-run component, by the number of their term."""
    spec = posterior.spec
    if not spec.long_run_terms:
        raise InputError(
            f"{verb} needs a long-run component, and {posterior.spec.name} has none. Use "
            "GARCHMIDAS or MacroHVMIDAS."
        )
    found = ((i, spec.sources[i]) for i in spec.long_run_terms)
    return {i: source for i, source in found if isinstance(source, Driver)}


def parts_after(posterior: Posterior, values: Array, rows: IntArray) -> dict[str, Array]:
    """Give each part's ``variance[draw, row]`` on the day after each row."""
    dynamics, drivers = posterior.dynamics, _drivers(posterior, "components()").values()
    p, state, days = posterior.after(values, rows)
    tau = dynamics.long_run_component(p, days)
    ordinary = dynamics.variance(p, state, posterior.days(values, rows, events=False))
    parts = {
        "total": dynamics.variance(p, state, days),
        "long-run": tau,
        "short-run": ordinary / tau,
    }
    typical = posterior.typical_day(values)  # a driver's part has the others at their mean
    for name, term in ((driver.name, driver.term.name) for driver in drivers if len(drivers) > 1):
        parts[name] = dynamics.long_run_component(p, typical | {term: days[term]})
    return parts


def components(posterior: Posterior, dates: DateSelection | None, draws: int | None) -> Components:
    """Give the components, as ``Result.components`` describes."""
    _drivers(posterior, "components()")  # or refuse the model, before its dates
    rows = posterior.rows("all" if dates is None else dates)
    names = list(parts_after(posterior, posterior.point.values, rows - 1))

    def compute(values: Array) -> Array:
        parts = parts_after(posterior, values, rows - 1).items()
        return np.hstack(
            [np.sqrt(x) if key == "short-run" else posterior.annualised(x) for key, x in parts]
        )

    title = "Components of volatility: annualised, but for short-run, which is a factor on long-run"
    items = two_levels(component=names, date=posterior.index[rows])
    return by_formula(Components, title, posterior, compute, draws, items)


def lag_weights(posterior: Posterior, draws: int | None) -> LagWeights:
    """Give the weights, as ``Result.lag_weights`` describes."""
    drivers = _drivers(posterior, "lag_weights()")
    tables = posterior.require_data("lag_weights()").data.tables

    def compute(values: Array) -> Array:
        arguments = term_arguments(posterior.dynamics, values)
        return np.hstack([tables[i].weights(arguments[i]) for i in drivers])

    lags = {driver.name: driver.weights.lags for driver in drivers.values()}
    items = two_levels(driver=list(lags), lag=np.arange(1, max(lags.values()) + 1))
    items = items[[lag <= lags[name] for name, lag in items]]
    title = "Lag weights, which sum to 1 for each driver; lag 1 is its latest known value"
    count = len(posterior.draws) if draws is None else draws
    return by_formula(LagWeights, title, posterior, compute, count, items)


def variance_shares(posterior: Posterior, draws: int | None) -> VarianceShares:
    """Give the variance ratios, as ``Result.variance_shares`` describes."""
    drivers, rows = _drivers(posterior, "variance_shares()").values(), posterior.rows("all")
    names = [*(driver.name for driver in drivers), "long-run", "short-run"]

    def compute(values: Array) -> Array:
        parts = parts_after(posterior, values, rows - 1)
        spreads = {name: np.log(part).var(axis=1) for name, part in parts.items()}
        shares = [spreads.get(name, spreads["long-run"]) for name in names]
        return np.column_stack(shares) / spreads["total"][:, None]

    title = (
        "Variance shares: the variance of each part's logarithm over that of log h. Correlated "
        "parts need not add up to 1"
    )
    items = pd.Index(names, name="source")
    return by_formula(VarianceShares, title, posterior, compute, draws, items)
