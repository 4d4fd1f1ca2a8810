"""Where a table of T matters and how far it can be trusted, tile by tile."""

import math

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.tables.lattice import Lattice
from tfrcore.likelihood.quadrature.tables.shapes import NEGLIGIBLE_CHANCE, Shapes
from tfrkernels.optional import REACH, TILE
from tfrkernels.plans import BLOCK

LEAST = 1e-250  # of an entry, below which terms may have been left out
_BEYOND_REACH = math.erfc(REACH / math.sqrt(2))
# The 16th difference, scaled to a stencil's error in the middle of its cell.
_STENCIL_ERROR = np.array([(-1) ** k * math.comb(BLOCK, k) for k in range(BLOCK + 1)]) * (
    math.comb(BLOCK, BLOCK // 2) / 4.0**BLOCK
)
_MEAN, _MARGIN = np.full(TILE, 1 / TILE), BLOCK // 2 // TILE  # tiles that no stencil is centred in


def band_and_errors(table: Floats, lattice: Lattice, shapes: Shapes) -> tuple[Ints, Floats]:
    """Return those fields of `Windows`."""
    size = np.abs(table[TILE // 2 :: TILE, TILE // 2 :: TILE])
    errors = np.empty((2, *size.shape))
    rough, flat = errors
    # Windows interpolate along both axes, and the table was made by interpolating along diagonals.
    rough[:] = _differences(table, 0) + _differences(table.T.copy(), 0).T + LEAST
    rough[:, _MARGIN:-_MARGIN] += _differences(table, 1)
    rough[[0, -1]] += size[[0, -1]] / (TILE * lattice.steps[0])  # a tail falls by e within a dex
    if lattice.tapped:
        rough[:, [0, -1]] += size[:, [0, -1]]
    negligible = NEGLIGIBLE_CHANCE * size.max(axis=0)
    flat[:] = TILE * ((shapes.error + _BEYOND_REACH) * size + negligible)

    matter = size > negligible
    below, above = (np.maximum(end.argmax(axis=0) - 1, 0) for end in (matter, matter[::-1]))
    return np.where(negligible > 0, [below, len(size) - above], [[len(size)], [0]]), errors


def _differences(table: Floats, lean: int) -> Floats:
    """Return a stencil's error along lines that move `lean` columns with each row.

    Each tile has the mean along one of its rows, over which the error's sign may change.
    """
    rows, columns = table.shape
    shape = rows // TILE - 2 * _MARGIN, BLOCK + 1, columns - lean * BLOCK
    strides = 8 * TILE * columns, 8 * (columns + lean), 8
    stencils = np.ndarray(shape, np.float64, table, 8 * columns * (TILE // 2), strides)
    inner = (np.abs(_STENCIL_ERROR @ stencils).reshape(-1, TILE) @ _MEAN).reshape(shape[0], -1)
    return np.asarray(inner.take(np.arange(-_MARGIN, len(inner) + _MARGIN), axis=0, mode="clip"))
