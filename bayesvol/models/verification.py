"""Checks of a user's formulas, which would otherwise give wrong numbers in silence."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesvol._messages import InputError, check_choice
from bayesvol._typing import Array, Real
from bayesvol.data.realized.measures import MEASURES
from bayesvol.engine.cache import remembered
from bayesvol.engine.dynamics import State, Values
from bayesvol.engine.recording import fingerprint
from bayesvol.models.base import Model
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.spec.laws import Law, Mixture
from bayesvol.spec.parameters import Constraint

if TYPE_CHECKING:
    from bayesvol.models.state_model import StateModel

_SHOCKS = np.arange(-12, 13) / 2
# What a day, the training data and simulated paths hold already.
_HELD = {"r", "variance", "shock", "z", "tau", "added", "shift", "notices", "with_history"}
_HELD |= {"volatility", "path", "horizon"}
# `backtest` lies in a layer above, so a test holds these to its signature.
_OF_BACKTEST = {"models", "window", "expanding", "horizons", "cumulative", "start", "end", "step"}
_OF_BACKTEST |= {"method", "reweight", "sampling", "risk", "shocks", "paths", "chain", "calibrate"}
_OF_BACKTEST |= {"every", "workers", "client", "checkpoint"}
_CURE = (
    "Write it with declared parameters, arithmetic, < and >, and bayesvol.maths in place of "
    "NumPy, with maths.where in place of if."
)


@functools.cache
def _taken() -> set[str]:
    """Give the names that no series may have, with the keywords of each verb that takes series."""
    from bayesvol.results.result import Result

    verbs = (x for one in (Model, Result) for _, x in inspect.getmembers(one, inspect.isfunction))
    signatures = [x for x in map(inspect.signature, verbs) if "**series" in str(x)]
    keywords = {name for signature in signatures for name in signature.parameters}
    return (keywords - {"series", *MEASURES}) | _HELD | _OF_BACKTEST


def verify_members(model: StateModel) -> None:
    """Refuse declared names that the formulas could not read."""
    name, series = type(model).__name__, list[str]()
    for member in ("states", "observes", "inputs"):
        names = getattr(model, member)
        is_list = isinstance(names, tuple | list) and all(str(x).isidentifier() for x in names)
        if not is_list or len(set(names)) < len(names):
            raise InputError(
                f"{name}.{member} must be a tuple of distinct Python names, such as ('x',); got "
                f"{names!r}."
            )
        if member == "states" and not names:
            raise InputError(f"{name} has no states. Name them, as in states = ('h',).")
        if member == "observes" and list(names[:1]) != ["returns"]:
            raise InputError(f"{name}.observes must start with 'returns'; got {names!r}.")
        series += {"states": [], "observes": names[1:], "inputs": names}[member]
    if taken := [x for x in series if x in _taken() or series.count(x) > 1]:
        raise InputError(f"{name} cannot call a series {taken[0]!r}, which is taken. Rename it.")
    if isinstance(model.constraints, Constraint):
        raise InputError(f"{name}.constraints must be a tuple. Put a comma after a lone one.")
    for one in model.likelihood_of or ():
        check_choice("series in likelihood_of:", one, model.observes)


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Word the error of a formula that reads what is not there."""
    try:
        with np.errstate(all="ignore"):
            yield
    except AttributeError as error:
        if str(error).startswith("There is no"):
            raise InputError(f"A formula of {name} reads an unknown name. {error}") from error
        raise InputError(f"A formula of {name} cannot be compiled ({error}). {_CURE}") from error


def verify(dynamics: StateDynamics, constraints: Sequence[Constraint]) -> None:
    """Try a model at its guesses, which suit returns of variance 1."""
    name, p, day = type(dynamics.model).__name__, dynamics.guessed_values(), dynamics.trial_day()
    _verify_levels(name, dynamics, p | {"sample_variance": 1.05}, day)
    _verify_laws(name, dynamics, p, day)
    # A model of unknown states, such as probabilities, may have none for a variance far from 1.
    for variance in (0.25, 1.0, 4.0) if dynamics.model.variance_states else (0.9, 1.2):
        state = dynamics.resting(p, day, variance)
        _verify_compiled_step(name, dynamics, p, state, day)
        _verify_expected_step(name, dynamics, p, state, day)
    p |= {f"{driver.name}.gain": 1.0 for driver in dynamics.drivers}  # which tau's own ones read
    for one in constraints:
        if np.asarray(one.slack(p)).dtype == bool:  # False would count as holding
            raise InputError(
                f"The constraint {one.condition!r} of {name} gives True or False. Give the room "
                "that is left, such as 1 - p.alpha - p.beta."
            )


def _verify_levels(name: str, dynamics: StateDynamics, p: Values, day: Values) -> None:
    for wanted, other in ((0.9, 1.2), (1.2, 0.9)):
        state = dynamics.resting(p, day, wanted)
        found = dynamics.variance(p, state, day)
        if np.ndim(found) or not abs(found / wanted - 1) < 1e-6:
            raise InputError(
                f"{name}.variance must undo resting, but at the parameters' guesses the state at "
                f"rest at a variance of {wanted:g} has one of {found}. Correct one of the two."
            )
        moves = {
            "clip_variance": dynamics.clip_variance(p, state, day, other, other),
            "scale_variance": dynamics.scale_variance(p, state, day, other / wanted),
        }
        for formula, moved in moves.items():
            if not abs((found := dynamics.variance(p, moved, day)) / other - 1) < 0.1:
                raise InputError(
                    f"{name}.{formula} takes a variance of {wanted:g} to {found:.4g}, where "
                    f"{other:g} was asked for. Correct it, or the resting or variance_states that "
                    "it reads."
                )


def _verify_laws(name: str, dynamics: StateDynamics, p: Values, day: Values) -> None:
    model, laws = dynamics.model, dynamics.trial_laws
    if set(laws) - {"returns"} != set(model.observes[1:]):
        raise InputError(
            f"{name}.laws must give a dict with a law for each further series in observes, "
            f"{list(model.observes[1:])}."
        )
    state, known = dynamics.named(dynamics.resting(p, day, 1.1)), dynamics.known(p, day)

    def numbers(series: str, first: int, value: float) -> list[float]:
        """Give the numbers in a law, with the series from ``first`` on at this value."""
        seen = {x: value if i >= first else 0.7 for i, x in enumerate(model.observes)}
        seen |= dict.fromkeys(("r", "shock", "z"), seen["returns"])
        law = model.laws(p, state, known | seen | {"variance": 1.1, "shift": 0.0})[series]
        return [
            x for one in vars(law).values() if isinstance(one, float | tuple) for x in np.ravel(one)
        ]

    for series, law in laws.items():
        if not isinstance(law, Mixture if series == "returns" else Law):
            kinds = "Mixture" if series == "returns" else "Normal, LogNormal or Resampled"
            raise InputError(f"The law of {series} in {name} must be a bv.laws.{kinds}.")
        place = model.observes.index(series)
        found = [numbers(series, place, value) for value in (0.3, 1.9, -0.8)]
        if not all(np.allclose(found[0], other, equal_nan=True) for other in found[1:]):
            raise InputError(
                f"The law of {series} in {name} reads that series or a later one. It may read only "
                "those before it in observes."
            )
    if "returns" not in laws:
        return
    weights, variances = np.split(np.array(numbers("returns", 0, 0.3)), 2)
    if not np.allclose([weights.sum(), weights @ variances], [1, 1.1], rtol=1e-6):
        raise InputError(
            f"The Mixture of {name} must have weights that add up to 1, and the variance that its "
            f"variance method gives. At a variance of 1.1 they add up to {weights.sum():.4g}, and "
            f"it has {weights @ variances:.4g}."
        )


def _verify_compiled_step(
    name: str, dynamics: StateDynamics, p: Values, state: State, day: Values
) -> None:
    layout = dynamics.layout
    names = (*layout.observables, *layout.values)

    def whole_day(*arguments: Real) -> Real:
        named = Values(zip(names, arguments, strict=False))
        now = named, arguments[len(names) :], day | {x: named[x] for x in layout.observables}
        parts = [*dynamics.step(*now), dynamics.variance(*now)]
        return sum(parts, dynamics.log_density(*now) if dynamics.trial_laws else 0.0)

    others = (np.cos(_SHOCKS) / 2,) * (len(layout.observables) - 1)
    try:
        observed = dynamics.observe(p, state, day, (_SHOCKS, *others), "physical")[0]
        arguments = np.broadcast_arrays(*observed, *(p[x] for x in layout.values), *state)
        on_arrays, compiled = whole_day(*arguments), _interpreted(whole_day, arguments)
    except InputError:
        raise
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(f"{name}.step cannot be compiled ({error}). {_CURE}") from error
    if not (np.isclose(compiled, on_arrays, rtol=1e-9) | np.isnan(compiled)).all():
        raise InputError(f"{name}.step gives other numbers once it is compiled. {_CURE}")


def _interpreted(formula: Callable[..., Real], arguments: Sequence[Array]) -> Array:
    """Give the numbers of a formula's printed form."""

    def run() -> list[float]:
        from bayesvol.engine.lowering import interpret

        return interpret(formula, arguments).tolist()

    key = fingerprint(lambda symbols: (formula(*symbols(["x"] * len(arguments))), arguments))
    return np.array(remembered(("interpreted", key), run))


def _verify_expected_step(
    name: str, dynamics: StateDynamics, p: Values, state: State, day: Values
) -> None:
    stated, others = dynamics.expected_step(p, state, day), len(dynamics.model.observes) - 1
    if stated is None or dynamics.resamples:
        return
    grid = np.linspace(-6, 6, 20_000 // 2**others)
    law = dynamics.law_values(p, state, day, "physical")
    weights = np.exp(dynamics.errors.log_density(law, np.sinh(grid), 1.0)) * np.cosh(grid)
    shocks, weights = dynamics.with_further_shocks(p, np.sinh(grid), weights)
    following = dynamics.simulate_day(p, state, day, shocks, "physical")[0]
    for i in range(dynamics.variance_states):
        outcomes = following[i] + 0 * shocks[0]
        found, size = (np.average(x, weights=weights) for x in (outcomes, abs(outcomes)))
        if abs(found - stated[i]) <= 1e-3 * size:
            continue
        if hasattr(dynamics.model, "intercept"):
            formula, cure = "intercept + persistence * h", "them, or remove the intercept method"
        else:
            formula, cure = f"expected_step's {dynamics.layout.states[i]}", "it, or remove it"
        raise InputError(
            f"{name}.step has an expected value of {found:.4g} where {formula} is "
            f"{stated[i]:.4g}. Correct {cure}."
        )
