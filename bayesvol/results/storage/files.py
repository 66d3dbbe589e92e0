"""The saved file: netCDF groups of arrays, and one JSON attribute for the rest.

docs/architecture.md states the format. To change it, raise ``FORMAT_VERSION``, migrate older
files in ``read``, and add files of the new version to tests/saved.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayesvol._importing import xr
from bayesvol._messages import InputError
from bayesvol._packages import installed
from bayesvol._typing import PathLike
from bayesvol._version import __version__
from bayesvol.calibration.estimate import CalibrationEstimate
from bayesvol.data.observations import CovariateSchema, Observations
from bayesvol.estimation.qmle import Optimum
from bayesvol.estimation.settings import Settings
from bayesvol.io.reading.sources import Source, existing_file
from bayesvol.io.writing import replacing
from bayesvol.posterior.base import Draws, Posterior
from bayesvol.results.storage import stored_calibration, stored_data, stored_model
from bayesvol.spec.sample import Sample
from bayesvol.spec.spec import Spec

FORMAT_VERSION = 7
# Gives the spec from the saved facts of a model, the schema of its data, and the file's name.
MakeSpec = Callable[[dict[str, Any], CovariateSchema, str], Spec]


@dataclass(frozen=True)
class Run:
    """A sampler's draws of the free parameters, with its settings and its statistics."""

    settings: Settings
    sampled: xr.Dataset
    statistics: xr.Dataset
    power: float | None = None  # of the likelihood, if the draws have the sandwich's width
    proposal: xr.Dataset | None = None  # the sampled draws, if these are reweighted ones


@dataclass(frozen=True)
class Estimate:
    """What a result is made from, and a file holds. A QMLE has an optimum, and a fit a run too."""

    posterior: Posterior
    notices: tuple[str, ...]
    optimum: Optimum | None = None
    run: Run | None = None
    calibration: CalibrationEstimate | None = None  # of all the above
    # The longer data that the "fit", or its "calibration", was run over afterwards.
    later: Mapping[str, Observations] = field(default_factory=dict)


def write(path: PathLike, estimate: Estimate) -> None:
    """Write a file whole or not at all, so that a failure leaves an older one intact."""
    facts, groups = _encode(estimate)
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


def read(path: PathLike, make_spec: MakeSpec, is_given: bool) -> Estimate:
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
        estimate = _decode(facts, groups, made, seen)
        if is_given:
            stored_model.require_same_formulas(facts["model"], estimate.posterior, path.name)
    return estimate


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


def _encode(estimate: Estimate) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    posterior, training, groups = estimate.posterior, estimate.posterior.training, {}
    names = posterior.dynamics.layout.parameters
    facts: dict[str, Any] = {
        "model": stored_model.describe(posterior),
        "constants": {name: x for name, x in posterior.constants.items() if not math.isnan(x)},
        "params": dict(zip(names, posterior.point.values[0].tolist(), strict=False)),
        "state": None if posterior.state is None else posterior.state.tolist(),
        "rate": posterior.rate,
        "notices": estimate.notices,
        "packages": dict(installed() if training is None else training.packages),
    }
    if posterior.shocks is not None:
        groups["given"] = xr.Dataset({"residuals": (("shock", "day"), posterior.shocks)})
    if training is not None:
        facts["data"], arrays = stored_data.describe(training.observations)
        groups |= arrays
    if optimum := estimate.optimum:
        facts["qmle"] = {x: getattr(optimum, x) for x in ("free", "loglik", "converged", "active")}
        facts["qmle"]["normals"] = optimum.normals.tolist()
        squares = {"information": optimum.information, "outer": optimum.outer}
        groups["qmle"] = xr.Dataset({name: (("row", "column"), x) for name, x in squares.items()})
    if run := estimate.run:
        facts["sampler"] = asdict(run.settings) | {"power": run.power}
        groups["posterior"], groups["sample_stats"] = run.sampled, run.statistics
        if run.proposal is not None:
            groups["proposal"] = run.proposal
    if estimate.calibration:
        facts["calibration"], arrays = stored_calibration.describe(estimate.calibration)
        groups |= arrays
    for stage, seen in estimate.later.items():
        facts.setdefault("later", {})[stage], arrays = stored_data.describe(seen)
        groups |= {f"later_{stage}_{name}": one for name, one in arrays.items()}
    return facts, groups


def _decode(
    facts: dict[str, Any], groups: dict[str, xr.Dataset], spec: Spec, seen: Observations | None
) -> Estimate:
    layout, optimum, run, calibration = spec.dynamics.layout, None, None, None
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
    if sampler := facts.get("sampler"):
        power, draws = sampler.pop("power", None), (groups["posterior"], groups["sample_stats"])
        run = Run(Settings(**sampler), *draws, power, groups.get("proposal"))
    if "calibration" in facts:
        calibration = stored_calibration.rebuild(facts["calibration"], groups)
    later = {}
    for stage, told in facts.get("later", {}).items():
        start = f"later_{stage}_"
        own = {name.removeprefix(start): x for name, x in groups.items() if name.startswith(start)}
        later[stage] = stored_data.rebuild(told, own)
    return Estimate(posterior, tuple(facts["notices"]), optimum, run, calibration, later)
