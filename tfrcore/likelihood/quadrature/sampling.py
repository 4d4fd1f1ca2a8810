"""The shapes of chances that can only be sampled, and may have jumps and kinks."""

import math

import numpy as np
from numpy.polynomial import legendre

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.adaptive import MOST_JUMPS
from tfrcore.likelihood.quadrature.shapes import (
    LEAD,
    NEGLIGIBLE_CHANCE,
    Shapes,
    summed_moments,
    to_weights,
)
from tfrcore.model.selection.chance import Sampled
from tfrkernels.plans import BLOCK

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
        parts.append(to_weights(kept * (cell < len(cells))))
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
        rough = alive & (roughness > _ROUGH * peak + NEGLIGIBLE_CHANCE) & (width > _NARROWEST)
        rough &= np.bincount(owner, rough)[owner] <= MOST_JUMPS
        kept = alive & ~rough
        done.append((index[kept], t[kept] - 0.5, s[kept] * (width * _WEIGHTS)))
        width /= 2
        index, start = np.tile(index[rough], 2), np.append(start[rough], start[rough] + width)
    index, t, mass = (np.concatenate(column) for column in zip(*done, strict=True))
    return summed_moments(index, t, mass, size).reshape(BLOCK, len(chance.keys), len(cells))
