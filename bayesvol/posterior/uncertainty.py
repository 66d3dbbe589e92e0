"""Which parameters the uncertainty of a computed quantity comes from."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._report_shortcuts import TableShortcut
from bayesvol._typing import Array
from bayesvol.posterior.display import Displayed
from bayesvol.posterior.draws import Draws

REST = "other"
_ORDERS = 400  # of the parameters, which leave each share within about a point


class Sources(Displayed, TableShortcut):
    """Shares of a quantity's posterior variance, from its ``.sources()``."""

    def __init__(self, title: str, shares: pd.DataFrame, is_resampled: bool) -> None:
        self._title, self._shares, self.notices = f"Sources of uncertainty: {title}", shares, ()
        self._is_resampled = is_resampled

    def summary(self) -> pd.DataFrame:
        """Tabulate the shares, with a row for each item. Each row adds up to 1."""
        return self._shares.copy()

    def _shown(self) -> pd.DataFrame:
        return self._shares.round(2)

    def _footnotes(self) -> list[str]:
        rest = "the law of the residuals, and what" if self._is_resampled else "what"
        return [
            "Shares of posterior variance, by Shapley's rule: parameters that move together split "
            f"their part. {REST} is {rest} is not linear in the parameters."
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
        x, y = ((a - a.mean(axis=0)) / a.std(axis=0) for a in (table.to_numpy(), results))
        y[:, np.ptp(results, axis=0) <= 1e-12 * np.abs(results).max(axis=0)] = np.nan
    among, across = x.T @ x / count + 1e-10 * np.eye(size), x.T @ y / count
    rng, gains = np.random.default_rng(0), np.zeros_like(across)
    for order in (rng.permutation(size) for _ in range(_ORDERS // 2)):
        for turn in (order, order[::-1]):
            root = np.linalg.cholesky(among[np.ix_(turn, turn)])
            gains[turn] += (np.linalg.inv(root) @ across[turn]) ** 2 / _ORDERS
    # Any regressor explains a little by chance.
    gains = np.maximum(gains - (1 - gains.sum(axis=0)) / (count - size - 1), 0)
    return pd.DataFrame(gains.T, columns=table.columns).assign(**{REST: 1 - gains.sum(axis=0)})
