"""`optional.Deposits`, a node at a time, with its stencil in the lanes."""

import math

from tfrkernels.numba.lanes import Lanes, inlined, load, spread, store
from tfrkernels.numba.launch import kernel
from tfrkernels.optional import BASIS
from tfrkernels.plans import BLOCK, Floats, Ints

_APART = 8  # nodes: a stencil that overlaps the one before must wait for its store


@inlined
def stencil(place: float) -> tuple[int, Lanes]:
    """Return ``optional.window(place, 0)``."""
    cell = math.floor(place)
    x, even, odd = place - cell - 0.5, spread(0.0), spread(0.0)
    for power in range(BLOCK - 2, -1, -2):
        even = even * (x * x) + load(BASIS, (power, 0))
        odd = odd * (x * x) + load(BASIS, (power + 1, 0))
    return cell + 1 - BLOCK // 2, even + x * odd


@kernel
def deposit(place: Floats, weight: Floats, starts: Ints, out: Floats) -> None:
    """Add to `out`."""
    for rule in range(len(out)):
        for first in range(starts[rule], starts[rule] + _APART):
            for node in range(first, starts[rule + 1], _APART):
                if weight[node] and BLOCK // 2 - 1 <= place[node] < out.shape[1] - BLOCK // 2:
                    at, weights = stencil(place[node])
                    store(out, (rule, at), load(out, (rule, at)) + weight[node] * weights)
