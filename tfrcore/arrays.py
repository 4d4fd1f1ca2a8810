"""Names for the array types used throughout, and a quick clip."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def clipped(x: Floats, low: float, high: float) -> Floats:
    """Return what `np.clip` would, whose checks cost more than a short array does."""
    return np.minimum(np.maximum(x, low), high)
