"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from pytensor.graph.op import Op

from bayesvol._typing import Real

with warnings.catch_warnings():
    # ArviZ 0 announces its successor on import. We support both, so users have nothing to do.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz

__all__ = ["DifferentiableOp", "arviz", "inference_data", "inference_groups"]


class DifferentiableOp(Op):
    """An Op that states its gradient as ``pullback``."""

    if not hasattr(Op, "pullback"):

        def L_op(
            self, inputs: Sequence[Real], outputs: Sequence[Real], cotangents: Sequence[Real]
        ) -> list[Real]:
            return self.pullback(inputs, outputs, cotangents)


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """Gather groups into what the installed ArviZ takes."""
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def inference_groups(idata: Any, *names: str) -> list[xr.Dataset]:
    """Take groups out of either generation's container."""
    groups = [idata[name] for name in names]
    return [group.to_dataset() if isinstance(group, xr.DataTree) else group for group in groups]
