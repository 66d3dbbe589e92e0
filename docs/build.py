"""Write the API reference from the docstrings; with ``--picture``, the README's picture too."""

import functools
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bayesvol as bv
from bayesvol.posterior.display import Displayed

FOLDER = Path(__file__).parent
_NOTE = "Built from the docstrings by `make docs`."


def pages() -> dict[str, str]:
    """Give each page of the reference, by its file's name."""
    named = [x for x in (getattr(bv, name) for name in bv.__all__) if _is_called(x)]
    errors = [bv.BayesvolWarning, bv.InputError]
    models = [x for x in named if inspect.isclass(x) and issubclass(x, bv.Model)]
    declaring = [bv.Prior, bv.Parameter, bv.Constraint, bv.LongRun]
    evaluating = [bv.compare, bv.backtest]
    parents = {bv.StateModel: bv.Model, bv.VarianceModel: bv.StateModel}
    maths = ", ".join(f"`{name}`" for name in bv.maths.__all__)
    quantities = sorted(bv.Quantity.__subclasses__(), key=lambda x: x.__name__)
    contents = {
        "models": (
            "Models",
            _entry(bv.Model, "Every model"),
            *(_entry(x, known=parents.get(x, bv.VarianceModel)) for x in models),
            *map(_entry, declaring),
            *(_entry(getattr(bv.laws, x), f"laws.{x}", "bv.laws") for x in bv.laws.__all__),
            f"## maths\n\n`bv.maths` has {maths}, for a model's step. They work as NumPy's do.",
        ),
        "fits": (
            "Fits and their verbs",
            _entry(bv.Result, "Every fit"),
            *(_entry(x, known=bv.Result) for x in (bv.Fit, bv.QMLE, bv.Given, bv.Calibrated)),
        ),
        "results": (
            "What the verbs give",
            _entry(bv.Quantity, "Every quantity"),
            *(_entry(x, known=bv.Quantity) for x in quantities),
            *map(
                _entry, (bv.Check, bv.Sources, bv.Search, bv.Elimination, bv.AdHoc, bv.LastSurface)
            ),
        ),
        "evaluation": (
            "Comparison and backtests",
            *map(_entry, (*evaluating, bv.Comparison, bv.Average, bv.Backtest)),
        ),
        "data": (
            "Data, options and errors",
            *(_entry(x) for x in named if x not in (*models, *declaring, *evaluating)),
            *map(_entry, errors),
        ),
    }
    return {
        f"{name}.md": "\n\n".join([f"# {title}", _NOTE, *entries]) + "\n"
        for name, (title, *entries) in contents.items()
    }


def _is_called(one: object) -> bool:
    """Tell what a user calls from results, errors, modules and the base of all models."""
    if inspect.isclass(one):
        return one is not bv.Model and not issubclass(one, Displayed | Exception)
    return callable(one)


def _members(family: type, known: type) -> list[str]:
    """List the public methods and properties, but for those that ``known`` has explained."""
    kinds = property, functools.cached_property
    names = (
        name
        for parent in family.__mro__
        if parent.__module__.startswith("bayesvol") and parent not in known.__mro__
        for name, member in vars(parent).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    )
    return sorted({x for x in names if getattr(family, x).__doc__})


def _entry(one: Any, heading: str | None = None, home: str = "bv", known: type = object) -> str:
    call = f"{home}.{one.__name__}" if _is_called(one) else ""
    parts = [f"## {heading or one.__name__}", *_described(one, call)]
    for name in _members(one, known) if inspect.isclass(one) else ():
        member = getattr(one, name)
        call = f".{name}" if inspect.isfunction(member) else ""
        parts += [f"### {name}", *_described(member, call)]
    return "\n\n".join(parts)


def _doc(one: Any) -> str:
    return inspect.cleandoc(one.__doc__ or "")


def _described(one: Any, call: str) -> Iterator[str]:
    if call:
        signature = inspect.signature(one)
        plain = [
            x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
        ]
        yield f"`{call}{inspect.Signature(plain)}`"
    summary, _, rest = _doc(one).partition("\n\n")
    yield summary.replace("``", "`")
    if rest:
        yield f"```text\n{rest.replace('``', '')}\n```"


def picture() -> None:
    """Draw what the README's example computes."""
    import arch.data.sp500
    from matplotlib.figure import Figure

    returns = bv.log_returns(arch.data.sp500.load()["Adj Close"])
    fit = bv.HestonNandi().fit(returns, rate=0.03, seed=1, progressbar=False)
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    fit.forecast(63).plot(left)
    fit.price(spot=2500, strike=2300, days=63, kind="put").plot(right)
    figure.savefig(FOLDER / "overview.png", dpi=90)


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / "reference" / file).write_text(text, encoding="utf-8", newline="\n")
    if "--picture" in sys.argv:
        picture()
