"""A chance of selection as weights on a lattice.

Summed with them, a function gives the integral of the chance times its interpolating polynomials.
So the lattice must resolve the density, but never the chance.
"""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.products import product
from tfrcore.model.selection.chance import Threshold
from tfrkernels.optional import BASIS
from tfrkernels.plans import BLOCK

LEAD = BLOCK // 2 - 1  # nodes of a cell's stencil below the cell
_POWERS = np.arange(BLOCK)
STEPS_A_SIGMA = 3.2  # at which a stencil interpolates a Gaussian to 1e-7
NEGLIGIBLE_CHANCE = 1e-15  # a table's check allows for it


class Shapes(NamedTuple):
    """The fields of `Windows` that describe chances, in units of the step."""

    first: int | Ints  # the offset of the first weight, in steps
    series: Floats
    kind: Ints
    features: Floats
    orders: Ints = np.zeros((1, 2), dtype=np.int64)
    error: float = 0.0  # in any weight

    def take(self, rows: Ints) -> "Shapes":
        """Return the shapes of some of the galaxies."""
        first = np.broadcast_to(self.first, self.kind.shape)[rows]
        return self._replace(first=first, kind=self.kind[rows], features=self.features[:, rows])


def threshold_shapes(chance: Threshold, count: int, cells: range) -> Shapes:
    """Return the weights of a threshold, over cells that each span one step of the offset."""
    start, stop = (0, max(cells.stop, 1)) if chance.above else (min(cells.start, -1), 0)
    moments = np.where(_POWERS % 2, 0, 0.5**_POWERS / (_POWERS + 1))
    series = to_weights(np.broadcast_to(moments[:, None], (BLOCK, stop - start)))
    kind, features = np.zeros(count, dtype=np.int64), np.zeros((2, count))
    return Shapes(start - LEAD, series[None, None], kind, features)


def padded(cells: int) -> int:
    """Return how many weights the stencils of some cells reach, in whole blocks."""
    return cells + BLOCK - 1 + (1 - cells) % BLOCK


def to_weights(moments: Floats) -> Floats:
    """Turn moments about the cells' centres, of shape (powers, ..., cells), into weights."""
    cells, by_cell = moments.shape[-1], moments.reshape(BLOCK, -1, moments.shape[-1])
    by_node = np.matmul(BASIS.T, by_cell.swapaxes(0, 1))
    weights = np.zeros((len(by_node), padded(cells)))
    for node in range(BLOCK):
        weights[:, node : node + cells] += by_node[:, node]
    return weights.reshape(*moments.shape[1:-1], -1)


def deposit(place: Floats, weight: Floats, cells: int) -> Floats:
    """Return the lattice's weights for sums along the last axis. The first is `LEAD` below 0."""
    sums, used = weight.shape[:-1], (place >= 0) & (place < cells)
    cell = place.astype(np.int64)
    t = (place - cell - 0.5)[used]
    if place.ndim == 1:  # all sums share their places
        matrix = np.zeros((len(place), padded(cells)))
        stencils = product(np.vander(t, BLOCK, increasing=True), BASIS)
        matrix[np.flatnonzero(used)[:, None], cell[used, None] + _POWERS] = stencils
        return product(weight, matrix)
    index = (cells * np.arange(math.prod(sums)).reshape(*sums, 1) + cell)[used]
    moments = summed_moments(index, t, weight[used], cells * math.prod(sums))
    return to_weights(moments.reshape(BLOCK, *sums, cells))


def summed_moments(index: Ints, t: Floats, mass: Floats, size: int) -> Floats:
    """Return the sums of ``mass * t^power`` over the rows that have each index."""
    moments = np.empty((BLOCK, size))
    for power in _POWERS:
        moments[power] = np.bincount(index, np.einsum("cx->c", mass) if t.ndim > 1 else mass, size)
        mass = mass * t
    return moments
