"""Lagrange interpolation on a regular lattice, and its weights summed over many points."""

import numpy as np
from numpy.polynomial import polynomial

from tfrcore.arrays import Floats, Ints

STENCIL = 8
MASS_STEPS = 3.3  # a table's step in mass, in steps of width: a typical slope


def _basis(size: int) -> Floats:
    """Return each node's polynomial in the distance from the cell's middle, lowest power first."""
    nodes = np.arange(size) - (size - 1) / 2
    others = [np.delete(nodes, k) for k in range(size)]
    return np.array(
        [polynomial.polyfromroots(o) / np.prod(x - o) for x, o in zip(nodes, others, strict=True)]
    )


_FOUR, _SIX, _EIGHT = _basis(4), _basis(6), _basis(STENCIL)
_EXCESS = _EIGHT - np.pad(_SIX, [(1, 1), (0, 2)])  # the error of a rule two orders lower
# In two dimensions, the full 8 by 8 stencil less its corners. They add next to no accuracy, and
# they reach furthest into a table's tail, where entries are too faint to trust.
_PRODUCTS = (_EXCESS, _FOUR), (_FOUR, _EXCESS), (_SIX, _SIX)


def _locate(x: Floats) -> tuple[Ints, Floats]:
    """Return each point's first node, and the powers of its place in its cell."""
    cell, powers = np.floor(x), np.ones((STENCIL, len(x)))
    place = x - cell - 0.5
    for k in range(1, STENCIL):
        np.multiply(powers[k - 1], place, out=powers[k])
    return cell.astype(np.int64) - (STENCIL // 2 - 1), powers


def stencils(x: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the lattice nodes that cover x, and each point's indices into them and weights."""
    first, powers = _locate(x)
    nodes = np.arange(first.min(), first.max() + STENCIL)
    indices = (first - nodes[0])[:, None] + np.arange(STENCIL)
    return nodes, indices, np.einsum("pn,kp->nk", powers, _EIGHT)


def summed_weights(x: Floats, y: Floats) -> tuple[Ints, Ints, Floats]:
    """Sum the interpolation weights of the points (x, y) onto the integer lattice.

    Returns the lattice's rows and columns, and four tables: the weights, those that estimate the
    error in x and in y, and 1 at each node that any point uses.
    """
    (first_row, x_powers), (first_column, y_powers) = _locate(x), _locate(y)
    rows = np.arange(first_row.min(), first_row.max() + STENCIL)
    columns = np.arange(first_column.min(), first_column.max() + STENCIL)
    corner = (first_row - rows[0]) * len(columns) + first_column - columns[0]
    corners, cell = np.unique(corner, return_inverse=True)
    # Weights are polynomials, so the points of a cell enter only through their moments.
    moments = np.array([[np.bincount(cell, xp * yp) for yp in y_powers] for xp in x_powers])

    size = len(rows) * len(columns)
    parts, uses = [], np.zeros(size)
    for x_basis, y_basis in _PRODUCTS:
        own = moments[: len(x_basis), : len(y_basis)]
        weights = np.einsum("ap,pbc->abc", x_basis, np.einsum("bq,pqc->pbc", y_basis, own))
        down, along = ((STENCIL - n) // 2 + np.arange(n) for n in own.shape[:2])
        nodes = (down[:, None, None] * len(columns) + along[:, None] + corners).ravel()
        parts.append(np.bincount(nodes, weights.ravel(), size))
        uses[nodes] = 1
    return rows, columns, np.array([sum(parts), *parts[:2], uses]).reshape(4, len(rows), -1)
