"""The saved file: netCDF groups of arrays, and one JSON attribute for the rest.

docs/architecture.md states the format. To change it, raise ``FORMAT_VERSION``, migrate older
files in ``read``, and add files of the new version to tests/saved.
"""

import contextlib
import hashlib
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesvol._messages import InputError
from bayesvol._packages import installed
from bayesvol._typing import PathLike
from bayesvol._version import __version__
from bayesvol.calibration.estimate import CalibrationEstimate
from bayesvol.data.observations import CovariateSchema, Observations
from bayesvol.estimation.qmle import Optimum
from bayesvol.io.reading.sources import Source, existing_file
from bayesvol.io.writing import replacing
from bayesvol.posterior.base import Posterior
from bayesvol.posterior.draws import Draws
from bayesvol.results.storage import stored_calibration, stored_data, stored_model
from bayesvol.spec.sample import Sample
from bayesvol.spec.spec import Spec

FORMAT_VERSION = 5
# Gives the spec from the saved facts of a model, the schema of its data, and the file's name.
MakeSpec = Callable[[dict[str, Any], CovariateSchema, str], Spec]
SAMPLER_KEYS = ("draws", "tune", "chains", "target_accept", "seed", "sampler", "backend")


@dataclass(frozen=True)
class Contents:
    """Given parameters have ``notices``, a QMLE an ``optimum``, and a posterior a ``run`` too."""

    posterior: Posterior
    notices: tuple[str, ...] = ()
    optimum: Optimum | None = None
    run: tuple[dict[str, Any], xr.Dataset, xr.Dataset] | None = None  # settings, draws, statistics
    calibration: CalibrationEstimate | None = None  # of all the above
    proposal: xr.Dataset | None = None  # the sampled draws, if those of the run are reweighted ones
    # The longer data that the "fit", or its "calibration", was run over afterwards.
    later: Mapping[str, Observations] = field(default_factory=dict)


def write(path: PathLike, contents: Contents) -> None:
    """Write a file whole or not at all, so that a failure leaves an older one intact."""
    facts, groups = _encode(contents)
    facts["arrays"] = {name: sorted(map(str, group.data_vars)) for name, group in groups.items()}
    text = json.dumps(facts, allow_nan=False)
    attributes = {
        "bayesvol_format": FORMAT_VERSION,
        "bayesvol_version": __version__,
        "bayesvol": text,
        "bayesvol_sha256": _digest(text, groups),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    with replacing(path) as draft:
        # In memory, since HDF5 crashes the process if a write to the disk fails.
        tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
        draft.write(content.getbuffer())


def read(path: PathLike, make_spec: MakeSpec, is_given: bool) -> Contents:
    """Read back what ``write`` was given. The model ``is_given`` if the user passed one."""
    path = existing_file(path)
    with Source(path.name, 0, lambda: path.open("rb")).open() as stream:
        # Given a path, xarray may keep the file open, and so locked, after it is closed.
        content = io.BytesIO(stream.read())
    with _as_damage(path):
        with xr.open_datatree(content, engine="h5netcdf", decode_times=False) as tree:
            attributes = dict(tree.attrs)
            if (version := int(attributes["bayesvol_format"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path.name} was saved by bayesvol {attributes.get('bayesvol_version')}, in "
                    f"format {version}; this version reads up to {FORMAT_VERSION}. Upgrade "
                    "bayesvol."
                )
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        facts = json.loads(text := attributes["bayesvol"])
        if "arrays" in facts and _digest(text, groups) != attributes["bayesvol_sha256"]:
            raise ValueError("the checksum differs")
        facts.setdefault("packages", {"bayesvol": attributes["bayesvol_version"]})
        seen = stored_data.rebuild(facts["data"], groups) if "data" in facts else None
    shape = CovariateSchema() if seen is None else seen.context.shape
    # A fault in a user's own model must show as what it is.
    with _as_damage(path, KeyError if is_given else Exception):
        made = make_spec(facts["model"], shape, path.name)
        contents = _decode(facts, groups, made, seen)
        if is_given:
            stored_model.require_same_formulas(facts["model"], contents.posterior, path.name)
    return contents


@contextlib.contextmanager
def _as_damage(path: Path, kind: type[Exception] = Exception) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except kind as error:
        raise InputError(
            f"{path.name} is damaged, or is not a file that bayesvol saved. Pass one from "
            "fit.save, unchanged."
        ) from error


def _digest(text: str, groups: dict[str, xr.Dataset]) -> str:
    """Sum up the facts and the arrays that they list, since HDF5 does not check its data."""
    digest = hashlib.sha256(text.encode())
    for group, names in json.loads(text)["arrays"].items():
        for values in (groups[group][name].to_numpy() for name in names):
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values), np.nan, values)  # NaN has many bit patterns
            digest.update(values.astype("<f8" if values.dtype.kind == "f" else "<i8").tobytes())
    return digest.hexdigest()


def _encode(contents: Contents) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    posterior, groups = contents.posterior, {}
    names = posterior.dynamics.layout.parameters
    facts: dict[str, Any] = {
        "model": stored_model.describe(posterior),
        "constants": {name: x for name, x in posterior.constants.items() if not math.isnan(x)},
        "params": dict(zip(names, posterior.point.values[0].tolist(), strict=False)),
        "state": None if posterior.state is None else posterior.state.tolist(),
        "rate": posterior.rate,
        "notices": contents.notices,
        "packages": dict(
            installed() if posterior.training is None else posterior.training.packages
        ),
    }
    if posterior.shocks is not None:
        groups["given"] = xr.Dataset({"residuals": (("shock", "day"), posterior.shocks)})
    if posterior.training is not None:
        facts["data"], arrays = stored_data.describe(posterior.training.observations)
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
        facts["calibration"], arrays = stored_calibration.describe(contents.calibration)
        groups |= arrays
    if contents.proposal is not None:
        groups["proposal"] = contents.proposal
    for stage, seen in contents.later.items():
        facts.setdefault("later", {})[stage], arrays = stored_data.describe(seen)
        groups |= {f"later_{stage}_{name}": one for name, one in arrays.items()}
    return facts, groups


def _decode(
    facts: dict[str, Any], groups: dict[str, xr.Dataset], spec: Spec, seen: Observations | None
) -> Contents:
    layout, optimum, run = spec.dynamics.layout, None, None
    constants = dict.fromkeys(layout.constants, math.nan) | facts["constants"]
    packages = tuple(facts["packages"].items())
    training = None if seen is None else Sample(spec, seen, constants, packages)
    posterior = Posterior(
        spec,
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
    found = (
        stored_calibration.rebuild(facts["calibration"], groups) if "calibration" in facts else None
    )
    later = {}
    for stage, told in facts.get("later", {}).items():
        start = f"later_{stage}_"
        own = {name.removeprefix(start): x for name, x in groups.items() if name.startswith(start)}
        later[stage] = stored_data.rebuild(told, own)
    notices = tuple(facts["notices"])
    return Contents(posterior, notices, optimum, run, found, groups.get("proposal"), later)
