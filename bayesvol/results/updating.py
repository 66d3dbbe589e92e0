"""A posterior on longer data, from the draws that were sampled on shorter ones.

A *proposal* holds those draws with their log-likelihoods. Every later update starts from it, so
that the noise of resampling does not pile up.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesvol._importing import xr
from bayesvol._messages import InputError, plural
from bayesvol._typing import Returns
from bayesvol.analysis.arviz_groups import total_logliks
from bayesvol.data.dates import label
from bayesvol.data.observations import Observations
from bayesvol.estimation import importance
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.continuing import continued
from bayesvol.results.storage.files import Estimate, Run
from bayesvol.spec.sample import Sample

# No parameter's name has a space.
_LOGLIK, _ROWS, PARETO_K, _SHARE = "log likelihood", "row count", "pareto k", "effective share"


def longer_data(
    posterior: Posterior, estimate: Estimate, returns: Returns, data: Mapping[str, object]
) -> Observations:
    """Add the user's new days to a posterior's, which must then go beyond the estimate's."""
    training = posterior.require_data("Running over new days")
    if posterior.state is not None:
        raise InputError("A given state cannot be filtered. Pass model.at the returns alone.")
    seen = continued(training, returns, data)
    if len(seen) == len(estimate.posterior.index):
        raise InputError(
            f"These returns have no day after the fit's last, {label(seen.index[-1])}. Pass "
            "later ones."
        )
    return seen


def reweighted(run: Run, training: Sample, longer: Sample) -> tuple[Run, bool]:
    """Give equally weighted draws for the ``longer`` data, and whether to trust the weights."""
    if (proposal := run.proposal) is None:
        logliks = ("chain", "draw"), total_logliks(run.sampled, training)
        proposal = run.sampled.assign({_LOGLIK: logliks, _ROWS: len(training.observations)})
    sampled = proposal.drop_vars([_LOGLIK, _ROWS, PARETO_K, _SHARE], errors="ignore")
    # Whole likelihoods, and not those of the new days, since a macro series may have been revised.
    gains = total_logliks(sampled, longer) - proposal[_LOGLIK].to_numpy()
    weights, rng = importance.Weights.of(gains.ravel()), np.random.default_rng(run.settings.seed)
    picked = importance.resampled(weights.shares, gains.size, rng)
    draws = {name: x.to_numpy().ravel()[picked].reshape(gains.shape) for name, x in sampled.items()}
    proposal = proposal.assign({PARETO_K: weights.k, _SHARE: weights.effective_share})
    return replace(run, sampled=sampled.copy(data=draws), proposal=proposal), weights.is_reliable


def warnings(proposal: xr.Dataset) -> list[str]:
    """Word weights that are too uneven to trust."""
    k, share = float(proposal[PARETO_K]), float(proposal[_SHARE])
    notice = (
        f"The reweighting is unreliable: Pareto k is {k:.2f}, and {share:.0%} of the draws are "
        "effective. Update without refit=False."
    )
    return [] if importance.is_reliable(k, share, proposal[_LOGLIK].size) else [notice]


def describe(proposal: xr.Dataset, rows: int) -> str:
    """Say how the draws were made."""
    return (
        f" The draws were reweighted for the last {plural(rows - int(proposal[_ROWS]), 'return')}: "
        f"Pareto k is {float(proposal[PARETO_K]):.2f}, and {float(proposal[_SHARE]):.0%} of them "
        "are effective."
    )
