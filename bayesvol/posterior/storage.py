"""The saved file: netCDF groups of arrays, and one JSON attribute for the rest.

docs/architecture.md states the format. To change it, raise ``FORMAT_VERSION``, migrate older
files in ``read``, and add files of the new version to tests/saved.
"""

import io
import json
import math
import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesvol._messages import InputError
from bayesvol._version import __version__
from bayesvol.data.context import Shape
from bayesvol.data.observations import Observations
from bayesvol.estimation.qmle import Optimum
from bayesvol.models.base import Model
from bayesvol.models.training import Training
from bayesvol.posterior import stored_data, stored_model
from bayesvol.posterior.basis import Basis
from bayesvol.posterior.calibration import stored
from bayesvol.posterior.calibration.record import Record
from bayesvol.posterior.draws import Draws

FORMAT_VERSION = 3
SAMPLER_KEYS = ("draws", "tune", "chains", "target_accept", "seed", "sampler", "backend")


@dataclass(frozen=True)
class Contents:
    """Given parameters have ``notices``, a QMLE an ``optimum``, and a posterior a ``run`` too."""

    basis: Basis
    notices: tuple[str, ...] = ()
    optimum: Optimum | None = None
    run: tuple[dict[str, Any], xr.Dataset, xr.Dataset] | None = None  # settings, draws, statistics
    calibration: Record | None = None  # of all the above


def write(path: str | os.PathLike[str], contents: Contents) -> None:
    """Write a file whole or not at all, so that a failure leaves an older one intact."""
    facts, groups = _encode(contents)
    attributes = {
        "bayesvol_format": FORMAT_VERSION,
        "bayesvol_version": __version__,
        "bayesvol": json.dumps(facts, allow_nan=False),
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


def read(path: str | os.PathLike[str], model: Model | type[Model] | None) -> Contents:
    """Read back what ``write`` was given."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    damaged = InputError(
        f"{path.name} is damaged, or is not a file that bayesvol saved. Pass one from fit.save."
    )
    try:
        # Given a path, xarray may keep the file open, and so locked, after it is closed.
        with xr.open_datatree(
            io.BytesIO(path.read_bytes()), engine="h5netcdf", decode_times=False
        ) as tree:
            attributes = dict(tree.attrs)
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        version, facts = int(attributes["bayesvol_format"]), json.loads(attributes["bayesvol"])
    except (OSError, KeyError, ValueError, RuntimeError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path.name} was saved by bayesvol {attributes['bayesvol_version']}, in format "
            f"{version}; this version reads up to {FORMAT_VERSION}. Upgrade bayesvol."
        )
    try:
        seen = stored_data.rebuild(facts["data"], groups) if "data" in facts else None
        shape = Shape() if seen is None else seen.context.shape
        made = stored_model.rebuild(facts["model"], model, shape, path.name)
        contents = _decode(facts, groups, made, seen)
        if model is not None:
            stored_model.require_same_formulas(facts["model"], contents.basis, path.name)
    except KeyError as error:
        raise damaged from error
    return contents


def _encode(contents: Contents) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    basis, groups = contents.basis, {}
    names = basis.dynamics.layout.parameters
    facts = {
        "model": stored_model.describe(basis),
        "constants": {name: x for name, x in basis.constants.items() if not math.isnan(x)},
        "params": dict(zip(names, basis.point.values[0].tolist(), strict=False)),
        "state": None if basis.state is None else basis.state.tolist(),
        "rate": basis.rate,
        "notices": contents.notices,
    }
    if basis.shocks is not None:
        groups["given"] = xr.Dataset({"residuals": (("shock", "day"), basis.shocks)})
    if basis.training is not None:
        facts["data"], arrays = stored_data.describe(basis.training.observations)
        groups |= arrays
    if optimum := contents.optimum:
        facts["qmle"] = {
            "free": optimum.free,
            "loglik": optimum.loglik,
            "converged": optimum.converged,
            "active": optimum.active,
            "normals": optimum.normals.tolist(),
        }
        square = ("row", "column")
        groups["qmle"] = xr.Dataset(
            {"information": (square, optimum.information), "outer": (square, optimum.outer)}
        )
    if contents.run:
        facts["sampler"], groups["posterior"], groups["sample_stats"] = contents.run
    if contents.calibration:
        facts["calibration"], arrays = stored.describe(contents.calibration)
        groups |= arrays
    return facts, groups


def _decode(
    facts: dict[str, Any], groups: dict[str, xr.Dataset], model: Model, seen: Observations | None
) -> Contents:
    layout, optimum, run = model._spec.dynamics.layout, None, None
    constants = dict.fromkeys(layout.constants, math.nan) | facts["constants"]
    training = None if seen is None else Training(model, seen, constants)
    basis = Basis(
        model,
        constants,
        Draws.of(layout, constants | facts["params"]),
        training,
        state=None if facts["state"] is None else np.array(facts["state"]),
        shocks=groups["given"]["residuals"].to_numpy() if "given" in groups else None,
        rate=facts["rate"],
    )
    if qmle := facts.get("qmle"):
        optimum = Optimum(
            params=facts["params"],
            free=tuple(qmle["free"]),
            loglik=qmle["loglik"],
            converged=qmle["converged"],
            information=groups["qmle"]["information"].to_numpy(),
            outer=groups["qmle"]["outer"].to_numpy(),
            active=tuple(qmle["active"]),
            normals=np.reshape(qmle["normals"], (-1, len(qmle["free"]))),
        )
    if "sampler" in facts:
        run = facts["sampler"], groups["posterior"], groups["sample_stats"]
    found = stored.rebuild(facts["calibration"], groups) if "calibration" in facts else None
    return Contents(basis, tuple(facts["notices"]), optimum, run, found)
