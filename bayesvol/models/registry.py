"""The built-in models. Storage, the command line and the contract tests all read this list."""

from typing import Any

from bayesvol._messages import InputError
from bayesvol.data.observations import CovariateSchema
from bayesvol.models.base import Model, spec_of
from bayesvol.models.egarch import EGARCH
from bayesvol.models.garch import GARCH, GJR, IGARCH, NGARCH
from bayesvol.models.garv.model import ARV, GARV
from bayesvol.models.har.model import HAR
from bayesvol.models.heavy.model import HEAVY
from bayesvol.models.heston_nandi import HestonNandi
from bayesvol.models.inverse_gaussian import InverseGaussianGARCH
from bayesvol.models.macro_hv import MacroHVMIDAS
from bayesvol.models.midas import GARCHMIDAS
from bayesvol.results.storage.stored_model import plain_options
from bayesvol.spec.priors import Prior
from bayesvol.spec.spec import Spec

MODELS: dict[str, type[Model]] = {
    model.__name__: model
    for family in (
        (GARCH, IGARCH, GJR, EGARCH, NGARCH, HestonNandi, InverseGaussianGARCH),
        (GARCHMIDAS, MacroHVMIDAS),
        (HEAVY, ARV, GARV, HAR),
    )
    for model in family
}


def saved_spec(model: object, saved: dict[str, Any], schema: CovariateSchema, file: str) -> Spec:
    """Make the saved model from its name, or from the class or the model that the user passes."""
    options, name = saved["options"], saved["name"]
    if model is None:
        if not saved["built_in"] or name not in MODELS:
            raise InputError(
                f"{file} holds a fit of {name}, which is not one of this version's models. Pass "
                f"its class: bv.load(path, model={name})."
            )
        model = MODELS[name]
    if isinstance(model, type) and issubclass(model, Model):
        priors = {key: Prior(law, **given) for key, (law, given) in options["priors"].items()}
        model = model(**options | {"priors": priors})
    if not isinstance(model, Model):
        raise InputError(f"model must be a model or its class; got {model!r}.")
    offered = plain_options(spec := spec_of(model))
    differing = [key for key, value in options.items() if offered.get(key) != value]
    if not differing:
        spec = spec.for_data(schema).with_extras(saved["parameters"])
        if spec.dynamics.layout.parameters != tuple(saved["parameters"]):
            differing.append("parameters")
    if differing:
        raise InputError(
            f"The model differs in {', '.join(differing)} from the {name} in {file}. Pass the "
            "class that was fitted, which then takes the saved options."
        )
    return spec
