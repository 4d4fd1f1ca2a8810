"""Lagrange interpolation on a regular lattice, and its weights summed over many points."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from tfrkernels.plans import Floats, Ints

STENCIL = 8
BEFORE = STENCIL // 2 - 1  # nodes of a stencil that lie below its cell


def lagrange_basis(size: int) -> Floats:
    """Return each node's polynomial in the distance from the middle cell's centre, lowest first."""
    nodes = np.arange(size) - (size - 1) / 2
    others = [np.delete(nodes, k) for k in range(size)]
    pairs = zip(nodes, others, strict=True)
    return np.array([polynomial.polyfromroots(rest) / np.prod(x - rest) for x, rest in pairs])


_FOUR, _SIX, _EIGHT = (
    np.pad(lagrange_basis(size), [((STENCIL - size) // 2,) * 2, (0, STENCIL - size)])
    for size in (4, 6, STENCIL)
)
# The bases in x and in y of three parts, whose sum is the 8 by 8 stencil less its corners. Those
# add next to no accuracy, and reach furthest into a table's tail, where entries are too faint to
# trust. The first two parts are the errors in x and in y of a rule two orders lower.
PARTS = np.array([(_EIGHT - _SIX, _FOUR), (_FOUR, _EIGHT - _SIX), (_SIX, _SIX)])
SIZES = (8, 4), (4, 8), (6, 6)  # of those bases, without their padding


class Axis(NamedTuple):
    """Values that lie ``values * scale - first`` steps along a lattice, as do their stencils."""

    values: Floats
    scale: float
    first: int


def _locate(x: Floats) -> tuple[Ints, Floats]:
    """Return each point's first node, and the powers of its place in its cell."""
    cell, powers = np.floor(x), np.ones((STENCIL, len(x)))
    place = x - cell - 0.5
    for k in range(1, STENCIL):
        np.multiply(powers[k - 1], place, out=powers[k])
    return cell.astype(np.int64) - BEFORE, powers


def stencils(x: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the lattice nodes that cover x, and each point's indices into them and weights."""
    first, powers = _locate(x)
    nodes = np.arange(first.min(), first.max() + STENCIL)
    indices = (first - nodes[0])[:, None] + np.arange(STENCIL)
    return nodes, indices, np.einsum("pn,kp->nk", powers, _EIGHT)


def add_stencils(x: Axis, y: Axis, weight: float, sums: Floats) -> None:
    """Add `weight` times the points' stencils to `sums[0]`, and the first two `PARTS` to the rest.

    `sums` is (3, rows, columns), with whole blocks of columns.
    """
    first_row, x_powers = _locate(x.values * x.scale - x.first)
    first_column, y_powers = _locate(y.values * y.scale - y.first)
    corners, cell = np.unique(first_row * sums.shape[2] + first_column, return_inverse=True)
    # Weights are polynomials, so the points of a cell enter only through their moments.
    moments = np.array([[np.bincount(cell, xp * yp) for yp in y_powers] for xp in x_powers])
    across = np.einsum("sbq,pqc->spbc", PARTS[:, 1], moments)
    weights = np.einsum("sap,spbc->sabc", PARTS[:, 0], across)
    offsets = np.arange(STENCIL)
    nodes = (offsets[:, None, None] * sums.shape[2] + offsets[:, None] + corners).ravel()
    for table, own in zip(sums, (weights.sum(axis=0), *weights[:2]), strict=True):
        table += weight * np.bincount(nodes, own.ravel(), table.size).reshape(table.shape)
