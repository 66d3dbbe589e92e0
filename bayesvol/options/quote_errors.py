"""How far a model's prices lie from the quotes, by any grouping of them."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesvol._messages import InputError, check_choice, check_probability, plural
from bayesvol._typing import Array
from bayesvol.data.dates import checked_index, is_dated, label
from bayesvol.options.chain import OptionChain, describe_extent
from bayesvol.options.pricer import Valuation
from bayesvol.options.quotes.chain_quotes import early_exercise
from bayesvol.options.requests import PricingRequest
from bayesvol.plots import market as market_plots
from bayesvol.posterior.methods import with_notices
from bayesvol.posterior.quantity import Quantity
from bayesvol.pricing.black import numbers

MOST_PRICES = 500_000  # each needs an implied volatility, so this bounds the default draws
_BINS = {
    "moneyness": (0.85, 0.95, 1, 1.05, 1.15),
    "delta": (0.3, 0.4, 0.5, 0.6, 0.7),
    "maturity": (30, 60, 90, 160),
}
_LABELS = ("date", "year", "expiry", "kind")
_MOST_REGIMES = 12
_STALE = pd.Timedelta(days=200)
_ROOTED = ("iv_rmse", "vega_rmse", "rmse", "relative_rmse")
_HEADLINE = ("quotes", "iv_rmse", "vega_rmse", "rmse", "mae", "bias", "mae_outside", "in_band")
_BESIDE_QUOTES = (
    "in_band counts parameter uncertainty alone, not model risk. Prices from returns miss quotes "
    "by far more, partly because of the variance premium: see calibrate."
)


class PricingErrors(Quantity):
    """Model less market. ``draws`` has chain, draw, and an item for each group and statistic.

    Attributes
    ----------
    quotes : DataFrame
        Each quote with its mean ``model`` price and ``model_vol``, and its ``quantile`` in the
        predictive distribution.
    """

    _draw = staticmethod(market_plots.pricing_errors)

    def __init__(
        self,
        chain: OptionChain,
        request: PricingRequest,
        valuation: Valuation,
        by: object,
        bins: object,
        scale: Array | None,
        quantiles: Array | None = None,
    ) -> None:
        """Compare prices with their quotes, as ``Result.pricing_errors`` describes.

        ``scale`` is the sd of each quote about its model price, in money, for all draws or each.
        It is not needed if the quotes' predictive ``quantiles`` are known.
        """
        quotes, options = request.quotes, request.options
        self._groups, index = _grouped(quotes, by, bins)
        # The rows are the mean over draws, the point estimate, and then each draw.
        time_values = np.vstack([valuation.values.mean(axis=0), valuation.point, valuation.values])
        prices = options.price(time_values) + early_exercise(quotes)
        volatilities = np.nan_to_num(options.volatility(time_values), nan=np.inf)
        statistics = _statistics(quotes, prices, volatilities, self._groups)
        flat = np.stack(list(statistics.values()), axis=-1).reshape(len(prices), -1)
        super().__init__(
            f"Errors of {describe_extent(chain)}, model less market, {valuation.description}",
            valuation.draws.label(flat[2:], "item", _items(index, list(statistics))),
            flat[1],
            **with_notices(valuation.provenance, _worthless(time_values[0])),
        )
        if scale is None and quantiles is None:
            self._facts.append(_BESIDE_QUOTES)
        if quantiles is None:
            gaps = quotes["mid"].to_numpy() - prices[2:]
            quantiles = (gaps > 0 if scale is None else ndtr(gaps / scale)).mean(axis=0)
        self.quotes = quotes.assign(model=prices[0], model_vol=volatilities[0], quantile=quantiles)
        of_the_mean = {name: x[0] for name, x in statistics.items()}
        self._table = pd.DataFrame({"quotes": np.bincount(self._groups)} | of_the_mean, index)
        self._facts.append("table() has more statistics.")

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the errors of the mean prices, with a row for each group.

        ``in_band`` is the share of quotes inside their predictive band of probability ``prob``.
        Volatilities are decimals, relative errors are shares of the quote, and the rest is money.

        Examples
        --------
        >>> import bayesvol as bv, pandas as pd
        >>> frame = pd.DataFrame({"type": ["P", "C"], "strike": [95, 105], "price": [0.5, 0.6]})
        >>> terms = {"date": "2018-01-03", "spot": 100, "rate": 0.01, "dividend_yield": 0.01}
        >>> chain = bv.OptionChain(frame.assign(expiry="2018-02-02"), **terms)
        >>> given = {"lam": 2, "omega": 0, "alpha": 3.6e-6, "gamma": 240, "beta": 0.76}
        >>> errors = bv.HestonNandi().at(given, variance=1e-4).pricing_errors(chain, by="kind")
        >>> errors.table()["iv_bias"].round(2).to_dict()
        {'call': -0.06, 'put': -0.01}
        """
        is_inside = (self.quotes["quantile"] - 0.5).abs() <= check_probability("prob", prob) / 2
        is_inside = is_inside.astype(float).where(self.quotes["quantile"].notna())
        return self._table.assign(in_band=is_inside.groupby(self._groups).mean().to_numpy())

    def _shown(self) -> pd.DataFrame:
        return self.table()[[name for name in _HEADLINE if name in {*self._table, "in_band"}]]


def _items(groups: pd.Index, statistics: list[str]) -> pd.MultiIndex:
    """Pair each group with each statistic."""
    items = groups.to_frame(index=False).merge(pd.DataFrame({"statistic": statistics}), how="cross")
    # The levels keep this order, and so they can be sliced.
    codes, levels = zip(*(pd.factorize(items[name]) for name in items), strict=True)
    return pd.MultiIndex(levels, codes, names=list(items))


def _worthless(time_values: Array) -> list[str]:
    """Word a notice of the prices whose implied volatility is zero."""
    if not (count := int((time_values <= 0).sum())):
        return []
    return [
        f"The model gives no time value to {plural(count, 'quote')} far from the money. Such a "
        "price has an implied volatility of 0, which inflates iv_rmse. Raise paths= if prices are "
        "simulated, or use chain.filter(moneyness=...)."
    ]


def _statistics(
    quotes: pd.DataFrame, prices: Array, volatilities: Array, groups: Array
) -> dict[str, Array]:
    """Give each ``statistic[draw, group]``."""
    mid, bid, ask, vega, market = quotes[["mid", "bid", "ask", "vega", "implied_vol"]].to_numpy().T
    errors = prices - mid
    terms = {
        "iv_rmse": (volatilities - market) ** 2,
        "iv_bias": volatilities - market,
        "vega_rmse": (errors / vega) ** 2,
        "rmse": errors**2,
        "mae": np.abs(errors),
        "bias": errors,
        "relative_rmse": (errors / mid) ** 2,
        "share_positive": 1.0 * (errors > 0),
    }
    if np.isfinite(bid + ask).any():
        outside = prices - np.clip(prices, bid, ask)
        terms |= {
            "mae_outside": np.abs(outside),
            "bias_outside": outside,
            "relative_mae_outside": np.abs(outside) / mid,
            "relative_bias_outside": outside / mid,
            "bias_in_spreads": errors / np.where(ask > bid, ask - bid, np.nan),
        }
    found = {name: pd.DataFrame(x.T).groupby(groups).mean() for name, x in terms.items()}
    found |= {name: found[name] ** 0.5 for name in _ROOTED}
    found |= {end: pd.DataFrame(errors.T).groupby(groups).agg(end) for end in ("min", "max")}
    return {name: x.to_numpy().T for name, x in found.items()}


def _grouped(quotes: pd.DataFrame, by: object, bins: object) -> tuple[Array, pd.Index]:
    """Give the number of each quote's group, and the groups' labels."""
    listed = [] if by is None else by if isinstance(by, list) else [by]
    if len(listed) == 1 or bins is None:
        edges = [bins] * len(listed)
    elif isinstance(bins, list) and len(bins) == len(listed):
        edges = bins
    else:
        raise InputError("bins= goes with one by=, or with a list as long as by's.")
    keys = [_key(quotes, *pair) for pair in zip(listed, edges, strict=False)]
    names = [key.name for key in keys]
    keys = [
        x.rename(f"{x.name}_{i + 1}") if names.count(x.name) > 1 else x for i, x in enumerate(keys)
    ]
    grouped = quotes.groupby(keys or pd.Series("all", quotes.index, name="group"), observed=True)
    index = grouped.size().index
    plain = index.to_frame().astype({x: object for x in index.names if x not in ("date", "expiry")})
    return grouped.ngroup().to_numpy(), plain.set_index(list(plain)).index


def _key(quotes: pd.DataFrame, by: object, bins: object) -> pd.Series:
    if isinstance(by, pd.Series):
        values = _as_of(by, quotes["date"])
        if bins is None and (values.nunique() <= _MOST_REGIMES or values.dtype.kind not in "fi"):
            return values
        edges = values.quantile([0.25, 0.5, 0.75]).unique() if bins is None else bins
        return _binned(values, edges)
    by = check_choice("by", by, (*_BINS, *_LABELS))
    if by in _LABELS:
        if bins is not None:
            raise InputError(f"by={by!r} has no bins. Leave out bins=.")
        return quotes["date"].dt.year.rename(by) if by == "year" else quotes[by]
    # As in Christoffersen and others (2012), a put counts with the delta of its call.
    reach = quotes["discount"] * quotes["forward"] * quotes["moneyness"] / quotes["strike"]
    columns = {
        "moneyness": quotes["moneyness"],
        "delta": quotes["delta"] + reach * (quotes["kind"] == "put"),
        "maturity": quotes["calendar_days"],
    }
    return _binned(columns[by].rename(by), _BINS[by] if bins is None else bins)


def _as_of(series: pd.Series, dates: pd.Series) -> pd.Series:
    series = series.dropna().sort_index()
    index = checked_index(series.index, "the series in by")
    if not is_dated(index) or series.empty:
        raise InputError("A series as by= needs dates and values. Pass one such as the VIX.")
    places = index.normalize().searchsorted(dates, side="right") - 1
    # A few labels may mark where each regime starts, but numbers must be recent.
    is_stale = (dates - index[places] > _STALE) & (series.dtype.kind == "f")
    if (is_out := (places < 0) | is_stale).any():
        raise InputError(
            f"The series in by has no value for {label(dates[is_out].iloc[0])}. Extend it."
        )
    name = "regime" if series.name in (None, *_LABELS, "statistic") else str(series.name)
    return pd.Series(series.to_numpy()[places], dates.index, name=name)


def _binned(values: pd.Series, bins: object) -> pd.Series:
    edges = np.ravel(numbers(bins, "bins"))
    if not (np.diff(edges) > 0).all():
        raise InputError(f"bins must be rising edges, such as [0.95, 1.05]; got {bins!r}.")
    between = (f"{a:.4g} to {b:.4g}" for a, b in itertools.pairwise(edges))
    names = [f"under {edges[0]:.4g}", *between, f"from {edges[-1]:.4g}"]
    return pd.cut(values, [-np.inf, *edges, np.inf], right=False, labels=names)
