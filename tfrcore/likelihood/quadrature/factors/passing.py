"""The factor of D in mass: the chance that a disc of each true width passes a limit."""

import math
from typing import NamedTuple, TypeGuard

import numpy as np
from scipy.special import ndtr

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL
from tfrcore.likelihood.quadrature.factors.true_widths import LONGEST_RULE
from tfrcore.likelihood.quadrature.tracks import PROBE_POWER, probes_of
from tfrcore.likelihood.reuse import TooSharpError, checked_count
from tfrcore.model.relation import LN_10
from tfrcore.model.selection.chance import Chance, Contour, Threshold, breadth_of
from tfrkernels.optional import DEPTH, VAR_Y, Gaussians, OptionalKernels, Y

_SCAN = 2 * np.sinh(np.linspace(-4, 4, 129))  # of a contour's parameter, finest where it bends
_STEP = 0.7  # standard deviations, where the integrand is sharpest: elsewhere the probes are lower
# Where z levels off it bends the offset, with a pole at pi / 2 from the real z. A step so many
# times shorter leaves an error of e^-28, or e^-20 if the scan missed a third of z's slope.
_BEND = 2.0
_KERNEL_ERROR = 4e-8  # of what a fold's branches cancel: twice that of a kernel's exponential
# Only a broad scatter in mass reaches beyond the heaviest disc, so there the step grows, by e in so
# many nodes. The chance may then change within a step, and a probe is as large as the error.
_GROWTH, _BROAD_SIGMA = 6.0, 0.5


class Limits(NamedTuple):
    """Places at their anchors in mass, with their chances."""

    places: Floats
    chance: Threshold | Contour

    @property
    def whole(self) -> Floats:
        """The places, with any variance in mass that a contour has taken over."""
        places = self.places.copy()
        places[VAR_Y] += breadth_of(self.chance)
        return places


def has_factor(chance: Chance) -> TypeGuard[Threshold | Contour]:
    """Return whether a chance is one whose factor can be found."""
    return isinstance(chance, Threshold) or (isinstance(chance, Contour) and chance.straight)


class Span(NamedTuple):
    """The range of x over which a contour's rule is even, and its step there."""

    first: float = 0.0
    last: float = 0.0
    step: float = 0.0


def passing(
    kernels: OptionalKernels, mass: Floats, limits: Limits, span: Span, probed: bool = False
) -> Floats:
    """Return the factor for each limit and mass, in a first layer.

    If a contour is `probed`, two layers of probes follow, and one of any negative branches.
    """
    anchor, variance = limits.places[Y, :, None], limits.places[VAR_Y]
    if isinstance(limits.chance, Threshold):
        return np.asarray(ndtr((mass - anchor) / np.sqrt(variance[:, None])))[None]
    x, spacing = _nodes(span, TAIL * math.sqrt(variance.max()))
    offset, slope, z = limits.chance.trace(x, *limits.chance.features[:, :, None])
    weights = ndtr(z)
    weights *= slope

    def sums(weights: Floats, *layers: Floats) -> Floats:
        arrays = mass, anchor + offset, weights, variance, layers
        return kernels.gaussian_sums(Gaussians._make(map(np.ascontiguousarray, arrays)))

    if not probed:
        return sums(weights, spacing)
    found = sums(weights, spacing, *probes_of(len(x)).T * spacing)
    if weights.min() > -_KERNEL_ERROR:
        return found
    return np.concatenate([found, sums(np.minimum(weights, 0), spacing)])


def probed_errors(limits: Limits, means: Floats) -> Floats:
    """Return relative errors from the further layers over the first, with limits last."""
    power = np.where(limits.places[VAR_Y] > _BROAD_SIGMA**2, 1, PROBE_POWER)
    aliased = np.minimum(np.abs(means[:2]).sum(axis=0), 1) ** power
    return np.asarray(np.minimum(aliased - _KERNEL_ERROR * means[2:].sum(axis=0), 1))


def _nodes(span: Span, further: float) -> tuple[Floats, Floats]:
    """Return nodes that are even over the span and ever sparser further on, and their steps."""
    even = (span.last - span.first) / span.step
    sparse = _GROWTH * math.log1p(further / (_GROWTH * span.step))
    t = np.arange(checked_count(even + sparse, LONGEST_RULE) + 1.0)
    growth = np.exp((t - even) / _GROWTH)
    return span.first + span.step * (t + _GROWTH * growth), span.step * (1 + growth)


def contour_span(
    limits: Limits, mass: Floats, variance: float, finer: int = 0, depth: float = DEPTH
) -> Span:
    """Return where contours pass near some masses, and a step that is halved `finer` times.

    It resolves them against a Gaussian of that variance, wherever their weights have fallen by less
    than `depth` e-folds. A threshold needs none.
    """
    places, chance = limits
    if isinstance(chance, Threshold):
        return Span()
    rows = np.append(chance.features.argmin(axis=1), chance.features.argmax(axis=1))
    offset, slope, z = chance.trace(_SCAN, *chance.features[:, rows, None])
    reached, margin = places[Y, rows, None] + offset, TAIL * np.sqrt(places[VAR_Y, rows, None])
    alive = np.minimum(z, 0) ** 2 / 2 - np.log(np.abs(slope) + 1e-300) < depth
    alive &= (reached > mass.min() - margin) & (reached < mass.max())
    near = alive[:, 1:] | alive[:, :-1]
    if not len(cells := np.flatnonzero(near.any(axis=0))):
        raise TooSharpError("no disc is likely to pass")
    z_slope = (z[:, 1:] - z[:, :-1]) / (_SCAN[1:] - _SCAN[:-1])
    z_slope *= _BEND if chance.levels_off(z[:, 1:][near]) else z[:, :-1] < TAIL
    curvature = slope[..., 1:] ** 2 / variance + z_slope**2 + LN_10**2
    step = _STEP / 2**finer / math.sqrt(curvature[near].max())
    return Span(_SCAN[cells[0]], _SCAN[cells[-1] + 1], step)
