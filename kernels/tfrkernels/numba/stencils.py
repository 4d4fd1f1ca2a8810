"""`stencils.add_stencils`, with two rows of a cell's moments in the lanes."""

import numpy as np

from tfrkernels.numba.lanes import Lanes, inlined, load, spread, store, where_greater
from tfrkernels.numba.launch import kernel
from tfrkernels.plans import BLOCK, Floats, Ints, aligned_empty
from tfrkernels.stencils import BEFORE, PARTS, SIZES, STENCIL, Axis

_BITS = (np.arange(BLOCK) >> np.arange(4)[:, None] & 1).astype(np.float64)  # of each lane's number
_ACROSS = np.pad(PARTS[:, 1].swapaxes(1, 2), [(0, 0), (0, 0), (0, BLOCK - STENCIL)]).copy()
_DOWN = PARTS[:, 0].copy()


def add_stencils(x: Axis, y: Axis, weight: float, sums: Floats) -> None:
    """Do what `stencils.add_stencils` does."""
    slots = np.full(sums.shape[1:], -1)
    moments = aligned_empty((min(len(x.values), slots.size), STENCIL**2))
    _sum_moments(x, y, slots, moments)
    across = np.zeros((len(PARTS), STENCIL, sums.shape[2] + BLOCK))
    _spread_moments(slots, moments, weight, across, sums)


@inlined
def _if_set(bit: int, factor: float) -> Lanes:
    return where_greater(load(_BITS, (bit, 0)), 0.0, factor, 1.0)


@kernel
def _sum_moments(x: Axis, y: Axis, slots: Ints, moments: Floats) -> None:
    """Sum ``a^p b^q`` about the centre of each cell that holds a point, in a slot of its own."""
    used = 0
    for k in range(len(x.values)):
        a, b = x.values[k] * x.scale - x.first, y.values[k] * y.scale - y.first
        row, column = np.uint32(a), np.uint32(b)
        if slots[row, column] < 0:
            for at in range(0, STENCIL**2, BLOCK):
                store(moments, (used, at), spread(0.0))
            slots[row, column], used = used, used + 1
        slot, a, b = slots[row, column], a - np.floor(a) - 0.5, b - np.floor(b) - 0.5
        # Lane k holds a^(k // 8) b^(k % 8): each bit of k brings in one factor.
        powers = _if_set(0, b) * _if_set(1, b * b) * (_if_set(2, b * b * (b * b)) * _if_set(3, a))
        for at in range(0, STENCIL**2, BLOCK):
            store(moments, (slot, at), load(moments, (slot, at)) + powers)
            powers = powers * (a * a)


@inlined
def _add_across(moments: Floats, part: int, across: Floats, first: int) -> None:
    """Add a cell's weights in y, for each power of x."""
    for p in range(SIZES[part][0]):
        total = load(across, (p, first))
        for q in range(SIZES[part][1]):
            total = total + moments[p * STENCIL + q] * load(_ACROSS, (part, q, 0))
        store(across, (p, first), total)


@inlined
def _add_down(
    across: Floats, part: int, weight: float, sums: Floats, row: int, column: int
) -> None:
    """Add a block of a row of cells to the rows of its stencil, and clear it."""
    size = SIZES[part][0]
    for a in range((STENCIL - size) // 2, (STENCIL + size) // 2):
        total, at = spread(0.0), row - BEFORE + a
        for p in range(size):
            total = total + _DOWN[part, a, p] * load(across, (p, column))
        store(sums, (0, at, column), load(sums, (0, at, column)) + weight * total)
        if part + 1 < len(sums):
            store(sums, (part + 1, at, column), load(sums, (part + 1, at, column)) + weight * total)
    for p in range(size):
        store(across, (p, column), spread(0.0))


@kernel
def _spread_moments(
    slots: Ints, moments: Floats, weight: float, across: Floats, sums: Floats
) -> None:
    """Add the weights of each cell's moments to `sums`. `across` is scratch, and starts at zero."""
    for row in range(len(slots)):
        first, stop = slots.shape[1], 0
        for column in range(slots.shape[1]):
            if slots[row, column] >= 0:
                first, stop = min(first, column - BEFORE), column - BEFORE + STENCIL
                for part in range(len(SIZES)):
                    _add_across(moments[slots[row, column]], part, across[part], column - BEFORE)
        for column in range(first - first % BLOCK, stop, BLOCK):
            for part in range(len(SIZES)):
                _add_down(across[part], part, weight, sums, row, column)
