"""A calibration as plain facts and groups of arrays, and the calibration again from those."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol.calibration.estimate import CalibrationEstimate, Frame, Lasting, Setup
from bayesvol.options.chain import OptionChain, from_stored, to_stored

_PLAIN = ("point", "rmse", "converged", "notices", "loglik", "sampler_notices")
_DRAWS = {"sampled": "calibrated_posterior", "statistics": "calibrated_sample_stats"}


def describe(record: CalibrationEstimate) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Record the settings, the estimates, and the quotes or the VIX."""
    facts = {name: getattr(record, name) for name in _PLAIN} | {"setup": asdict(record.setup)}
    facts["std_errors"] = {k: x if math.isfinite(x) else None for k, x in record.std_errors.items()}
    if isinstance(target := record.target, OptionChain):
        table, facts["chain"] = to_stored(target)
    else:
        table = target.rename("vix").rename_axis("date").reset_index()
    facts["columns"], arrays = {}, {}
    for name, column in table.items():
        facts["columns"][name], arrays[name] = _encoded(column)
    groups = {"market": xr.Dataset({name: ("row", x) for name, x in arrays.items()})}
    if record.surface is not None:
        facts["surface"], own = _describe_surface(record.surface)
        groups |= own
    found = {group: getattr(record, name) for name, group in _DRAWS.items()}
    return facts, groups | {group: x for group, x in found.items() if x is not None}


def rebuild(facts: dict[str, Any], groups: dict[str, xr.Dataset]) -> CalibrationEstimate:
    """Read back what ``describe`` gave."""
    columns = facts["columns"].items()
    table = pd.DataFrame({k: _decoded(form, groups["market"][k].to_numpy()) for k, form in columns})
    if "chain" in facts:
        target = from_stored(table, facts["chain"])
    else:
        target = table.set_index("date")["vix"]
    errors = {k: math.nan if x is None else x for k, x in facts["std_errors"].items()}
    plain = {name: facts[name] for name in _PLAIN}
    draws: dict[str, Any] = {name: groups.get(group) for name, group in _DRAWS.items()}
    if "surface" in facts:
        plain["surface"] = _rebuild_surface(facts["surface"], groups)
    return CalibrationEstimate(Setup(**facts["setup"]), target, std_errors=errors, **plain, **draws)


def _describe_surface(lasting: Lasting) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    frame, gap = lasting.frame, lasting.emulator_gap
    facts = {"days": frame.days.tolist(), "level": frame.level, "anchor": frame.anchor}
    facts |= {"route": lasting.route, "emulator_gap": gap if math.isfinite(gap) else None}
    facts["dates"], ticks = _encoded(lasting.vix.index.to_series())
    arrays = {
        "factors": (("maturity", "knot", "factor"), frame.factors),
        "fast": (("factor", "shock"), frame.fast),
        "dates": ("day", ticks),
        "vix": ("day", lasting.vix.to_numpy()),
    }
    design = {name: ("point", x) for name, x in lasting.design.items()}
    return facts, {"surface": xr.Dataset(arrays), "surface_design": xr.Dataset(design)}


def _rebuild_surface(facts: dict[str, Any], groups: dict[str, xr.Dataset]) -> Lasting:
    arrays, design = (
        {str(name): x.to_numpy() for name, x in groups[group].items()}
        for group in ("surface", "surface_design")
    )
    days, gap = np.array(facts["days"]), facts["emulator_gap"]
    frame = Frame(arrays["factors"], arrays["fast"], days, facts["level"], facts["anchor"])
    dates = pd.DatetimeIndex(_decoded(facts["dates"], arrays["dates"]), name="date")
    vix = pd.Series(arrays["vix"], dates)
    return Lasting(frame, design, vix, facts["route"], math.nan if gap is None else gap)


def _encoded(column: pd.Series) -> tuple[Any, np.ndarray]:
    """Give numbers as they are, dates as ticks, and text as places in a list."""
    values = column.to_numpy()
    if values.dtype.kind in "Mfi":
        return str(values.dtype), values.view("int64") if values.dtype.kind == "M" else values
    codes, texts = pd.factorize(column)
    return list(texts), codes


def _decoded(form: Any, values: np.ndarray) -> np.ndarray:
    return np.array(form, dtype=object)[values] if isinstance(form, list) else values.astype(form)
