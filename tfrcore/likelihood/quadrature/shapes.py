"""A chance of selection as weights on a lattice.

Summed with them, a function gives the integral of the chance times its interpolating polynomials.
So the lattice must resolve the density, but never the chance.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.chebyshev import fit_series, in_pieces
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.reuse import checked_count
from tfrcore.model.relation import LN_10
from tfrcore.model.selection.chance import Contour, Sampled, Threshold
from tfrkernels.optional import BASIS, REACH
from tfrkernels.plans import BLOCK

LEAD = BLOCK // 2 - 1  # nodes of a cell's stencil below the cell
_POWERS = np.arange(BLOCK)
_CONTOUR_TOLERANCE = 1e-10  # of a chance of one: galaxies below 1e-3 go to the adaptive panels
STEPS_A_SIGMA = 3.2  # at which a stencil interpolates a Gaussian to 1e-7
_FEELERS = 16
_CONTOUR_STEP = 0.9  # standard deviations: integrates a Gaussian to 5e-11
_LOWEST_X = -10.0  # the slope of the offset is 10^x, so the tolerance lies here
_FIRST_TERMS = 12, 5  # a guess for each feature, which the series lengthens if it must
_MOST_CONTOURS = 2000
_PIECES = 8, 3  # of the features' ranges, each of which then needs half the terms
_CELL = 0.0675  # dex: its samples lie less than 0.01 apart
_ROUGH = 1e-5  # the rule integrates twice the degree that it interpolates, so this leaves 1e-10
_NARROWEST = 1e-9  # of a cell, at which a jump is located well enough
NEGLIGIBLE_CHANCE = 1e-15  # a table's check allows for it
_CELLS_AT_ONCE = 4000


class Shapes(NamedTuple):
    """The fields of `Windows` that describe chances, in units of the step."""

    first: int | Ints  # the offset of the first weight, in steps
    series: Floats
    kind: Ints
    features: Floats
    orders: Ints = np.zeros((1, 2), dtype=np.int64)
    error: float = 0.0  # in any weight

    def take(self, rows: Ints) -> "Shapes":
        """Return the shapes of some of the galaxies."""
        first = np.broadcast_to(self.first, self.kind.shape)[rows]
        return self._replace(first=first, kind=self.kind[rows], features=self.features[:, rows])


def threshold_shapes(chance: Threshold, count: int, cells: range) -> Shapes:
    """Return the weights of a threshold, over cells that each span one step of the offset."""
    start, stop = (0, max(cells.stop, 1)) if chance.above else (min(cells.start, -1), 0)
    moments = np.where(_POWERS % 2, 0, 0.5**_POWERS / (_POWERS + 1))
    series = _weights(np.broadcast_to(moments[:, None], (BLOCK, stop - start)))
    kind, features = np.zeros(count, dtype=np.int64), np.zeros((2, count))
    return Shapes(start - LEAD, series[None, None], kind, features)


def _weights(moments: Floats) -> Floats:
    """Turn moments about the cells' centres, of shape (powers, ..., cells), into weights."""
    cells, by_cell = moments.shape[-1], moments.reshape(BLOCK, -1, moments.shape[-1])
    by_node = np.matmul(BASIS.T, by_cell.swapaxes(0, 1))
    weights = np.zeros((len(by_node), cells + BLOCK - 1 + (1 - cells) % BLOCK))
    for node in range(BLOCK):
        weights[:, node : node + cells] += by_node[:, node]
    return weights.reshape(*moments.shape[1:-1], -1)


def deposit(place: Floats, weight: Floats, cells: int) -> Floats:
    """Return the lattice's weights for sums along the last axis. The first is `LEAD` below 0."""
    sums, used = weight.shape[:-1], (place >= 0) & (place < cells)
    cell = place.astype(np.int64)
    t = (place - cell - 0.5)[used]
    if place.ndim == 1:  # all sums share their places
        matrix = np.zeros((len(place), cells + BLOCK - 1 + (1 - cells) % BLOCK))
        stencils = product(np.vander(t, BLOCK, increasing=True), BASIS)
        matrix[np.flatnonzero(used)[:, None], cell[used, None] + _POWERS] = stencils
        return product(weight, matrix)
    index = (cells * np.arange(math.prod(sums)).reshape(*sums, 1) + cell)[used]
    moments = _moments(index, t, weight[used], cells * math.prod(sums))
    return _weights(moments.reshape(BLOCK, *sums, cells))


def contour_shapes(chance: Contour, step: float, cells: range) -> Shapes | None:
    """Return a series for the weights of contours."""
    x, lowest, terms = _contour_rule(chance, step * max(cells.stop, 1), STEPS_A_SIGMA * step)
    start = math.floor(lowest / step)
    count = max(cells.stop - start, 1)

    def weights(mesh: list[Floats]) -> Floats:
        offset, slope, z = chance.trace(x, mesh[0][..., None], mesh[1][..., None])
        weight = ndtr(z) * slope * ((x[1] - x[0]) / step)
        lattice = deposit(offset / step - start, weight, count)
        return np.concatenate([product(lattice, _feelers(lattice.shape[-1])), lattice], axis=-1)

    def size_of(terms: Floats) -> Floats:
        return np.asarray(np.abs(terms[..., :_FEELERS]).max(axis=-1))

    series = fit_series(
        weights, chance.features, terms, _CONTOUR_TOLERANCE, _MOST_CONTOURS, size_of
    )
    if series is None:
        return None
    felt = in_pieces(series.coefficients[..., :_FEELERS], _PIECES, series.coefficients.shape[:2])
    kept = size_of(felt).max(axis=0) > _CONTOUR_TOLERANCE
    kept[0, 0] = True
    orders = np.argwhere(kept).copy()
    shapes = in_pieces(series.coefficients[..., _FEELERS:], _PIECES, orders.max(axis=0) + 1)
    shapes = np.ascontiguousarray(shapes[:, orders[:, 0], orders[:, 1]])
    kind, features = series.located(chance.features, _PIECES)
    return Shapes(start - LEAD, shapes, kind, features, orders, _CONTOUR_TOLERANCE)


@lru_cache(maxsize=32)
def _feelers(length: int) -> Floats:
    """Return Gaussians that feel weights as a density does, blind to their fine structure.

    They keep clear of the last weights, where the contours are cut off beyond the table.
    """
    sigma = math.sqrt(2) * STEPS_A_SIGMA  # which a stencil interpolates to 1e-10
    centres = np.linspace(0, max(length - 2 * BLOCK - REACH * sigma, 0), _FEELERS)
    z = (np.arange(length)[:, None] - centres) / sigma
    return np.asarray(np.exp(-(z**2) / 2) / (sigma * math.sqrt(2 * math.pi)))


def _contour_rule(chance: Contour, highest: float, sigma: float) -> tuple[Floats, float, list[int]]:
    """Return nodes in x, the lowest offset, and a guess at the terms of a series in the features.

    The step follows the curvature of ln(chance times density), scanned over the features' range.
    """
    low, high = chance.features.min(axis=1), chance.features.max(axis=1)
    features = np.linspace(low[0], high[0], 5)[:, None, None], np.array([[low[1]], [high[1]]])
    stray = float(chance.stray.max())
    farthest = np.array(highest + stray)
    first = np.array([_LOWEST_X])
    while stray and chance.trace(first, *features)[2].max() > -REACH:  # the offset has not settled
        first *= 1.5
    x, spacing = np.linspace(first[0], chance.parameter(farthest), 128, retstep=True)
    offset, slope, z = np.broadcast_arrays(*chance.trace(x, *features))
    z_slope = np.gradient(z, spacing, axis=-1)
    # Between two samples of the scan, z can pass through the whole of its rise.
    margin = REACH + np.abs(z_slope) * spacing
    alive = (z > -margin) & (offset < highest + np.abs(slope) * spacing)
    if not alive.any():
        return x[:2], 0.0, [1, 1]
    strain = np.abs(np.minimum(z, 1) * np.gradient(z_slope, spacing, axis=-1))
    curvature = (slope / sigma) ** 2 + (z < margin) * (z_slope**2 + strain) + (2 * LN_10) ** 2
    step = _CONTOUR_STEP / math.sqrt(curvature[alive].max())
    span = x[alive.any(axis=(0, 1))]
    nodes = span[0] + step * np.arange(checked_count(np.ptp(span) / step) + 1)
    # Phi over a range of 2 R has terms that fall as exp(-n^2 / (2 R^2)), once past the first few.
    rising = alive & (z < 0)
    halves = [np.ptp(z, axis=k)[rising.any(axis=k)].max(initial=0) / 2 for k in (0, 1)]
    terms = [first + math.ceil(5 * half) for first, half in zip(_FIRST_TERMS, halves, strict=True)]
    lowest = (offset - np.abs(slope) * spacing)[alive].min() - math.sqrt(chance.breadth.max())
    return nodes, float(lowest), terms


def _moments(index: Ints, t: Floats, mass: Floats, size: int) -> Floats:
    """Return the sums of ``mass * t^power`` over the rows that have each index."""
    moments = np.empty((BLOCK, size))
    for power in _POWERS:
        moments[power] = np.bincount(index, np.einsum("cx->c", mass) if t.ndim > 1 else mass, size)
        mass = mass * t
    return moments


def _lobatto(size: int) -> tuple[Floats, Floats, Floats]:
    """Return a rule on [0, 1], and rows that measure the top two Legendre terms of its samples."""
    top = legendre.Legendre.basis(size - 1)
    x = np.concatenate([[-1.0], top.deriv().roots(), [1.0]])
    weights = 1 / (size * (size - 1) * top(x) ** 2)
    return (x + 1) / 2, weights, np.linalg.inv(legendre.legvander(x, size - 1))[-2:]


# Lobatto's rule includes a cell's ends, so no jump can hide between two cells.
_X, _WEIGHTS, _ROUGHNESS = _lobatto(11)


def sampled_shapes(chance: Sampled, step: float, cells: range) -> Shapes:
    """Return weights for each distinct chance, which is sampled until it is locally smooth."""
    keys, kind = np.unique(chance.keys, axis=0, return_inverse=True)
    at_once = max(1, _CELLS_AT_ONCE // len(cells))
    starts, parts = [], []
    for first in range(0, len(keys), at_once):
        moments = _sampled_moments(chance._replace(keys=keys[first : first + at_once]), step, cells)
        starts.append((moments[0] > 0).argmax(axis=1))  # each is kept from its first chance on
        cell = starts[-1][:, None] + np.arange(len(cells) - starts[-1].min())
        kept = np.take_along_axis(moments, np.minimum(cell, len(cells) - 1)[None], axis=2)
        parts.append(_weights(kept * (cell < len(cells))))
    series = np.zeros((len(keys), 1, max(part.shape[1] for part in parts)))
    for first, part in zip(range(0, len(keys), at_once), parts, strict=True):
        series[first : first + at_once, 0, : part.shape[1]] = part
    kind = kind.ravel()
    offsets = cells.start - LEAD + np.concatenate(starts)[kind]
    return Shapes(offsets, series, kind, np.zeros((2, len(kind))))


def _sampled_moments(chance: Sampled, step: float, cells: range) -> Floats:
    size, parts = len(chance.keys) * len(cells), math.ceil(step / _CELL)
    index, start = np.repeat(np.arange(size), parts), np.tile(np.arange(parts) / parts, size)
    width, done = 1 / parts, []
    while len(index):
        owner, cell = np.divmod(index, len(cells))
        t = start[:, None] + width * _X
        offset = step * (cells.start + cell[:, None] + t)
        keys = np.repeat(chance.keys[owner], len(_X), axis=0)
        s = chance.at(keys, offset.ravel()).reshape(t.shape)
        peak = s.max(axis=1)
        roughness = np.abs(np.einsum("cx,rx->rc", s, _ROUGHNESS)).sum(axis=0)
        alive = peak > NEGLIGIBLE_CHANCE
        rough = alive & (roughness > _ROUGH * peak) & (width > _NARROWEST)
        kept = alive & ~rough
        done.append((index[kept], t[kept] - 0.5, s[kept] * (width * _WEIGHTS)))
        width /= 2
        index, start = np.tile(index[rough], 2), np.append(start[rough], start[rough] + width)
    index, t, mass = (np.concatenate(column) for column in zip(*done, strict=True))
    return _moments(index, t, mass, size).reshape(BLOCK, len(chance.keys), len(cells))
