"""Lagrange interpolation on a regular lattice, and its weights summed over many points."""

import numpy as np
from numpy.polynomial import polynomial

from tfrcore.arrays import Floats, Ints

STENCIL = 8
MASS_STEPS = 3.3  # a table's step in mass, in steps of width: a typical slope


def _basis(size: int) -> Floats:
    """Return each node's polynomial in the distance from the cell's middle, lowest power first."""
    margin = (STENCIL - size) // 2
    nodes = np.arange(size) - (size - 1) / 2
    basis = np.zeros((STENCIL, STENCIL))
    for k, node in enumerate(nodes):
        others = np.delete(nodes, k)
        basis[margin + k, :size] = polynomial.polyfromroots(others) / np.prod(node - others)
    return basis


_FOUR, _SIX, _EIGHT = _basis(4), _basis(6), _basis(STENCIL)
# In two dimensions, the full 8 by 8 stencil less its corners. They add next to no accuracy, and
# they reach furthest into a table's tail, where entries are too faint to trust.
_PRODUCTS = [(_EIGHT, _FOUR), (_SIX, _SIX - _FOUR), (_FOUR, _EIGHT - _SIX)]
# The errors in x and in y of a rule two orders lower.
_RULES = [_PRODUCTS, [(_EIGHT - _SIX, _FOUR)], [(_FOUR, _EIGHT - _SIX)]]
_FOOTPRINT = np.any([np.outer(x.any(axis=1), y.any(axis=1)) for x, y in _PRODUCTS], axis=0)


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
    return nodes, indices, np.einsum("np,kp->nk", powers, _EIGHT)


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
    nodes = offsets[:, None, None] * len(columns) + offsets[:, None] + corners
    size = len(rows) * len(columns)
    tables = []
    for rule in _RULES:
        weights = sum(
            np.einsum("ap,pbc->abc", x_basis, np.einsum("bq,pqc->pbc", y_basis, moments))
            for x_basis, y_basis in rule
        )
        tables.append(np.bincount(nodes.ravel(), np.ravel(weights), size))
    tables.append(np.bincount(nodes[_FOOTPRINT].ravel(), minlength=size))
    return rows, columns, np.reshape(tables, (-1, len(rows), len(columns)))
