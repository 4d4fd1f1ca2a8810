"""A mixture of Student-t distributions over a prior's box, fitted to points.

A component is a Student-t in one of the two `Charts`.

Whatever reaches a drawn point is summed by einsum, which unlike BLAS adds in the same order for
any number of threads. Densities only decide between choices, so their last digits do not matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.fitting.charts import CHARTS, Charts
from tfrcore.likelihood.quadrature.products import stacked_product

_FREEDOM = 4  # the Student-t's degrees of freedom
_LOOSEST = 4  # parameters whose tails get components of their own
_POINTS_PER_DIMENSION = 5  # with fewer, a covariance is wrong by over a factor of 3 on some axis
_BROAD_SHARE = 0.05  # of each chart's component that covers all the points
_MOST_REFINEMENTS = 8


class Component(NamedTuple):
    """One Student-t distribution, with its share of the mixture in any unit."""

    share: float
    chart: int
    centre: Floats
    scale: Floats  # the matrix that is a Gaussian's covariance


class Mixture:
    """A normalised density, some of which may lie outside the box."""

    def __init__(self, charts: Charts, components: Sequence[Component]) -> None:
        self.charts = charts
        shares, self._chart_of, self._centres, scales = map(np.array, zip(*components, strict=True))
        ndim = len(charts.prior.bounds)
        self._shares = shares / shares.sum()
        self._roots = np.linalg.cholesky(scales * (1 + 1e-10 * np.eye(ndim)))
        # One matrix whitens for every component, from both charts' coordinates and a 1.
        whiteners = np.linalg.inv(self._roots)
        blocks = [whiteners * (self._chart_of == chart)[:, None, None] for chart in CHARTS]
        blocks.append(-whiteners @ self._centres[:, :, None])
        self._whitener = np.vstack(list(np.concatenate(blocks, axis=2)))
        self._log_heights = (
            np.log(self._shares)
            - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
            + math.lgamma((_FREEDOM + ndim) / 2)
            - math.lgamma(_FREEDOM / 2)
            - ndim / 2 * math.log(_FREEDOM * math.pi)
        )

    @classmethod
    def fitted(cls, charts: Charts, theta: Floats, random: np.random.RandomState) -> "Mixture":
        """Return a mixture like the rows of `theta`, by stochastic expectation-maximisation."""
        places, log_stretch = charts.places(theta)
        everywhere = np.ones(len(theta), dtype=bool)
        # A posterior is furthest from Gaussian along the parameters that fill most of their range.
        unit = charts.prior.to_cube(theta).T
        loosest = unit[np.argsort(-unit.std(axis=1))[:_LOOSEST]]
        low, high = np.quantile(loosest, [1 / 3, 2 / 3], axis=1, keepdims=True)
        groups = [everywhere, *(loosest < low), *(loosest > high)]
        members = [(chart, group) for group in groups for chart in CHARTS]
        # These two stay as they are, so that no region is left without a tail over it.
        whole = [_component(places, chart, everywhere, 0.0) for chart in CHARTS]
        broad = [each._replace(share=_BROAD_SHARE * len(theta)) for each in whole]
        # The floor keeps a scale where the members are copies of one point.
        floors = [1e-12 * np.diag(np.diag(each.scale)) for each in whole]
        fewest = _POINTS_PER_DIMENSION * len(unit)
        # Few points cannot tell many refinements apart.
        refinements = min(len(theta) // (8 * fewest), _MOST_REFINEMENTS)
        for refinement in range(refinements + 1):
            parts = [
                _component(places, chart, own, floors[chart])
                for chart, own in members
                if np.count_nonzero(own) > fewest
            ]
            mixture = cls(charts, parts + broad)
            if refinement < refinements:
                log_parts = mixture._log_parts(places, log_stretch)
                steps = np.exp(log_parts - log_parts.max(axis=0)).cumsum(axis=0)
                owner = (steps < steps[-1] * random.random_sample(len(theta))).sum(axis=0)
                members = [(part.chart, owner == k) for k, part in enumerate(parts)]
        return mixture

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        """Draw `count` parameter vectors, and return those that fall inside the box."""
        which = np.searchsorted(self._shares.cumsum()[:-1], random.random_sample(count))
        normal = random.standard_normal((count, self._centres.shape[1]))
        radius = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        place = self._centres[which] + radius * np.einsum("nij,nj->ni", self._roots[which], normal)
        return self.charts.within_box(place, self._chart_of[which])

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density per unit of the parameters."""
        parts = self._log_parts(*self.charts.places(theta))
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def _log_parts(self, places: Floats, log_stretch: Floats) -> Floats:
        """Return each component's part of the density, as (components, points) logarithms."""
        _, ndim, count = places.shape
        white = stacked_product(self._whitener, np.vstack([*places, np.ones(count)])[None])
        white = white.reshape(len(self._shares), ndim, count)
        falls = (
            (_FREEDOM + ndim) / 2 * np.log(1 + np.einsum("kin,kin->kn", white, white) / _FREEDOM)
        )
        return np.asarray(self._log_heights[:, None] + log_stretch[self._chart_of] - falls)


def _component(places: Floats, chart: int, members: Mask, floor: Floats | float) -> Component:
    points = places[chart].compress(members, axis=1)
    count = points.shape[1]
    centre = points.sum(axis=1) / count
    offsets = points - centre[:, None]
    return Component(count, chart, centre, np.einsum("in,jn->ij", offsets, offsets) / count + floor)
