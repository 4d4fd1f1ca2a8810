"""Lagrange interpolation on a regular lattice, and its weights summed over many points."""

import numpy as np
from numpy.polynomial import polynomial

from tfrcore.arrays import Floats, Ints

STENCIL = 8


def _basis(size: int) -> Floats:
    """Return each node's polynomial in the distance from the cell's middle, lowest power first."""
    margin = (STENCIL - size) // 2
    nodes = np.arange(size) - (size - 1) / 2
    basis = np.zeros((STENCIL, STENCIL))
    for k, node in enumerate(nodes):
        others = np.delete(nodes, k)
        basis[margin + k, :size] = polynomial.polyfromroots(others) / np.prod(node - others)
    return basis


_BASIS = _basis(STENCIL)
_ERROR_BASIS = _BASIS - _basis(STENCIL - 2)  # the error of a rule two orders lower


def _locate(x: Floats) -> tuple[Ints, Floats]:
    """Return each point's first node, and the powers of its place in its cell."""
    cell = np.floor(x)
    powers = np.vander(x - cell - 0.5, STENCIL, increasing=True)
    return cell.astype(np.int64) - (STENCIL // 2 - 1), powers


def stencils(x: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the lattice nodes that cover x, and each point's indices into them and weights."""
    first, powers = _locate(x)
    nodes = np.arange(first.min(), first.max() + STENCIL)
    indices = (first - nodes[0])[:, None] + np.arange(STENCIL)
    return nodes, indices, np.einsum("np,kp->nk", powers, _BASIS)


def summed_weights(x: Floats, y: Floats) -> tuple[Ints, Ints, Floats]:
    """Sum the interpolation weights of the points (x, y) onto the integer lattice.

    Returns the lattice's rows and columns, and four tables: the weights, those that estimate the
    error in x and in y, and how many occupied cells use each node.
    """
    (first_row, x_powers), (first_column, y_powers) = _locate(x), _locate(y)
    rows = np.arange(first_row.min(), first_row.max() + STENCIL)
    columns = np.arange(first_column.min(), first_column.max() + STENCIL)
    corner = (first_row - rows[0]) * len(columns) + first_column - columns[0]
    corners, cell = np.unique(corner, return_inverse=True)
    # Weights are polynomials, so the points of a cell enter only through their moments.
    x_powers, y_powers = x_powers.T.copy(), y_powers.T.copy()
    moments = np.array([[np.bincount(cell, xp * yp) for yp in y_powers] for xp in x_powers])

    offsets = np.arange(STENCIL)
    nodes = (offsets[:, None, None] * len(columns) + offsets[:, None] + corners).ravel()
    size = len(rows) * len(columns)
    tables = []
    for x_basis, y_basis in (_BASIS, _BASIS), (_ERROR_BASIS, _BASIS), (_BASIS, _ERROR_BASIS):
        weights = np.einsum("ap,pbc->abc", x_basis, np.einsum("bq,pqc->pbc", y_basis, moments))
        tables.append(np.bincount(nodes, weights.ravel(), size))
    tables.append(np.bincount(nodes, minlength=size))
    return rows, columns, np.reshape(tables, (-1, len(rows), len(columns)))
