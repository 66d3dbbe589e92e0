"""The speed of Fourier prices, of a calibration, and of the gradient on a panel of quotes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.calibration import panel
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.options.requests import of_chain
from benchmarks import rivals
from benchmarks.common import Ratio, best_seconds, returns


def skewed_chain(dates: pd.Index, strikes: int, level: float = 0.2) -> bv.OptionChain:
    """Quote five expiries out of the money on each date, with a skew like an index's."""
    terms = [dates, [23, 51, 86, 177, 359], np.linspace(-2, 1, strikes)]
    frame = pd.MultiIndex.from_product(terms, names=["date", "life", "z"]).to_frame(index=False)
    frame["strike"] = 100 * np.exp(level * frame["z"] * np.sqrt(frame["life"] / 365))
    frame["type"] = np.where(frame["z"] < 0, "P", "C")
    frame["expiry"] = frame["date"] + pd.to_timedelta(frame["life"], "D")
    frame["price"] = bv.black_scholes(
        volatility=level * (1 - 0.15 * frame["z"]),
        spot=100,
        strike=frame["strike"],
        days=frame["life"],
        kind=frame["type"].to_numpy(),
        periods_per_year=365,
    )
    return bv.OptionChain(frame, spot=100, rate=0.0, dividend_yield=0.0)


def fourier() -> Iterator[Ratio]:
    """Price 20 strikes at each of 10 maturities, up to a year, for 4,000 draws."""
    fit = bv.HestonNandi().fit(returns() / 100, seed=1, progressbar=False)
    strikes, days = np.linspace(80, 120, 20), np.array([5, 10, 21, 42, 63, 84, 126, 168, 210, 252])
    many, one = best_seconds(
        lambda: fit.price(spot=100, strike=strikes, days=days[:, None]),
        lambda: fit.price(spot=100, strike=100, days=252),
        rounds=7,
    )
    detail = f"{1e3 * many:.0f} ms against {1e3 * one:.0f} ms"
    yield Ratio("Fourier: time of 200 options / of the longest alone", many / one, detail, most=3)

    p, variance = fit.qmle.params, fit.qmle.forecast(1).draws.item() ** 2 / 252
    sample = list(zip(strikes[::2], days, strict=True))

    def by_quadrature() -> list[float]:
        return [100 * rivals.quadrature_call(p, variance, k / 100, n) for k, n in sample]

    ours = fit.qmle.price(spot=100, strike=strikes[::2], days=days).summary()["mean"]
    np.testing.assert_allclose(by_quadrature(), ours, atol=1e-5)
    slow, fast = best_seconds(by_quadrature, rounds=2)[0] / len(sample), many / (200 * 4000)
    detail = f"{1e3 * slow:.1f} ms against {1e6 * fast:.2f} us"
    yield Ratio("Fourier: a price by adaptive quadrature / ours", slow / fast, detail, least=1000)


def calibration() -> Iterator[Ratio]:
    """Calibrate GJR by FHS to 130 quotes. A pricing is of the same chain on the same paths."""
    y = returns()[-3500:]
    qmle, chain = bv.GJR().qmle(y), skewed_chain(y.index[-1:], 26, 0.25)
    pricing, one, four = best_seconds(
        lambda: qmle.price(chain, method="fhs", paths=20_480),
        lambda: qmle.calibrate(chain, loss="dollar", starts=1),
        lambda: qmle.calibrate(chain, loss="dollar", starts=4),
        rounds=3,
    )
    for starts, seconds in ((1, one), (4, four)):
        what = f"FHS calibration from {starts} start{'s' * (starts > 1)}: pricings a start"
        detail = f"{seconds:.2f} s in all, and {1e3 * pricing:.0f} ms a pricing"
        yield Ratio(what, seconds / starts / pricing, detail, most=100)


def persistent_panel() -> Iterator[Ratio]:
    """Sample GJR's calibration to 8 and to 80 weekly dates of 130 quotes, and take in one more."""
    y = returns()[-3500:]
    fit, dates = bv.GJR().fit(y[:-5], seed=1, progressbar=False), y.index[::-5][80::-1]
    few, many, later = (skewed_chain(x, 26) for x in (dates[-9:-1], dates[:-1], dates[-1:]))
    fit.calibrate(few, draws=8)
    markets = []
    short, long = best_seconds(
        lambda: fit.calibrate(few), lambda: markets.append(fit.calibrate(many)), rounds=1
    )
    detail = f"{long:.1f} s against {short:.1f} s"
    yield Ratio("A panel's posterior: time at 80 dates / at 8", long / short, detail, most=12)
    terms = {"spot": 100, "strike": 95, "days": 21}
    markets[0].price(**terms)
    (seconds,) = best_seconds(lambda: markets[0].update(y, chain=later).price(**terms), rounds=3)
    what = "An update and its first price: time / that calibration's"
    yield Ratio(what, seconds / long, f"{seconds:.2f} s", most=0.1)


def quotes() -> Iterator[Ratio]:
    """Time Heston-Nandi's joint density and gradient, with 100 quotes on each weekly date."""
    y = returns()
    posterior, calls = bv.HestonNandi().qmle(y)._posterior, []
    for count in (50, 500):
        request = of_chain(posterior, skewed_chain(y.index[::-5][:count], 20))
        setup = panel.setup_for(posterior, request, True, None, None, "vega", "common", 0)
        made = panel.Panel(posterior, request, setup)
        target = LogPosterior(made.training, made.maximum(1).params, likelihood=made.likelihood())
        assert len(request.rows) == 100 * count
        calls.append(lambda target=target: target.log_density(np.zeros(len(target.centre))))
    small, large = best_seconds(*calls, rounds=100)
    detail = f"{1e3 * large:.1f} ms against {1e3 * small:.2f} ms"
    # Ten is linear. The larger one's weights no longer fit the processor's cache.
    yield Ratio("Joint gradient: time at 50,000 quotes / at 5,000", large / small, detail, most=12)
