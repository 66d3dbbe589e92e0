"""A model joined to its data, with the constants that the data fix."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.data.observations import FEWEST_ROWS_TO_FIT, Observations, prepare
from bayesvol.data.units import SCALES
from bayesvol.engine.dynamics import Dynamics
from bayesvol.models.base import Model


@dataclass(frozen=True)
class Training:
    """``constants`` are frozen: they go with a fit wherever it is run."""

    model: Model
    observations: Observations
    constants: Mapping[str, float]

    @property
    def dynamics(self) -> Dynamics:
        return self.model._spec.dynamics

    @cached_property
    def data(self) -> Array:
        """The series that the filter reads, as ``data[column, day]``."""
        columns = self.observations.columns(self.model._periods_per_year)
        return self.dynamics.layout.stack_columns(columns)


def train(
    model: Model, returns: Any, fewest_rows: int = FEWEST_ROWS_TO_FIT, /, **data: Any
) -> Training:
    """Check the user's data, and take the model's training constants from them."""
    if unused := sorted(set(data) - {"rate", "units", "sample"}):
        raise InputError(
            f"{type(model).__name__} has no use for {unused[0]}=. Its data keywords are rate, "
            "units and sample; see help(model.fit) for the others."
        )
    periods = model._periods_per_year
    observations = prepare(returns, periods_per_year=periods, fewest_rows=fewest_rows, **data)
    constants = model._spec.constants(observations.columns(periods))
    constants |= unit_constants(observations.units, observations.returns.var())
    return Training(model, observations, {name: float(x) for name, x in constants.items()})


def unit_constants(units: str, variance: float) -> dict[str, float]:
    """Give the constants that every model has: the size of a unit, and of a typical return."""
    return {"scale": SCALES[units], "deviation": variance**0.5}
