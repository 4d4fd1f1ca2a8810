"""The shapes of chances that can only be sampled, and may have jumps and kinks."""

import math

import numpy as np
from numpy.polynomial import legendre

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.adaptive import MOST_JUMPS
from tfrcore.likelihood.quadrature.tables.shapes import LEAD, NEGLIGIBLE_CHANCE, Shapes, padded
from tfrcore.model.selection.chance import Sampled
from tfrkernels.optional import Deposits, OptionalKernels

_CELL = 0.0675  # dex: its samples lie less than 0.01 apart
_ROUGH = 1e-5  # the rule integrates twice the degree that it interpolates, so this leaves 1e-10
_NARROWEST = 1e-9  # of a cell, at which a jump is located well enough
_CELLS_AT_ONCE = 4000


def _lobatto(size: int) -> tuple[Floats, Floats, Floats]:
    """Return a rule on [0, 1], and rows that measure the top two Legendre terms of its samples."""
    top = legendre.Legendre.basis(size - 1)
    x = np.concatenate([[-1.0], top.deriv().roots(), [1.0]])
    weights = 1 / (size * (size - 1) * top(x) ** 2)
    return (x + 1) / 2, weights, np.linalg.inv(legendre.legvander(x, size - 1))[-2:]


# Lobatto's rule includes a cell's ends, so no jump can hide between two cells.
_X, _WEIGHTS, _ROUGHNESS = _lobatto(11)


def sampled_shapes(kernels: OptionalKernels, chance: Sampled, step: float, cells: range) -> Shapes:
    """Return weights for each distinct chance, from the first cell in which it is not zero."""
    keys, kind = np.unique(chance.keys, axis=0, return_inverse=True)
    first, parts = np.full(len(keys), len(cells) - 1), []
    at_once = max(1, _CELLS_AT_ONCE // len(cells))
    for some in (slice(k, k + at_once) for k in range(0, len(keys), at_once)):
        index, t, weight = _rules(chance._replace(keys=keys[some]), step, cells)
        owner, cell = np.divmod(index, len(cells))
        np.minimum.at(first[some], owner, cell)
        place = t + (cell - first[some][owner] + LEAD)[:, None]
        starts = len(_X) * np.searchsorted(owner, np.arange(len(keys[some]) + 1))
        length = padded(len(cells) + 1 - first[some].min())
        parts.append(kernels.deposits(Deposits(place.ravel(), weight.ravel(), starts, length)))
    series = np.zeros((len(keys), 1, max(part.shape[1] for part in parts)))
    for k, part in zip(range(0, len(keys), at_once), parts, strict=True):
        series[k : k + at_once, 0, : part.shape[1]] = part
    return Shapes(series, cells.start - LEAD + first, kind.ravel())


def _rules(chance: Sampled, step: float, cells: range) -> tuple[Ints, Floats, Floats]:
    """Return panels in which each chance is smooth: their cells in order, nodes and weights."""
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
        rough = alive & (roughness > _ROUGH * peak + NEGLIGIBLE_CHANCE) & (width > _NARROWEST)
        rough &= np.bincount(owner, rough)[owner] <= MOST_JUMPS
        kept = alive & ~rough
        done.append((index[kept], t[kept], s[kept] * (width * _WEIGHTS)))
        width /= 2
        index, start = np.tile(index[rough], 2), np.append(start[rough], start[rough] + width)
    index, t, weight = (np.concatenate(column) for column in zip(*done, strict=True))
    order = np.argsort(index, kind="stable")
    return index[order], t[order], weight[order]
