"""Chebyshev series in several variables, lengthened until their last terms are negligible."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.products import along_axis, product

_FIRST_TERMS = 4
_POINTS_AT_ONCE = 2000


class Series(NamedTuple):
    """A series over a box."""

    coefficients: Floats  # an axis for each variable, then any of the function's own
    centre: Floats
    reach: Floats

    def scaled(self, columns: Floats) -> Floats:
        """Return the variables as the polynomials take them, from -1 to 1."""
        return (columns - self.centre[:, None]) / np.maximum(self.reach, 1e-300)[:, None]

    def located(self, columns: Floats, pieces: tuple[int, int]) -> tuple[Ints, Floats]:
        """Return each column's piece of `in_pieces`, and the variables as that takes them."""
        kind, x = np.zeros(columns.shape[1], dtype=np.int64), np.zeros(columns.shape)
        for k in np.flatnonzero(self.reach):
            place = (columns[k] - (self.centre[k] - self.reach[k])) * (
                pieces[k] / 2 / self.reach[k]
            )
            place = np.clip(place, 0, pieces[k])  # a range may be as small as round-off
            piece = np.minimum(place, pieces[k] - 1).astype(np.int64)
            kind, x[k] = kind * pieces[k] + piece, 2 * (place - piece) - 1
        return kind, x


def fit_series(
    function: Callable[[list[Floats]], Floats],
    columns: Floats,
    terms: Sequence[int],
    tolerance: float,
    most: float,
    judge: Callable[[Floats], Floats] = lambda samples: samples,
) -> tuple[Series, Floats, Floats] | None:
    """Fit a function of an open mesh, over the box that holds the columns, from `terms` up.

    The series is of what `judge` makes of the function's samples, and both are returned with it.
    Return None if that takes more than `most` samples.
    """
    low, high = columns.min(axis=1), columns.max(axis=1)
    centre, reach = (high + low) / 2, (high - low) / 2
    terms = [n if r else 1 for n, r in zip(terms, reach, strict=True)]
    while math.prod(terms) <= most:
        axes = zip(centre, reach, terms, strict=True)
        samples = function(list(np.ix_(*(c + r * _transform(n)[0] for c, r, n in axes))))
        series = judged = judge(samples)
        for axis, n in enumerate(terms):
            series = along_axis(_transform(n)[1], series, axis) if n > 1 else series
        sizes = np.abs(series)
        needed = [_terms_needed(sizes, axis, tolerance) for axis in range(len(terms))]
        longer = [max(n, k) if n > 1 else 1 for n, k in zip(terms, needed, strict=True)]
        if longer == terms:
            kept = tuple(slice(max(k - 2, 1)) for k in needed)
            return Series(np.ascontiguousarray(series[kept]), centre, reach), samples, judged
        terms = longer
    return None


@lru_cache(maxsize=128)
def _transform(size: int) -> tuple[Floats, Floats]:
    """Return the nodes, and the matrix that turns values at them into a series."""
    nodes = chebyshev.chebpts1(size)
    matrix = np.ascontiguousarray(chebyshev.chebvander(nodes, size - 1).T * (2 / size), np.float64)
    matrix[0] /= 2
    return nodes, matrix


def _terms_needed(all_sizes: Floats, axis: int, tolerance: float) -> int:
    """Return how many terms end in two negligible ones, extrapolating their decay if need be."""
    sizes = all_sizes.swapaxes(0, axis).reshape(all_sizes.shape[axis], -1).max(axis=1)
    needed = int(np.flatnonzero(sizes > tolerance).max(initial=0)) + 3
    if needed <= len(sizes) or len(sizes) == 1:
        return needed
    last, middle = sizes[-2:].max(), sizes[len(sizes) // 2 - 1 :].max()
    decay = math.log(middle / last) / (len(sizes) / 2)
    return needed + min(math.floor(math.log(last / tolerance) / max(decay, 1e-9)), len(sizes))


def last_terms(samples: Floats) -> Floats:
    """Return the size of the highest terms of each series, from samples on a mesh of two axes."""
    sizes = np.zeros(samples.shape[2])
    for axis, n in enumerate(samples.shape[:2]):
        if n > 1:
            sizes += np.abs(along_axis(_transform(n)[1][-1:], samples, axis)).max(axis=(0, 1))
    return sizes


def in_pieces(samples: Floats, pieces: tuple[int, int], terms: Iterable[int]) -> Floats:
    """Turn samples on the mesh of two variables into a series for each piece of their ranges.

    Return each piece's first `terms`, with shape (pieces, terms, terms, values).
    """
    *sizes, values = samples.shape
    first, second = (
        _restrictions(size, count if size > 1 else 1)[:, :kept]
        for size, count, kept in zip(sizes, pieces, terms, strict=True)
    )
    split = product(first, samples.reshape(sizes[0], -1))
    split = np.matmul(second[:, None], split.reshape(len(first), 1, -1, sizes[1], values))
    return np.asarray(split.reshape(-1, *split.shape[2:]))


@lru_cache(maxsize=128)
def _restrictions(size: int, pieces: int) -> Floats:
    nodes, matrix = _transform(size)
    x = (nodes + 2 * np.arange(pieces)[:, None] + 1) / pieces - 1
    restricted = np.einsum("tx,pxn->ptn", matrix, chebyshev.chebvander(x, size - 1))
    return np.asarray(restricted @ matrix)


def on_mesh(function: Callable[[Floats], Floats], mesh: list[Floats]) -> Floats:
    """Return a function of columns at every node of an open mesh, as `fit_series` wants it."""
    nodes = np.array(np.broadcast_arrays(*mesh))
    values = function(nodes.reshape(len(nodes), -1))
    return values.reshape(*nodes.shape[1:], *values.shape[1:])


def interpolated(function: Callable[[Floats], Floats], columns: Floats, tolerance: float) -> Floats:
    """Return a smooth function of each column: from a series, if its few tries cost less."""
    count, terms = columns.shape[1], [_FIRST_TERMS] * len(columns)
    found = fit_series(partial(on_mesh, function), columns, terms, tolerance, count / 5)
    if found is None:
        return function(columns)
    series = found[0]
    parts = np.split(series.scaled(columns), range(_POINTS_AT_ONCE, count, _POINTS_AT_ONCE), axis=1)
    return np.concatenate([_evaluate(series.coefficients, part) for part in parts])


def _evaluate(coefficients: Floats, x: Floats) -> Floats:
    values = np.broadcast_to(coefficients, (x.shape[1], *coefficients.shape))
    for variable in x:
        terms = chebyshev.chebvander(variable, values.shape[1] - 1)
        values = np.einsum("pt,pt...->p...", terms, values)
    return values
