"""The sections of a report on what the fit is, and whether it holds."""

import functools
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesvol._packages import installed
from bayesvol.analysis.checks.result import Check
from bayesvol.data.dates import is_dated, label
from bayesvol.plots.parameters import grid_size, plot_parameters
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.display import shown
from bayesvol.report.blocks import Block, figures, image, table
from bayesvol.report.subject import Request, Subject
from bayesvol.spec import description

_ESTIMATION = ("sampler", "calibration", "estimate", "prior")
_PARAMETERS = dict.fromkeys(("sd", "qmle_se"), ".2g") | {"r_hat": ".3f", "ess_bulk": ".0f"}
_USUAL = {"priors": {}, "fixed": {}, "stationary": True, "positive": True, "periods_per_year": 252}


def data(posterior: Posterior, notices: list[str]) -> Iterator[Block]:
    """Say what was fitted, and repeat every warning."""
    training = posterior.require_data("report()")
    seen, scale = training.observations, posterior.constants["scale"]
    returns = pd.Series(seen.returns / scale, seen.index)
    rates = f"{seen.rates.min():.2%}"
    if np.ptp(seen.rates):
        rates += f" to {seen.rates.max():.2%}"
    volatility = posterior.annualised(seen.returns.var())
    facts = {
        "Sample": f"{seen}, as logarithms",
        "Volatility": f"{volatility:.1%} a year, of {posterior.periods_per_year:g} periods",
        "Worst and best": " and ".join(
            f"{returns[x]:.1%} on {label(x)}" for x in (returns.idxmin(), returns.idxmax())
        ),
        "Risk-free rate": f"{rates} a year",
    }
    if spans := [x for one in training.readings if (x := one.span())]:
        facts["Other series"] = "; ".join(spans)
    if posterior.dynamics.measures:
        facts["Measures"] = ", ".join(posterior.dynamics.measures)
    if len(history := training.history):
        facts["History for lags"] = (
            f"{len(history):,} rows, {label(history[0])} to {label(history[-1])}"
        )
    yield Block("facts", facts)
    if seen.origin:
        yield Block("list", seen.origin, "Sources, as they were read")
    yield Block("list", notices, "Notices") if notices else Block("text", "There were no notices.")


def priors(posterior: Posterior) -> Iterator[Block]:
    """State the priors, or that there are none."""
    spec, deviation = posterior.spec, posterior.constants["deviation"]
    rows = pd.DataFrame(description.prior_rows(spec), columns=["parameter", "meaning", "prior"])
    limits = ", ".join(description.conditions(spec))
    if posterior.draws.is_posterior:
        scale = f"s is the standard deviation of the returns, {deviation:.4g}."
        yield table(rows, f"{scale} The joint prior is truncated to: {limits}.")
    else:
        text = f"A point estimate uses no priors. Its parameters are held to: {limits}."
        yield Block("text", text)
        yield table(rows.iloc[:, :2], "")


def estimates(result: Subject) -> Iterator[Block]:
    """Set the posterior beside the QMLE, for the fit and for any calibration of it."""
    fit = result.of_the_series
    for one in [result] if fit is result else [fit, result]:
        units = one.posterior.require_data("report()").observations.units
        notes = [x for x in one.shown.footnotes if not x.startswith("Note: ")]
        caption = " ".join([f"{one.shown.title}. Parameters are in {units} units.", *notes])
        yield table(one.shown.table, caption, _PARAMETERS)
        yield Block("figures", [functools.partial(_parameters, one)])


def _parameters(result: Subject) -> dict[str, Any]:
    listed = list(result.shown.table.index)
    names = [x for x in listed if x not in result.posterior.spec.fixed] or listed
    rows, columns = grid_size(len(names))
    drawn = Figure(figsize=(9.5, 1.7 * rows + 0.5))
    axes = [drawn.add_subplot(rows, columns, i + 1) for i in range(len(names))]
    key = plot_parameters(result.picture, axes, names)[0].get_legend()
    labels = [x.get_text() for x in key.get_texts()]
    drawn.legend(key.legend_handles, labels, loc="lower center", ncols=4, frameon=False)
    key.remove()
    return image(drawn, "Each parameter's estimate and its spread", foot=0.35)


def diagnostics(check: Check) -> Block:
    """Show the checks of the estimation."""
    found = check.summary().query(f"group in {_ESTIMATION}").drop(columns=["advice", "p_value"])
    if found.empty:
        return Block("text", "The parameters were given, not estimated.")
    caption = "A check passes from lower to upper."
    if "prior" in found.index.get_level_values("group"):
        caption += (
            " Sensitivity is how far a parameter's posterior moves as the priors are power-scaled."
        )
    return table(found, caption)


def checks(check: Check) -> Iterator[Block]:
    """Show the model against the data."""
    found = check.summary().query(f"group not in {_ESTIMATION}").drop(columns="advice")
    kinds = {
        "qq": "Quantiles of the residuals against the error law",
        "pit": "Histogram of the probability integral transform",
        "autocorrelation": "Autocorrelation of absolute returns, observed and simulated",
        "paths": "The returns beside three simulated samples",
    }
    caption = f"{shown(check).footnotes[0]} Residuals are those of the point estimate."
    yield table(found, caption, {"p_value": ".3f"})
    yield figures({words: functools.partial(check.plot, kind=x) for x, words in kinds.items()})


def reproduction(result: Subject, request: Request) -> Iterator[Block]:
    """Give the calls, the versions and a fingerprint of the data."""
    training = result.of_the_series.posterior.require_data("report()")
    seen, spec = training.observations, training.spec
    options = [
        f"{k}={x!r}".replace("Prior(", "bv.Prior(")
        for k, x in spec.model.options.items()
        if k not in _USUAL or _USUAL[k] != x
    ]
    family = f"bv.{spec.name}" if spec.is_built_in else spec.name
    given = ["returns", f"units={seen.units!r}"]
    if seen.rates.any():
        given.append("rate=rate" if np.ptp(seen.rates) else f"rate={seen.rates[0]:g}")
    if seen.context.first:
        first = repr(label(seen.index[0])) if is_dated(seen.index) else seen.index[0]
        given.append(f"sample=({first}, None)")
    given += [f"{x}={x}" for x in dict.fromkeys(keyword for keyword, _ in seen.context.covariates)]
    if seen.context.events is not None:
        given.append("events=events")
    lines = [
        f"model = {family}({', '.join(options)})",
        f"fit = {_fitting(result.historical or result, given)}",
    ]
    if result.posterior.defaults.is_calibrated:
        lines.append("fit = fit.calibrate(...)  # its settings and quotes are in the saved result")
    facts = {
        "Returns, SHA-256": hashlib.sha256(seen.returns.astype("<f8").tobytes()).hexdigest(),
        "Fitted with": _versions(training.packages),
    }
    if training.packages != installed():
        facts["Reported with"] = _versions(installed())
    terms = f"spot={request.spot:.10g}, dividend_yield={request.dividend_yield:g}"
    quotes = "" if request.chain is None else ", chain=chain"
    lines.append(f"fit.report('report.html', {terms}, seed={request.seed}{quotes})")
    yield Block("code", "\n".join(lines))
    yield Block("facts", facts)
    yield Block(
        "note",
        "The fingerprint is of the sample's returns as little-endian doubles. A result kept by "
        "fit.save holds the data and the draws, and gives this report again. A new run may differ "
        "by sampling error on another machine or other versions.",
    )


def _fitting(fit: Subject, given: list[str]) -> str:
    if fit.sampler is not None:
        settings = [f"{name}={x!r}" for name, x in fit.sampler.items()]
        call = f"model.fit({', '.join(given + settings)})"
        return f"{call}.adjusted()" if fit.is_adjusted else call
    if fit.is_estimated:
        return f"model.qmle({', '.join(given)})"
    free = fit.picture.point.drop(list(fit.posterior.spec.fixed))
    return f"model.at({free.to_dict()}, {', '.join(given)})"


def _versions(packages: tuple[tuple[str, str], ...]) -> str:
    return ", ".join(f"{name} {version}" for name, version in packages)
