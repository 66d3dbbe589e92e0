"""NUTS: by nutpie on the compiled density, or by either sampler on the PyMC model."""

from __future__ import annotations

import functools
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import nutpie
import pymc as pm
from nutpie.sample import CompiledModel

from bayesvol._importing import xr
from bayesvol._limits import MOST_ITERATIONS, check_memory, check_size, check_work
from bayesvol._messages import InputError, check_choice, check_count, check_probability
from bayesvol._typing import Array
from bayesvol.engine.compat import InferenceData, inference_groups
from bayesvol.engine.graph import BACKENDS
from bayesvol.engine.threads import thread_count
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.nutpie_adapter import WHITENED, for_nutpie
from bayesvol.estimation.pymc_model import assemble

# Short samples often diverge at the first, and seldom at the second, which takes twice as long.
ACCEPTANCE_RATES = (0.9, 0.99)
_NUMBERS_PER_DRAW = 12  # a parameter or more, and the statistics that either sampler keeps


@dataclass
class Settings:
    """Checked settings of a run, with its seed chosen."""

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
        # Both samplers record the warm-up too, and nutpie ends the process if it finds no room.
        sizes = {"tune + draws": self.tune + self.draws, "chains": self.chains}
        check_memory(_NUMBERS_PER_DRAW, **sizes)
        if self.target_accept is not None:
            self.target_accept = check_probability("target_accept", self.target_accept)
        seed = secrets.randbits(31) if self.seed is None else self.seed
        self.seed = check_count("seed", seed, least=0)
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2**63; got {self.seed}.")
        check_choice("sampler", self.sampler, ("nutpie", "pymc"))
        check_choice("backend", self.backend, BACKENDS)

    def afresh(self) -> Settings:
        """Give the settings for another run, in which divergences again bring a second try."""
        is_default = self.target_accept == ACCEPTANCE_RATES[0]
        return replace(self, target_accept=None if is_default else self.target_accept)


def sample(
    target: LogPosterior, settings: Settings, progressbar: bool
) -> tuple[Settings, xr.Dataset, xr.Dataset]:
    """Give the settings that were used, draws of the free parameters, and the run's statistics."""
    run = _sampler(target, settings, progressbar)
    sizes = {name: getattr(settings, name) for name in ("draws", "tune", "chains")}
    for rate in (settings.target_accept,) if settings.target_accept else ACCEPTANCE_RATES:
        trace = run(target_accept=rate, cores=min(settings.chains, thread_count()), **sizes)
        posterior, statistics = inference_groups(trace, "posterior", "sample_stats")
        if not statistics["diverging"].any():
            break
    if WHITENED in posterior:
        free = target.parameters(posterior[WHITENED].to_numpy())
    else:
        free = {name: posterior[name].to_numpy() for name in target.space.free}
    numeric = {
        str(name): one.to_numpy()
        for name, one in statistics.items()
        if one.dims == ("chain", "draw") and one.dtype.kind in "biuf"
    }
    return replace(settings, target_accept=rate), _by_draw(free), _by_draw(numeric)


def _sampler(
    target: LogPosterior, settings: Settings, progressbar: bool
) -> Callable[..., InferenceData]:
    """Make a function of the arguments that both samplers take alike."""
    if (settings.sampler, settings.backend) == ("nutpie", "fast"):
        return functools.partial(_run_nutpie, for_nutpie(target), settings.seed, progressbar)
    with pm.Model(model=None):  # apart from any model that the user has open
        model = assemble(target.training, target, {}, settings.backend, None)
    if settings.sampler == "nutpie":
        compiled = nutpie.compile_pymc_model(model)
        return functools.partial(_run_nutpie, compiled, settings.seed, progressbar)
    return functools.partial(
        pm.sample,
        model=model,
        nuts_sampler="pymc",
        random_seed=settings.seed,
        progressbar=progressbar,
        compute_convergence_checks=False,
    )


def _run_nutpie(
    compiled: CompiledModel, seed: int | None, progressbar: bool, **shared: float
) -> InferenceData:
    """Sample to the end. A blocking call would answer an interrupt with half a trace."""
    running = nutpie.sample(
        compiled, seed=seed, save_warmup=False, progress_bar=progressbar, blocking=False, **shared
    )
    try:
        return running.wait()
    except BaseException as error:
        running.cancel()
        if "initialization points failed" in str(error):
            raise InputError(
                "The sampler found no point near the mode with a finite density, so the model "
                "hardly fits these data. Look at model.qmle, and try a simpler model or priors."
            ) from None
        raise


def _by_draw(arrays: Mapping[str, Array]) -> xr.Dataset:
    dataset = xr.Dataset({name: (("chain", "draw"), one) for name, one in arrays.items()})
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})
