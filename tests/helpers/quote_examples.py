"""Made-up quotes whose volatility, rate and forward are known."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import bayesvol as bv

YEAR = pd.Timedelta(days=365)


def black(kind, forward, strike, deviation):
    sign, d1 = np.where(kind == "C", 1, -1), np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation)))


def european(now, expiries, volatility=0.2, spot=100.0, rate=0.05, width=2.0, count=11, half=1e-5):
    """Quote strikes within ``width`` sds. Both ``now`` and ``expiries`` are moments."""
    parts = []
    for expiry, level in zip(expiries, np.broadcast_to(volatility, len(expiries)), strict=True):
        years = (pd.Timestamp(expiry) - pd.Timestamp(now)) / YEAR
        deviation, forward = level * years**0.5, spot * np.exp(rate * years)
        strikes = (spot * np.exp(deviation * np.linspace(-width, width, count))).round(2)
        part = pd.MultiIndex.from_product(
            [strikes, ["C", "P"]], names=["strike", "type"]
        ).to_frame()
        mid = np.exp(-rate * years) * black(part["type"], forward, part["strike"], deviation)
        prices = {"bid": mid - half * spot, "ask": mid + half * spot}
        parts.append(part.assign(expiry=pd.Timestamp(expiry).normalize(), **prices))
    return pd.concat(parts, ignore_index=True).assign(date=pd.Timestamp(now), underlying=spot)


def on_a_tree(kind, spot, strike, years, volatility, rate, dividend_yield, steps=600):
    """Price American options on Cox, Ross and Rubinstein's tree, which the package does not use."""
    sign, step = np.where(kind == "C", 1, -1)[:, None], years / steps
    up, strike = np.exp(volatility * step**0.5), np.asarray(strike)[:, None]
    chance = (np.exp((rate - dividend_yield) * step) - 1 / up) / (up - 1 / up)
    values = np.zeros((len(strike), steps + 2))
    for count in range(steps, -1, -1):
        held = np.exp(-rate * step) * (chance * values[:, 1:] + (1 - chance) * values[:, :-1])
        values = np.maximum(held, sign * (spot * up ** np.arange(-count, count + 1, 2.0) - strike))
    return values[:, 0]


def american(rate=0.05, dividend_yield=0.0, volatility=0.25, days=(93, 184, 366)):
    parts, date = [], pd.Timestamp("2024-01-17")
    for life in days:
        terms = [np.arange(75, 126, 2.5), ["C", "P"]]
        part = pd.MultiIndex.from_product(terms, names=["strike", "type"]).to_frame(index=False)
        law = life / 365, volatility, rate, dividend_yield
        mid = on_a_tree(part["type"], 100, part["strike"], *law)
        parts.append(
            part.assign(expiry=date + pd.Timedelta(days=life), bid=mid - 0.02, ask=mid + 0.02)
        )
    return pd.concat(parts, ignore_index=True).assign(date=date, underlying=100.0)


def by_hand(dates, level=0.16):
    """Quote a skew that drifts, from formulas alone, so that stored files' data never change."""
    parts = []
    for number, date in enumerate(dates):
        terms = [[30, 65, 128], np.linspace(-1.6, 1.1, 8)]
        days, place = pd.MultiIndex.from_product(terms).to_frame().to_numpy().T
        strike, kind = (
            (100 * np.exp(place * (days / 365) ** 0.5 / 6)).round(1),
            np.where(place < 0, "P", "C"),
        )
        volatility = level * np.exp(0.06 * np.sin(number**2) - 0.12 * place + days / 2000)
        mid = black(kind, 100, strike, volatility * (days / 365) ** 0.5).round(3)
        part = {"date": date, "expiry": date + pd.to_timedelta(days, "D"), "type": kind}
        parts.append(pd.DataFrame(part | {"strike": strike, "bid": mid - 0.02, "ask": mid + 0.02}))
    return bv.OptionChain(pd.concat(parts), spot=100, rate=0.0, dividend_yield=0.0, settlement="pm")


def returns_by_hand():
    """Give percent returns whose variance clusters, which likewise never change."""
    made, h = np.sin(np.arange(1000.0) ** 2) * 2**0.5, 1.0
    for t, z in enumerate(made):
        made[t] = e = round(h**0.5 * z, 4)
        h = 0.05 + (0.05 + 0.1 * (e < 0)) * e * e + 0.85 * h
    return pd.Series(made, pd.bdate_range("2001", periods=1000))
