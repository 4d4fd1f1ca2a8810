"""`optional.Windows`, a galaxy at a time."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from tfrkernels import optional as o
from tfrkernels.optional import Windows
from tfrkernels.plans import BLOCK, Floats


def window_sums(batch: Windows) -> Floats:
    """Return each galaxy's sum, and its doubt."""
    first, second = chebvander(batch.places[o.FIRST_SHAPE :], batch.orders.max())
    factors = first[:, batch.orders[:, 0]] * second[:, batch.orders[:, 1]]
    shapes = (np.einsum("n,nj->j", factors[g], batch.shapes[k]) for g, k in enumerate(batch.kind))
    return np.transpose([_sum(batch, g, shape) for g, shape in enumerate(shapes)])


def _sum(batch: Windows, g: int, shape: Floats) -> tuple[float, float]:
    along, var_along, across, var_across = batch.places[: o.FIRST_SHAPE, g].tolist()
    start, weights = o.window(along, var_along)
    top = min(max(start, 0), batch.table.shape[1] - 1)
    a = np.convolve(shape, weights)[max(-start, 0) : max(batch.table.shape[1] - start, 0)]
    rows = slice(top, top + len(a))
    left, b = o.window(across, var_across)
    layers = slice(batch.first_layer[g], batch.first_layer[g] + batch.blend.shape[1])
    e = np.einsum("l,k,lkx->x", batch.blend[g], a, batch.table[layers, rows, left : left + len(b)])

    largest = int(np.abs(b * e).argmax())
    c, stencil = left + largest, e[min(max(largest + 1 - BLOCK // 2, 0), len(e) - BLOCK) :][:BLOCK]
    error = (np.abs(a) * batch.roughness[c, rows]).sum() + batch.floor[c, top]
    error += np.abs((o.PROBES * stencil).sum(axis=1)).sum()
    total = float((b * e).sum())
    with np.errstate(all="ignore"):  # the doubt of an empty sum is infinite or NaN
        doubt = error / abs(e[c - left])
        if var_across >= o.SAMPLED_FROM:
            doubt += (abs(b[0] * e[0]) + abs(b[-1] * e[-1])) / abs(total)
    return total, doubt
