"""The source of an affine model's generating function, and of the likelihood of quotes."""

from bayesvol._typing import Real
from bayesvol.engine.dynamics import Dynamics, Measure
from bayesvol.engine.lowering import Listing, block, derivatives, indexed, symbols
from bayesvol.engine.moments import one_day
from bayesvol.engine.quote_kernels import LANES

_RECURSION = """
from bayesvol.engine.quote_kernels import invert


@fast
def mgf_coefficients(values, nodes, starts):
    coefficients = np.empty(starts[-1] * {width})
    {setup}
    for panel in range(len(starts) - 1):
        u = nodes[panel * {lanes} :]
        for cell in range({width}):
            coefficients[starts[panel] * {width} + cell] = 0.0
        for t in range(starts[panel], starts[panel + 1] - 1):
            today = coefficients[t * {width} :]
            for lane in range({lanes}):
                {body}
                {store}
    return coefficients


@fast
def price(all_values, states, grid, variances, tests, out, tails, roughness):
    for draw in range(len(all_values)):
        coefficients = mgf_coefficients(all_values[draw], grid[0], grid[1])
        invert(coefficients, states[draw], grid, variances, tests, out[draw], tails, roughness)
"""

_LIKELIHOOD = """
from bayesvol.engine.quote_kernels import quote_densities, unpack
from {recursion} import mgf_coefficients
from {filter} import filter_states
from {pullback} import pullback
{import_series}


@fast
def pull(values, nodes, starts, coefficients, cotangent):
    {setup}
    {sums} = {zeros}
    for panel in range(len(starts) - 1):
        u = nodes[panel * {lanes} :]
        for t in range(starts[panel + 1] - 2, starts[panel] - 1, -1):
            today, pulled = coefficients[t * {width} :], cotangent[t * {width} :]
            for lane in range({lanes}):
                {body}
                {store}
    return np.array([{sums}])


@fast
def by_date(values, series, packed):
    grid, quotes = unpack(packed)
    states = filter_states(values, series)
    coefficients = mgf_coefficients(values, grid[0], grid[1])
    found = quote_densities(coefficients, states, grid, quotes, values[{own}], {common})
    densities, on_coefficients, on_states, on_own, on_common = found
    gradient = pullback(values, series, states, on_states)[0]
    for i, slope in enumerate(pull(values, grid[0], grid[1], coefficients, on_coefficients)):
        gradient[i] += slope
    gradient[{own}] += on_own
    {pull_common}
    return densities, gradient


@fast
def log_likelihood(values, series, packed):
    densities, gradient = by_date(values, series, packed)
    total, slopes = {series_part}
    for i in range(len(gradient)):
        gradient[i] += slopes[i]
    return total + densities.sum(), gradient
"""


class _Day:
    """One day of the recursion as symbols."""

    def __init__(self, dynamics: Dynamics, measure: Measure) -> None:
        self.values, u, self.parts, self.following = one_day(dynamics, measure, symbols)
        self.reads = {u: "u[lane]"} | dict(zip(self.parts, self.cells("today"), strict=True))
        self.sizes = {"lanes": LANES, "width": LANES * len(self.parts)}

    def cells(self, array: str, days_on: int = 0) -> list[str]:
        first = days_on * len(self.parts)
        return [f"{array}[{(first + i) * LANES} + lane]" for i in range(len(self.parts))]

    def listing(self, reads: dict[Real, str]) -> Listing:
        return Listing("m", indexed("values", self.values), self.reads | reads)


def recursion(dynamics: Dynamics, measure: Measure) -> str:
    """Print ``mgf_coefficients`` and ``price``."""
    day = _Day(dynamics, measure)
    code = day.listing({})
    pairs = zip(day.cells("today", 1), day.following, strict=True)
    store = block([f"{cell} = {code(value)}" for cell, value in pairs], 4)
    printed = {"setup": block(code.setup, 1), "body": block(code.body, 4), "store": store}
    return _RECURSION.format(**printed, **day.sizes)


def likelihood(
    dynamics: Dynamics, measure: Measure, own: str, common: str | None, modules: dict[str, str]
) -> str:
    """Print ``log_likelihood``, which calls the ``modules`` of these names."""
    day, names = _Day(dynamics, measure), dynamics.layout.parameters
    weights = symbols(["weight"] * len(day.parts))
    code = day.listing(dict(zip(weights, day.cells("pulled", 1), strict=True)))
    chained = sum(weight * value for weight, value in zip(weights, day.following, strict=True))
    sums = [f"sum{i}" for i in range(len(names))]
    slopes = derivatives(chained, [*day.values[: len(names)], *day.parts])
    pairs = zip(sums + day.cells("pulled"), slopes, strict=True)
    store = block([f"{target} += {code(slope)}" for target, slope in pairs], 4)
    series = modules.get("series")
    return _LIKELIHOOD.format(
        **modules,
        import_series=f"from {series} import log_likelihood as of_series" if series else "",
        series_part="of_series(values, series, packed[:0])" if series else "0.0, 0.0 * gradient",
        setup=block(code.setup, 1),
        body=block(code.body, 4),
        store=store,
        sums=", ".join(sums),
        zeros=", ".join(["0.0"] * len(sums)),
        own=names.index(own),
        common=f"values[{names.index(common)}]" if common else "0.0",
        pull_common=f"gradient[{names.index(common)}] += on_common" if common else "",
        **day.sizes,
    )
