"""Fit data that we simulated, many times over, and see where the truth falls."""

import dataclasses
from typing import Any, NamedTuple

import arch.data.sp500
import numpy as np
import pandas as pd
import scipy.stats
from examples import macro_index, realized

import bayesvol as bv
from bayesvol.engine import recursion
from bayesvol.engine.terms import Data
from bayesvol.estimation.joint_prior import JointPrior
from bayesvol.estimation.settings import Settings
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.posterior.paths import replicate
from bayesvol.results.fit import fit
from bayesvol.results.qmle import estimate
from bayesvol.spec.sample import train

RETURNS = 100 * bv.log_returns(arch.data.sp500.load()["Adj Close"])
SHORT_RUN = {"draws": 250, "tune": 200, "chains": 2, "progressbar": False}
RANKS = 100  # of the truth among 99 thinned draws


def normal(mu, sigma):
    return bv.Prior("Normal", mu=mu, sigma=sigma)


def gamma(mu, sigma):
    return bv.Prior("Gamma", alpha=(mu / sigma) ** 2, beta=mu / sigma**2)


# In percent. Several put mass on a bound or beyond stationarity, so that the truncation is tested.
MU, LAM = {"mu": normal(0.03, 0.05)}, {"lam": normal(0.03, 0.03)}
NEWS = {"alpha": normal(0.06, 0.04), "beta": normal(0.85, 0.06)}
GARCH = NEWS | {"omega": gamma(0.06, 0.03)}
GJR = MU | GARCH | {"gamma": normal(0.08, 0.05)}
AFFINE = LAM | {"omega": gamma(0.04, 0.02), "alpha": gamma(0.04, 0.015), "gamma": normal(1.2, 0.6)}
AFFINE |= {"beta": normal(0.82, 0.06)}
NU = {"nu": gamma(9, 2)}
INDEX = {"mean_x": 0, "phi_x": 0.98, "omega_x": 1e-4, "alpha_x": 0.05, "beta_x": 0.85, "rho": 0}
TRUE_LIKELIHOODS = {
    "GARCH": lambda: bv.GARCH(start=1.0, priors=MU | GARCH),
    "GARCH, GED": lambda: bv.GARCH(
        start=1.0, errors="ged", priors=MU | GARCH | {"nu": gamma(1.5, 0.2)}
    ),
    "IGARCH": lambda: bv.IGARCH(
        start=1.0, priors=MU | {"omega": gamma(0.01, 0.005), "alpha": gamma(0.06, 0.02)}
    ),
    "GJR": lambda: bv.GJR(start=1.0, priors=GJR),
    "GJR, t": lambda: bv.GJR(start=1.0, errors="t", priors=GJR | NU),
    "GJR, skew-t": lambda: bv.GJR(
        start=1.0, errors="skew-t", priors=GJR | NU | {"skew": normal(-0.1, 0.1)}
    ),
    "EGARCH": lambda: bv.EGARCH(
        start=1.0,
        priors=MU
        | {
            "omega": normal(0, 0.01),
            "alpha": normal(0.15, 0.05),
            "gamma": normal(-0.06, 0.03),
            "beta": normal(0.92, 0.03),
        },
    ),
    "NGARCH": lambda: bv.NGARCH(start=1.0, priors=LAM | GARCH | {"gamma": normal(0.6, 0.3)}),
    "HestonNandi": lambda: bv.HestonNandi(start=1.0, priors=AFFINE),
    "InverseGaussianGARCH": lambda: bv.InverseGaussianGARCH(
        start=1.0, priors=AFFINE | {"eta": normal(-0.05, 0.03)}
    ),
    "GARCHMIDAS": lambda: bv.GARCHMIDAS(
        lags=4,
        window=10,
        priors=MU
        | NEWS
        | {"m": gamma(0.6, 0.2), "theta_rv": normal(0.03, 0.02), "w_rv": gamma(3, 1.5)},
    ),
    "MacroHVMIDAS": lambda: bv.MacroHVMIDAS(
        window=5,
        lags=20,
        macro_index=INDEX,
        priors=LAM
        | {
            "alpha": normal(0.04, 0.02),
            "beta": normal(0.8, 0.05),
            "gamma": normal(0.6, 0.3),
            "m": normal(-0.5, 0.2),
        }
        | {"theta_hv": normal(0, 0.004), "theta_macro": normal(-3, 2)}
        | {"w_hv": gamma(3, 1.5), "w_macro": gamma(3, 1.5)},
    ),
    "HAR": lambda: bv.HAR(
        transform="log",
        lags=(1, 5),
        priors={
            "omega": normal(0, 0.03),
            "beta_1": normal(0.4, 0.1),
            "beta_5": normal(0.4, 0.1),
            "sigma": gamma(0.6, 0.1),
        },
    ),
}
HISTORY, DAYS = 60, 500


def basis_at(training, params):
    point = Draws.of(
        training.dynamics.layout, {**training.constants, **training.spec.fixed, **params}
    )
    return Posterior(training.spec, training.constants, point, training)


def har_data(truth, index, rng):
    """Run the regression by hand, since the library's own paths resample their errors."""
    y = np.zeros(len(index))
    y[:HISTORY] = 0.6 * np.random.default_rng(0).standard_normal(HISTORY)
    for t in range(HISTORY, len(y)):
        mean = truth["omega"] + truth["beta_1"] * y[t - 1] + truth["beta_5"] * y[t - 5 : t].mean()
        y[t] = mean + truth["sigma"] * rng.standard_normal()
    variance = pd.Series(np.exp(y), index)
    return variance**0.5 * rng.choice([-1, 1], len(y)), {"realized": variance}


def simulated_data(template, truth, returns, data, seed):
    """Keep the history, and replace the sample by one path from the true parameters."""
    if isinstance(template.spec.model, bv.HAR):
        return har_data(truth, returns.index, np.random.default_rng(seed))
    posterior = basis_at(template, truth)
    paths = replicate(posterior, posterior.point, seed)[0][:, 0]
    returns, made = returns.copy(), {}
    returns[posterior.index] = paths[0]
    if "macro" in data:
        earlier = data["macro"][data["macro"].index < posterior.index[0]]
        made["macro"] = pd.concat([earlier, pd.Series(paths[1], posterior.index)])
    return returns, made


def calibration_ranks(model, replications, fitted=None):
    """Rank each prior draw among the posterior's of data made from it (Talts et al. 2018).

    The log-likelihood is ranked too, which shows a posterior that ignores the data. A ``fitted``
    model other than the true one must fail.
    """
    returns = RETURNS[: HISTORY + DAYS]
    terms = {"units": "percent", "sample": (returns.index[HISTORY], None)}
    data = {"macro": macro_index()} if isinstance(model, bv.MacroHVMIDAS) else {}
    data |= {"realized": 1e4 * realized()} if isinstance(model, bv.HAR) else {}
    template = train(model._spec, returns, **data, **terms)
    truths = pd.DataFrame(JointPrior(template.spec, template.constants).draw(replications, seed=0))
    rows = []
    for seed, truth in truths.iterrows():
        made, others = simulated_data(template, truth, returns, data, seed)
        found = (fitted or model).fit(made, seed=seed, **others, **terms, **SHORT_RUN)
        training, draws = found.qmle._training, found._posterior.draws.values[5::5]
        values = np.vstack([basis_at(training, truth).point.values, draws])
        table = pd.DataFrame(values, columns=training.dynamics.layout.values)[truths.columns]
        table["loglik"] = [
            recursion.log_densities(training.dynamics, x, training.data).sum() for x in values
        ]
        diverged = int(found.idata["sample_stats"]["diverging"].sum())
        rows.append({**(table[1:] < table.iloc[0]).sum(), "diverged": diverged})
    return pd.DataFrame(rows)


def uniformity(ranks):
    """Give each column's p-value. Anderson and Darling's statistic sees both shift and width."""

    def statistic(x):
        u = np.sort((x + 0.5) / RANKS, axis=-1)
        weights = 2 * np.arange(u.shape[-1]) + 1
        return -(weights * (np.log(u) + np.log1p(-u[..., ::-1]))).mean(axis=-1)

    null = statistic(np.random.default_rng(0).integers(RANKS, size=(40_000, len(ranks))))
    return ranks.apply(lambda column: (null >= statistic(column.to_numpy())).mean())


TRUE_GJR = {"mu": 0.03, "omega": 0.02, "alpha": 0.03, "gamma": 0.1, "beta": 0.9}
PUTS = {"spot": 100, "strike": [100, 97, 93], "days": 5, "kind": "put", "method": "fhs", "rate": 0}


def covers(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def true_puts(truth, variance, seed):
    """Price the five-day puts by hand, on fresh Student-t(6) shocks."""
    rng, h, total = np.random.default_rng([seed, 1]), variance, 0.0
    for _ in range(5):
        shock = np.sqrt(h) * rng.standard_t(6, 400_000) / 1.5**0.5
        total = total + (shock - h / 200) / 100
        h = (
            truth["omega"]
            + (truth["alpha"] + truth["gamma"] * (shock < 0)) * shock**2
            + truth["beta"] * h
        )
    prices = 100 * np.exp(total) / np.exp(total).mean()
    return np.array([np.maximum(strike - prices, 0).mean() for strike in PUTS["strike"]])


def gjr_coverage(replications, truth=TRUE_GJR, days=2500, paths=65_536):
    """Fit a Gaussian GJR to Student-t(6) returns, and count the 90% intervals that hold."""
    rows = {}
    for seed in range(replications):
        shocks, h = np.random.default_rng(seed).standard_t(6, days + 500) / 1.5**0.5, 1.0
        for t, z in enumerate(shocks):
            e = shocks[t] = np.sqrt(h) * z
            h = (
                truth["omega"]
                + (truth["alpha"] + truth["gamma"] * (e < 0)) * e**2
                + truth["beta"] * h
            )
        plain = bv.GJR().fit(truth["mu"] + shocks[500:], units="percent", seed=seed, **SHORT_RUN)
        puts = true_puts(truth, h, seed)
        for kind, one in (("plain", plain), ("adjusted", plain.adjusted(progressbar=False))):
            priced = one.price(**PUTS, draws=200, paths=paths, seed=seed).summary()
            held = covers(priced, puts).set_axis([f"put {x}" for x in PUTS["strike"]])
            rows[kind, seed] = pd.concat([covers(one.summary(), pd.Series(truth)), held])
    return pd.DataFrame(rows).T.astype(float).groupby(level=0).mean().T


def measured_coverage(model, truth, replications, method="auto", days=2000):
    """Do so for a model of realized variance. Without a law, it resamples the S&P 500's residuals.

    GARV's paths have negative realized variances, so all go around the checks on input.
    """
    template = model.qmle(RETURNS[-days:], realized=1e4 * realized())
    truth = pd.Series(template.params.to_dict() | truth)
    posterior = dataclasses.replace(
        basis_at(template._training, truth), shocks=template.residuals(all_series=True).T.to_numpy()
    )
    rows, data = {}, template._training.data
    for seed in range(replications):
        paths = replicate(posterior, posterior.point, seed, method=method)[0][:, 0]
        training = dataclasses.replace(template._training)
        vars(training)["data"] = Data(np.vstack([paths, data.series[len(paths) :]]), data.tables)
        plain = fit(estimate(training), Settings(250, 200, 2, None, seed, "auto", "fast"), False)
        for kind, one in (("plain", plain), ("adjusted", plain.adjusted(progressbar=False))):
            rows[kind, seed] = covers(one.summary(), truth)[list(plain.qmle._optimum.free)]
    return pd.DataFrame(rows).T.astype(float).groupby(level=0).mean().T


def binomial_band(replications, tests):
    """Give the coverages that chance allows a true 90% interval, in all these tests at once."""
    return np.array(scipy.stats.binom.interval(1 - 0.01 / tests, replications, 0.9)) / replications


# GARV's estimates lie in a corner, where a true value could never be inside an interval.
INSIDE = {
    "omega_2_tilde": 0.02,
    "alpha_2_tilde": 0.03,
    "gamma_2": 3,
    "beta_2_tilde": 0.65,
    "beta_2": 0.5,
}
INSIDE_TOO = {"kappa": 0.4, "omega_1": 0.02, "alpha_1": 0.04, "gamma_1": 2.5, "beta_1": 0.68}
QUASI_LIKELIHOODS = {
    "HEAVY": (bv.HEAVY(), {"alpha_RR": 0.3, "beta_R": 0.62, "omega_R": 0.05}),
    "ARV": (bv.ARV(), INSIDE),
    "GARV": (bv.GARV(), INSIDE | INSIDE_TOO),
    "HAR": (bv.HAR(transform="log"), {}),
}


def simulated(model, truth, days, seed):
    """Give percent returns of a model, after a year in which it forgets its start."""
    made = model.at(truth, variance=1.0, units="percent").simulate(days + 250, paths=1, seed=seed)
    return made["returns"].to_numpy()[0, 250:]


class Case(NamedTuple):
    """Data from one model, fitted by another, and the checks that should tell."""

    true: Any
    params: dict
    fitted: Any
    caught_by: tuple = ()


TRUE_GARCH = {"mu": 0.03, "omega": 0.04, "alpha": 0.08, "beta": 0.88}
LEVERED = {"mu": 0.03, "omega": 0.04, "alpha": 0.01, "gamma": 0.16, "beta": 0.87}
AFFINE_TRUTH = {"lam": 0.02, "omega": 0.01, "alpha": 0.04, "gamma": 2, "beta": 0.79}
WRONG_MODELS = {
    "the model itself": Case(bv.GJR(), LEVERED, bv.GJR()),
    "the model itself, with t errors": Case(
        bv.GJR(errors="t"), LEVERED | {"nu": 6}, bv.GJR(errors="t")
    ),
    "Heston-Nandi itself": Case(bv.HestonNandi(), AFFINE_TRUTH, bv.HestonNandi()),
    "fat tails": Case(
        bv.GJR(errors="t"), LEVERED | {"nu": 6}, bv.GJR(), ("residuals: kurtosis", "residuals: PIT")
    ),
    "skew": Case(
        bv.GJR(errors="skew-t"),
        LEVERED | {"nu": 8, "skew": -0.25},
        bv.GJR(errors="t"),
        ("residuals: share of variance from falls",),
    ),
    "leverage": Case(bv.GJR(), LEVERED, bv.GARCH(), ("returns: leverage correlation",)),
    "a moving mean": Case(
        bv.GARCH(ar=1), TRUE_GARCH | {"phi": 0.15}, bv.GARCH(), ("residuals: Ljung-Box",)
    ),
    "clusters": Case(
        bv.GARCH(),
        TRUE_GARCH,
        bv.GARCH(fixed={"beta": 0}),
        (
            "returns: autocorrelation of absolute values, lags 1-10",
            "residuals: Ljung-Box of squares",
            "residuals: ARCH-LM",
        ),
    ),
}


def failure_rates(name, replications, days=2500):
    """Give the share of samples on which each check of the QMLE fails, and on which any does."""
    case, rows = WRONG_MODELS[name], []
    for seed in range(replications):
        qmle = case.fitted.qmle(simulated(case.true, case.params, days, seed), units="percent")
        failed = ~qmle.check(draws=200 if replications < 50 else 500, seed=seed).summary()["passed"]
        rows.append({": ".join(key): x for key, x in failed.items()} | {"any": failed.any()})
    return pd.DataFrame(rows).mean()
