"""The source of a likelihood, composed with a map from coordinates and an added term."""

from collections.abc import Sequence

from bayesvol.engine.composite import POWER, Terms
from bayesvol.engine.dynamics import Layout
from bayesvol.engine.lowering import Listing, block, derivatives, indexed, symbols

_TEMPLATE = """
from {likelihood} import log_likelihood


@exact
def objective(z, centre, root, numbers, series, tables):
    x = np.empty({size})
    for i in range({size}):
        x[i] = centre[i]
        for j in range({size}):
            x[i] += root[i, j] * z[j]
    {setup}
    values = np.empty({values})
    {fill}
    total, pulled = log_likelihood(values, series, tables)
    total = {power} * total + {added}
    {body}
    slope = np.empty({size})
    {slopes}
    gradient = np.zeros({size})
    for i in range({size}):
        if not math.isfinite(total + slope[i]):
            return -math.inf, np.zeros({size})
        for j in range({size}):
            gradient[j] += root[i, j] * slope[i]
    return total, gradient


@exact
def place(points, numbers, values, added):
    {place_setup}
    for draw in range(len(added)):
        {place_body}
"""


def source(layout: Layout, likelihood: str, size: int, names: Sequence[str], terms: Terms) -> str:
    """Print ``place`` and ``objective``, around the likelihood in the module of that name."""
    x, numbers = symbols(["x"] * size), symbols(names)
    named, added = terms(x, dict(zip(names, numbers, strict=True)))
    values = [named[name] for name in layout.values]
    pulled = symbols(layout.parameters)
    power = numbers[list(names).index(POWER)]
    chained = added + power * sum(a * b for a, b in zip(pulled, values, strict=False))
    code = Listing("c", indexed("x", x) | indexed("numbers", numbers), indexed("pulled", pulled))
    each = Listing("d", indexed("numbers", numbers), indexed("points", x, "draw"))
    each.store({f"values[draw, {i}]": one for i, one in enumerate(values)} | {"added[draw]": added})
    return _TEMPLATE.format(
        place_setup=block(each.setup, 1),
        place_body=block(each.body, 2),
        likelihood=likelihood,
        size=size,
        values=len(values),
        fill=block([f"values[{i}] = {code(value)}" for i, value in enumerate(values)], 1),
        power=code(power),
        added=code(added),
        slopes=block([f"slope[{i}] = {code(d)}" for i, d in enumerate(derivatives(chained, x))], 1),
        setup=block(code.setup, 1),
        body=block(code.body, 1),
    )
