"""What a HEAVY system takes from its data: the uncertainty index, and training constants."""

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.dates import label
from bayesvol.data.observations import AlignedData
from bayesvol.models.heavy.heavy_terms import SERIES
from bayesvol.models.state_model import TrainingData

_LARGEST_LOGARITHM = 4


def _is_logged(index: Array) -> bool:
    return bool(index.max() <= _LARGEST_LOGARITHM)


def uncertainty(context: AlignedData) -> dict[str, Array]:
    """Give U on each day of the sample, and whether it rose."""
    index = context.covariates["macro", "macro"]
    if index.frequency != "daily":
        raise InputError(
            f"macro is {index.frequency}, but the system has an equation for it on each day. "
            "Pass a daily index, or give this one as regressors=."
        )
    values = context.on_sample("macro")
    if (bad := ~(values > 1)).any():
        is_missing = np.isnan(values[bad.argmax()])
        fault = "no recent value" if is_missing else "no value above 1, as its logarithm needs,"
        raise InputError(
            f"macro has {fault} on {label(context.sample.index[bad.argmax()])}. "
            "Pass an index such as EPU that covers the "
            "sample, or keep clear of that day with sample=(first, last)."
        )
    rises = np.diff(values, prepend=index.values[index.positions[context.first]]) > 0
    logs = values if _is_logged(values) else np.log10(values)
    return {"macro": logs, "macro_rises": 1.0 * rises}


def shares_and_levels(letters: str, has_mean: bool, data: TrainingData) -> dict[str, float]:
    """Give each series' share on the days that one-sided terms count, its mean and its start."""

    def smoothed(x: Array) -> Array:
        """Stand in for an equation's expected value, which needs the parameters."""
        return pd.Series(np.append(x.mean(), x[:-1])).ewm(alpha=0.3, adjust=False).mean().to_numpy()

    if "U" in letters and _is_logged(data.with_history("macro", 0)):
        data.notices.append(
            f"macro never passes {_LARGEST_LOGARITHM}, so it is taken for the base-10 "
            "logarithm of an index, and used as it is. To silence this, pass the index itself."
        )
    shock = data.returns - data.returns.mean() if has_mean else data.returns
    z = shock / np.sqrt(smoothed(data[SERIES[letters[1]]]))
    z = z - z.mean()  # as on paths
    found = {"share_r": (z[z < 0] ** 2).sum() / (z**2).sum(), "level_r": data.returns.var()}
    for j in letters[1:]:
        name = SERIES[j]
        ratio = data[name] / smoothed(data[name])
        counts = data.macro_rises if j == "U" else shock < 0
        found[f"share_{j}"] = ratio @ counts / ratio.sum()
        found[f"level_{j}"] = found[f"start_{j}"] = data[name].mean()
    return found
