"""Random numbers that every draw of the parameters shares."""

import math

import numpy as np

from bayesvol._typing import Array
from bayesvol.engine.threads import batches, thread_map

# Paths come in independent blocks. A block fits the processor's first cache, and the spread
# between blocks measures the Monte Carlo error whatever is done to reduce it within them.
BLOCK = 512
_BLOCKS_PER_SLAB = 8
_MOST_BYTES_KEPT = 2**28


class Noise:
    """Standard normal numbers, or positions in a pool of ``pool_size`` residuals.

    Each block has its own stream, so a path does not depend on how many days, paths or threads
    are asked for. Unless ``paired`` is off, half of a block mirrors the other half.
    """

    def __init__(
        self,
        seed: int | tuple[int, ...],
        *,
        days: int,
        paths: int,
        width: int = 1,
        pool_size: int | None = None,
        paired: bool = True,
    ) -> None:
        self.days, self.pool_size = days, pool_size
        self._seed, self._paired = seed, paired
        self._lanes = BLOCK if paired else min(paths, BLOCK)
        self._width = 1 if pool_size else width  # one position picks a whole day's shocks
        self.blocks = math.ceil(paths / BLOCK)
        self.paths = self.blocks * self._lanes
        self.slabs = batches(self.blocks, _BLOCKS_PER_SLAB)
        self._kept: dict[int, Array] = {}

    def keep(self) -> None:
        """Generate once for many uses, unless that would take too much memory."""
        if not self._kept and 8 * self.days * self._width * self.paths <= _MOST_BYTES_KEPT:
            made = thread_map(self.numbers, self.slabs)
            self._kept = {slab.start: one for slab, one in zip(self.slabs, made, strict=True)}

    def numbers(self, slab: slice) -> Array:
        """Give ``numbers[block, day, width, lane]`` for one slab of blocks."""
        if slab.start in self._kept:
            return self._kept[slab.start]
        shape = (slab.stop - slab.start, self.days, self._width, self._lanes)
        numbers = np.empty(shape, dtype=np.uint32 if self.pool_size else np.float64)
        fresh = self._lanes // 2 if self._paired else self._lanes
        for index, block in enumerate(numbers, start=slab.start):
            rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=[index]))
            first, mirror = block[..., :fresh], block[..., fresh:]
            if self.pool_size:
                first[...] = rng.integers(self.pool_size, size=first.shape, dtype=np.uint32)
            else:
                first[...] = rng.standard_normal(first.shape)
            if self._paired:
                np.subtract(self.pool_size - 1 if self.pool_size else 0, first, out=mirror)
        return numbers
