"""Affine models fitted to a panel of quotes, as in Christoffersen and others (2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesvol._limits import check_size
from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, Real
from bayesvol.calibration import estimate
from bayesvol.calibration.estimate import CalibrationEstimate, PricingParameters, Setup
from bayesvol.engine.dynamics import Measure
from bayesvol.estimation import covariance, diagnostics, likelihood, sampling
from bayesvol.estimation.log_posterior import LogPosterior
from bayesvol.estimation.qmle import Optimum, maximise
from bayesvol.estimation.settings import Settings
from bayesvol.options.chain import OptionChain
from bayesvol.options.pricer import Pricer
from bayesvol.options.quotes.chain_quotes import loss_units
from bayesvol.options.requests import PricingRequest, of_chain
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.methods import PricingSettings
from bayesvol.pricing import fourier
from bayesvol.spec.extras import DATE_ERROR, OWN_ERROR, VARIANCE_RATIO
from bayesvol.spec.space import Space

_TOLERANCE = 1e-7  # of the forward: a hundredth of a point of volatility for the cheapest quotes
_DRAWS, _DRAWS_CHECKED = 500, 100
_ROUNDS = 4
# Errors at one expiry lie on a smooth curve, with little more than a level, a slope and a bend.
_MOST_PER_EXPIRY = 3
_FEWEST_DATES = 10  # for errors that are clustered by date


def calibrate(
    historical: Posterior,
    chain: OptionChain,
    joint: bool,
    *,
    free: str | Sequence[str] | None = None,
    kernel: str | None = None,
    loss: str = "vega",
    errors: str = "common",
    starts: int = 3,
    draws: int | None = None,
    tune: int = 400,
    chains: int = 4,
    target_accept: float | None = estimate.TARGET_ACCEPT,
    seed: int = 0,
    progressbar: bool = True,
) -> CalibrationEstimate:
    """Maximise the likelihood and sample it, as ``Result.calibrate`` describes."""
    historical.require_data("Estimation on a panel")
    count = _DRAWS if draws is None else draws
    settings = Settings(count, tune, chains, target_accept, seed, "nutpie", "fast")
    request = of_chain(historical, chain)
    setup = setup_for(historical, request, joint, free, kernel, loss, errors, seed)
    panel = Panel(historical, request, setup)
    optimum = panel.maximum(check_size("starts", starts))
    point = {name: optimum.params[name] for name in setup.free}
    spreads = np.sqrt(np.diag(covariance.covariance(optimum, "sandwich")))
    notices = [*request.notices, *covariance.warnings(optimum, "quotes")]
    if len(chain.dates) < _FEWEST_DATES:
        notices.append(
            f"With under {_FEWEST_DATES} dates the standard errors, which count each date once, "
            "are too small. Pass a longer panel."
        )
    misses = panel.errors(point)
    rmse = float(np.sqrt(np.mean(misses**2)))
    if DATE_ERROR.name in point and abs(misses.mean()) > rmse / 3:
        notices.append(
            f"The errors average {misses.mean():.3g}, beside an RMSE of {rmse:.3g}: with an error "
            "common to each date, the fit favours the smile's shape over its level. For the "
            "closest prices pass errors='independent', whose posterior is far too narrow."
        )
    std_errors = dict(zip(optimum.free, spreads.tolist(), strict=True))
    found = CalibrationEstimate(
        setup, chain, point, rmse, optimum.converged, notices, std_errors, optimum.loglik
    )
    if draws is None and historical.sampled is None:
        return found
    for _ in range(2):
        target = LogPosterior(
            panel.training, optimum.params, likelihood=panel.likelihood(), last=_sampled_last(setup)
        )
        _, sampled, statistics = sampling.sample(target, settings, progressbar)
        step = max(sampled.sizes["chain"] * count // _DRAWS_CHECKED, 1)
        if not panel.refine({str(k): np.ravel(x)[::step] for k, x in sampled.items()}, 10):
            break
    warnings = diagnostics.warnings(diagnostics.diagnose(sampled), statistics)
    return replace(found, sampled=sampled, statistics=statistics, sampler_notices=warnings)


def _sampled_last(setup: Setup) -> tuple[str, ...]:
    """Prices pin down persistence and leave beta near zero, so news takes up the slack.

    With two components, other conditions bound that weight, and the model's own order is better.
    """
    weights = () if "alpha_S" in setup.free else ("alpha", "alpha_1", "alpha_2_tilde")
    return tuple(name for name in weights if name in setup.free)


def setup_for(
    historical: Posterior,
    request: PricingRequest,
    joint: bool,
    free: object,
    kernel: str | None,
    loss: str,
    errors: str,
    seed: int,
) -> Setup:
    """Check the settings, and choose what is free and what is held."""
    spec, neutral = historical.spec, estimate.without_prices_of_risk(historical)
    if kernel is not None and not joint:
        raise InputError("Options alone cannot tell a kernel. Pass joint=True, or leave it out.")
    among = historical.dynamics.layout.parameters if joint else spec.pricing_parameters
    fixed = [name for name in spec.fixed if not (joint and name in spec.prices_of_risk)]
    default = [name for name in among if name not in fixed]
    names = estimate.chosen_parameters(historical, free, default, may_free_ratio=joint)
    if kernel is not None and check_choice("kernel", kernel, ("linear", "variance")) == "variance":
        names = list(dict.fromkeys([*names, VARIANCE_RATIO.name]))
    names.append(OWN_ERROR.name)
    if check_choice("errors", errors, ("common", "independent")) == "common":
        names.append(DATE_ERROR.name)
    others = estimate.historical_point(historical) | ({} if joint else neutral)
    held = {name: x for name, x in others.items() if name not in names}
    measure: Measure = spec.pricing_measure if joint else "unshifted"
    points = float(np.mean(request.quotes["vega"] / loss_units(request.quotes, loss)))
    constants = {"per_quote_error": 10 / points}
    kind = "joint" if joint else "options"
    return Setup(kind, names, "fourier", measure, seed, held, constants, loss=loss)


class Panel:
    """The likelihood of the quotes, on a Fourier grid that is refined where the estimate goes."""

    def __init__(self, historical: Posterior, request: PricingRequest, setup: Setup) -> None:
        self.pricing, self._setup = PricingParameters(historical, setup), setup
        posterior = self.pricing.posterior
        if not posterior.is_affine(setup.measure):
            raise InputError(
                f"A panel needs Fourier prices, which {historical.spec.title} lacks here. Use "
                "HestonNandi, InverseGaussianGARCH, ARV or GARV; or calibrate each date, with "
                "chain.filter(dates=...); or calibrate to the VIX."
            )
        self.training = replace(
            posterior.require_data("Estimation on a panel"), spec=posterior.spec.holding(setup.held)
        )
        self._pricer = Pricer(posterior, request, PricingSettings())
        self._inversion = self._pricer.inversion(_TOLERANCE)
        sizes = request.quotes.groupby([request.rows, "years"]).size()
        most = _MOST_PER_EXPIRY if DATE_ERROR.name in setup.free else None
        counts = sizes.clip(upper=most).groupby(level=0).sum().to_numpy(dtype=float)
        self._quotes = likelihood.Quotes(request.rows, *self._pricer.quoted(setup.loss), counts)
        self.refine({})

    def refine(self, free: Mapping[str, Real], slack: float = 1.0) -> bool:
        """Make the grid good for these parameters, and tell whether that moved any price much."""
        values, inversion = self.pricing.values(free), self._inversion
        states = self._pricer.states(values)
        before = inversion.as_it_stands(values, states) if free else 0.0
        try:
            after = inversion.time_values(values, states)
        except fourier.NoIntegralError as error:
            raise InputError(f"{error} Keep positive=True, or name fewer with free=.") from None
        return bool(np.abs(after - before).max() > slack * _TOLERANCE)

    def likelihood(self) -> likelihood.Likelihood:
        arguments = self._quotes, self._inversion, self._setup.kind == "joint"
        return likelihood.of_quotes(self.training, self._setup.measure, *arguments)

    def maximum(self, starts: int) -> Optimum:
        """Climb from the historical estimate and the model's guesses, then again on finer grids."""
        space = Space(self.training.spec, self.training.constants, self._setup.held)
        declared, known = space.guesses(), estimate.historical_point(self.pricing.historical)
        first = [
            known.get(name, guess) for name, guess in zip(space.free, declared[0], strict=True)
        ]
        guesses = np.vstack([first, declared])[:starts]
        for _ in range(_ROUNDS):
            optimum = maximise(self.training, self.likelihood(), guesses)
            point = {name: optimum.params[name] for name in space.free}
            if not self.refine(point) and optimum.converged:
                break
            guesses = np.array([list(point.values())])
        return optimum

    def errors(self, point: Mapping[str, float]) -> Array:
        """Give model less market, in the loss."""
        values = self.pricing.values(point)
        found = self._pricer.inversion().time_values(values, self._pricer.states(values))[0]
        return (found - self._quotes.time_values) * self._quotes.scales
