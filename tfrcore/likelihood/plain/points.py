"""Arranging the places where integrals are wanted into blocks for the kernels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.model.selection.chance import NO_LIMIT
from tfrkernels.plans import BLOCK, Points

TYPICAL_INVERSE_SLOPE = 0.3
# These two only sort places for speed. The nodes are chosen for whatever each group holds.
_ORDINARY_VAR_M = 0.25**2  # larger errors get nodes of their own, for each doubling
_STRIP = 0.04  # dex of residual width, about a scatter


Span = tuple[float, float]  # the lowest of some values, and the highest


class Places(NamedTuple):
    """Where integrals are wanted. The fields are those of `Points`, one value a place."""

    mass: Floats
    w: Floats
    var_m: Floats
    var_w: Floats
    weight: Floats
    cumulative: Mask

    @classmethod
    def densities(cls, mass: Floats, w: Floats, var_m: Floats, var_w: Floats) -> "Places":
        """Return places where the density is wanted."""
        return cls(mass, w, var_m, var_w, np.ones(len(w)), np.zeros(len(w), dtype=bool))

    def as_denominators(self) -> "Places":
        """Return the places of denominators that count the galaxies above these masses."""
        return self._replace(weight=-self.weight, cumulative=~self.cumulative)

    def take(self, rows: Ints) -> "Places":
        """Return some of the places, which may repeat."""
        return Places._make(column[rows] for column in self)

    def followed_by(self, other: "Places") -> "Places":
        """Return these places and then the others."""
        return Places._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


class Extent(NamedTuple):
    """The extremes of some places, which are all that planning needs to know of them."""

    w: Span
    mass: Span
    var_m: Span
    residual: Span  # of w - TYPICAL_INVERSE_SLOPE * mass; the highest of a density
    has_cumulative: bool

    @classmethod
    def of(cls, places: Places | Points, some: Ints | slice = slice(None)) -> "Extent":
        """Measure the extent of some places, or of some blocks of points."""
        mass, w, cumulative = places.mass[some], places.w[some], places.cumulative[some]
        if mass.min() <= -NO_LIMIT / 2:
            limited = mass > -NO_LIMIT / 2
            mass = np.where(limited, mass, mass.max() if limited.any() else 0.0)
        residual = w - TYPICAL_INVERSE_SLOPE * mass
        highest = float(residual[~cumulative].max(initial=-math.inf))
        return cls(
            *(span(w), span(mass), span(places.var_m[some])),
            (float(residual.min()), highest),
            bool(cumulative.any()),
        )


class Group(NamedTuple):
    """Points whose errors are alike, so that one set of nodes serves them all."""

    extent: int  # an index into `PointSet.extents`
    var_w: Span


class PointSet(NamedTuple):
    """Places arranged in blocks."""

    points: Points
    slots: Ints  # where each place went, in the flattened blocks
    rows: Ints  # which place each point is, in the blocks' shape
    groups: list[Group]
    extents: list[Extent]

    def moved(self, mass: Floats, var_m: Floats) -> "PointSet":
        """Return the same arrangement of places that have other masses, and variances in mass."""
        points = replace(self.points, mass=mass.take(self.rows), var_m=var_m.take(self.rows))
        if len(self.extents) == 1:
            return self._replace(points=points, extents=[Extent.of(points)])
        owner = np.array([group.extent for group in self.groups])[points.group]
        members = (np.flatnonzero(owner == k) for k in range(len(self.extents)))
        return self._replace(points=points, extents=[Extent.of(points, some) for some in members])


def arrange(places: Places) -> PointSet:
    """Sort places so that the points of a block need nearly the same nodes."""
    var_m = np.maximum(places.var_m, _ORDINARY_VAR_M)
    m_class = np.unique(np.ceil(np.log2(var_m) / 2), return_inverse=True)[1]
    w_class = np.floor(2 * np.log2(np.maximum(places.var_w, 1e-300))).astype(np.int64)
    group = np.unique(w_class * (m_class.max() + 1) + m_class, return_inverse=True)[1]
    run = 2 * group + places.cumulative
    strip = np.floor((places.w - TYPICAL_INVERSE_SLOPE * places.mass) / _STRIP)
    order = np.lexsort((places.mass, places.w, strip, run))
    runs = np.split(order, np.flatnonzero(np.diff(run[order])) + 1)
    members = [np.flatnonzero(group == g) for g in range(group.max() + 1)]
    return PointSet(
        *_blocks(places, runs, group),
        [Group(int(m_class[rows[0]]), span(places.var_w[rows])) for rows in members],
        [Extent.of(places, np.flatnonzero(m_class == c)) for c in range(m_class.max() + 1)],
    )


def arrange_within(places: Places, extent: Extent) -> PointSet:
    """Arrange places that have no errors, to be planned as if they filled a wider extent."""
    kinds = np.flatnonzero(~places.cumulative), np.flatnonzero(places.cumulative)
    blocks = _blocks(places, [run for run in kinds if len(run)], np.zeros(len(places.w), np.int64))
    return PointSet(*blocks, [Group(0, (0.0, 0.0))], [extent])


def _blocks(places: Places, runs: list[Ints], group: Ints) -> tuple[Points, Ints, Ints]:
    padded = [np.concatenate([run, np.full(-len(run) % BLOCK, run[-1])]) for run in runs]
    real = np.concatenate(
        [np.arange(len(p)) < len(run) for p, run in zip(padded, runs, strict=True)]
    )
    rows = np.concatenate(padded)
    slots = np.empty(len(places.w), dtype=np.int64)
    slots[rows[real]] = np.flatnonzero(real)
    blocks = rows.reshape(-1, BLOCK)
    points = Points(
        *(places.mass[blocks], places.w[blocks]),
        *(places.var_m[blocks], places.var_w[blocks], np.zeros(blocks.shape)),
        places.weight[blocks] * real.reshape(blocks.shape),
        places.cumulative[blocks[:, 0]],
        group[blocks[:, 0]],
    )
    return points, slots, blocks


def span(values: Floats) -> Span:
    """Return the lowest value and the highest."""
    return float(values.min()), float(values.max())
