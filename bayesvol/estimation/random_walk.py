"""Random-walk Metropolis, for a density without a gradient that no proposal fits."""

import numpy as np

from bayesvol._typing import Array
from bayesvol.estimation.independence import Chains, Density
from bayesvol.estimation.settings import Settings

_STEPS_PER_PARAMETER = 2  # between two draws that are kept
_WINDOWS, _ACCEPTANCE = 4, 0.25


def sample(density: Density, centre: Array, root: Array, settings: Settings) -> Chains:
    """Learn the steps' covariance over ``tune`` draws, then keep it, so the chains are exact."""
    size, chains, rng = len(centre), settings.chains, np.random.default_rng(settings.seed)
    x, steps = np.tile(centre[:, None], chains), _STEPS_PER_PARAMETER * size
    height, scale = density(x), 2.38 / np.sqrt(size)

    def run(draws: int) -> tuple[Array, Array, Array]:
        points, heights = np.empty((size, chains, draws)), np.empty((chains, draws))
        accepted = np.zeros((chains, draws))
        for draw in np.arange(draws).repeat(steps):
            trial = x + scale * root @ rng.standard_normal(x.shape)
            found = density(trial)
            moves = np.log(rng.random(chains)) < found - height
            x[:, moves], height[moves] = trial[:, moves], found[moves]
            points[..., draw], heights[:, draw] = x, height
            accepted[:, draw] += moves / steps
        return points, heights, accepted

    for _ in range(_WINDOWS):
        points, _, accepted = run(-(-settings.tune // _WINDOWS))
        seen, weight = points.reshape(size, -1), points[0].size / (points[0].size + 10 * size)
        covariance = weight * np.cov(seen, ddof=0) + (1 - weight) * root @ root.T
        root, scale = np.linalg.cholesky(covariance), scale * np.exp(accepted.mean() - _ACCEPTANCE)
    return Chains(*run(settings.draws), steps, 0)
