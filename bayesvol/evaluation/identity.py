"""What tells one backtest from another, as plain data that no release of pandas changes."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import is_finite_number
from bayesvol._typing import SeriesLike
from bayesvol.data.dates import is_dated
from bayesvol.data.events import Events, form_of, schedule
from bayesvol.data.realized.measures import Settled
from bayesvol.engine.dynamics import Values
from bayesvol.evaluation.entries import Entry
from bayesvol.evaluation.feeds import is_list_of_series
from bayesvol.evaluation.plan import Plan
from bayesvol.evaluation.tasks import MEASURES
from bayesvol.results.storage.stored_model import plain_options
from bayesvol.spec.spec import Spec

_TERMS = ["date", "expiry", "kind", "strike"]
_QUOTES = [*_TERMS, "bid", "ask", "mid", "forward", "discount", "days", "years"]


def identity(plan: Plan) -> dict[str, object]:
    """Give the settings, the models in order, and a digest of each series."""
    design = plan.design
    settings: dict[str, object] = {"refit": min(plan.refits), "longest refit": max(plan.refits)}
    settings |= {name: getattr(design, name) for name in ("step", "every")}
    settings |= asdict(design.scheme) | asdict(design.forecasting) | {"first window": design.window}
    models = {k: _model(x) | {"calibrate": plan.settings(k)} for k, x in plan.entries.items()}
    data = {
        asset.name: {"returns": _digest(asset.returns)}
        | {name: _digest(feed.data) for name, feed in asset.feeds.items()}
        | {"outcomes": _outcomes(asset.outcomes.reset_index(drop=True))}
        for asset in plan.assets
    }
    order = {"the models": list(models), "the assets": list(data)}
    quotes = None if design.chain is None else _digest(design.chain.quotes[_QUOTES])
    rest = {"the quotes": quotes, "start and end": plan.spans}
    return order | {"settings": settings, "model": models, "data": data} | rest


def _outcomes(table: pd.DataFrame) -> object:
    return _digest({"events": table.get("event"), **table.filter(MEASURES)})


def _model(entry: Entry) -> dict[str, object]:
    if (spec := entry.spec) is None:
        return {} if entry.kind == "ad hoc" else {"class": entry.kind}
    found: dict[str, object] = {"class": spec.name, "options": plain_options(spec)}
    return found if spec.is_built_in else found | {"formulas": _probe(spec)}


def _probe(spec: Spec) -> list[str]:
    """Step a user's model at its guesses, since its code may have changed under the same name."""
    dynamics = spec.dynamics
    guesses = {x.name: float(np.ravel(x.guess)[0]) + 0.01 for x in spec.parameters}
    p = Values(dict.fromkeys(dynamics.layout.constants, 1.0) | guesses)
    day = dynamics.quiet_day() | dict.fromkeys(dynamics.layout.observables, np.linspace(-4, 5, 7))
    with np.errstate(all="ignore"):
        following = dynamics.step(p, (1.3,) * len(dynamics.layout.states), day)
    declared = [f"{x.name} {spec.prior(x)[0]} {spec.bounds(x)}" for x in spec.parameters]
    return declared + [f"{x:.7g}" for x in np.hstack(following)]


def _digest(given: Any) -> object:
    if isinstance(given, Settled):
        return _digest(given.series)
    if isinstance(given, Events):
        return {"form": asdict(form_of(given)), "dates": _digest(schedule(given))}
    if isinstance(given, Mapping | pd.DataFrame):
        return {str(name): _digest(one) for name, one in given.items()}
    if is_list_of_series(given):
        return [_digest(one) for one in given]
    if not np.ndim(given):
        return float(given) if is_finite_number(given) else str(given)
    parts = [given.index] if isinstance(given, pd.Series) and is_dated(given.index) else []
    return hashlib.sha256(b"".join(map(_bytes, [*parts, given]))).hexdigest()[:32]


def _bytes(given: SeriesLike | pd.Index) -> bytes:
    values = pd.Index(np.ravel(given)) if not isinstance(given, pd.Index) else given
    if is_dated(values):
        return values.tz_localize(None).as_unit("us").asi8.astype("<i8").tobytes()
    if not pd.api.types.is_numeric_dtype(values):
        return "\0".join(map(str, values)).encode()
    # In single precision, since a logarithm's last bit differs between machines.
    numbers = values.to_numpy(float, na_value=np.nan).astype("<f4")
    return np.where(np.isnan(numbers), np.float32("nan"), numbers).tobytes()
