"""`optional.Gaussians` and `optional.Blurs`, a row at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tfrkernels.numpy.windows import blend
from tfrkernels.optional import LN_LEAST_GAUSSIAN, Blurs, Gaussians
from tfrkernels.plans import Floats


def gaussian_sums(batch: Gaussians) -> Floats:
    """Return the sums, with shape (layers, rows, n)."""
    places, centres, weights, variances, layers = batch
    sums = np.empty((len(layers), len(centres), len(places)))
    for row, variance in enumerate(variances):
        terms = _normal(places - centres[row, :, None], variance)
        sums[:, row] = np.einsum("lj,jk->lk", layers * weights[row], terms)
    return sums


def blurred_rows(batch: Blurs) -> Floats:
    """Return the rows, with shape (rows, n)."""
    out, x = np.empty((len(batch.centres), batch.n)), np.arange(batch.stretches)
    for row, centre, variance, layer in zip(out, *batch[:3], strict=True):
        stretches = sliding_window_view(blend(batch.lines, layer), batch.n)[:: batch.pitch]
        row[:] = np.einsum("x,xk->k", _normal(x - centre, variance), stretches)
    return out


def _normal(distance: Floats, variance: float) -> Floats:
    ln_terms = np.maximum(-(distance**2) / (2 * variance), LN_LEAST_GAUSSIAN)
    return np.asarray(np.exp(ln_terms) / np.sqrt(2 * np.pi * variance))
