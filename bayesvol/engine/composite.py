"""The compiled likelihood, composed with a map from coordinates and an added term."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType

from bayesvol._typing import Real
from bayesvol.engine import printers
from bayesvol.engine.cache import load_keyed
from bayesvol.engine.dynamics import Dynamics
from bayesvol.engine.recording import Symbols, fingerprint

POWER = "likelihood.power"
Terms = Callable[[tuple[Real, ...], Mapping[str, Real]], tuple[Mapping[str, Real], Real]]


def compile_objective(
    dynamics: Dynamics, likelihood: ModuleType, size: int, names: Sequence[str], terms: Terms
) -> ModuleType:
    """Compile ``objective(z, centre, root, numbers, series, tables) -> (value, gradient in z)``.

    At ``x = centre + root @ z``, ``terms(x, numbers by name)`` gives the model's values and a term
    to add to their log-likelihood, which is first multiplied by the number named ``POWER``.
    Where the sum is not finite, the value is minus infinity.

    Its module also has ``place(x[coordinate, draw], numbers, values[draw, value], added[draw])``.
    """
    layout, module = dynamics.layout, likelihood.__name__

    def formulas(symbols: Symbols) -> object:
        named, added = terms(symbols(["x"] * size), dict(zip(names, symbols(names), strict=True)))
        return [named[name] for name in layout.values], added

    key = "objective", module, layout.parameters, fingerprint(formulas)
    return load_keyed(key, lambda: printers.objective.source(layout, module, size, names, terms))
