"""Random numbers that every draw of the parameters shares."""

import math
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.special

from bayesvol._limits import check_memory
from bayesvol._messages import InputError
from bayesvol._typing import Array
from bayesvol.engine.threads import batches, thread_map
from bayesvol.engine.ziggurat import mirrored_normals

# Paths come in independent blocks. A block fits the processor's first cache, and the spread
# between blocks measures the Monte Carlo error whatever is done to reduce it within them.
BLOCK = 512
_BLOCKS_PER_SLAB = 8
_MOST_BYTES_KEPT = 2**28
_SOBOL_BITS = 30


class RandomNumbers:
    """Standard normal numbers, or positions in a pool of ``pool_size`` residuals.

    Each block has its own stream, so a path does not depend on how many days, paths or threads
    are asked for. Unless ``paired`` is off, half of a block mirrors the other half. With ``sobol``,
    each block is instead one set of Sobol points under a random digital shift of its own.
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
        sobol: bool = False,
        lanes: int = BLOCK,
    ) -> None:
        self.days, self.pool_size = days, pool_size
        self._seed, self._paired, self._sobol = seed, paired, sobol
        self.lanes = lanes if paired else min(paths, lanes)
        self._width = 1 if pool_size else width  # one position picks a whole day's shocks
        self.blocks = math.ceil(paths / lanes)
        self.paths = self.blocks * self.lanes
        in_a_slab = min(self.blocks, _BLOCKS_PER_SLAB) * self.lanes * self._width
        check_memory(in_a_slab / 2 if pool_size else in_a_slab, days=days)  # positions take 4 bytes
        self.slabs = batches(self.blocks, _BLOCKS_PER_SLAB)
        self._kept: Array | None = None

    def keep(self) -> None:
        """Generate once for many uses, unless that would take too much memory."""
        if self._kept is None and 8 * self.days * self._width * self.paths <= _MOST_BYTES_KEPT:
            # One large array gets large pages, which take far less time to touch than many small.
            whole = self._room(self.blocks)
            list(thread_map(lambda slab: self._filled(whole[slab], slab.start), self.slabs))
            self._kept = whole

    def numbers(self, slab: slice) -> Array:
        """Give ``numbers[block, day, width, lane]`` for one slab of blocks."""
        if self._kept is not None:
            return self._kept[slab]
        return self._filled(self._room(slab.stop - slab.start), slab.start)

    def _room(self, blocks: int) -> Array:
        shape = (blocks, self.days, self._width, self.lanes)
        return np.empty(shape, dtype=np.uint32 if self.pool_size else np.float64)

    def _filled(self, numbers: Array, first_block: int) -> Array:
        fresh = self.lanes // 2 if self._paired else self.lanes
        for index, block in enumerate(numbers, start=first_block):
            rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=[index]))
            if self._sobol:
                block[...] = self._sobol_block(rng)
                continue
            if self._paired and not self.pool_size:
                mirrored_normals(rng, block.reshape(-1, self.lanes))
                continue
            first, mirror = block[..., :fresh], block[..., fresh:]
            if self.pool_size:
                first[...] = rng.integers(self.pool_size, size=first.shape, dtype=np.uint32)
            else:
                first[...] = rng.standard_normal(first.shape)
            if self._paired and self.pool_size:
                np.subtract(self.pool_size - 1, first, out=mirror)
        return numbers

    @cached_property
    def _sobol_points(self) -> Array:
        from scipy.stats.qmc import Sobol

        if self.days * self._width > Sobol.MAXDIM:
            raise InputError(
                f"Sobol points reach {Sobol.MAXDIM // self._width:,} days at most. Shorten the "
                "horizon, or leave out sobol=."
            )
        rng = np.random.default_rng(np.random.SeedSequence(self._seed))
        points = Sobol(self.days * self._width, bits=_SOBOL_BITS, rng=rng).random(self.lanes)
        return (points.T * 2**_SOBOL_BITS).astype(np.int64).reshape(self.days, self._width, -1)

    def _sobol_block(self, rng: np.random.Generator) -> Array:
        shift = rng.integers(2**_SOBOL_BITS, size=(self.days, self._width, 1))
        normal = scipy.special.ndtri(((self._sobol_points ^ shift) + 0.5) / 2**_SOBOL_BITS)
        # The first coordinates are the most even. This rotation gives them the sum of the shocks
        # and its slowest waves, which decide most of a payoff.
        normal = scipy.fft.idct(normal, axis=0, norm="ortho")
        if not self.pool_size:
            return normal
        return np.minimum(scipy.special.ndtr(normal) * self.pool_size, self.pool_size - 1)
