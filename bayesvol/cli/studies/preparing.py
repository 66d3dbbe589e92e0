"""A study joined to its data. All that can be refused without estimating is refused here."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesvol._messages import InputError, check_choice, collecting
from bayesvol.calibration.choice import is_persistent
from bayesvol.calibration.persistent import error
from bayesvol.cli.messages import about
from bayesvol.cli.studies import rules, schema
from bayesvol.cli.studies.sources import Sources
from bayesvol.data.dates import is_dated, label_span
from bayesvol.data.events import Events
from bayesvol.data.series import log_returns
from bayesvol.data.units import SCALES
from bayesvol.evaluation.feeds import Data
from bayesvol.evaluation.option_tasks import by_least_squares
from bayesvol.models.base import Model, spec_of
from bayesvol.spec.extras import DATE_ERROR, OWN_ERROR, VARIANCE_RATIO
from bayesvol.spec.sample import Sample, train

Section = Mapping[str, Any]  # a table of the study, whose values the schema has checked
_ONLY_CALIBRATED = (
    "variance",
    *error.NAMES,
    *(x.name for x in (VARIANCE_RATIO, OWN_ERROR, DATE_ERROR)),
)


@dataclass(frozen=True)
class Entry:
    """A model with its data keywords. ``sampling`` is None for a QMLE alone."""

    model: Model
    data: Data
    sample: Sample
    sampling: Section | None
    adjust: bool
    published: Mapping[str, float]

    @property
    def parameters(self) -> list[str]:
        return [one.name for one in self.sample.spec.parameters]


@dataclass(frozen=True)
class Study:
    """``sections`` are by dotted key, and hold their quotes and series in place of files."""

    title: str
    seed: int
    prices: pd.Series | None
    returns: pd.Series
    shared: Data
    entries: Mapping[str, Entry]
    sections: Mapping[str, Section]
    inputs: tuple[Path, ...]


def prepare(path: Path, folder: Path) -> Study:
    """Read a study and its data, and check each against the other."""
    written, sources = schema.read_study(path), Sources(folder)
    shared = sources.companions("data", written["data"])
    prices, returns = shared.pop("prices", None), shared.pop("returns", None)
    if prices is not None:
        with about("data.prices"):
            returns = SCALES[shared.setdefault("units", "decimal")] * log_returns(prices)
    entries = {
        name: _entry(f"models.{name}", one, returns, shared, written["estimation"], sources)
        for name, one in written["models"].items()
    }
    sections = written["sections"]
    _require_used(shared, entries, written)
    for key, section in sections.items():
        if "chain" in section:
            section["chain"] = sources.chain(f"{key}.chain", section["chain"])
        if "vix" in section:
            section["vix"] = sources.series(f"{key}.vix", section["vix"])
        if key.startswith("calibrations."):
            _settle_method(key, section, written["format"])
        if key == "backtest" and "chain" in section and written["format"] == 1:
            _keep_least_squares(section)
        if key != "backtest":  # which makes its own fits, and checks its own design
            _check_section(key, section, {name: entries[name] for name in section["models"]})
    title, seed, inputs = written["title"], written["seed"], (path, *sources.paths)
    return Study(title, seed, prices, returns, shared, entries, sections, inputs)


def _settle_method(key: str, section: dict[str, Any], version: int) -> None:
    """Name a paper's method outright, if the format or a setting selects it."""
    with about(key):
        if version > 1 and is_persistent(section):
            return
    _refuse_persistent(key, section)
    rules.one_of(key, section, "chain", "vix")
    if "vix" in section:
        section.setdefault("premium", "constant")
    else:
        section.setdefault("errors", "common" if _is_panel(section) else "independent")
    if section.get("errors") == "common" and not _is_panel(section):
        raise InputError(f'{key}.errors = "common" is for a panel of quotes. Remove it.')


def _keep_least_squares(section: dict[str, Any]) -> None:
    """Give a backtest of format 1 the default that it was written for."""

    def kept(settings: Section | bool) -> Section | bool | None:
        if isinstance(settings, bool):
            return settings
        _refuse_persistent("backtest", settings)
        return by_least_squares(settings)

    section["calibrate"] = kept(section.get("calibrate", {}))
    section["calibrate_for"] = {k: kept(x) for k, x in section.get("calibrate_for", {}).items()}


def _refuse_persistent(key: str, settings: Section) -> None:
    if settings.get("errors") == "persistent" or settings.get("premium") == "moving":
        raise InputError(f"{key} asks for errors that last, which format 1 lacks. Set format = 2.")


def _entry(
    key: str,
    written: Section,
    returns: pd.Series,
    shared: Data,
    estimation: Section,
    sources: Sources,
) -> Entry:
    model, own = written["model"], sources.companions(f"{key}.data", written["data"])
    taken = (*spec_of(model).data_keywords, "event_effects")
    data = {name: x for name, x in shared.items() if name in taken} | own
    data = {name: x for name, x in data.items() if x is not None}
    effects = data.pop("event_effects", {})
    if own.get("event_effects") and "events" not in data:
        raise InputError(f"{key}.data.event_effects has no events. Add some, or remove it.")
    with about(key), collecting():  # the estimate repeats these notices
        if "events" in data:
            data["events"] = Events(data["events"], **effects)
        sample = train(spec_of(model), returns, **data)
    sampling = {**estimation, **written["estimation"]}
    is_sampled, adjust = sampling.pop("posterior", True), sampling.pop("adjust", False)
    if not is_sampled and (idle := [x for x in written["estimation"] if x != "posterior"]):
        raise InputError(f"{key}.estimation.{idle[0]} needs posterior = true. Add that.")
    entry = Entry(
        model, data, sample, sampling if is_sampled else None, adjust, written["published"]
    )
    for name in entry.published:
        check_choice(f"key in {key}.published", name, [*entry.parameters, "loglik"])
    return entry


def _require_used(shared: Data, entries: Mapping[str, Entry], written: Section) -> None:
    used = {name for entry in entries.values() for name in entry.data}
    used |= {"event_effects"} if "events" in used else set()
    used |= {"realized"} if "backtest" in written else set()  # which its forecasts aim at
    for name in shared.keys() - used:
        raise InputError(f"No model has a use for data.{name}. Remove it, or add such a model.")
    if all(entry.sampling is None for entry in entries.values()):
        for name in written["estimation"].keys() - {"posterior"}:
            raise InputError(f"No model has a posterior, so estimation.{name} is idle. Remove it.")


def _check_section(key: str, section: Section, entries: Mapping[str, Entry]) -> None:
    days = {name: entry.sample.observations.index for name, entry in entries.items()}
    first = next(iter(days))
    for name, entry in entries.items():
        if section.get("posterior") and entry.sampling is None:
            raise InputError(f"{key}.posterior is true, but {name} has none. Remove it.")
        if key.startswith("comparisons.") and not days[name].equals(days[first]):
            raise InputError(
                f"{key} needs the same days, but {first} has {label_span(days[first])} and {name} "
                f"{label_span(days[name])}. Set data.sample to the days that they share."
            )
        if "chain" in section:
            dates = section["chain"].dates
            if not is_dated(days[name]) or dates[0] < days[name][0] or dates[-1] > days[name][-1]:
                raise InputError(
                    f"{key}.chain has {label_span(dates)}, but {name} is fitted to "
                    f"{label_span(days[name])}. Filter the quotes by dates, or widen data.sample."
                )
        known = [*entry.parameters, *_ONLY_CALIBRATED]
        for one in section.get("published", {}).get(name, ()):
            check_choice(f"key in {key}.published.{name}", one, known)
        for one in section.get("free", ()):
            check_choice(f"parameter of {name} in {key}.free", one, known)
    if key.startswith("calibrations."):
        kind = calibration_kind(section)
        taken = list(schema.CALIBRATIONS[kind])
        if "chain" in section:
            taken.append("by")
        for name in section.keys() - {*taken, "models", "posterior", "published", "chain", "vix"}:
            raise InputError(
                f"{key}.{name} does not apply to a calibration to {kind}, which takes "
                f"{', '.join(taken)}. Remove it."
            )


def calibration_kind(section: Section) -> str:
    """Name a key of ``schema.CALIBRATIONS``."""
    if is_persistent(section):
        return "the market"
    if "vix" in section:
        return "the VIX"
    return "a panel" if _is_panel(section) else "one date"


def _is_panel(section: Section) -> bool:
    return "chain" in section and (section.get("joint") or len(section["chain"].dates) > 1)
