"""NUTS: by nutpie on the compiled density, or by either sampler on the PyMC model."""

import functools
from collections.abc import Callable
from dataclasses import replace

import nutpie
import pymc as pm
from nutpie.sample import CompiledModel

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.engine.compat import InferenceData, inference_groups
from bayesvol.engine.threads import thread_count
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.nutpie_adapter import WHITENED, for_nutpie
from bayesvol.estimation.pymc_model import assemble
from bayesvol.estimation.settings import ACCEPTANCE_RATES, Settings


def sample(
    target: LogPosterior, settings: Settings, progressbar: bool
) -> tuple[Settings, dict[str, Array], dict[str, Array]]:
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
    return replace(settings, target_accept=rate), free, numeric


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
