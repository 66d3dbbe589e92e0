"""What each kind of event does to volatility."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol._messages import InputError
from bayesvol._typing import Array, Axes
from bayesvol.data.events import form_of
from bayesvol.plots import quantities as plots
from bayesvol.plots.marks import Spread
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.quantity import Quantity


class EventEffects(Quantity):
    """Each ``delta``. ``draws`` has chain, draw, and an item for each kind and day."""

    def __init__(self, draws: xr.DataArray, point: Array, period: str, multiplies: bool) -> None:
        meaning = "what the recursion gains, in its units"
        if multiplies:
            meaning = "the share by which volatility rises"
        super().__init__(f"Event effects: {meaning}", draws, point, period=period)
        self._multiplies = multiplies

    def _extras(self, prob: float) -> dict[str, object]:
        return {"above_zero": (self.draws.to_numpy() > 0).mean(axis=(0, 1))}

    def _draw(self, ax: Axes, table: pd.DataFrame, spread: Spread) -> None:
        plots.event_effects(ax, table, spread, self._multiplies)


def effects(posterior: Posterior) -> EventEffects:
    """Gather the effects by kind and day."""
    if (events := posterior.require_data("event_effects()").observations.context.events) is None:
        raise InputError("This fit has no events. Pass events= to fit or qmle.")
    form, names = form_of(events), posterior.dynamics.layout.values
    columns = [names.index(f"delta_{name}") for name in form.indicators]
    chosen, main, point = posterior.evaluate(lambda some: some.values[:, columns], None)
    codes = np.divmod(np.arange(len(columns)), len(form.days))
    items = pd.MultiIndex([form.kinds, form.days], codes, names=["kind", "day"])
    multiplies = form.effect == "multiplicative"
    return EventEffects(chosen.label(main, "item", items), point[0], posterior.period, multiplies)
