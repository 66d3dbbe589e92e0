"""Which parameters the uncertainty of a computed quantity comes from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.linalg

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.plots import parameters as plots
from bayesvol.posterior.base import Draws
from bayesvol.posterior.display import Displayed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REST = "other"
_MOST_FOR_PRODUCTS = 20
_ORDERS = 400  # of the parameters, which leave each share within about a point


class Sources(Displayed):
    """Shares of a quantity's posterior variance, from its ``.sources()``."""

    def __init__(self, title: str, shares: pd.DataFrame, is_resampled: bool) -> None:
        self._title, self._shares, self.notices = f"Sources of uncertainty: {title}", shares, ()
        self._is_resampled = is_resampled

    def summary(self) -> pd.DataFrame:
        """Tabulate the shares, with a row for each item. Each row adds up to 1."""
        return self._shares.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each item's shares on ``ax``, or on a new figure."""
        return plots.sources(ax, self._shares, REST)

    def _shown(self) -> pd.DataFrame:
        return self._shares.round(2)

    def _footnotes(self) -> list[str]:
        rest = "the law of the residuals, and what" if self._is_resampled else "what"
        return [
            "Shares of posterior variance, by Shapley's rule: parameters that move together split "
            f"their part. {REST} is {rest} a regression on the parameters leaves."
        ]


def shares(draws: Draws, results: Array) -> pd.DataFrame:
    """Split the R-squared of ``results[draw, item]`` on the parameters, over their orders."""
    if not draws.is_posterior:
        raise InputError("A point estimate has no uncertainty to split. Use a posterior, from fit.")
    table = pd.DataFrame(draws.values, columns=list(draws.names))
    table = table.loc[:, (table.nunique() > 1) & ~table.T.duplicated()]
    count, size = table.shape
    if count < (fewest := 4 * size + 10):
        raise InputError(
            f"{count} draws cannot tell {size} parameters apart. Pass draws={5 * fewest} or more."
        )
    with np.errstate(all="ignore"):
        x, y = _standard(table.to_numpy()), _standard(results)
        y[:, np.ptp(results, axis=0) <= 1e-12 * np.abs(results).max(axis=0)] = np.nan
    # Products follow curved ridges, such as that of alpha gamma^2, where there are draws enough.
    pairs = np.array([np.arange(size)] * 2)
    products = np.array(np.triu_indices(size))
    if count >= 3 * (size + products.shape[1]) and size <= _MOST_FOR_PRODUCTS:
        x = np.hstack([x, _standard(x[:, products[0]] * x[:, products[1]])])
        pairs = np.hstack([pairs, products])
    among, across = x.T @ x / count + 1e-11 * np.eye(x.shape[1]), x.T @ y / count
    rng, gains, terms = np.random.default_rng(0), np.zeros((size, y.shape[1])), np.zeros((size, 1))
    for ranks in (rng.permutation(size) for _ in range(_ORDERS // 2)):
        for rank in (ranks, -ranks):
            owners = np.where(rank[pairs[0]] > rank[pairs[1]], *pairs)  # the later of a term's two
            turn = np.argsort(rank[owners], kind="stable")
            root = np.linalg.cholesky(among[np.ix_(turn, turn)])
            steps = scipy.linalg.solve_triangular(
                root, across[turn], lower=True, check_finite=False
            )
            owned = (owners[turn] == np.arange(size)[:, None]) / _ORDERS
            gains, terms = gains + owned @ steps**2, terms + owned.sum(axis=1, keepdims=True)
    # Any term explains a little by chance.
    gains = np.maximum(gains - terms * (1 - gains.sum(axis=0)) / (count - x.shape[1] - 1), 0)
    return pd.DataFrame(gains.T, columns=table.columns).assign(**{REST: 1 - gains.sum(axis=0)})


def _standard(columns: Array) -> Array:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)
