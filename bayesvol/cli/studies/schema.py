"""Formats 1 and 2 of a study file. In the first, every calibration is by a paper's method.

Users keep these files, so the keys are written out here and do not follow the library's signatures.
A model's own options are the exception, as they are in a saved fit.
"""

import tomllib
from pathlib import Path
from typing import Any

from bayesvol._keywords import option_names
from bayesvol._messages import InputError, check_choice
from bayesvol.cli import models
from bayesvol.cli.messages import about
from bayesvol.cli.studies import rules
from bayesvol.cli.studies.rules import (
    Rule,
    choice,
    count,
    date,
    each,
    either,
    named,
    number,
    one_of,
    or_false,
    positive,
    several,
    share,
    span,
    switch,
    table,
    text,
    yearly,
)
from bayesvol.evaluation.entries import Benchmark
from bayesvol.options.ad_hoc import ad_hoc_black_scholes
from bayesvol.options.last_surface import last_surface
from bayesvol.options.quotes.chain_filters import PRESETS
from bayesvol.spec.priors import Prior

FORMAT = 2
BENCHMARKS: dict[str, Benchmark] = {"ad-hoc": ad_hoc_black_scholes, "last-surface": last_surface}
_ORDER = ("backtest", "comparisons", "pricing", "forecast", "premium", "calibrations", "report")
_MOST_BYTES = 1_000_000
_SHIPPED = ("sp500", "nasdaq", "vix", "wti", "default", "core_cpi", "bills")
_HINTS = dict.fromkeys(("sheet", "date_format", "encoding"), text)
_RANGES = (
    *("calendar_days", "days", "moneyness", "strike", "delta"),
    *("implied_vol", "mid", "spread", "volume", "open_interest"),
)


def _source(keys: dict[str, Rule], other: str | None = None, beside: tuple[str, ...] = ()) -> Rule:
    """Take a file with these keys, or its bare name; or the ``other`` key in its place."""

    def rule(key: str, value: object) -> dict[str, Any]:
        given = {"file": value} if isinstance(value, str) else value
        found = table({"file": text} | _HINTS | keys, needs=() if other else ["file"])(key, given)
        if other and one_of(key, found, "file", other) == other:
            for name in found.keys() - {other, *beside}:
                raise InputError(f"{key}.{name} goes with file, and not with {other}. Remove it.")
        return found

    return rule


_series = _source(
    {"arch": choice(*_SHIPPED), "scale": positive, "dates": span}
    | dict.fromkeys(("column", "symbol", "date_column", "decimal"), text),
    "arch",
    ("column", "scale", "dates"),
)
_event_days = _source(
    {"days": several(date), "where": each(rules.scalar), "date_column": text}, "days"
)
_chain = _source(
    {"spot": positive, "rate": yearly, "dividend_yield": yearly, "date": date}
    | dict.fromkeys(("symbol", "settlement", "style", "calendar", "decimal"), text)
    | {
        "columns": each(text),
        "filter": table(
            {"preset": choice(*PRESETS), "dates": span, "weekday": text}
            | {"kind": or_false(choice("call", "put")), "out_of_the_money": switch}
            | {"most_traded": or_false(count())}
            | dict.fromkeys(_RANGES, or_false(rules.limits))
        ),
    }
)


def _dates(key: str, value: object) -> object:
    return value if value == "all" else span(key, value)


def _prior(key: str, value: object) -> Prior:
    arguments = dict(rules.any_table(key, value))
    if "distribution" not in arguments:
        raise InputError(f'{key}.distribution is missing. Add it: distribution = "Beta".')
    distribution = text(f"{key}.distribution", arguments.pop("distribution"))
    with about(key):
        return Prior(distribution, **arguments)


_COMPANIONS: dict[str, Rule] = {
    "sample": span,
    "rate": either(str | dict, _series, yearly),
    "realized": _series,
    "implied": _series,
    "macro": each(_series),
    "regressors": each(_series),
    "publication_lag": either(dict, each(count(0)), count(0)),
    "events": each(_event_days),
    "event_effects": table(
        {"effect": choice("multiplicative", "additive")}
        | {"shrinkage": either(bool, switch, positive)}
        | {"days": several(choice("before", "day", "after"))}
    ),
    "calendar": text,
}
_SAMPLER = {"draws": count(8), "tune": count(), "chains": count()}
_ESTIMATION = table({"posterior": switch, **_SAMPLER, "target_accept": share, "adjust": switch})
_OF_ANY_MODEL: dict[str, Rule] = {
    "family": text,
    "priors": each(_prior),
    "fixed": each(number),
    "data": table({name: or_false(rule) for name, rule in _COMPANIONS.items()}),
    "estimation": _ESTIMATION,
    "published": each(number),
}


def _model(key: str, value: object) -> dict[str, Any]:
    """Take a model's table, and put the model itself in place of its options."""
    name = text(f"{key}.family", rules.any_table(key, value).get("family", key.partition(".")[2]))
    with about(f"{key}.family"):
        family = models.family_of(name.replace("::", " "))  # options have keys of their own here
    keys: dict[str, Rule] = dict.fromkeys(option_names(family), lambda _, x: x)
    keys |= {"interactions": several(text)} if "interactions" in keys else {}
    found = table(keys | _OF_ANY_MODEL)(key, value)
    found.pop("family", None)
    parts = {part: found.pop(part, {}) for part in ("data", "estimation", "published")}
    with about(key):
        return parts | {"model": family(**found)}


_WHO = {"models": several(text), "posterior": switch}
_HOW = {"draws": count(2), "paths": count(100), "tau": choice("simulated", "forecast")}
_SHOCKS = {"method": choice("auto", "fourier", "mc", "fhs"), "sobol": switch}
_HORIZON = {"days": count(), "dates": _dates, "definition": choice("horizon", "vix")}
_BY = several(choice("moneyness", "delta", "maturity", "kind", "expiry", "date", "year"))
_FREE = {"free": several(text), "draws": count(2)}
_SEARCH = {"loss": choice("dollar", "vega"), "starts": count()}
_KERNEL = {"kernel": choice("linear", "variance")}
_ERRORS = {"errors": choice("persistent", "common", "independent")}
_PREMIUM = {"premium": choice("moving", "constant")}
CALIBRATIONS: dict[str, dict[str, Rule]] = {
    "the market": {**_ERRORS, **_PREMIUM, **_KERNEL, **_HOW, **_SHOCKS, **_HORIZON}
    | {**_SAMPLER, **_FREE, "starts": count(), "joint": switch},
    "one date": {**_ERRORS, **_FREE, **_SEARCH, **_SHOCKS, "paths": count(100)}
    | {"variance": choice("free", "historical", "pricing")},
    "a panel": {**_FREE, **_SEARCH, **_KERNEL, **_SAMPLER, "target_accept": share}
    | {**_ERRORS, "joint": switch},
    "the VIX": {**_ERRORS, **_PREMIUM, **_FREE, **_KERNEL, **_HOW, **_SHOCKS, **_HORIZON},
}
_CALIBRATION = table(
    {**_WHO, "vix": _series, "chain": _chain, "by": _BY, "published": each(each(number))}
    | CALIBRATIONS["the market"]
    | CALIBRATIONS["a panel"]
    | CALIBRATIONS["one date"]
    | CALIBRATIONS["the VIX"]
)
_HOLDOUT = or_false(either(int | float, positive, date))
_COMPARISON = table({**_WHO, "observable": choice("returns", "realized"), "holdout": _HOLDOUT})
_WEEKLY = or_false(table(_SAMPLER | CALIBRATIONS["one date"]), False)
_BACKTEST = table(
    {**_WHO, "window": count(), "expanding": switch, "refit": or_false(count())}
    | {"horizons": several(count()), "cumulative": switch, "start": date, "end": date}
    | {"step": count(), "reweight": switch, "sampling": table(_SAMPLER), "risk": several(share)}
    | {"shocks": choice("auto", "mc", "fhs"), "paths": count(100), "chain": _chain}
    | {"calibrate": _WEEKLY, "calibrate_for": each(_WEEKLY), "every": choice("week", "day")}
)
_STUDY = table(
    {
        "format": count(),
        "title": text,
        "seed": count(0),
        "data": table(
            {"prices": _series, "returns": _series, "units": choice("decimal", "percent")}
            | _COMPANIONS
        ),
        "estimation": _ESTIMATION,
        "models": named(_model),
        "comparisons": named(_COMPARISON),
        "pricing": table(
            {**_WHO, "spot": positive, "strike": several(positive), "moneyness": several(positive)}
            | {"days": several(count()), "kind": choice("call", "put"), "rate": yearly}
            | {"dividend_yield": yearly, "chain": _chain, "by": _BY, **_HOW, **_SHOCKS}
        ),
        "forecast": table({**_WHO, "days": count(), "cumulative": switch, **_HOW}),
        "premium": table({**_WHO, **_HORIZON, **_HOW, **_SHOCKS}),
        "calibrations": named(_CALIBRATION),
        "backtest": _BACKTEST,
        "report": table({**_WHO, "spot": positive, "dividend_yield": yearly}),
    },
    needs=("data", "models"),
)


def read_study(path: Path) -> dict[str, Any]:
    """Read a study and check all that needs no data. Each of its ``sections`` lists its models."""
    document = _document(path)
    if "format" not in document:
        raise InputError(f"{path.name} names no format. Make its first line: format = {FORMAT}")
    if count()("format", document["format"]) > FORMAT:  # before the keys, which may be new too
        raise InputError(
            f"{path.name} has format {document['format']}, and this bayesvol reads up to format "
            f"{FORMAT}. Upgrade bayesvol."
        )
    study = {"title": path.stem, "seed": 1, "estimation": {}} | _STUDY("", document)
    study["sections"] = _sections(study)
    one_of("data", study["data"], "prices", "returns")
    for name in study["models"].keys() & (BENCHMARKS if study["format"] > 1 else ["ad-hoc"]):
        raise InputError(f"{name} is the name of a backtest's benchmark. Rename models.{name}.")
    for key, section in study["sections"].items():
        known = [*study["models"], *BENCHMARKS] if key == "backtest" else list(study["models"])
        names = section.setdefault("models", list(study["models"]))
        if len({check_choice(f"name in {key}.models", x, known) for x in names}) < len(names):
            raise InputError(f"{key}.models has a name twice. Remove one.")
        for part in ("published", "calibrate_for"):
            for name in section.get(part, ()):
                check_choice(f"name in {key}.{part}", name, names)
        if key.startswith("comparisons.") and len(names) < 2:
            raise InputError(f"{key} needs two models or more. List another.")
        if key.startswith("calibrations.") and not section.keys() & {"chain", "vix"}:
            raise InputError(f"{key} needs chain or vix.")
    if "pricing" in study:
        _check_pricing(study["pricing"], "prices" in study["data"])
    return study


def _sections(study: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Give the sections that act on models, by their dotted keys, in the order that they run."""
    found: dict[str, dict[str, Any]] = {}
    for group in (x for x in _ORDER if x in study):
        if group in ("comparisons", "calibrations"):
            found |= {f"{group}.{name}": section for name, section in study[group].items()}
        else:
            found[group] = study[group]
    return found


def _check_pricing(section: dict[str, Any], has_prices: bool) -> None:
    kind = one_of("pricing", section, "strike", "moneyness", "chain")
    idle = ("spot", "days", "kind", "rate", "dividend_yield") if kind == "chain" else ("by",)
    for name in section.keys() & idle:
        raise InputError(f"pricing.{name} does not go with pricing.{kind}. Remove it.")
    if kind != "chain" and "days" not in section:
        raise InputError("pricing.days is missing. Add the trading days to expiry.")
    if kind != "chain" and not has_prices and "spot" not in section:
        raise InputError("pricing.spot is missing, and returns do not tell it. Add it.")


def _document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            written = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a study file.") from None
    if len(written) > _MOST_BYTES:
        raise InputError(f"{path.name} is too large for a study. Name a TOML file.")
    try:
        return tomllib.loads(written.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as that.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. Correct it.") from None
