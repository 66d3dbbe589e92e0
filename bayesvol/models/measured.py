"""What the built-in models of a realized or implied variance beside the returns share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from bayesvol._messages import InputError
from bayesvol._typing import Real
from bayesvol.engine.dynamics import State, Values
from bayesvol.models import equations
from bayesvol.models.base import checked_start
from bayesvol.models.state_dynamics import StateDynamics
from bayesvol.models.state_model import StateModel
from bayesvol.spec import means
from bayesvol.spec.spec import Structure


def entries(state: Values, names: tuple[str, ...]) -> State:
    """Give these states in order."""
    return tuple(state[name] for name in names)


class MeasuredModel(StateModel):
    """Each subclass lists the values of shared options that it can honour."""

    _honoured: ClassVar[Mapping[str, tuple[str, ...]]]
    _premium_mean = means.PREMIUM_ON_VARIANCE
    _reads_the_return = False
    _sample_moments = ()

    def _shared(self, mean: str, ar: int, errors: str, start: object) -> dict[str, Any]:
        name = type(self).__name__
        if ar != 0:
            raise InputError(f"{name} has no AR term in its mean. Leave out ar=.")
        first = start if isinstance(start, str) else checked_start(start, ())
        shared = {"mean": mean, "errors": errors, "start": first}
        for option, value in shared.items():
            choices = self._honoured[option]
            if (value if isinstance(value, str) else "a number") not in choices:
                listed = ", ".join(x if " " in x else repr(x) for x in choices)
                raise InputError(f"{name} cannot take {option}={value!r}. It takes {listed}.")
        return shared

    @property
    def _is_built_in(self) -> bool:
        """A subclass that leaves the formulas as they are needs no check of them."""
        formulas = (getattr(self, name, StateModel) for name in self._unchecked_methods)
        return all(formula.__module__.startswith("bayesvol.") for formula in formulas)

    def _by_name(self, state: State) -> dict[str, Real]:
        return dict(zip(self.states, state, strict=True))

    @abstractmethod
    def _recursions(self, dynamics: StateDynamics) -> tuple[str, ...]:
        """Word the model's own equations."""

    def _equations(self, dynamics: StateDynamics) -> tuple[str, ...]:
        return (
            equations.describe_return(dynamics),
            *self._recursions(dynamics),
            *equations.describe_events(dynamics),
            *equations.describe_factor(dynamics),
            *([] if isinstance(dynamics.start, str) else [equations.describe_start(dynamics)]),
        )

    def _specify(self) -> Structure:
        return replace(
            super()._specify(),
            sampled_first=(),
            has_variance_of_variance=lambda p: True,
            cure_for_no_premium="This model has no price of variance risk. To give it one, use "
            "calibrate(vix=...).",
        )
