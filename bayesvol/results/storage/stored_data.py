"""Observations as plain facts and groups of arrays, and the observations again from those."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._importing import xr
from bayesvol.data.covariates import Covariate
from bayesvol.data.events import Events, form_of, schedule
from bayesvol.data.observations import AlignedData, Observations


def describe(seen: Observations) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Record the returns, and every other series as it was aligned to them."""
    context, index = seen.context, seen.index.to_numpy()
    facts: dict[str, Any] = {
        "units": seen.units,
        "notices": seen.notices,
        "origin": seen.origin,
        "index": str(index.dtype),
        "calendar": context.calendar,
        "series": [],
        "conversions": [one.conversion for one in context.covariates.values()],
    }
    groups = {
        "observed_data": xr.Dataset({"returns": ("date", seen.returns)}, {"date": index}),
        "constant_data": xr.Dataset(
            {"rate": ("period", seen.rates), "index": ("row", _ticks(index))}
        ),
    }
    if context.first:
        earlier = context.returns.iloc[: context.first]
        groups["history"] = _dated(earlier.index, returns=("row", earlier.to_numpy()))
    for i, (key, one) in enumerate(context.covariates.items()):
        facts["series"].append([*key, one.frequency, one.publication_lag])
        groups[f"series_{i}"] = _dated(
            one.dates,
            value=(("row", "part")[: one.values.ndim], one.values),
            position=("day", one.positions),
        )
    if context.events is not None:
        facts["events"] = asdict(form_of(context.events))
        groups |= {
            f"events_{i}": _dated(x) for i, x in enumerate(schedule(context.events).values())
        }
    return facts, groups


def rebuild(facts: dict[str, Any], groups: dict[str, xr.Dataset]) -> Observations:
    """Read back what ``describe`` gave. Format 1 has no history, other series or events."""
    index = pd.Index(groups["constant_data"]["index"].to_numpy().astype(facts["index"]))
    returns = pd.Series(groups["observed_data"]["returns"].to_numpy(), index)
    if (earlier := groups.get("history")) is not None:
        returns = pd.concat([pd.Series(earlier["returns"].to_numpy(), _index(earlier)), returns])
    covariates = {}
    for i, (keyword, name, frequency, lag) in enumerate(facts.get("series", [])):
        group = groups[f"series_{i}"]
        arrays = group["value"].to_numpy(), _index(group), group["position"].to_numpy()
        told = facts["conversions"][i] if "conversions" in facts else None
        covariates[keyword, name] = Covariate(*arrays, frequency, lag, told and tuple(told))
    events = None
    if form := facts.get("events"):
        dates = {kind: _index(groups[f"events_{i}"]) for i, kind in enumerate(form["kinds"])}
        events = Events(
            dates, effect=form["effect"], days=form["days"], shrinkage=form["shrinkage"]
        )
    context = AlignedData(
        returns, len(returns) - len(index), covariates, events, facts.get("calendar")
    )
    rates = groups["constant_data"]["rate"].to_numpy()
    said = tuple(facts["notices"]), tuple(facts.get("origin", ()))
    return Observations(context, rates, facts["units"], *said)


def _ticks(labels: np.ndarray) -> np.ndarray:
    # Dates are read back from their ticks, which no calendar convention can alter.
    return labels.view("int64") if labels.dtype.kind == "M" else labels


def _dated(index: pd.Index, **variables: object) -> xr.Dataset:
    labels = index.to_numpy()
    return xr.Dataset(
        {"index": ("row", _ticks(labels)), **variables}, attrs={"index": str(labels.dtype)}
    )


def _index(group: xr.Dataset) -> pd.Index:
    return pd.Index(group["index"].to_numpy().astype(group.attrs["index"]))
