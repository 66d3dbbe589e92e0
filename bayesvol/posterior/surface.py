"""What the verbs ask of a market's surface, which a calibration leaves on its posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from bayesvol._typing import Array, IntArray
    from bayesvol.data.observations import Observations
    from bayesvol.posterior.base import Draws
    from bayesvol.posterior.methods import PricingSettings
    from bayesvol.pricing.black import Contracts


class Surface(Protocol):
    """The model's volatilities with the error that the market has shown.

    A posterior's draws each get a draw of that error, and a point estimate gets its centre.
    """

    def over(self, observations: Observations) -> Surface:
        """Run over data that go on further."""

    def time_values(
        self,
        draws: Draws,
        rows: IntArray,
        options: Contracts,
        settings: PricingSettings,
        stretch: float = 1.0,
    ) -> Array:
        """Give European ``values[draw, option]``, free of arbitrage, each from its row's close.

        The returns' own variance there is multiplied by ``stretch``.
        """

    def volatilities(
        self, draws: Draws, rows: IntArray, days: int, definition: str, settings: PricingSettings
    ) -> Array:
        """Give the annualised ``volatility[draw, row]`` that `Result.model_vix` defines."""
