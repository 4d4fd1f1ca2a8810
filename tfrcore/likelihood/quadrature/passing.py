"""The factor of D in mass: the chance that a disc of each true width passes a limit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.normals import LONGEST_RULE, normals
from tfrcore.likelihood.quadrature.tracks import PROBE_POWER, probes_of
from tfrcore.likelihood.reuse import TooSharpError, checked_count
from tfrcore.model.relation import LN_10
from tfrcore.model.selection.chance import Contour, Threshold, breadth_of
from tfrkernels.optional import DEPTH, VAR_Y, Y

_SCAN = 2 * np.sinh(np.linspace(-4, 4, 129))  # of a contour's parameter, finest where it bends
_STEP = 0.7  # standard deviations, where the integrand is sharpest: elsewhere the probes are lower
# Only a broad scatter in mass reaches beyond the heaviest disc, so there the step grows, by e in so
# many nodes. The chance may then change within a step, and a probe is as large as the error.
_GROWTH, _BROAD = 6.0, 0.5


class Limits(NamedTuple):
    """Places at their anchors in mass, with their chances."""

    places: Floats
    chance: Threshold | Contour

    @property
    def variance(self) -> Floats:
        """The whole variance in mass, with any that a contour has taken over."""
        return np.asarray(self.places[VAR_Y] + breadth_of(self.chance))


class Passing:
    """The factor at true widths `v`, for limits within the `extremes`.

    `variance` is the least of T in mass, and a contour's step is halved `finer` times.
    """

    def __init__(
        self, density: Density, v: Floats, extremes: Limits, variance: float, finer: int
    ) -> None:
        self._kernels, self._mass = density.kernels, density.relation.mass_at(v)
        if isinstance(extremes.chance, Contour):
            self._first, self._last, step = _span(
                extremes.places, extremes.chance, self._mass, variance
            )
            self._step = step / 2**finer

    def shifted(self, limits: Limits, shifts: Floats) -> Floats:
        """Return a row for each limit with each shift."""
        mass = (self._mass - shifts[:, None]).ravel()
        return self._at(mass, limits, probed=False).reshape(-1, len(self._mass))

    def probed(self, limits: Limits) -> Floats:
        """Return a row for each limit, in a layer that any of the rule's probes follow."""
        return self._at(self._mass, limits, probed=True)

    @staticmethod
    def errors(limits: Limits, probes: Floats) -> Floats:
        """Return the relative errors of sums, from a row for the mean of each probe over them."""
        power = np.where(limits.places[VAR_Y] > _BROAD**2, 1, PROBE_POWER)
        return np.asarray(np.minimum(np.abs(probes).sum(axis=0), 1) ** power)

    def _at(self, mass: Floats, limits: Limits, probed: bool) -> Floats:
        anchor, variance = limits.places[Y, :, None], limits.places[VAR_Y, :, None]
        if isinstance(limits.chance, Threshold):
            return np.asarray(ndtr((mass - anchor) / np.sqrt(variance)))[None]
        x, spacing = self._nodes(TAIL * math.sqrt(variance.max()))
        offset, slope, z = limits.chance.trace(x, *limits.chance.features[:, :, None])
        weights = (ndtr(z) * (slope * spacing))[None]
        if probed:
            weights = np.concatenate([weights, probes_of(len(x)).T[:, None] * weights])
        return normals(self._kernels, mass, anchor + offset, variance, weights)

    def _nodes(self, further: float) -> tuple[Floats, Floats]:
        """Return nodes that are even over the span and ever sparser further on, and their steps."""
        even = (self._last - self._first) / self._step
        sparse = _GROWTH * math.log1p(further / (_GROWTH * self._step))
        t = np.arange(checked_count(even + sparse, LONGEST_RULE) + 1.0)
        growth = np.exp((t - even) / _GROWTH)
        return self._first + self._step * (t + _GROWTH * growth), self._step * (1 + growth)


def _span(
    places: Floats, chance: Contour, mass: Floats, variance: float
) -> tuple[float, float, float]:
    """Return the range of x in which contours pass near the masses, and a step to resolve them."""
    rows = np.append(chance.features.argmin(axis=1), chance.features.argmax(axis=1))
    offset, slope, z = chance.trace(_SCAN, *chance.features[:, rows, None])
    reached, margin = places[Y, rows, None] + offset, TAIL * np.sqrt(places[VAR_Y, rows, None])
    alive = np.minimum(z, 0) ** 2 / 2 - np.log(np.abs(slope) + 1e-300) < DEPTH
    alive &= (reached > mass.min() - margin) & (reached < mass.max())
    near = alive[:, 1:] | alive[:, :-1]
    if not len(cells := np.flatnonzero(near.any(axis=0))):
        raise TooSharpError("no disc is likely to pass")
    z_slope = (z[:, 1:] - z[:, :-1]) / (_SCAN[1:] - _SCAN[:-1]) * (z[:, :-1] < TAIL)
    curvature = slope[..., 1:] ** 2 / variance + z_slope**2 + LN_10**2
    return _SCAN[cells[0]], _SCAN[cells[-1] + 1], _STEP / math.sqrt(curvature[near].max())
