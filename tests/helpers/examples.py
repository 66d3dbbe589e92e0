"""Parameters and models that several test files use."""

import functools

import arch.data.sp500
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import bayesvol as bv
from bayesvol import maths
from bayesvol.models.measured import MeasuredModel

GARCH = {"mu": 3e-4, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
GJR = {"mu": 3e-4, "omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9}
NGARCH = {"lam": 0.1, "omega": 2e-6, "alpha": 0.06, "gamma": 0.7, "beta": 0.89}
HESTON_NANDI = {"lam": 2.0, "omega": 1e-7, "alpha": 3.6e-6, "gamma": 240.0, "beta": 0.76}


class AbsoluteValueGARCH(bv.VarianceModel):
    """A user's model whose expected variance has no linear recursion."""

    variance_parameters = (
        bv.Parameter("omega", bv.Prior("HalfNormal"), guess=0.03, power=1, positive=True),
        bv.Parameter("alpha", bv.Prior("HalfNormal"), guess=0.1, positive=True),
        bv.Parameter("beta", bv.Prior("Beta", alpha=4, beta=1), guess=0.88, lower=0, upper=1),
    )

    def step(self, p, h, shock):
        return (p.omega + p.alpha * abs(shock) + p.beta * maths.sqrt(h)) ** 2

    def persistence(self, p):
        return 0.7978845608 * p.alpha + p.beta


# A full posterior of the demo data takes several times as long for these.
SLOW_TO_SAMPLE = (bv.EGARCH, bv.InverseGaussianGARCH, bv.GARCHMIDAS, bv.MacroHVMIDAS)
SLOW_TO_SAMPLE += (bv.GARV, bv.HAR, bv.HEAVY)


def long(*values, **keywords):
    """Leave one case of a sweep to `make validate`."""
    return pytest.param(*values, marks=pytest.mark.long, **keywords)


def of_family(family, name, quick=True):
    """Run a case on the worker that has the family's fit and kernels. It is long unless quick."""
    marks = [pytest.mark.xdist_group(family.__name__)]
    return pytest.param(name, marks=marks if quick else [*marks, pytest.mark.long])


def macro_index(seed=0):
    """A made-up daily index, with a value for every calendar day from 1990 to 2019."""
    days = pd.date_range("1990", "2019-12-31")
    shocks = 0.03 * np.random.default_rng(seed).standard_normal(len(days))
    return pd.Series(scipy.signal.lfilter([1], [1, -0.998], shocks), days, name="index")


def monthly(seed=0):
    """A made-up monthly series that is never negative, dated as FRED would."""
    return np.exp(macro_index(seed).resample("MS").mean()).rename("monthly")


@functools.cache
def realized():
    """Parkinson's variance of each of the demo's days."""
    bars = arch.data.sp500.load()
    return (np.log(bars["High"] / bars["Low"]) ** 2 / np.log(16)).rename("realized")


def implied():
    """A made-up implied variance, which jumps on the day of a fall and then decays."""
    returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    noise = np.exp(0.1 * np.random.default_rng(0).standard_normal(len(returns)))
    news = realized() / 2 + 1.5 * returns.clip(upper=0) ** 2
    return (2e-5 + news.dropna().ewm(alpha=0.08).mean()) * noise


def uncertainty():
    """A made-up daily index like EPU."""
    index = macro_index(1)
    return 100 * np.exp(index + 0.3 * np.random.default_rng(2).standard_normal(len(index)))


FIRST_FRIDAYS = pd.date_range("1990", "2021", freq="WOM-1FRI")
THIRD_WEDNESDAYS = pd.date_range("1990", "2021", freq="WOM-3WED")


def needed_data(family):
    """Give the series that a model cannot be fitted without."""
    if issubclass(family, MeasuredModel):
        return {"realized": realized()}
    if family is not bv.MacroHVMIDAS:
        return {}
    # Like a real index of business conditions, it falls with the market.
    index, market = macro_index(), np.log(arch.data.sp500.load()["Adj Close"])
    return {"macro": index / 4 + (market - market.mean()).reindex(index.index).ffill().bfill()}


def quotes_from(model, spots, expiries=(30, 58, 121), noise=0.0, shared=0.0, seed=0, **how):
    """Quote calls and puts at a model's prices, with errors in volatility, on ``spots``' dates."""
    rng, rows = np.random.default_rng(seed), []
    for date, spot in spots.items():
        for days in expiries:
            strikes = spot * np.exp(0.2 * np.sqrt(days / 365) * np.linspace(-1.5, 0.9, 9))
            terms = {"date": date, "expiry": date + pd.Timedelta(days=days), "underlying": spot}
            rows += [
                terms | {"strike": round(x, 1), "type": kind} for x in strikes for kind in "CP"
            ]
    frame = pd.DataFrame(rows)
    flat = {"strike": frame["strike"], "kind": frame["type"].to_numpy()}
    days = (frame["expiry"] - frame["date"]).dt.days
    frame["price"] = bv.black_scholes(
        volatility=0.2, spot=frame["underlying"], days=days, periods_per_year=365, rate=0.03, **flat
    )
    chain = bv.OptionChain(frame, rate=0.03, dividend_yield=0.0, settlement="pm")
    quotes = chain.quotes
    volatility = model.price(chain, **how).summary()["implied_vol"].to_numpy()
    strikes = quotes.groupby(["date", "expiry", "strike"]).ngroup()
    volatility = volatility + noise * rng.standard_normal(len(quotes))[strikes]
    volatility += shared * rng.standard_normal(len(spots))[quotes.groupby("date").ngroup()]
    terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "kind", "rate")}
    mid = bv.black_scholes(volatility=volatility, days=252 * quotes["years"], **terms)
    half = 0.02 * np.sqrt(mid)
    kept = ["date", "expiry", "kind", "strike", "underlying"]
    return quotes[kept].assign(bid=mid - half, ask=mid + half)


def chain_from(model, spots, **settings):
    """Give the out-of-the-money half of such quotes as a chain."""
    frame = quotes_from(model, spots, **settings)
    chain = bv.OptionChain(frame, rate=0.03, dividend_yield=0.0, settlement="pm")
    return chain.filter(out_of_the_money=True)


def wandering(volatility, rows=300, seed=0):
    """Daily prices whose log returns are normal, with exactly this annualised volatility."""
    shocks = np.random.default_rng(seed).standard_normal(rows)
    moves = (shocks - shocks.mean()) / shocks.std() * volatility / 252**0.5
    return pd.Series(
        100 * np.exp(np.append(0, moves.cumsum())), pd.bdate_range("2000-01-03", periods=rows + 1)
    )
