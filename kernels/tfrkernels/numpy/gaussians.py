"""`optional.Gaussians`, a row at a time."""

import numpy as np

from tfrkernels.optional import Gaussians
from tfrkernels.plans import Floats

_LEAST = -200.0  # ln of a term, which spares exp its slow path for results that underflow


def gaussian_sums(batch: Gaussians) -> Floats:
    """Return the sums, with shape (layers, rows, n)."""
    places, centres, sharpness, weights = batch
    sums = np.empty((*weights.shape[:2], len(places)))
    for row in range(len(centres)):
        ln_terms = -sharpness[row, :, None] * (places - centres[row, :, None]) ** 2
        sums[:, row] = weights[:, row] @ np.exp(np.maximum(ln_terms, _LEAST))
    return sums
