"""Plain Python for scalar formulas, with the checks that PyMC has put into them."""

from collections.abc import Callable, Iterator, Sequence

from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import MakeVector, ScalarFromTensor
from pytensor.tensor.math import All

from bayesvol._typing import Real
from bayesvol.engine.lowering import Listing, indexed, symbols


def source(formulas: Callable[..., tuple[Sequence[Real], Real]], count: int) -> str:
    """Print statements that read ``x``, and set ``results`` and whether every check ``holds``.

    ``formulas`` takes ``count`` scalars. It gives the results, and a graph that has the checks.
    """
    x = symbols(["x"] * count)
    (results, checked), code = formulas(*x), Listing("v", indexed("x", x))
    nodes = (one.owner for one in ancestors([checked]) if one.owner)
    checks = (node.inputs[1:] for node in nodes if isinstance(node.op, CheckAndRaise))
    conditions = ", ".join(code(one) for check in checks for one in _single(check))
    listed = ", ".join(map(code, results))
    return "\n".join([*code.setup, f"results = {listed}", f"holds = all([{conditions}])"])


def _single(conditions: Sequence[Real]) -> Iterator[Real]:
    """Take apart the conditions that join several."""
    for one in conditions:
        if one.owner and isinstance(one.owner.op, All | MakeVector | ScalarFromTensor):
            yield from _single(one.owner.inputs)
        else:
            yield one
