"""A sum over many points as a weighted sum over a mesh, whose axes are the points' Gauss rules.

A function's values on the mesh fix its series in polynomials that are orthonormal over the points.
The weights sum that series over the points exactly, and its highest terms tell what it leaves out.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.products import along_axis, product, stacked_product

_ROUND_OFF = 1e-10  # what is left of a polynomial, once the lower ones have fitted every point
_SLOWER_DECAY = 3.0  # the first term left out may fall this much less than the last one did
# One more term is judged for so many: a long series falls slowly, and one may vanish by chance.
_DEGREES_A_JUDGE = 10
_POINTS_AT_ONCE = 512


class _Axis(NamedTuple):
    nodes: Floats
    transform: Floats  # from values at the nodes to a series
    polynomials: Floats  # at the points, with a row for each degree
    exact: bool  # whether the nodes are all the values that the points take


class GaussRule:
    """Up to `sizes` nodes along each of some variables, whose values are the rows of `points`."""

    def __init__(self, points: Floats, sizes: Sequence[int]) -> None:
        axes = [_axis(x, size) for x, size in zip(points, sizes, strict=True)]
        self.nodes, self._count = [axis.nodes for axis in axes], points.shape[1]
        self.weights = _moments([axis.polynomials for axis in axes])
        for k, axis in enumerate(axes):
            self.weights = np.ascontiguousarray(along_axis(axis.transform.T, self.weights, k))
        self._checks = [_Check(axes, k, self.weights) for k, it in enumerate(axes) if not it.exact]

    def sum(self, values: Floats) -> tuple[float, float]:
        """Return a function's sum over the points, given its values, and the error of that."""
        error = math.hypot(*(check.error(values, self._count) for check in self._checks))
        return float(np.einsum("n,n", self.weights.ravel(), values.ravel())), error


class _Check:
    """What an axis leaves out, judged by its highest terms at each node of the other axes."""

    def __init__(self, axes: list[_Axis], k: int, weights: Floats) -> None:
        transform = axes[k].transform
        self._axis, self._sizes = k, weights.shape
        # One more than are judged, to show how fast they fall.
        self._highest = transform[-2 - len(transform) // _DEGREES_A_JUDGE :]
        self._moments = self._terms(self._highest[1:] / transform[0], weights)
        others = [axis.transform[0] for axis in axes if axis is not axes[k]]
        self._shares = np.ravel(math.prod(np.ix_(*others)))

    def error(self, values: Floats, count: int) -> float:
        """Return the error of the sum over so many points."""
        terms = self._terms(self._highest, values)
        # Over the points, a term adds up as a random walk, but for what correlations add.
        correlated = np.einsum("tn,tn->t", terms[1:], self._moments)
        squares = np.einsum("tn,n->t", np.square(terms, out=terms), self._shares).tolist()
        judged, before = sum(squares[1:]), sum(squares[:-1])
        size = math.sqrt((count * judged + correlated @ correlated) / len(correlated))
        return size * min(_SLOWER_DECAY * math.sqrt(judged / (before or 1.0)), 1.0)

    def _terms(self, matrix: Floats, values: Floats) -> Floats:
        """Return a matrix applied along the axis, with a column for each node of the others."""
        k, sizes = self._axis, self._sizes
        if k == len(sizes) - 1:  # or each column would be a product of its own
            stack = values.reshape(sizes[0], -1, sizes[k]).swapaxes(1, 2)
        else:
            stack = values.reshape(-1, sizes[k], math.prod(sizes[k + 1 :]))
        return stacked_product(matrix, stack)


def _axis(x: Floats, size: int) -> _Axis:
    """Return the Gauss rule of some values, by Lanczos's method."""
    centre, polynomials, exact = x.mean(), np.ones((1, len(x))), False
    x = x - centre
    while not exact and len(polynomials) <= size:
        higher = x * polynomials[-1]
        for _ in range(2):  # once leaves too much of the lower ones
            parts = np.einsum("dn,n->d", polynomials, higher) / len(x)
            higher -= np.einsum("d,dn->n", parts, polynomials)
        norm = math.sqrt(np.mean(higher**2))
        if not (exact := norm < _ROUND_OFF):
            polynomials = np.vstack([polynomials, higher / norm])
    polynomials = polynomials[:size]
    nodes, vectors = np.linalg.eigh(np.einsum("dn,en->de", polynomials * x, polynomials) / len(x))
    return _Axis(centre + nodes, vectors * vectors[0], polynomials, exact)


def _moments(polynomials: list[Floats]) -> Floats:
    """Return the sum over the points of every product of one polynomial from each axis."""
    sizes = [len(axis) for axis in polynomials]
    half = int(np.argmax(np.cumprod(sizes) ** 2 >= math.prod(sizes)))

    def products(axes: list[Floats], count: int) -> Floats:
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, count), axes, np.ones((1, count)))

    sums, points = np.zeros(sizes), polynomials[0].shape[1]
    for first in range(0, points, _POINTS_AT_ONCE):
        count = min(_POINTS_AT_ONCE, points - first)
        some = [axis[:, first : first + count] for axis in polynomials]
        sums += product(products(some[:half], count), products(some[half:], count).T).reshape(sizes)
    return sums
