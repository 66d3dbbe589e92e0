"""Which kind of calibration the user asks for, and whether it takes their settings."""

from collections.abc import Callable, Mapping
from typing import Any

from bayesvol._messages import InputError, check_choice, check_count, suggestion
from bayesvol._typing import SeriesLike
from bayesvol.calibration import one_day, panel, vix
from bayesvol.calibration.estimate import TARGET_ACCEPT, CalibrationEstimate
from bayesvol.calibration.persistent import calibrating
from bayesvol.calibration.persistent.surface import MarketSurface
from bayesvol.options.chain import OptionChain, require_chain
from bayesvol.posterior.base import Posterior

_OF_THE_PAPERS = ("loss", "variance", "target_accept")


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from the ``locals()`` of ``Result.calibrate``, the settings that the user gave."""
    kinds = calibrating.calibrate, one_day.calibrate, panel.calibrate, vix.calibrate
    names = {"premium", *(x for kind in kinds for x in _settings_of(kind))} - {"target_accept"}
    given = {name: x for name, x in arguments.items() if name in names and x is not None}
    if arguments["target_accept"] != TARGET_ACCEPT:  # None has a meaning here, as in fit
        given["target_accept"] = arguments["target_accept"]
    return given | {"seed": check_count("seed", arguments["seed"], least=0)}


def calibrate(
    historical: Posterior,
    chain: OptionChain | None,
    implied_index: SeriesLike | None,
    joint: bool,
    settings: Mapping[str, Any],
) -> tuple[CalibrationEstimate, MarketSurface | None]:
    """Calibrate by one likelihood or by a paper's method, as ``Result.calibrate`` describes."""
    if chain is None and implied_index is None:
        raise InputError("Give an OptionChain, or vix=, or both.")
    if joint not in (True, False):
        raise InputError(f"joint must be True or False; got {joint!r}.")
    chain = None if chain is None else require_chain(chain)
    if is_persistent(settings):
        settings = _without(settings, "errors", "premium")
        _require_known(calibrating.calibrate, "the market with persistent errors", settings)
        surface = calibrating.calibrate(historical, chain, implied_index, joint, **settings)
        return surface.record, surface
    return _as_in_a_paper(historical, chain, implied_index, joint, settings), None


def _as_in_a_paper(
    historical: Posterior,
    chain: OptionChain | None,
    implied_index: SeriesLike | None,
    joint: bool,
    settings: Mapping[str, Any],
) -> CalibrationEstimate:
    if implied_index is not None:
        if chain is not None or joint:
            raise InputError(
                "A paper's method takes the VIX alone. For it with a chain or with joint=True, "
                "leave out errors=, loss= and premium=."
            )
        settings = _without(_for_least_squares(settings), "premium")
        _require_known(vix.calibrate, "the VIX", settings)
        return vix.calibrate(historical, implied_index, **settings)
    assert chain is not None
    if len(chain.dates) > 1 or joint:
        _require_known(panel.calibrate, "a panel", settings)
        return panel.calibrate(historical, chain, joint, **settings)
    require_settings_for_one_date(settings)
    return one_day.calibrate(historical, chain, **_for_least_squares(settings))


def require_settings_for_one_date(settings: Mapping[str, object]) -> None:
    """Refuse a keyword that such a calibration does not take."""
    if is_persistent(settings):
        own = _without(settings, "errors", "premium")
        _require_known(calibrating.calibrate, "the market with persistent errors", own)
    else:
        _require_known(one_day.calibrate, "one date", _for_least_squares(settings))


def is_persistent(settings: Mapping[str, object]) -> bool:
    """Tell the default from a paper's method, which any setting that only it has selects."""
    premium = check_choice("premium", settings.get("premium", "moving"), ("moving", "constant"))
    if "errors" not in settings:
        return premium == "moving" and not any(name in settings for name in _OF_THE_PAPERS)
    errors = check_choice("errors", settings["errors"], ("persistent", "common", "independent"))
    if "premium" in settings and (errors == "persistent") != (premium == "moving"):
        raise InputError(
            "The premium moves with persistent errors, and is constant without them. Leave out "
            "errors= or premium=."
        )
    return errors == "persistent"


def _for_least_squares(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Least squares takes errors as independent, so that needs no setting."""
    is_implied = settings.get("errors") == "independent"
    return _without(settings, "errors") if is_implied else dict(settings)


def _without(settings: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: x for name, x in settings.items() if name not in names}


def _settings_of(kind: Callable[..., object]) -> list[str]:
    return list(kind.__kwdefaults__ or ())


def _require_known(kind: Callable[..., object], what: str, settings: Mapping[str, object]) -> None:
    taken = _settings_of(kind)
    if unused := [name for name in settings if name not in taken]:
        raise InputError(
            f"Calibration to {what} has no use for {unused[0]}=.{suggestion(unused[0], taken)} It "
            f"takes {', '.join(taken)}."
        )
