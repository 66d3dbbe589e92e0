"""NumPy's standard normal numbers, several times as fast.

This is its ziggurat (Marsaglia and Tsang 2000) on the same bits, so the numbers are its own but for
rounding. NumPy branches on each number's sign, which no processor can predict.
"""

import math

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.compiling import njit

_TAIL = 3.6541528853610088  # where the base of 256 layers of equal area ends


def _edges() -> Array:
    """Give each layer's width: that of the base with its tail, and then from the top down."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([area / height, *edges[::-1]])


_EDGES = _edges()
_INSIDE = (np.r_[_TAIL, 0, _EDGES[1:-1]] / _EDGES * 2**52).astype(np.int64)
_HEIGHTS = np.r_[1, np.exp(-(_EDGES[1:] ** 2) / 2)]
_STEPS = np.r_[_EDGES, -_EDGES] / 2**52  # by sign and layer


def mirrored_normals(rng: np.random.Generator, out: Array) -> None:
    """Fill the first half of each of ``out[row, lane]``, and the second with its negatives."""
    # A number takes 1.02 words on average.
    _fill(rng.bit_generator.random_raw(int(0.525 * out.size) + 256).view(np.int64), out)


@njit(nogil=True)
def _fill(words: Array, out: Array) -> None:
    def uniform(at: int) -> float:
        return ((words[at % len(words)] >> 11) & (2**53 - 1)) / 2**53

    at, half = 0, out.shape[1] // 2
    for row in out:
        for lane in range(half):
            while True:
                word = words[at if at < len(words) else at % len(words)]
                layer, size = word & 255, (word >> 9) & (2**52 - 1)
                x, at = size * _STEPS[word & 511], at + 1
                if size < _INSIDE[layer]:
                    break
                if layer == 0:
                    beyond, height = 1.0, 0.0
                    while 2 * height <= beyond**2:
                        beyond = -math.log1p(-uniform(at)) / _TAIL
                        height, at = -math.log1p(-uniform(at + 1)), at + 2
                    x = -(_TAIL + beyond) if size & 256 else _TAIL + beyond
                    break
                rise, at = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * uniform(at), at + 1
                if _HEIGHTS[layer] + rise < math.exp(-x * x / 2):
                    break
            row[lane], row[half + lane] = x, -x
