"""A chance of selection as weights on a lattice.

Summed with them, a function gives the integral of the chance times its interpolating polynomials.
So the lattice must resolve the density, but never the chance.
"""

from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.model.selection.chance import Threshold
from tfrkernels.optional import BASIS, TILE, Deposits, OptionalKernels
from tfrkernels.plans import BLOCK

LEAD = BLOCK // 2 - 1  # nodes of a cell's stencil below the cell
_CELL_MEAN = (
    np.array([(power % 2 == 0) * 0.5**power / (power + 1) for power in range(BLOCK)]) @ BASIS
)
NEGLIGIBLE_CHANCE = 1e-15  # a table's check allows for it


class Shapes(NamedTuple):
    """The fields of `Windows` that describe chances, in units of the step."""

    series: Floats
    first: Ints  # the offset of each kind's first weight
    kind: Ints | int = 0
    features: Floats | float = 0.0
    orders: Ints = np.zeros((1, 2), dtype=np.int64)
    error: float = 0.0  # in any weight


def threshold_shapes(chance: Threshold, cells: range) -> Shapes:
    """Return the weights of a threshold, over cells that each span one step of the offset."""
    start, stop = (0, max(cells.stop, 1)) if chance.above else (min(cells.start, -1), 0)
    kept = np.arange(padded(stop - start)) < stop - start
    return Shapes(np.convolve(kept, _CELL_MEAN)[None, None, : len(kept)], np.array([start - LEAD]))


def padded(cells: int) -> int:
    """Return how many weights the stencils of some cells reach, in whole tiles."""
    return whole_tiles(cells + BLOCK - 1)


def whole_tiles(steps: int) -> int:
    """Round a length up to a multiple of `TILE`."""
    return steps + -steps % TILE


def deposit(kernels: OptionalKernels, place: Floats, weight: Floats, cells: int) -> Floats:
    """Return the lattice's weights for sums along the last axis. The first is `LEAD` below 0."""
    starts = np.arange(0, weight.size + 1, weight.shape[-1])
    place = np.add(place, LEAD, out=np.empty(weight.shape))
    batch = Deposits(place.ravel(), weight.ravel(), starts, padded(cells))
    return kernels.deposits(batch).reshape(*weight.shape[:-1], -1)
