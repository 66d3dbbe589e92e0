"""How calibrations meet real quotes: ``python -m benchmarks.surface DATA_FOLDER [PANEL ...]``.

Each model is fitted to the returns, and calibrated to the quotes, of a panel's first half. It then
forecasts each later date from those before it, and takes that date in. ``--posterior`` samples
both, where the default is the point estimate. docs/validation.md has the figures.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.options.chain import from_stored, to_stored

_WINDOW = 3500
_USUAL = {"out_of_the_money": True, "calendar_days": (10, 360), "mid": (0.375, None)}
_SHORT = {"out_of_the_money": True, "mid": (0.375, None)}
_SMALL = {"out_of_the_money": True, "calendar_days": (3, 360), "mid": (0.1, None)}


class Panel(NamedTuple):
    """Quotes, the returns of their underlying, and what a model needs beside them."""

    chain: bv.OptionChain
    returns: pd.Series
    events: dict[str, pd.Index] | None = None
    periods_per_year: int = 252


def _index(folder: Path, file: str, **rules: Any) -> Panel:
    closes = bv.read_series(folder / "sp500_daily.csv.gz")
    closes = closes.combine_first(bv.read_series(folder / "market/sp500_close_2026_jun_oct.csv"))
    return Panel(bv.read_options(folder / file).filter(**rules), bv.log_returns(closes))


def _stock(folder: Path, symbol: str) -> Panel:
    def table(name: str, date: str) -> pd.DataFrame:
        return pd.read_csv(folder / "market" / name, index_col=date, parse_dates=True)

    returns = bv.log_returns(table("stocks_us74_2000_2023.csv.gz", "date")[symbol])
    paid, reports = (
        table("dividends_aapl_nvda_spy.csv", "ex_date"),
        table("earnings_dates.csv.gz", "date"),
    )
    reports = reports[reports["symbol"] == symbol].sort_index()["2000-02":"2021"].index
    file = folder / "market/stock_options_aapl_nvda_2016_jan.csv.gz"
    dividends = paid[paid["symbol"] == symbol]["amount"]
    chain = bv.read_options(file, symbol=symbol, style="american", dividends=dividends)
    # Both report after the close, so the move comes on the next day.
    moves = returns.index[returns.index.searchsorted(reports, side="right")]
    return Panel(chain.filter(**_SMALL), returns, {"earnings": moves})


def _bitcoin(folder: Path) -> Panel:
    chain = bv.read_options(folder / "market/bitcoin_options_deribit_2026.csv.gz")
    returns = bv.log_returns(bv.read_series(folder / "market/bitcoin_daily.csv"))
    rules = {"out_of_the_money": True, "calendar_days": (2, 360), "dates": (None, "2026-08-21")}
    return Panel(chain.filter(**rules), returns, periods_per_year=365)


PANELS: dict[str, Callable[[Path], Panel]] = {
    "1996-97": lambda x: _index(
        x, "spx_options_daily_1996_1997.csv.gz", weekday="Wednesday", **_USUAL
    ),
    "2011": lambda x: _index(x, "spx_options_weekly_2011.csv", **_USUAL),
    "2018": lambda x: _index(x, "spx_options_daily_2018_jan_feb.csv", **_SHORT),
    "SPX": lambda x: _index(x, "market/spx_options_daily_2026_jul_aug.csv.gz", **_USUAL),
    "SPY": lambda x: _index(
        x, "market/spy_options_daily_2026_jul_aug.csv.gz", **_USUAL | {"mid": (0.04, None)}
    ),
    "short": lambda x: _index(x, "market/spx_options_short_dated_2026.csv.gz", **_SHORT),
    "AAPL": lambda x: _stock(x, "AAPL"),
    "NVDA": lambda x: _stock(x, "NVDA"),
    "bitcoin": _bitcoin,
}


def _halves(day: bv.OptionChain) -> list[bv.OptionChain]:
    """Split each expiry's strikes into the even and the odd ones."""
    table, facts = to_stored(day)
    table = table[table["reason"] == ""]
    is_odd = table.groupby("years")["strike"].rank(method="dense") % 2 == 0
    return [from_stored(table[x].reset_index(drop=True), facts) for x in (~is_odd, is_odd)]


def _sums(errors: Any) -> np.ndarray:
    row, narrow = errors.table().iloc[0], errors.table(0.5).iloc[0]
    figures = 1, row["iv_rmse"] ** 2, row["rmse"] ** 2, row["in_band"], narrow["in_band"]
    return row["quotes"] * np.array(figures)


def _calibrated(panel: Panel, split: pd.Timestamp, posterior: bool) -> dict[str, Any]:
    days = {"periods_per_year": panel.periods_per_year}
    models = {"GJR": bv.GJR(**days), "Heston-Nandi": bv.HestonNandi(**days)}
    models["constant variance"] = bv.GARCH(fixed={"alpha": 0, "beta": 0}, **days)
    data = {"returns": panel.returns[:split][-_WINDOW:], "events": panel.events}
    first_half, found = panel.chain.filter(dates=(None, split)), {}
    for name, model in models.items():
        fit = model.fit(**data, seed=1, progressbar=False) if posterior else model.qmle(**data)
        found[name] = fit.calibrate(first_half)
    return found


def scores(panel: Panel, vix: pd.Series | None = None, posterior: bool = False) -> pd.Series:
    """Give one panel's figures. An RMSE is in points of volatility, or a ratio to ad hoc's."""
    dates = panel.chain.dates.sort_values()
    split = dates[len(dates) // 2 - 1]
    markets, last = _calibrated(panel, split, posterior), panel.chain.filter(dates=split)
    sums: dict[str, Any] = defaultdict(float)
    agreed = []
    for date in dates[dates > split]:
        day = panel.chain.filter(dates=date)
        seen, left_out = _halves(day)
        sums["ad hoc"] += _sums(bv.ad_hoc_black_scholes(last, draws=2).pricing_errors(day))
        sums["last surface"] += _sums(bv.last_surface(last).pricing_errors(day))
        same_day = bv.ad_hoc_black_scholes(seen, draws=2)
        sums["ad hoc, same day"] += _sums(same_day.pricing_errors(left_out))
        rich = []
        for name, market in markets.items():
            market = market.update(panel.returns[:date])
            sums[name] += _sums(market.pricing_errors(day))
            if name == "GJR":
                sums["same day"] += _sums(market.update(chain=seen).pricing_errors(left_out))
            if name != "constant variance":
                rich.append(market.mispricing(day)["p_rich"] > 0.5)
            markets[name] = market.update(chain=day)
        agreed += list(rich[0] == rich[1])
        last = day
    means = {name: x[1:] / x[0] for name, x in sums.items()}
    found = {"dates": len(dates), "quotes": len(panel.chain)}
    found |= {
        "ad hoc: points": 100 * means["ad hoc"][0] ** 0.5,
        "ad hoc: money": means["ad hoc"][1] ** 0.5,
    }
    for name in (*markets, "last surface"):
        found[f"{name}: volatility"], found[f"{name}: money"] = np.sqrt(
            means[name][:2] / means["ad hoc"][:2]
        )
        if name in markets:
            found[f"{name}: in 90%"], found[f"{name}: in 50%"] = means[name][2:]
    found["same day: points"] = 100 * means["same day"][0] ** 0.5
    found["same day: volatility"] = (means["same day"][0] / means["ad hoc, same day"][0]) ** 0.5
    found["same sign"] = np.mean(agreed)
    if vix is not None:
        premium = markets["GJR"].volatility_premium(dates=list(dates)).summary()
        found["premium's correlation"] = premium["mean"].corr(vix / 100 - premium["physical"])
    return pd.Series(found)


def misses(found: pd.Series) -> list[str]:
    """Name the figures that miss their targets."""
    ranges = {
        "same day: volatility": (0, 0.5),
        "same sign": (0.85, 1),
        "premium's correlation": (0.9, 1),
    }
    for name in ("GJR", "Heston-Nandi"):
        ranges |= {f"{name}: volatility": (0, 0.8), f"{name}: money": (0, 1)}
        ranges |= {f"{name}: in 90%": (0.85, 0.95), f"{name}: in 50%": (0.42, 0.58)}
    return [
        x
        for x, (low, high) in ranges.items()
        if found.get(x, low) < low or found.get(x, low) > high
    ]


def main(arguments: list[str]) -> int:
    """Print each panel's figures, and fail if any misses its target."""
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    folder, *names = (x for x in arguments if x != "--posterior")
    vix, table, missed = bv.read_series(Path(folder, "vix_daily.csv")), {}, False
    for name in names or PANELS:
        panel = PANELS[name](Path(folder))
        is_index = not panel.events and panel.periods_per_year == 252
        has_vix = is_index and panel.chain.dates.isin(vix.index).mean() > 0.9
        table[name] = scores(panel, vix if has_vix else None, "--posterior" in arguments)
        print(f"{name}: missed {', '.join(misses(table[name])) or 'nothing'}", flush=True)
        missed |= bool(misses(table[name]))
    print(pd.DataFrame(table).round(3).to_string())
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
