"""Quadrature over the inclination prior, in ``i = log10 sin(inclination)``."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from tfrcore.arrays import Floats
from tfrcore.likelihood.reuse import checked_count
from tfrcore.model.inclination import ISOTROPIC, CorrectedWidths, InclinationPrior
from tfrcore.model.relation import LN_10

TRAPEZOID_STEP = 1.05  # standard deviations: integrates a Gaussian to 4e-8
_PANEL = leggauss(8)
_PANEL_WIDTH = 3.2  # standard deviations: integrates a Gaussian to 2e-8
_WINDOW = leggauss(36)
_WINDOW_REACH = 6.6  # standard deviations, beyond which a Gaussian holds 4e-11
# In steps: the map's branch points, at t = +-i bend, add an error of exp(-2 pi bend / step).
_BEND = 4.0
_BEND_A_FOLD = 1.1  # more for each e-fold in a step, or the parabola makes too narrow a Gaussian
# In y = ln tan(inclination), whose poles at +-i pi / 2 limit 8 nodes to 1e-13 on this width.
_WIDEST_PANEL = 0.9
_FOLDS_A_PANEL = 3.0  # of an exponential, beside a wall
_SETTLED = 1.5  # e-folds of tan(inclination) past the finest feature, which i shrinks by twice
_EDGE_ON_DEPTH = 19.0  # e-folds of weight beyond that, which leave 6e-9


class InclinationKey(NamedTuple):
    """What a rule must resolve."""

    prior: InclinationPrior
    sigma: float  # the narrowest feature in i
    edge_slope: float  # the steepest that a logarithm falls away from an end of the prior
    reach: float  # nothing matters below i = -reach


class InclinationRule(NamedTuple):
    """Nodes of rising i."""

    i: Floats
    ln_weight: Floats


def support(prior: InclinationPrior) -> tuple[float, float]:
    """Return the lowest and the highest i that a prior allows."""
    if isinstance(prior, CorrectedWidths):
        return 0.0, 0.0
    low, high = prior.knots[[0, -1]]
    return math.log10(math.sin(low)) if low else -math.inf, math.log10(math.sin(high))


def inclination_rule(key: InclinationKey) -> InclinationRule:
    """Return nodes and weights that integrate a function over the prior."""
    if isinstance(key.prior, CorrectedWidths):
        return InclinationRule(np.zeros(1), np.zeros(1))
    if key.prior == ISOTROPIC:
        step = TRAPEZOID_STEP * key.sigma
        return midpoint_rule(step, step * (_BEND + _BEND_A_FOLD * key.edge_slope * step), key.reach)

    edges = _panel_edges(key, np.log(np.tan(np.maximum(key.prior.knots, 1e-300))))
    half = np.diff(edges)[:, None] / 2
    y = (edges[:-1, None] + half * (1 + _PANEL[0])).ravel()
    ln_sin, ln_cos = -np.logaddexp(0, -2 * y) / 2, -np.logaddexp(0, 2 * y) / 2
    density = prior_density(key.prior, np.arctan2(np.exp(ln_sin), np.exp(ln_cos)))
    ln_weight = np.log((half * _PANEL[1]).ravel()) + np.log(density) + ln_sin + ln_cos
    return InclinationRule(ln_sin / LN_10, ln_weight)


def midpoint_rule(step: float, bend: float, reach: float) -> InclinationRule:
    """Map i to a hyperbola in t: a parabola within `bend` of edge-on, and a line far from it.

    The parabola takes away the prior's singularity and leaves an even function of t, on which the
    midpoint rule converges exponentially. The line wastes no nodes.
    """
    count = checked_count(math.sqrt(reach * (reach + 2 * bend)) / step)
    t = step * (np.arange(count)[::-1] + 0.5)
    root = np.hypot(t, bend)
    i = -(t**2) / (root + bend)
    ln_prior = math.log(LN_10) + 2 * LN_10 * i - np.log(-np.expm1(2 * LN_10 * i)) / 2
    return InclinationRule(i, ln_prior + np.log(step * t / root))


def _panel_edges(key: InclinationKey, knots: Floats) -> Floats:
    """Lay panels in ``y = ln tan(inclination)``, where i is smooth at both ends."""
    # Past this y, i is zero to any integrand, and weights just fall as exp(-y).
    settled = math.log(max(key.edge_slope, 1 / key.sigma, 1)) / 2 + _SETTLED
    lowest = -LN_10 * key.reach - math.log(-math.expm1(-2 * LN_10 * key.reach)) / 2
    open_ended = knots[-1] > 30  # the tangent of the double nearest to pi / 2
    start = max(knots[0], lowest)
    stop = settled + _EDGE_ON_DEPTH if open_ended else knots[-1]
    checked_count(len(_PANEL[0]) * key.reach / (_PANEL_WIDTH * key.sigma))
    walls = [knots[0]] * bool(knots[0] >= lowest) + [stop] * (not open_ended)
    first_width = _FOLDS_A_PANEL / max(key.edge_slope / LN_10, 1)

    def width(y: float) -> float:
        rate = (1 - math.tanh(y)) / (2 * LN_10 * key.sigma)
        graded = min((max(first_width, abs(y - wall) / 2) for wall in walls), default=math.inf)
        return min(_PANEL_WIDTH / (rate + 1e-300), _WIDEST_PANEL + max(y - settled, 0) / 2, graded)

    edges = [start]
    for knot in [*(knot for knot in knots[:-1] if start < knot < stop), stop]:
        while (y := edges[-1]) < knot:
            edges.append(min(y + min(width(y), width(y + width(y))), knot))
    return np.array(edges)


def ln_smoothed_prior(prior: InclinationPrior, u: Floats, sigma: Floats) -> Floats:
    """Return ln K(u), the prior convolved with a Gaussian, for arrays that broadcast together.

    Each value has its own Gauss rule in ``t = sqrt(-i)``, over just the part of the prior that
    matters to it. So it keeps its relative accuracy however far into the tail u lies.
    """
    ln_norm = np.log(sigma * math.sqrt(2 * math.pi))
    if isinstance(prior, CorrectedWidths):
        return np.asarray(-((u / sigma) ** 2) / 2 - ln_norm)
    u, sigma = u[..., None], sigma[..., None]
    knots = np.log10(np.sin(np.maximum(prior.knots, 1e-150)))
    total = np.array(-np.inf)
    for bottom, top in itertools.pairwise(knots):
        # A prior that rises toward edge-on like 10^i to 10^(2i) moves the peak there.
        centres = u + LN_10 * sigma**2 * (1 if prior != ISOTROPIC else 2), u + 2 * LN_10 * sigma**2
        reach = [np.hypot(c - np.clip(c, bottom, top), _WINDOW_REACH * sigma) for c in centres]
        t_low = np.sqrt(-np.clip(centres[1] + reach[1], bottom, top))
        half = (np.sqrt(-np.clip(centres[0] - reach[0], bottom, top)) - t_low) / 2
        t = t_low + np.maximum(half, 1e-300) * (1 + _WINDOW[0])
        ln_sin = -LN_10 * t**2
        sin, cos = np.exp(ln_sin), np.sqrt(-np.expm1(2 * ln_sin))
        weight = prior_density(prior, np.arctan2(sin, cos)) * (2 * LN_10 * t / cos) * _WINDOW[1]
        exponent = ln_sin - ((u + t**2) / sigma) ** 2 / 2
        peak = exponent.max(axis=-1, keepdims=True)
        scaled = np.sum(weight * np.exp(exponent - peak), axis=-1, keepdims=True)
        total = np.logaddexp(total, peak + np.log(scaled) + np.log(np.maximum(half, 1e-300)))
    return np.asarray(total[..., 0] - ln_norm)


def prior_density(prior: InclinationPrior, angle: Floats) -> Floats:
    """Return the probability per radian, kept above zero."""
    assert not isinstance(prior, CorrectedWidths)
    return np.maximum(prior.density(angle), 1e-300)  # a table may end in zero
