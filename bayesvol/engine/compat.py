"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1).

Importing this module imports none of them.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

from bayesvol._importing import loaded, xr

InferenceData: TypeAlias = Any  # ArviZ 0's class of that name, or an xarray DataTree


@functools.cache
def imported(name: str) -> Any:
    """Import ArviZ, or a package that imports it."""
    with warnings.catch_warnings():
        # ArviZ 0 announces its successor on import. We support both, so users have nothing to do.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return loaded(name)


def _is_arviz_0() -> bool:
    return imported("arviz").__version__.startswith("0.")


def with_pullback(op: Any) -> Any:
    """Let an Op's subclasses give their gradient as ``pullback``, which PyTensor 2 calls L_op."""
    if not hasattr(op, "pullback"):
        op.L_op = lambda self, *arguments: self.pullback(*arguments)
    return op


def inference_data(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """Gather groups into what the installed ArviZ takes."""
    if _is_arviz_0():
        return imported("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def inference_groups(idata: InferenceData, *names: str) -> list[xr.Dataset]:
    """Take groups out of either generation's container."""
    groups = [idata[name] for name in names]
    return [group.to_dataset() if isinstance(group, xr.DataTree) else group for group in groups]


def with_group(idata: InferenceData, name: str, group: xr.Dataset) -> None:
    """Put a group into either generation's container, in place of any of that name."""
    if _is_arviz_0():
        idata.extend(inference_data({name: group}), join="right")
    else:
        idata[name] = xr.DataTree(group)
