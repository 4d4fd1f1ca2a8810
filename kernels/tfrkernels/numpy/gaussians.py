"""`optional.Gaussians`, a row at a time."""

import numpy as np

from tfrkernels.optional import LN_LEAST_GAUSSIAN, Gaussians
from tfrkernels.plans import Floats


def gaussian_sums(batch: Gaussians) -> Floats:
    """Return the sums, with shape (layers, rows, n)."""
    places, centres, sharpness, weights = batch
    sums = np.empty((*weights.shape[:2], len(places)))
    for row in range(len(centres)):
        ln_terms = -sharpness[row, :, None] * (places - centres[row, :, None]) ** 2
        sums[:, row] = weights[:, row] @ np.exp(np.maximum(ln_terms, LN_LEAST_GAUSSIAN))
    return sums
