"""The main job: prices in; parameters, option prices, the premium and a figure out."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console

from bayesvol._messages import InputError, check_choice
from bayesvol.cli import tables
from bayesvol.data.series import log_returns
from bayesvol.data.units import require_decimal_rate
from bayesvol.models.base import Model
from bayesvol.models.measured import MeasuredModel
from bayesvol.models.registry import MODELS

_MONEYNESS = np.array([0.9, 0.95, 1.0, 1.05])
_DRAWS = 1000


def named_model(name: str, **options: Any) -> Model:
    """Make a model from its name, whatever its letter case and hyphens."""
    classes = {key.lower(): model for key, model in MODELS.items()}
    plain = name.lower().replace("-", "").replace("_", "")
    if plain in classes and issubclass(classes[plain], MeasuredModel):
        raise InputError(
            f"{classes[plain].__name__} needs a realized variance beside the prices. Fit it in "
            "Python, with model.fit(returns, realized=...)."
        )
    return classes[check_choice("model", plain, classes)](**options)


def demo_data() -> tuple[pd.Series, pd.Series]:
    """Give the S&P 500 and the one-month Treasury bill rate, as the arch package ships them."""
    from arch.data import frenchdata, sp500

    monthly = frenchdata.load()["RF"]
    return sp500.load()["Adj Close"].rename("S&P 500"), 12 * np.log1p(monthly / 100)


def run(
    model: Model, prices: pd.Series, rate: Any, dividend_yield: float, seed: int, out: Path
) -> None:
    """Fit, print and save."""
    console, returns = Console(highlight=False, markup=False), log_returns(prices)
    require_decimal_rate(np.array(dividend_yield), "dividend_yield")
    _require_writable(out)
    spot = float(prices.iloc[-1])
    console.print(f"{prices.name}: {len(prices):,} prices, the last {spot:g}\n\n{model}\n")
    fit = model.fit(returns, rate=rate, units="decimal", seed=seed, progressbar=sys.stderr.isatty())
    fit.save(out / "fit.nc")
    parameters = fit.summary()
    console.print(tables.parameters(fit._title, parameters))

    month, quarter = (max(round(model._periods_per_year / n), 1) for n in (12, 4))
    terms: dict[str, Any] = {
        "spot": spot,
        "strike": [float(f"{strike:.3g}") for strike in spot * _MONEYNESS],
        "kind": np.where(_MONEYNESS <= 1, "put", "call"),
        "days": quarter,
        "dividend_yield": dividend_yield,
        "draws": _DRAWS,
    }
    own = fit.price(**terms)
    priced = [own] if own.method == "fhs" else [own, fit.price(**terms, method="fhs")]
    options = pd.concat({one.method: one.summary() for one in priced}, names=["method"])
    console.print(tables.options(options, own._period))

    history = fit.volatility_premium(month, dates="all")
    premia = history.summary()
    today = {
        definition: fit.volatility_premium(month, definition=definition, draws=_DRAWS).summary()
        for definition in ("horizon", "vix")
    }
    console.print(tables.premium(pd.concat(today, names=["definition"]), premia, own._period))

    figure = Figure(figsize=(12, 7.5), layout="constrained")
    figure.suptitle(f"{prices.name}: {model._title()}")
    panels = fit.volatility(), fit.forecast(quarter), history, priced[-1]
    for quantity, ax in zip(panels, figure.subplots(2, 2).flat, strict=True):
        quantity.plot(ax)
    figure.savefig(out / "overview.png", dpi=110)
    saved = {"parameters": parameters, "prices": options, "premium": premia}
    for name, table in saved.items():
        table.to_csv(out / f"{name}.csv")
    console.print(f"Saved overview.png, fit.nc and the tables as CSV in {out}", soft_wrap=True)


def _require_writable(out: Path) -> None:
    """Fail before the work, not after it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from None
