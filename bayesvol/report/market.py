"""The sections of a report on the market's surface: quotes, their forecasts and the premium."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesvol._messages import plural
from bayesvol._typing import Array, Axes
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.data.dates import label
from bayesvol.options.chain import describe_extent, describe_removals
from bayesvol.plots import quotes as plots
from bayesvol.plots.marks import Spread
from bayesvol.report.blocks import Block, banded, figures, image, table
from bayesvol.report.board import Board, whole_surface
from bayesvol.report.outlook import Outlook
from bayesvol.report.subject import Subject

_MATURITIES = (7, 30, 90, 180, 365)
_EXTREMES, _MOST_DATES = 8, 12
_SHARES = dict.fromkeys(("in_spread", "in_90", "in_50", "in_band"), ".0%")
FORMATS = _SHARES | dict.fromkeys(("iv_rmse", "iv_bias", "iv_spread"), ".2%")
FORMATS |= dict.fromkeys(("quotes", "dates", "rich", "cheap"), ",.0f")


def quotes(outlook: Outlook, surface: MarketSurface) -> Iterator[Block]:
    """Show the last date's smiles, what stands out among them, and how earlier dates foretold."""
    whole = whole_surface(outlook.posterior, surface)
    if (chain := outlook.chain) is None:
        yield Block("text", "The VIX sets this surface's level. Its shape is the model's own.")
        yield figures({"The surface": whole})
        return
    board = outlook.board()
    yield Block(
        "text",
        f"{describe_extent(chain)}. {describe_removals(chain)} Under each smile are its quotes "
        "less the fair value, in points of volatility.",
    )
    smiles = outlook.smiles()
    yield Block("figures", [lambda: image(drawn(smiles), "Each expiry's smile, with its quotes")])
    units = ["volatility", "spreads"][: 1 + board.has_spreads]
    residuals = {f"Residuals in {x}": partial(board.residuals, units=x) for x in units}
    yield figures({**residuals, "The surface": whole})
    yield table(
        by_maturity(board),
        f"The fit on {label(board.chain.dates[0])}, by calendar days to expiry. Each quote is left "
        "out of its own fair value. Errors are fair less market, in implied volatility; iv_spread "
        "is the median spread, and in_spread the share of fair values between bid and ask.",
        FORMATS,
    )
    yield from _rich_and_cheap(board)
    if (dates := outlook.forecasts()) is not None:
        yield from _forecasts(dates)


def drawn(smiles: Callable[..., Array]) -> Figure:
    """Draw smiles apart from pyplot."""
    figure: Figure = smiles(Figure)[0, 0].figure
    return figure


def by_maturity(board: Board) -> pd.DataFrame:
    """Tabulate how well the other quotes tell each one."""
    found = board.quotes
    errors = found["fair_vol"] - found["market_vol"]
    terms = {"error": errors, "square": errors**2, "spread": found["ask_vol"] - found["bid_vol"]}
    terms |= {"inside": found["edge"] == 0} | {x: found["signal"] == x for x in ("rich", "cheap")}
    starts = (0, *(x + 1 for x in _MATURITIES))
    names = [f"{a} to {b}" for a, b in zip(starts, _MATURITIES, strict=False)]
    names.append(f"over {_MATURITIES[-1]}")
    groups = pd.cut(found["calendar_days"], [-1, *_MATURITIES, np.inf], labels=names)
    summary = (
        pd.DataFrame(terms)
        .groupby(groups.rename("days"), observed=True)
        .agg(
            quotes=("error", "size"),
            iv_rmse=("square", lambda x: x.mean() ** 0.5),
            iv_bias=("error", "mean"),
            iv_spread=("spread", "median"),
            in_spread=("inside", "mean"),
            rich=("rich", "sum"),
            cheap=("cheap", "sum"),
        )
    )
    return summary if board.has_spreads else summary.drop(columns=["iv_spread", "in_spread"])


def extremes(board: Board, most: int = _EXTREMES) -> pd.DataFrame:
    """List the richest quotes and then the cheapest, each with the surest first."""
    found = board.quotes.sort_values("p_rich")
    rich, cheap = found[found["signal"] == "rich"][::-1], found[found["signal"] == "cheap"]
    prices = ["bid", "ask"] if board.has_spreads else ["mid"]
    shown = ["expiry", "kind", "strike", *prices, "fair_value", "lower", "upper", "edge", "p_rich"]
    return pd.concat([rich[:most], cheap[:most]]).set_index("signal")[shown]


def formats_of(board: Board) -> dict[str, str]:
    """Give the formats of `extremes`, with cents or, on a cheap underlying, finer."""
    money = ",.2f" if board.quotes["forward"].iloc[0] >= 1000 else ".3f"
    prices = ("bid", "ask", "mid", "fair_value", "lower", "upper", "edge")
    forms = dict.fromkeys(prices, money if board.quotes["forward"].iloc[0] >= 10 else ".3g")
    return forms | {"strike": "g", "p_rich": ".3f"}


def _rich_and_cheap(board: Board) -> Iterator[Block]:
    counts = [int((board.quotes["signal"] == x).sum()) for x in ("rich", "cheap")]
    yield Block(
        "text",
        f"Of {plural(len(board.quotes), 'quote')}, {counts[0]:,} rich and {counts[1]:,} cheap. A "
        "quote is rich if its bid is above the fair value that the other quotes imply, and p_rich "
        "is over 0.95; cheap if its ask is below, and p_rich is under 0.05.",
        "Rich and cheap",
    )
    if any(counts):
        caption = (
            "The surest of each. lower to upper holds 90% of the fair value, and edge is how far "
            "the nearer side of the quote lies beyond it. All are in money, before costs."
        )
        yield table(extremes(board), caption, formats_of(board))


def describe_forecasts(dates: pd.DataFrame) -> str:
    """Word how the forecasts did in all."""
    rmse = np.average(dates["iv_rmse"] ** 2, weights=dates["quotes"]) ** 0.5
    wide, narrow = (np.average(dates[x], weights=dates["quotes"]) for x in ("in_90", "in_50"))
    return (
        f"On {plural(len(dates), 'date')}, forecasts from the earlier quotes and the returns since "
        f"missed by {100 * rmse:.2f} points of volatility (RMSE). The 90% band held {wide:.0%} of "
        f"the quotes, and the 50% band {narrow:.0%}."
    )


def _forecasts(dates: pd.DataFrame) -> Iterator[Block]:
    yield Block(
        "text",
        f"{describe_forecasts(dates)} One date's quotes miss together, so few dates say little. "
        "The parameters are the point estimate's, which may have been fitted to these dates too.",
        "Forecasts of the quotes",
    )
    if len(dates) > 1:
        yield figures(
            {
                "The error of each date's forecast": partial(plots.forecast_errors, table=dates),
                "The share inside the bands": partial(plots.forecast_coverage, table=dates),
            }
        )
    some = f"The last {_MOST_DATES} dates. " if len(dates) > _MOST_DATES else ""
    caption = f"{some}Errors are forecast less market; in_90 and in_50 are shares inside the bands."
    yield table(dates.iloc[-_MOST_DATES:], caption, FORMATS)


def premium(result: Subject, outlook: Outlook, surface: MarketSurface) -> Iterator[Block]:
    """Give the premium by horizon and on the dates that the market was seen, and the VIX."""
    posterior, ahead, past = outlook.posterior, outlook.by_horizon(), outlook.market_history()
    when = label(posterior.index[outlook.last_row])
    caption = (
        f"The root of the mean expected variance up to each horizon on {when}, risk-neutral less "
        "physical, annualised."
    )
    yield banded(posterior, ahead, caption, ".2%")
    shown: dict[str, Callable[[Axes], object]] = {}
    if len(ahead) > 1:
        title = f"Expected volatility on {when}"
        shown["The premium by horizon"] = partial(plots.both_measures, table=ahead, title=title)
    if len(history := past.summary()) > 1:
        shown["The premium through time"] = past.plot
        if len(history) > 2 * (year := round(posterior.periods_per_year)):  # too many to see a band
            history, draws = history.iloc[-year:], past.draws.stack(all=["chain", "draw"]).T
            lately = Spread(draws.to_numpy()[:, -year:], 0.9, posterior.period)
            shown["The premium lately"] = partial(plots.premium, table=history, spread=lately)
        vix = surface.record.lasting.vix.reindex(history.index.normalize()).dropna()
        title = f"Expected volatility at {history['days'].iloc[0]} {posterior.period}s"
        shown["The market's volatility and the returns'"] = partial(
            plots.both_measures, table=history, title=title, vix=vix if len(vix) else None
        )
    if shown:
        yield figures(shown)
    if result.vix_errors is not None:
        caption = (
            "Each day's VIX, forecast from the days before it: model less market. _before is for "
            "the returns' model alone, and in band is the share inside the 90% band."
        )
        errors = result.vix_errors()
        yield table(errors, caption, dict.fromkeys(errors, ".2%") | FORMATS)


def limits(result: Subject, surface: MarketSurface) -> Iterator[str]:
    """Say what a surface does not cover."""
    if result.posterior.draws.is_posterior:
        yield (
            "A price's band holds the uncertainty of the parameters and of the model's error, "
            "which is taken to be smooth and to last. It is narrow where there are quotes, and "
            "widens with the distance from them in strike, maturity and time. The bands of "
            "physical forecasts hold the uncertainty of the parameters alone."
        )
    else:
        yield (
            "These are point estimates. Smiles, prices, forecasts and premia carry no band, and "
            "are less certain than they look. The bands on quotes hold the model's error alone."
        )
    if (chain := surface.record.chain) is None:
        yield "The VIX tells one volatility at one maturity. No quote has tested the smiles."
    else:
        yield (
            "Fair values follow the market, so they cannot say that it is wrong as a whole. Rich "
            "and cheap are relative to the other quotes. A stale quote, a wrong forward or an "
            "event that the model was not told of looks the same, and some fair quotes are marked "
            "by chance."
        )
        if len(chain.dates) == 1 and surface.record.index is None:
            yield (
                "One date cannot tell how fast the error fades, or how far the market follows the "
                "model. Bands on later days rest on the priors for those."
            )
    yield (
        "The surface makes up for the model, so a close fit is no evidence for it, and the pricing "
        "parameters are weakly determined. The premium is only as good as the physical forecast. "
        "Volatilities, forecasts and checks are those of the returns."
    )
