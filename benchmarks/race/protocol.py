"""What the driver and the contestants hand each other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

NGARCH_PARAMETERS = ("lam", "omega", "alpha", "gamma", "beta")
GJR_PARAMETERS = ("mu", "omega", "alpha", "gamma", "beta")


@dataclass(frozen=True)
class Course:
    """Percent returns, and a normal approximation of their posterior in the peers' coordinates.

    The peers sample ``z``, where the coordinates are ``mode + root @ z``. That starts them at the
    posterior with a dense mass matrix, free of charge. bayesvol is given the returns alone.
    """

    returns: np.ndarray
    mode: np.ndarray
    root: np.ndarray


@dataclass(frozen=True)
class Sizes:
    """The number of chains, and the draws of warm-up and draws kept in each."""

    chains: int
    tune: int
    draws: int


@dataclass(frozen=True)
class Outcome:
    """Draws as ``values[chain, draw, parameter]``, or a point estimate as ``values[parameter]``."""

    values: np.ndarray
    divergences: int = 0


# A fit may leave its draws to be fetched once the clock has stopped.
Fitter = Callable[[int], Outcome | Callable[[], Outcome]]


@dataclass(frozen=True)
class Job:
    """The work of one process: ``least`` fits, then up to ``most`` within ``patience`` seconds."""

    module: str
    course: Course
    sizes: Sizes
    seed: int
    least: int = 1
    most: int = 1
    patience: float = 0.0
    profile_from: int | None = None  # the fit at which a profile starts; 0 takes in the imports


@dataclass(frozen=True)
class Record:
    """What one process measured. ``whole`` and ``megabytes`` end at its first result."""

    importing: float
    preparing: float
    whole: float
    megabytes: float
    seconds: list[float]
    outcomes: list[Outcome]
