"""NUTS: by nutpie on the compiled density, or by either sampler on the PyMC model."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr

from bayesvol._messages import InputError, check_choice, check_count, check_probability
from bayesvol._typing import Array
from bayesvol.engine.compat import inference_groups
from bayesvol.engine.graph import BACKENDS
from bayesvol.engine.threads import thread_count
from bayesvol.estimation.handover import WHITENED, for_nutpie
from bayesvol.estimation.pymc_model import assemble
from bayesvol.estimation.target import Target
from bayesvol.models.training import Training


@dataclass
class Settings:
    """Checked settings of a run, with its seed chosen."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int | None
    sampler: str
    backend: str

    def __post_init__(self) -> None:
        self.draws = check_count("draws", self.draws, least=4)
        self.tune = check_count("tune", self.tune)
        self.chains = check_count("chains", self.chains)
        self.target_accept = check_probability("target_accept", self.target_accept)
        seed = secrets.randbits(31) if self.seed is None else self.seed
        self.seed = check_count("seed", seed, least=0)
        if self.seed >= 2**63:
            raise InputError(f"seed must be below 2**63; got {self.seed}.")
        check_choice("sampler", self.sampler, ("nutpie", "pymc"))
        check_choice("backend", self.backend, BACKENDS)

    @property
    def shared(self) -> dict[str, Any]:
        """The arguments that both samplers take alike."""
        names = ("draws", "tune", "chains", "target_accept")
        cores = min(self.chains, thread_count())
        return {name: getattr(self, name) for name in names} | {"cores": cores}


def sample(
    training: Training, start: Mapping[str, float], settings: Settings, progressbar: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """Give draws of the free parameters, and the sampler's statistics."""
    target = Target(training, start)
    if settings.sampler == "pymc":
        trace = pm.sample(
            model=assemble(training, target, {}, settings.backend),
            nuts_sampler="pymc",
            random_seed=settings.seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            **settings.shared,
        )
    elif settings.backend == "scan":
        model = assemble(training, target, {}, settings.backend)
        trace = _run_nutpie(nutpie.compile_pymc_model(model), settings, progressbar)
    else:
        trace = _run_nutpie(for_nutpie(target), settings, progressbar)
    posterior, statistics = inference_groups(trace, "posterior", "sample_stats")
    if WHITENED in posterior:
        free = target.parameters(posterior[WHITENED].to_numpy())
    else:
        free = {name: posterior[name].to_numpy() for name in target.space.free}
    return _by_draw(free), _by_draw(
        {
            str(name): one.to_numpy()
            for name, one in statistics.items()
            if one.dims == ("chain", "draw") and one.dtype.kind in "biuf"
        }
    )


def _run_nutpie(compiled: Any, settings: Settings, progressbar: bool) -> Any:
    """Sample to the end. A blocking call would answer an interrupt with half a trace."""
    running = nutpie.sample(
        compiled,
        seed=settings.seed,
        save_warmup=False,
        progress_bar=progressbar,
        blocking=False,
        **settings.shared,
    )
    try:
        return running.wait()
    except BaseException:
        running.cancel()
        raise


def _by_draw(arrays: Mapping[str, Array]) -> xr.Dataset:
    dataset = xr.Dataset({name: (("chain", "draw"), one) for name, one in arrays.items()})
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})
