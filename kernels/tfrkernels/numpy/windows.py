"""`optional.Windows`, a galaxy at a time."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from tfrkernels import optional as o
from tfrkernels.optional import Windows
from tfrkernels.plans import BLOCK, Floats


def window_sums(batch: Windows) -> Floats:
    """Return each galaxy's sum, and its doubt."""
    first, second = chebvander(batch.places[o.FIRST_SHAPE : o.LAYER], batch.orders.max())
    factors = first[:, batch.orders[:, 0]] * second[:, batch.orders[:, 1]]
    shapes = (np.einsum("n,nj->j", factors[g], batch.shapes[k]) for g, k in enumerate(batch.kind))
    return np.transpose([_sum(batch, g, shape) for g, shape in enumerate(shapes)])


def _sum(batch: Windows, g: int, shape: Floats) -> tuple[float, float]:
    along, var_along, across, var_across, _, _, layer = batch.places[:, g].tolist()
    start, weights = o.window(along, var_along)
    top = min(max(start, 0), batch.table.shape[1] - 1)
    a = np.convolve(shape, weights)[max(-start, 0) : max(batch.table.shape[1] - start, 0)]
    rows = slice(top, top + len(a))
    left, weights = o.window(across, var_across)
    sampled, tapped = var_across >= o.SAMPLED_FROM, batch.taps.size > 0
    b = np.zeros((3, len(weights)))  # the whole window, and each of its ends alone
    b[0], b[1, 0], b[2, -1] = weights, weights[0] * sampled, weights[-1] * sampled
    first, z = o.window(layer, 0.0) if layer >= 0 else (0, np.ones(1))
    layers = slice(first, first + len(z))
    if tapped:
        taps = np.einsum("l,lj->j", z, batch.taps[layers])
        b = np.array([np.convolve(taps, row)[max(-left, 0) : len(batch.floor) - left] for row in b])
        left, layers, z = max(left, 0), slice(1), np.ones(1)
    table = np.einsum("k,lkx->lx", a, batch.table[layers, rows, left : left + b.shape[1]])
    e = np.einsum("l,lx->x", z, table)

    terms, (total, *ends) = np.abs(b[0] * e), (b * e).sum(axis=1)
    largest = int(terms.argmax())
    first = min(max(largest + 1 - BLOCK // 2, 0), len(e) - BLOCK)
    c, stencil = left + largest, slice(first, first + BLOCK)
    error = (np.abs(a) * batch.roughness[c, rows]).sum() + batch.floor[c, top]
    error += np.abs((o.PROBES * e[stencil]).sum(axis=1)).sum()
    weight = np.abs(b[0, stencil]).max() * (tapped or not sampled)
    cut = np.abs(ends).sum() + (terms[0] + terms[-1]) * tapped
    with np.errstate(all="ignore"):  # the doubt of an empty sum is infinite or NaN
        return total, error * max(1 / abs(e[largest]), weight / abs(total)) + cut / abs(total)
