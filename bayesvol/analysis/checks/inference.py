"""Checks of the estimation itself: the optimiser, the sampler, the width and the priors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol._messages import plural
from bayesvol.analysis.checks.finding import Finding, within
from bayesvol.estimation.diagnostics import HIGHEST_R_HAT, LOWEST_ESS, diagnose, tail_ess
from bayesvol.estimation.sandwich import TOO_NARROW

_LOWEST_BFMI = 0.3
SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2023)


def of_the_optimum(converged: bool, group: str = "estimate") -> Finding:
    """Check that a point estimate was reached."""
    advice = (
        "The point estimate did not converge, so it may not be the best: look for outliers, or try "
        "a simpler model."
    )
    return within(group, "converged", converged, advice, lower=1)


def of_the_sampler(
    posterior: xr.Dataset, statistics: xr.Dataset, group: str = "sampler"
) -> Iterator[Finding]:
    """Check that the draws stand for the posterior."""
    diverged = int(statistics["diverging"].sum())
    advice = (
        f"{plural(diverged, 'draw')} diverged, so the posterior may be biased: raise "
        "target_accept toward 1, or tighten the priors."
    )
    yield within(group, "divergences", diverged, advice, upper=0)
    table = diagnose(posterior).fillna({"r_hat": np.inf, "ess_bulk": 0})
    advice = (
        f"The chains disagree on {table['r_hat'].idxmax()}: raise draws and tune, and if that "
        "fails look for several modes."
    )
    yield within(group, "highest R-hat", table["r_hat"].max(), advice, upper=HIGHEST_R_HAT)
    for part, sizes in ("bulk", table["ess_bulk"]), ("tail", tail_ess(posterior).fillna(0)):
        advice = (
            f"There are too few effective draws in the {part} of {sizes.idxmin()}, so its figures "
            "are imprecise: raise draws."
        )
        yield within(group, f"lowest {part} ESS", sizes.min(), advice, lower=LOWEST_ESS)
    if "energy" in statistics:
        energy = statistics["energy"].to_numpy()
        mixing = (np.square(np.diff(energy)).mean(axis=1) / energy.var(axis=1)).min()
        advice = (
            "The sampler moves slowly between levels of energy, and may miss a heavy tail: tighten "
            "the priors."
        )
        yield within(group, "lowest BFMI", mixing, advice, lower=_LOWEST_BFMI)


def of_the_width(narrowness: pd.Series) -> Finding:
    """Check the posterior's width against the sandwich errors."""
    worst, ratio = narrowness.fillna(0).agg(["idxmax", "max"])
    advice = (
        f"The posterior of {worst} is {ratio:.1f} times too narrow for these data, and so are its "
        "bands: use fit.adjusted(), or an error law that fits."
    )
    return within("estimate", "sandwich error over posterior sd", ratio, advice, upper=TOO_NARROW)


def of_the_priors(sensitivity: pd.DataFrame) -> Iterator[Finding]:
    """Check that no parameter leans on the priors."""
    for name, row in sensitivity.iterrows():
        advice = (
            f"The priors and the data pull {name} different ways: check the priors' units and "
            "centres, or widen them."
            if row["likelihood"] > SENSITIVE
            else f"The data say little of {name}, so its posterior is mostly the prior: choose "
            f"that with care, or fix {name}."
        )
        yield within("prior", f"sensitivity of {name}", row["prior"], advice, upper=SENSITIVE)
