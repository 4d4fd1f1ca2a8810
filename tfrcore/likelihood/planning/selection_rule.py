"""Gauss rules for integrals weighted by a selection function, which may have jumps and kinks.

The selection function is cheap and never changes, while the density is costly and smooth. So the
first is integrated adaptively, once, and each panel gets the Gauss rule of that measure.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.planning.reuse import checked_count

Chance = Callable[[Ints, Floats], Floats]  # S of the given galaxies, at the given coordinates

ORDER = 8
_CELL = 0.05  # dex: its samples lie less than 0.01 apart
_TOLERANCE = 1e-9
_NEGLIGIBLE_CHANCE = 1e-150
_PANELS_AT_ONCE = 4000


class SelectionRule(NamedTuple):
    """Nodes, sorted by the galaxy that owns them."""

    owner: Ints
    x: Floats
    ln_weight: Floats


def _lobatto(size: int) -> tuple[Floats, Floats, Floats]:
    """Return a rule on [0, 1], and rows that measure the top two Legendre terms of its samples."""
    top = legendre.Legendre.basis(size - 1)
    x = np.concatenate([[-1.0], top.deriv().roots(), [1.0]])
    weights = 1 / (size * (size - 1) * top(x) ** 2)
    return (x + 1) / 2, weights, np.linalg.inv(legendre.legvander(x, size - 1))[-2:]


# Lobatto's rule includes a cell's ends, so no jump can hide between two cells.
_X, _WEIGHTS, _ROUGHNESS = _lobatto(ORDER + 3)


def selection_rule(chance: Chance, low: Floats, high: Floats, width: float) -> SelectionRule:
    """Return each galaxy's nodes for S times any function that is smooth over `width`."""
    counts = np.ceil((high - low) / width)
    checked_count(counts.sum() * ORDER, most=100_000_000)
    owner = np.repeat(np.arange(len(low)), counts.astype(np.int64))
    left = low[owner] + width * (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])
    parts = []
    for first in range(0, len(owner), _PANELS_AT_ONCE):
        some = slice(first, first + _PANELS_AT_ONCE)
        panel, t, mass = _sample(chance, owner[some], left[some], width)
        panels, t, weight = _gauss_rules(panel, t, mass)
        used = weight > 0
        rows = np.broadcast_to(first + panels[:, None], t.shape)[used]
        parts.append((owner[rows], left[rows] + width * t[used], np.log(width * weight[used])))
    return SelectionRule(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _sample(chance: Chance, owner: Ints, left: Floats, width: float) -> tuple[Ints, Floats, Floats]:
    """Halve cells until S is a polynomial on each. Return their panels, samples and masses."""
    cells = int(np.ceil(width / _CELL))
    size = 1 / cells
    panel = np.repeat(np.arange(len(owner)), cells)
    start = np.tile(np.arange(cells) * size, len(owner))
    done = []
    while len(panel):
        t = start[:, None] + size * _X
        x = left[panel, None] + width * t
        s = chance(np.repeat(owner[panel], len(_X)), x.ravel()).reshape(t.shape)
        peak = s.max(axis=1)
        roughness = np.abs(np.einsum("cx,rx->cr", s, _ROUGHNESS)).sum(axis=1)
        # The rule integrates twice the degree that it interpolates, but a jump's error is linear.
        rough = (roughness > 1e-5 * peak) & (size * cells > _TOLERANCE)
        alive = peak > _NEGLIGIBLE_CHANCE
        keep = alive & ~rough
        done.append((panel[keep], t[keep], s[keep] * (size * _WEIGHTS)))
        size /= 2
        panel = np.tile(panel[alive & rough], 2)
        start = np.concatenate([start[alive & rough], start[alive & rough] + size])
    panel, t, mass = (np.concatenate(column) for column in zip(*done, strict=True))
    return panel, t, mass


def _gauss_rules(panel: Ints, t: Floats, mass: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the panels that hold any mass, with their Gauss nodes and weights, after Stieltjes."""
    panels, panel = np.unique(panel, return_inverse=True)

    def integral(values: Floats) -> Floats:
        return np.asarray(np.bincount(panel, np.einsum("cx,cx->c", mass, values)), dtype=float)

    total = integral(np.ones_like(t))
    mass = mass / total[panel, None]
    jacobi = np.zeros((len(panels), ORDER, ORDER))
    previous, current = np.zeros_like(t), np.ones_like(t)
    for k in range(ORDER):
        following = t * current
        jacobi[:, k, k] = integral(following * current)
        if k + 1 < ORDER:
            following -= jacobi[panel, k, k, None] * current + previous
            norm = np.sqrt(integral(following**2))
            norm[norm < 1e-12] = 0  # a sliver of a panel needs no more nodes
            jacobi[:, k + 1, k] = norm
            previous = norm[panel, None] * current
            current = following / np.where(norm > 0, norm, np.inf)[panel, None]
    nodes, vectors = np.linalg.eigh(jacobi)
    return panels, nodes, total[:, None] * vectors[:, 0] ** 2
