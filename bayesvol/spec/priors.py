"""Priors as data: the name of a PyMC distribution, and its arguments."""

import contextlib
import functools
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvol._messages import InputError, is_finite_number, suggestion
from bayesvol._typing import Real
from bayesvol.engine import printers
from bayesvol.engine.cache import remembered
from bayesvol.engine.compat import imported
from bayesvol.engine.recording import tape_of

_UNUSABLE = ("Interpolated", "PolyaGamma", "Rice", "VonMises")


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior density, named as in PyMC.

    The joint prior is the product of these densities, truncated to the parameters that the model
    admits. ``"Flat"`` and ``"HalfFlat"`` are allowed.

    Parameters
    ----------
    distribution : str
        A continuous distribution of one variable, such as ``"Beta"``.
    **arguments : float
        Its arguments, in the units of the parameter, which follow those of your returns.

    Examples
    --------
    >>> import bayesvol as bv
    >>> model = bv.GARCH(priors={"alpha": bv.Prior("Beta", alpha=2, beta=8)})
    >>> print(model.options["priors"]["alpha"])
    Beta(alpha=2, beta=8)
    """

    distribution: str
    _arguments: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, /, **arguments: float) -> None:
        if not isinstance(distribution, str):
            raise InputError("Name a prior's distribution as text: Prior('Beta', alpha=2, beta=8).")
        for name, value in arguments.items():
            if not is_finite_number(value):
                raise InputError(
                    f"The argument {name} of the {distribution} prior must be a finite number; got "
                    f"{value!r}. For a hierarchical prior, use model.build in your own pm.Model."
                )
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "_arguments", tuple((k, float(v)) for k, v in arguments.items()))

    @property
    def arguments(self) -> dict[str, float]:
        """A copy of the arguments."""
        return dict(self._arguments)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prior):
            return NotImplemented
        return (self.distribution, self.arguments) == (other.distribution, other.arguments)

    def __hash__(self) -> int:
        return hash((self.distribution, frozenset(self._arguments)))

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={value:g}" for name, value in self.arguments.items())
        return f"{self.distribution}({listed})"

    def __repr__(self) -> str:
        listed = "".join(f", {name}={value!r}" for name, value in self.arguments.items())
        return f"Prior({self.distribution!r}{listed})"


def random_variable(prior: Prior, **changes: Real) -> Real:
    """Make the prior an unnamed PyMC variable; ``changes`` replace or add arguments."""
    # PyTensor would hold a plain 0.5 in single precision, and take its logarithm so too.
    given = {**prior.arguments, **changes}
    arguments = {name: np.array(x) if isinstance(x, float) else x for name, x in given.items()}
    return _distribution(prior.distribution).dist(**arguments)


def log_density(prior: Prior, value: Real, arguments: Mapping[str, Real]) -> Real:
    """Build the prior's log density, with these arguments in place of its own."""
    if tape := tape_of(value):
        return tape.note("prior", prior.distribution, dict(arguments), value)
    return imported("pymc").logp(random_variable(prior, **arguments), value)


@functools.cache
def support(prior: Prior) -> tuple[float, float]:
    """Find the interval on which the prior has mass, and refuse a prior that PyMC would."""
    # A program for the prior's form spares PyMC's import, whatever the numbers.
    form = "support", prior.distribution, *prior.arguments
    from bayesvol.engine import special  # which imports Numba

    names: dict[str, Any] = vars(special) | {"x": list(prior.arguments.values()), "holds": False}
    if program := remembered(form, lambda: _printed_support(prior)):
        with contextlib.suppress(ArithmeticError, TypeError, ValueError):
            exec(program, names)
    ends = names["results"] if names["holds"] else _support_by_pymc(prior)
    return min(ends), max(ends)  # under an upper bound alone, PyMC's transform falls


def _printed_support(prior: Prior) -> str | None:
    def formulas(*arguments: Real) -> tuple[list[Real], Real]:
        variable = random_variable(prior, **dict(zip(prior.arguments, arguments, strict=True)))
        *ends, inside = _ends_and_inside(variable)
        return ends, imported("pymc").logp(variable, inside)

    _support_by_pymc(prior)  # which refuses a wrong form
    try:
        return printers.checked.source(formulas, len(prior.arguments))
    except NotImplementedError:
        return None


def _ends_and_inside(variable: Real) -> list[Real]:
    from pymc.distributions.transforms import _default_transform

    from bayesvol.engine.graph import scalar

    node, points = variable.owner, [scalar(x) for x in (-math.inf, math.inf, 0.0)]
    transform = _default_transform(node.op, variable)
    return points if transform is None else [transform.backward(x, *node.inputs) for x in points]


def _support_by_pymc(prior: Prior) -> tuple[float, float]:
    pm = imported("pymc")
    from bayesvol.engine.graph import evaluate, stack

    signature = inspect.signature(_distribution(prior.distribution).dist).parameters.values()
    accepted = [
        one.name for one in signature if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    for name in prior.arguments:
        if name not in accepted:  # PyMC may pass over it in silence
            raise InputError(
                f"The {prior.distribution} prior has no argument {name!r}. It takes "
                f"{', '.join(accepted) or 'none'}."
            )
    try:
        variable = random_variable(prior)
    except (TypeError, ValueError) as error:
        raise _misused(prior, error) from None
    lower, upper, inside = evaluate(stack(_ends_and_inside(variable)))
    try:
        evaluate(pm.logp(variable, inside))
    except ValueError as error:
        raise _misused(prior, error) from None
    return float(lower), float(upper)


def _distribution(name: str) -> Any:
    continuous = imported("pymc.distributions.continuous")
    known = [name for name in continuous.__all__ if name not in _UNUSABLE]
    if name not in known:
        raise InputError(
            f"Unknown prior {name!r}.{suggestion(name, known)} Use the name of one of PyMC's "
            "continuous distributions, such as 'Normal', 'Beta' or 'Gamma'."
        )
    return getattr(continuous, name)


def _misused(prior: Prior, error: Exception) -> InputError:
    cause = str(error).splitlines()[0]
    return InputError(
        f"PyMC refuses the prior {prior}: {cause}. Give the arguments that "
        f"pm.{prior.distribution} takes."
    )
