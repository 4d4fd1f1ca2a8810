"""Matrix products that start no threads."""

import numpy as np

from tfrcore.arrays import Floats

_UNTHREADED = 2**18  # multiply-adds: OpenBLAS shares a larger product among threads of its own
_STRIP = 96  # columns of b, which then stay in the cache


def product(a: Floats, b: Floats) -> Floats:
    """Return ``a @ b`` for a matrix b, in pieces that BLAS leaves on the calling thread."""
    rows = a.reshape(-1, len(b))
    out = np.empty((len(rows), b.shape[1]))
    width = b.shape[1] if len(rows) * b.size <= _UNTHREADED else min(b.shape[1], _STRIP)
    height = max(_UNTHREADED // (len(b) * width), 1)
    whole = len(rows) - len(rows) % height
    stacked, stacked_out = (
        rows[:whole].reshape(-1, height, len(b)),
        out[:whole].reshape(-1, height, b.shape[1]),
    )
    for across in (slice(left, left + width) for left in range(0, b.shape[1], width)):
        strip = np.ascontiguousarray(b[:, across])
        if whole:
            np.matmul(stacked, strip, out=stacked_out[..., across])
        np.matmul(rows[whole:], strip, out=out[whole:, across])
    return out.reshape(*a.shape[:-1], b.shape[1])


def stacked_product(matrix: Floats, stack: Floats) -> Floats:
    """Return a small matrix times each of a stack, side by side, and on the calling thread."""
    out = np.empty((len(matrix), len(stack), stack.shape[2]))
    width = max(_UNTHREADED // matrix.size, 1)
    for across in (slice(left, left + width) for left in range(0, stack.shape[2], width)):
        np.matmul(matrix, stack[..., across], out=out[..., across].swapaxes(0, 1))
    return out.reshape(len(matrix), -1)


def along_axis(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Return values with a matrix applied along one axis."""
    return product(values.swapaxes(axis, -1), matrix.T).swapaxes(axis, -1)
