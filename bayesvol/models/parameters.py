"""How a model declares its parameters, and the conditions that join them."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from bayesvol._messages import InputError
from bayesvol._typing import Real
from bayesvol.engine.dynamics import Values
from bayesvol.models.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model, declared for returns whose variance is 1.

    Parameters
    ----------
    name : str
        Its symbol, by which formulas read it as ``p.name``.
    prior : Prior
        The default prior of ``parameter / s**power``, where ``s`` is the standard deviation of
        the training returns.
    guess : float or tuple of float
        Where the optimiser starts, on that same scale. With tuples, start k takes each
        parameter's k-th guess.
    power : int
        The power of the returns' unit that the parameter carries: 1 for a mean, 2 for a variance.
    positive : bool
        Whether it is at least zero, unless the model is made with ``positive=False``.
    lower, upper : float
        Bounds that always hold, on the scale of the prior.
    meaning : str
        A few words for the printed model.

    Examples
    --------
    >>> import bayesvol as bv
    >>> omega = bv.Parameter(
    ...     "omega", bv.Prior("Normal", mu=0, sigma=0.5), guess=0.05, power=2, positive=True
    ... )
    """

    name: str
    prior: Prior
    _: KW_ONLY
    guess: float | tuple[float, ...]
    power: int = 0
    positive: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    meaning: str = ""

    def __post_init__(self) -> None:
        if not self.name.isidentifier():
            raise InputError(f"A parameter's name must be a Python name; got {self.name!r}.")


@dataclass(frozen=True)
class Constraint:
    """A condition on several parameters, which holds where ``slack`` is not negative."""

    condition: str
    slack: Callable[[Values], Real]
    option: str  # the model option that switches it off
    strict: bool = False


def normal(mu: float, sigma: float) -> Prior:
    """Make the default prior of nearly every parameter; bounds truncate it."""
    return Prior("Normal", mu=mu, sigma=sigma)
