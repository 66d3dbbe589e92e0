"""A posterior density in the form that nutpie samples. A PyMC model takes seconds to compile."""

import dataclasses

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

from bayesvol._typing import Array
from bayesvol.engine.cache import load_module
from bayesvol.estimation.log_posterior import LogPosterior

WHITENED = "whitened"

# Signatures and status codes are nutpie's: 0 is success, and 4 a point of zero density.
_TEMPLATE = """
from numba.types import CPointer, float64, int64, uint64

from {module} import objective

doubles = CPointer(float64)


@cfunc(int64(uint64, doubles, doubles, doubles, doubles))
def log_density(dimensions, z, gradient, value, packed):
    size, count, columns, days = int(packed[0]), int(packed[1]), int(packed[2]), int(packed[3])
    root_at = 5 + size
    numbers_at = root_at + size * size
    data_at = numbers_at + count
    tables_at = data_at + columns * days
    flat = numba.carray(packed, tables_at + int(packed[4]))
    value[0], slopes = objective(
        numba.carray(z, size),
        flat[5:root_at],
        flat[root_at:numbers_at].reshape((size, size)),
        flat[numbers_at:data_at],
        flat[data_at:tables_at].reshape((columns, days)),
        flat[tables_at:],
    )
    for i in range(size):
        gradient[i] = slopes[i]
    return 0 if math.isfinite(value[0]) else 4


@cfunc(int64(uint64, uint64, doubles, doubles, doubles))
def copy_draw(dimensions, outputs, z, out, packed):
    for i in range(dimensions):
        out[i] = z[i]
    return 0
"""


def for_nutpie(target: LogPosterior) -> CompiledModel:
    """Give nutpie C functions or, if its record for them has changed, the slower Python ones.

    Python functions hold the GIL between evaluations, which costs most of a second core.
    """
    callbacks = load_module(_TEMPLATE.format(module=target.kernels.__name__))
    centre, root, numbers, series, tables = target.arguments
    size = len(centre)
    sizes = [size, len(numbers), *series.shape, len(tables)]
    packed = np.concatenate([sizes, centre, root.ravel(), numbers, series.ravel(), tables])

    def initial_point(seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-2, 2, size)

    known = {
        "compiled_logp_func": callbacks.log_density,
        "compiled_expand_func": callbacks.copy_draw,
        "user_data": packed,
        "initial_point_func": initial_point,
        "_n_dim": size,
        "n_expanded": size,
        "shape_info": ([WHITENED], [slice(0, size)], [(size,)]),
        "_shapes": {WHITENED: (size,)},
        "reparameterized_names": [],
    }
    known |= {name: {} for name in ("dims", "_coords", "shared_data", "shared_var_keys")}
    known |= dict.fromkeys(("logp_func", "expand_func", "_transform_adapt_args"))
    fields = _record_fields()
    if set(fields) <= set(known):
        return CompiledPyMCModel(**{name: known[name] for name in fields})
    return from_pyfunc(
        size,
        lambda: target.log_density,
        lambda *seeds: lambda z: {WHITENED: np.array(z)},
        [np.dtype(float)],
        [(size,)],
        [WHITENED],
        make_initial_point_fn=initial_point,
    )


def _record_fields() -> list[str]:
    return [field.name for field in dataclasses.fields(CompiledPyMCModel)]
