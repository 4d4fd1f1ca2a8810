"""Matrix products that start no threads."""

import numpy as np

from tfrcore.arrays import Floats

_UNTHREADED = 2**18  # multiply-adds: OpenBLAS shares a larger product among threads of its own


def product(a: Floats, b: Floats) -> Floats:
    """Return ``a @ b`` for a matrix b, in pieces that BLAS leaves on the calling thread."""
    rows = a.reshape(-1, len(b))
    out, at_once = np.empty((len(rows), b.shape[1])), max(1, _UNTHREADED // b.size)
    for first in range(0, len(rows), at_once):
        np.matmul(rows[first : first + at_once], b, out=out[first : first + at_once])
    return out.reshape(*a.shape[:-1], b.shape[1])


def along_axis(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Return values with a matrix applied along one axis."""
    return product(values.swapaxes(axis, -1), matrix.T).swapaxes(axis, -1)
