"""The saved file: netCDF groups of arrays, and one JSON attribute for the rest.

docs/architecture.md states the format. To change it, raise ``FORMAT_VERSION``, migrate older
files in ``read``, and add a file of the new version to tests/saved.
"""

import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol._messages import InputError
from bayesvol._version import __version__
from bayesvol.data.observations import Observations
from bayesvol.models.base import Model
from bayesvol.models.priors import Prior
from bayesvol.models.registry import MODELS
from bayesvol.models.training import Training
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.draws import Draws

FORMAT_VERSION = 1


def write(
    path: str | os.PathLike[str],
    basis: Basis,
    facts: Mapping[str, Any],
    groups: Mapping[str, xr.Dataset],
) -> None:
    """Write a file whole or not at all, so that a failure leaves an older one intact."""
    layout, groups = basis.dynamics.layout, dict(groups)
    facts = {
        **facts,
        "model": _describe(basis.model),
        "constants": basis.constants,
        "params": dict(zip(layout.parameters, basis.point.values[0], strict=False)),
        "state": basis.state,
        "rate": basis.rate,
    }
    if basis.shocks is not None:
        groups["given"] = xr.Dataset({"residuals": (("shock", "day"), basis.shocks)})
    if basis.training is not None:
        seen = basis.training.observations
        index = seen.index.to_numpy()
        facts["data"] = {"units": seen.units, "notices": seen.notices, "index": str(index.dtype)}
        groups["observed_data"] = xr.Dataset({"returns": ("date", seen.returns)}, {"date": index})
        # Dates are read back from their ticks, which no calendar convention can alter.
        ticks = index.view("int64") if index.dtype.kind == "M" else index
        groups["constant_data"] = xr.Dataset(
            {"rate": ("period", seen.rates), "index": ("row", ticks)}
        )
    attributes = {
        "bayesvol_format": FORMAT_VERSION,
        "bayesvol_version": __version__,
        "bayesvol": json.dumps(facts, default=lambda array: array.tolist()),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    path = Path(path).expanduser()
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            tree.to_netcdf(draft, engine="h5netcdf")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def read(
    path: str | os.PathLike[str], model: Model | type[Model] | None
) -> tuple[Basis, dict[str, Any], dict[str, xr.Dataset]]:
    """Read back what ``write`` was given."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            attributes = dict(tree.attrs)
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        version, facts = int(attributes["bayesvol_format"]), json.loads(attributes["bayesvol"])
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(
            f"{path.name} is damaged, or is not a file that bayesvol saved. Pass one from fit.save."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path.name} was saved by bayesvol {attributes['bayesvol_version']}, in format "
            f"{version}; this version reads up to {FORMAT_VERSION}. Upgrade bayesvol."
        )
    model = _rebuild(facts["model"], model, path)
    constants, training = facts["constants"], None
    if data := facts.get("data"):
        observations = Observations(
            pd.Index(groups["constant_data"]["index"].to_numpy().astype(data["index"])),
            groups["observed_data"]["returns"].to_numpy(),
            groups["constant_data"]["rate"].to_numpy(),
            data["units"],
            tuple(data["notices"]),
        )
        training = Training(model, observations, constants)
    basis = Basis(
        model,
        constants,
        Draws.of(model._spec.dynamics.layout, constants | facts["params"]),
        training,
        state=None if facts["state"] is None else np.array(facts["state"]),
        shocks=groups["given"]["residuals"].to_numpy() if "given" in groups else None,
        rate=facts["rate"],
    )
    return basis, facts, groups


def _describe(model: Model) -> dict[str, Any]:
    name, options = type(model).__name__, model.options
    options["priors"] = {k: [v.distribution, v.arguments] for k, v in options["priors"].items()}
    return {
        "name": name,
        "built_in": MODELS.get(name) is type(model),
        "parameters": list(model._spec.dynamics.layout.parameters),
        "options": options,
    }


def _rebuild(saved: dict[str, Any], model: Any, path: Path) -> Model:
    """Make the saved model again. No code is ever read from a file."""
    options = saved["options"]
    priors = {k: Prior(name, **arguments) for k, (name, arguments) in options["priors"].items()}
    if model is None:
        if not saved["built_in"] or saved["name"] not in MODELS:
            raise InputError(
                f"{path.name} holds a fit of {saved['name']}, which is not one of this version's "
                f"models. Pass its class: bv.load(path, model={saved['name']})."
            )
        model = MODELS[saved["name"]]
    if isinstance(model, type) and issubclass(model, Model):
        model = model(**options | {"priors": priors})
    if not isinstance(model, Model):
        raise InputError(f"model must be a model or its class; got {model!r}.")
    offered = _describe(model)
    differing = [key for key, value in options.items() if offered["options"].get(key) != value]
    differing += ["parameters"] * (offered["parameters"] != saved["parameters"])
    if differing:
        raise InputError(
            f"The model differs in {', '.join(differing)} from the {saved['name']} in {path.name}. "
            "Pass the class that was fitted, which then takes the saved options."
        )
    return model
