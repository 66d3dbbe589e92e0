"""A Gibbs sampler in two blocks, for a likelihood that is costly only in the error's parameters.

Given those, the filter's errors are linear in the emulator's terms, so many of the model's
parameters cost as little as one run of the filter. Each block picks among its state and some
independent proposals, in proportion to their weights (Tjelmeland 2004), which is exact.
"""

from typing import NamedTuple

import numpy as np

from bayesvol._typing import Array
from bayesvol.calibration.persistent.likelihood import Density
from bayesvol.engine.threads import batches
from bayesvol.estimation.diagnostics import HIGHEST_R_HAT, LOWEST_ESS, diagnose
from bayesvol.estimation.independence import Chains
from bayesvol.estimation.proposal import Proposal
from bayesvol.estimation.sampling import by_draw
from bayesvol.estimation.settings import Settings

_MODEL_PROPOSALS, _ERROR_PROPOSALS = 64, 4  # for each draw
_SWEEPS_AT_ONCE, _THINNING = 100, 3
_WIDE_SHARE, _WIDENING = 0.2, 1.1
_WORTH_OF_THE_CURVATURE = 50  # in draws of the warm-up


class _Offered(NamedTuple):
    """Points of one block, as ``[..., coordinate]``, with the logs of their prior and proposal."""

    x: Array
    log_prior: Array
    log_proposal: Array
    terms: Array

    def at(self, index: int | tuple[Array, Array]) -> "_Offered":
        return _Offered(*(array[index] for array in self))

    def after(self, state: "_Offered") -> "_Offered":
        """Put each chain's state before its proposals."""
        return _Offered(
            *(np.concatenate([a[:, None], b], 1) for a, b in zip(state, self, strict=True))
        )


class _Sampler:
    def __init__(
        self, density: Density, of_model: Proposal, chains: int, rng: np.random.Generator
    ) -> None:
        self._density, self._of_model, self._chains, self._rng = density, of_model, chains, rng
        self._model = self._offer(of_model, (chains,), is_centre=True)

    def _offer(
        self, proposal: Proposal, shape: tuple[int, ...], is_centre: bool = False
    ) -> _Offered:
        noise = proposal.noise(int(np.prod(shape)), self._rng)
        x, log_proposal = proposal.points(0 * noise if is_centre else noise)
        if proposal is self._of_model:
            log_prior, terms = self._density.of_model(x)
        else:
            log_prior, terms = self._density.of_error(x), x.T
        arrays = x.T, log_prior, log_proposal, terms
        return _Offered(*(array.reshape(*shape, *array.shape[1:]) for array in arrays))

    def _pick(self, offered: _Offered, loglik: Array) -> tuple[_Offered, Array, Array]:
        """Give each chain's choice, its log-likelihood, and whether it has moved."""
        weights = np.fmax(loglik + offered.log_prior - offered.log_proposal, -np.inf)
        chosen = (weights + self._rng.gumbel(size=weights.shape)).argmax(axis=1)
        index = np.arange(self._chains), chosen
        return offered.at(index), loglik[index], chosen > 0

    def run(self, of_error: Proposal, draws: int) -> Chains:
        """Go on from where the model's block stands, with the error's at its centre."""
        density, chains, kept = self._density, self._chains, []
        error = self._offer(of_error, (chains,), is_centre=True)
        for part in batches(draws, _SWEEPS_AT_ONCE):
            count = part.stop - part.start
            models = self._offer(self._of_model, (count, chains, _MODEL_PROPOSALS))
            errors = self._offer(of_error, (count, chains, _ERROR_PROPOSALS))
            for sweep in range(count):
                offered = models.at(sweep).after(self._model)
                self._model, loglik, moved = self._pick(
                    offered, density.given(error.x)(offered.terms)
                )
                terms = self._model.terms.repeat(_ERROR_PROPOSALS, axis=0)
                others = density.of_pairs(terms, errors.x[sweep].reshape(len(terms), -1))
                loglik = np.column_stack([loglik, others.reshape(chains, -1)])
                error, loglik, also = self._pick(errors.at(sweep).after(error), loglik)
                height = loglik + self._model.log_prior + error.log_prior
                kept.append(
                    (np.hstack([self._model.x, error.x]).T, height, (1.0 * moved + also) / 2)
                )
        points, heights, moves = (np.stack(arrays, -1) for arrays in zip(*kept, strict=True))
        return Chains(points, heights, moves, 1, 0)


def sample(
    density: Density, of_model: Proposal, centre: Array, root: Array, settings: Settings
) -> Chains:
    """Sample, from a proposal for the model's block and the curvature at the whole's peak.

    The warm-up fits the proposal for the error's block, which then stays fixed. Chains that have
    not mixed go on for longer, and are thinned.
    """
    rng, own = np.random.default_rng(settings.seed), density.is_of_error
    sampler, covariance = _Sampler(density, of_model, settings.chains, rng), root[own] @ root[own].T

    def proposal(mean: Array, spread: Array) -> Proposal:
        return Proposal.affine(mean, _WIDENING * np.linalg.cholesky(spread), _WIDE_SHARE)

    seen = sampler.run(proposal(centre[own], covariance), settings.tune).points[own]
    seen = seen.reshape(len(seen), -1)
    share = seen.shape[1] / (seen.shape[1] + _WORTH_OF_THE_CURVATURE)
    mean = share * seen.mean(axis=1) + (1 - share) * centre[own]
    covariance = share * np.cov(seen, ddof=0) + (1 - share) * covariance
    chains = sampler.run(proposal(mean, covariance), settings.draws)
    if chains.log_density.size < 2 * LOWEST_ESS or _has_mixed(chains):
        return chains
    longer = sampler.run(proposal(mean, covariance), _THINNING * settings.draws)
    points, heights, moves = (x[..., _THINNING - 1 :: _THINNING] for x in longer[:3])
    return Chains(points, heights, moves, _THINNING, 0)


def _has_mixed(chains: Chains) -> bool:
    table = diagnose(by_draw({str(i): x for i, x in enumerate(chains.points)}))
    return bool(table["r_hat"].max() < HIGHEST_R_HAT and table["ess_bulk"].min() >= LOWEST_ESS)
