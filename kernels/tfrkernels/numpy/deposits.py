"""`optional.Deposits`, a place in the stencil at a time."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from tfrkernels.optional import BASIS, Deposits
from tfrkernels.plans import BLOCK, Floats


def deposits(batch: Deposits) -> Floats:
    """Return the lattice's weights, with shape (rules, length)."""
    place, weight, starts, length = batch
    used = (weight != 0) & (place >= BLOCK // 2 - 1) & (place < length - BLOCK // 2)
    rule = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[used]
    x, cell = np.modf(place[used])
    first, out = (
        rule * length + cell.astype(np.int64) + 1 - BLOCK // 2,
        np.zeros((len(starts) - 1) * length),
    )
    for node, polynomial in enumerate(BASIS.T):
        out += np.bincount(first + node, weight[used] * polyval(x - 0.5, polynomial), len(out))
    return out.reshape(-1, length)
