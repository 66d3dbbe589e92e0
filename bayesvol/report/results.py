"""The sections of a report on what the fit says: volatility, prices and the premium."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvol._messages import InputError
from bayesvol._typing import Axes
from bayesvol.analysis import components, properties
from bayesvol.calibration import market
from bayesvol.options import prices as option_prices
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.display import title_of
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing.black import Terms
from bayesvol.report.blocks import BAND, Block, banded, figures, table
from bayesvol.report.market import limits as limits_of_a_surface
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Subject

_BANDS = "lower to upper holds 90% of the posterior."


def _not_given(error: InputError) -> Block:
    return Block("text", f"Not given: {error}")


def until_refused(blocks: Iterator[Block]) -> Iterator[Block]:
    """Keep what was found before a verb refused, and say why the rest is missing."""
    try:
        yield from blocks
    except InputError as error:
        yield _not_given(error)


def volatility(outlook: Outlook) -> Iterator[Block]:
    """Show the past, the forecast, and what the parameters imply."""
    posterior, month, quarter = outlook.physical, outlook.month, outlook.quarter
    forecast = outlook.forecast()
    news_impact = properties.news_impact(posterior, None, None)
    shown: dict[str, Quantity] = {
        "Filtered volatility with its band": outlook.volatility(),
        "Forecast of volatility, with the range of paths": forecast,
        "Tomorrow's volatility after each size of shock": news_impact,
    }
    if posterior.spec.long_run_terms:
        shown["Long-run and total volatility"] = components.components(posterior, "all", 200)
        shown["The weight of each lag"] = components.lag_weights(posterior, outlook.how.draws)
    if posterior.spec.schema.events is not None:
        shown["The effect of each kind of event"] = properties.event_effects(posterior)
    yield figures({words: x.plot for words, x in shown.items()})
    ahead, paths = forecast.summary().loc[sorted({1, month, quarter})], ["path_lower", "path_upper"]
    caption = (
        f"{title_of(forecast)}. path_lower to path_upper holds 90% of the volatility that may come."
    )
    yield banded(posterior, ahead[[*BAND, *paths]], caption, ".1%")
    yield from _implied(posterior)


def _implied(posterior: Posterior) -> Iterator[Block]:
    """Tabulate the properties that the model has, and say why it lacks any other."""
    rows, refusals = {}, {}
    for name, verb, form in (
        ("persistence", properties.persistence, "{:.4f}"),
        (f"half-life, {posterior.period}s", properties.half_life, "{:,.1f}"),
        ("long-run volatility, annualised", properties.long_run_volatility, "{:.1%}"),
    ):
        try:
            rows[name] = verb(posterior).summary().iloc[0][["median", *BAND[1:]]].map(form.format)
        except InputError as error:
            refusals[str(error)] = _not_given(error)
    if rows:
        implied = pd.DataFrame(rows).T.rename_axis("property")
        if not posterior.draws.is_posterior:
            implied = implied[["qmle"]].set_axis(["estimate"], axis=1)
        yield table(implied, "What the parameters imply.")
    yield from refusals.values()


def prices(result: Subject, outlook: Outlook) -> Iterator[Block]:
    """Price a few options, and any quotes."""
    posterior, request, priced = result.posterior, outlook.request, outlook.prices()
    money = ".3f" if 20 < request.spot < 500 else ".4g"
    bands = _BANDS if posterior.draws.is_posterior else ""
    rate = posterior.rates(posterior.rows(None))[0]
    yield Block(
        "text",
        f"European options on a spot of {request.spot:g}, at a rate of {rate:.2%} and a dividend "
        f"yield of {request.dividend_yield:.2%}. {bands}",
    )
    for one in priced:
        found = one.summary()[["kind", "strike", "days", *BAND, "mc_error", "implied_vol"]]
        found = found.drop(columns="mc_error") if outlook.surface else found
        yield banded(posterior, found.reset_index(drop=True), f"{title_of(one)}.", money)
    if outlook.surface:  # which has a section of its own
        return
    plots = {"Implied volatility by strike": priced[-1].plot}
    yield figures(plots | _sources(posterior, priced[-1], "each price's"))
    if (chain := market.chain_for(result.calibration, request.chain)) is not None:
        how = replace(outlook.how, draws=200)
        errors = market.pricing_errors(posterior, result.calibration, chain, "moneyness", None, how)
        yield table(errors.table().rename(str).rename_axis("moneyness"), f"{title_of(errors)}.")
        quoted = option_prices.price(posterior, chain, Terms(), how)
        yield figures({"The model against the quotes": quoted.plot})


def premium(outlook: Outlook) -> Iterator[Block]:
    """Give today's premium by both definitions, and its history."""
    posterior, month, today = outlook.posterior, outlook.month, outlook.premia()
    found = pd.concat({x: one.summary() for x, one in today.items()}, names=["definition"])
    caption = (
        f"Expected volatility at {month} {posterior.period}s, risk-neutral less physical, "
        f"annualised. horizon is that of the last {posterior.period}; vix is the root of the "
        "mean expected variance."
    )
    yield banded(posterior, found[["physical", "risk_neutral", *BAND]], caption, ".2%")
    if not np.any(today["horizon"].draws):
        yield Block("text", "This premium is zero by assumption. It is no estimate.")
        return
    plots = {"The premium through time": outlook.history_to_draw().plot}
    yield figures(plots | _sources(posterior, today["horizon"], "the premium's"))


def _sources(posterior: Posterior, found: Quantity, whose: str) -> dict[str, Callable[..., Axes]]:
    words = f"The parameters that {whose} uncertainty comes from"
    return {words: found.sources().plot} if posterior.draws.is_posterior else {}


def _limits_of_a_model(posterior: Posterior) -> Iterator[str]:
    if posterior.draws.is_posterior:
        yield (
            "A band is uncertainty about the parameters, given this model. It is not model risk, "
            "and it assumes that the parameters did not change within the sample."
        )
    else:
        yield (
            "These are point estimates. Prices, forecasts and premia carry no band, and are less "
            "certain than they look."
        )
    if posterior.defaults.is_calibrated:
        yield (
            "A calibration fits the quotes or the index that it was given, and later ones less "
            "well. The checks judge the account of the returns, not those errors."
        )
    else:
        yield (
            "Prices come from past returns alone. Market quotes usually lie well outside their "
            "bands, mostly because of a variance premium that returns do not reveal. Calibrate "
            "before trading on them."
        )


def limits(result: Subject, outlook: Outlook) -> Iterator[str]:
    """Say what the figures do not cover."""
    posterior, surface = result.posterior, outlook.surface
    yield from limits_of_a_surface(result, surface) if surface else _limits_of_a_model(posterior)
    if result.of_the_series.is_adjusted:
        yield (
            "The sandwich adjustment allows for a wrong error law in large samples. It does not "
            "mend wrong dynamics."
        )
    if not posterior.spec.has_own_law:
        yield (
            "The model states no joint law for its series. Its samples and prices resample days of "
            "the data, so the checks of tails have little power."
        )
    if posterior.spec.sources:
        yield (
            "Other series count as they are dated. Revised values, or a schedule that was not "
            "known in advance, flatter the fit."
        )
    yield (
        "The checks use the sample that was fitted. They do not show how well the model forecasts, "
        "and with this many, up to one fit in ten of a true model fails one by chance."
    )
