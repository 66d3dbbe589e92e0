"""One date's quotes beside the market's surface, as the tables that a trader's pictures need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, check_choice, check_count, check_probability, plural
from bayesvol._typing import Array, Axes, DateLike, Dates
from bayesvol.calibration.persistent import quotes as judging
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.data.dates import label, whole_day
from bayesvol.options import requests
from bayesvol.options.chain import OptionChain, require_chain
from bayesvol.options.pricer import value
from bayesvol.options.prices import implied_volatility, quoted_volatilities
from bayesvol.options.quotes.chain_quotes import contracts_of
from bayesvol.options.requests import PricingRequest
from bayesvol.plots import quotes as plots
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.posterior.quantity import interval
from bayesvol.pricing.black import Terms

SMILES = 9
_STRIKES, _MATURITIES, _DRAWS, _DRAWS_FOR_A_MEAN = 61, 24, 200, 32
_DEVIATIONS = np.linspace(-3, 2, 41)  # of the surface's strikes, by the volatility at the money


@dataclass(frozen=True)
class Board:
    """``chain`` has the quotes of one date."""

    posterior: Posterior
    surface: MarketSurface
    chain: OptionChain
    prob: float = 0.9
    seed: int = 0

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        surface: MarketSurface,
        chain: OptionChain | None,
        date: DateLike | None = None,
        prob: float = 0.9,
        seed: int = 0,
    ) -> "Board":
        """By default take the last date of the quotes that the calibration has seen."""
        if (chain := surface.record.chain if chain is None else chain) is None:
            raise InputError("This has seen only the VIX. Pass the quotes, as an OptionChain.")
        day = require_chain(chain).dates.max() if date is None else whole_day(date, "date")
        return cls(
            posterior, surface, chain.filter(dates=day), check_probability("prob", prob), seed
        )

    @cached_property
    def request(self) -> PricingRequest:
        return requests.of_chain(self.posterior, self.chain)

    @property
    def is_seen(self) -> bool:
        """Whether the surface has taken in this date's quotes, and so is no forecast of them."""
        seen = self.surface.record.chain
        return seen is not None and self.chain.dates[0] in seen.dates

    @cached_property
    def mispricing(self) -> pd.DataFrame:
        """The table of ``Calibrated.mispricing``."""
        return judging.mispricing(self.surface, self.request, self.prob)

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """That with the quotes' other terms, and a ``signal`` on those that are rich or cheap."""
        found, quotes, tail = self.mispricing, self.request.quotes, (1 - self.prob) / 2
        is_rich = (found["edge"] > 0) & (found["p_rich"] > 1 - tail)
        is_cheap = (found["edge"] < 0) & (found["p_rich"] < tail)
        return found.join(quotes[quotes.columns.difference(found.columns)]).assign(
            signal=np.select([is_rich, is_cheap], ["rich", "cheap"], ""),
            name=_names(quotes),
            **quoted_volatilities(self.request.options, quotes),
        )

    def smiles(self, expiries: int | DateLike | Dates = SMILES) -> Callable[..., Array]:
        """Compute what ``Calibrated.plot_smiles`` shows, and give the function that draws it."""
        quotes = self.quotes.sort_values("mid").drop_duplicates(["name", "strike"])
        count = quotes["name"].nunique()
        quotes = chosen_smiles(quotes, expiries).sort_values(["days_left", "strike"])
        curves = [
            x.iloc[[0] * _STRIKES].assign(strike=np.linspace(*_span(x["strike"]), _STRIKES))
            for _, x in quotes.groupby("name", sort=False)
        ]
        fair = pd.concat(curves, ignore_index=True)
        request = PricingRequest(contracts_of(fair), self.request.rows[:1].repeat(len(fair)))
        fair = fair.assign(**_volatilities(self.posterior, request, _DRAWS, self.prob, self.seed))
        title = f"Quotes of {label(self.chain.dates[0])} and their "
        title += "fair value" if self.is_seen else "forecast"
        title += f", {len(curves)} of {count} expiries" if len(curves) < count else ""
        # A forecast is not what made a quote rich or cheap.
        shown = quotes if self.is_seen else quotes.assign(signal="")
        return partial(plots.smiles, shown, fair, title, self.prob)

    def residuals(self, ax: Axes | None, units: str = "volatility") -> Axes:
        """Draw as ``Calibrated.plot_residuals`` says."""
        in_spreads = check_choice("units", units, ("volatility", "spreads")) == "spreads"
        if in_spreads and not self.has_spreads:
            raise InputError("These quotes have no bids and asks. Leave out units=.")
        return plots.residuals(ax, self.quotes, in_spreads)

    @property
    def has_spreads(self) -> bool:
        return bool((self.request.quotes["spread"] > 0).any())


def _names(quotes: pd.DataFrame) -> pd.Series:
    """Name each quote's smile. Options of one date that settle at its open and close are two."""
    ahead = quotes["calendar_days"].map(lambda days: plural(int(days), "day"))
    is_split = quotes.groupby("expiry")["settlement"].transform("nunique") > 1
    hour = (" " + quotes["settlement"].str.upper()).where(is_split, "")
    return quotes["expiry"].dt.strftime("%Y-%m-%d") + hour + ", " + ahead


def _span(strikes: pd.Series) -> tuple[float, float]:
    margin = 0.02 * (np.ptp(strikes) or strikes.iloc[0])
    return max(strikes.min() - margin, 0.9 * strikes.min()), strikes.max() + margin


def chosen_smiles(quotes: pd.DataFrame, expiries: Any) -> pd.DataFrame:
    """Keep all expiries, those named, or so many as lie far apart and have many quotes."""
    if isinstance(expiries, str) and expiries == "all":
        return quotes
    if isinstance(expiries, Integral):
        smiles = quotes.groupby(["days_left", "expiry"]).size()
        places, kept = np.log(smiles.index.get_level_values(0).to_numpy() + 5), [0]
        for _ in range(min(check_count("expiries", expiries), len(smiles)) - 1):
            gaps = np.abs(places[:, None] - places[kept]).min(axis=1)
            kept.append(int(np.argmax(gaps * np.sqrt(smiles))))
        return quotes[quotes.set_index(smiles.index.names).index.isin(smiles.index[kept])]
    listed = pd.DatetimeIndex(quotes["expiry"].unique())
    wanted = list(expiries) if pd.api.types.is_list_like(expiries) else [expiries]
    if not (days := [whole_day(x, "expiries") for x in wanted]):
        raise InputError("expiries is empty. Give dates, a count or 'all'.")
    if lacking := [x for x in days if x not in listed]:
        nearest = listed[np.abs(listed - lacking[0]).argmin()]
        raise InputError(f"No quote expires on {label(lacking[0])}. Try {label(nearest)}.")
    return quotes[quotes["expiry"].isin(days)]


def _volatilities(
    posterior: Posterior, request: PricingRequest, draws: int, prob: float = 0.9, seed: int = 0
) -> dict[str, Array]:
    """Give the implied volatility of the mean price, and of the ends of its band."""
    values = value(posterior, request, PricingSettings(draws=draws, seed=seed)).values
    found = implied_volatility(
        request.options, np.vstack([values.mean(0), *interval(values, prob)])
    )
    return dict(zip(("mean", "lower", "upper"), found, strict=True))


def whole_surface(
    posterior: Posterior, surface: MarketSurface, date: DateLike | None = None
) -> Callable[[Axes | None], Axes]:
    """Compute what ``Calibrated.plot_surface`` shows, and give the function that draws it."""
    chain, quotes, year = surface.record.chain, None, posterior.periods_per_year
    day = None if date is None else whole_day(date, "date")
    if chain is not None and (day is None or day in chain.dates):
        board = Board.of(posterior, surface, chain, day)
        row, quotes, day = board.request.rows[0], board.request.quotes, board.chain.dates[0]
        ends = quotes["days_left"].min(), quotes["days_left"].max()
    else:
        row, ends = posterior.row(day), (year / 50, year)
    shortest, longest = max(min(ends[0], ends[1] / 4), 1), max(ends[1], year / 25)
    days = np.unique(np.geomspace(np.floor(shortest), np.ceil(longest), _MATURITIES).round())

    def at(strikes: Array) -> tuple[PricingRequest, Array]:
        terms = Terms(forward=1.0, strike=strikes, days=days[:, None], rate=0.0)
        request = requests.request(posterior, None, terms)
        request = replace(request, rows=np.full_like(request.rows, row))
        return request, _volatilities(posterior, request, _DRAWS_FOR_A_MEAN)["mean"]

    deviations = at(np.ones(1))[1] * np.sqrt(days / year)
    request, found = at(np.exp(np.outer(deviations, _DEVIATIONS)))
    grid = {"days": request.options.days, "moneyness": request.options.strike, "mean": found}
    title = f"The surface at {label(posterior.index[row] if day is None else day)}"
    return lambda ax: plots.surface(ax, pd.DataFrame(grid), quotes, title, posterior.period)
