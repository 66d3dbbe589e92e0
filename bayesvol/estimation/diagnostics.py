"""Whether a run of NUTS can be trusted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import plural
from bayesvol.engine.compat import arviz

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


def diagnose(posterior: xr.Dataset) -> pd.DataFrame:
    """Give each parameter's R-hat and bulk effective size."""
    # One chain is judged by its two halves.
    half = posterior.sizes["draw"] // 2
    chains = posterior
    if posterior.sizes["chain"] == 1:
        halves = {k: v.to_numpy()[0, : 2 * half].reshape(2, half) for k, v in posterior.items()}
        chains = xr.Dataset({name: (("chain", "draw"), one) for name, one in halves.items()})
    with np.errstate(all="ignore"):
        columns = {"r_hat": arviz.rhat(chains), "ess_bulk": arviz.ess(posterior, method="bulk")}
    return pd.DataFrame(
        {
            column: {name: float(found[name]) for name in posterior}
            for column, found in columns.items()
        }
    )


def warnings(diagnostics: pd.DataFrame, statistics: xr.Dataset) -> list[str]:
    """Word every reason to distrust a run."""
    notices = []
    if divergences := int(statistics["diverging"].sum()):
        notices.append(
            f"{plural(divergences, 'draw')} of {statistics['diverging'].size:,} diverged, so the "
            "posterior may be biased. Raise target_accept toward 1, tighten the priors, or use "
            "more returns."
        )
    if unmixed := list(diagnostics.index[~(diagnostics["r_hat"] < HIGHEST_R_HAT)]):
        notices.append(
            f"The draws of {', '.join(unmixed)} have not mixed: R-hat is {HIGHEST_R_HAT} or more. "
            "Raise draws and tune; if that fails, the posterior may have several modes."
        )
    if scarce := list(diagnostics.index[~(diagnostics["ess_bulk"] >= LOWEST_ESS)]):
        notices.append(
            f"There are under {LOWEST_ESS} effective draws of {', '.join(scarce)}, so the "
            "intervals are imprecise. Raise draws."
        )
    return notices
