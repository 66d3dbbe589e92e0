"""The settings of a sampler's run."""

import secrets
from dataclasses import dataclass, replace

from bayesvol._limits import MOST_ITERATIONS, check_memory, check_size, check_work
from bayesvol._messages import InputError, check_choice, check_count, check_probability

BACKENDS = ("fast", "scan")
# Short samples often diverge at the first, and seldom at the second, which takes twice as long.
ACCEPTANCE_RATES = (0.9, 0.99)
_NUMBERS_PER_DRAW = 12  # a parameter or more, and the statistics that a sampler keeps


@dataclass
class Settings:
    """Checked settings of a run, with its seed chosen.

    After the run they name its route: ``sampler`` is still "auto" only for an independence chain.
    """

    draws: int
    tune: int
    chains: int
    target_accept: float | None
    seed: int | None
    sampler: str
    backend: str

    def __post_init__(self) -> None:
        self.draws = check_size("draws", self.draws, least=8)
        self.tune = check_size("tune", self.tune)
        self.chains = check_size("chains", self.chains)
        iterations = self.chains * (self.tune + self.draws)
        check_work("chains times the sum of tune and draws", iterations, MOST_ITERATIONS)
        # NUTS records the warm-up too, and nutpie ends the process if it finds no room.
        sizes = {"tune + draws": self.tune + self.draws, "chains": self.chains}
        check_memory(_NUMBERS_PER_DRAW, **sizes)
        if self.target_accept is not None:
            self.target_accept = check_probability("target_accept", self.target_accept)
        seed = secrets.randbits(31) if self.seed is None else self.seed
        self.seed = check_count("seed", seed, least=0)
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2**63; got {self.seed}.")
        check_choice("sampler", self.sampler, ("auto", "nutpie", "pymc"))
        check_choice("backend", self.backend, BACKENDS)
        if self.sampler == "auto" and (self.target_accept or self.backend == "scan"):
            self.sampler = "nutpie"

    def afresh(self) -> "Settings":
        """Give the settings for another run, in which divergences again bring a second try."""
        is_default = self.target_accept == ACCEPTANCE_RATES[0]
        return replace(self, target_accept=None if is_default else self.target_accept)
