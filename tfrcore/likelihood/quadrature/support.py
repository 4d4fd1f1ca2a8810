"""Where the density lies along either axis."""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.scales import resisted
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.model.relation import CURVE_SAMPLES, LN_10, Relation
from tfrkernels.optional import DEPTH, VAR_W, VAR_Y, W, Y

FLAT = 1e12  # a variance so large that the density is flat in width, to 1e-10
_AS_FLAT = 4.0  # the variance whose support it is given


class Support(NamedTuple):
    """For each place, along one axis. Only speed rests on it, for both ends are checked."""

    low: Floats
    ridge: Floats  # where an edge-on disc lies
    high: Floats
    sigma: Floats  # the narrow component's whole scatter


def support(density: Density, places: Floats, axis: int) -> Support:
    """Return the support along an axis, at each place's value on the other."""
    relation, (lowest_i, highest_i) = density.relation, density.direct.support
    beta, kappa, hidden = relation.beta, relation.kappa, DEPTH * relation.dimming
    sigma, broad = np.sqrt(places[VAR_Y] + beta**2 * places[VAR_W]), relation.mixture[-1][1]
    if axis == W:
        v, spread = (places[Y] - relation.gamma) / beta, TAIL * np.sqrt((sigma / beta) ** 2 + broad)
        face_on, ridge = max(lowest_i, -DEPTH / density.face_on_slope - 1), v + highest_i
        return Support(v + face_on - spread, ridge, ridge + spread + hidden / beta, sigma / beta)

    v = places[W] - highest_i
    var_w = np.where(places[VAR_W] < FLAT, places[VAR_W] + broad, _AS_FLAT)
    pulled = np.minimum(v, -relation.ln_x0 / kappa) - var_w * (max(-relation.tilt, 0) + kappa)
    lowest_v = pulled - TAIL * np.sqrt(var_w)
    # The cutoff, smoothed by the scatter in mass, has fallen by X + b^2 X^2 / 2 at ln X + b^2 X.
    b2 = LN_10**2 * places[VAR_Y]
    widest = float((v - 2 * np.sqrt(places[VAR_W] + broad)).max())
    drawn_to = cutoff_drawn_to(relation, widest, float(places[VAR_W].min()))
    depth = DEPTH + 2 * drawn_to + 2 * max(relation.tilt / kappa, 0)
    x = 2 * depth / (1 + np.sqrt(1 + 2 * b2 * depth))
    highest_v = (np.log(np.maximum(x, 1)) - relation.ln_x0) / kappa
    if any(relation.curvature):
        near = np.append(np.clip(CURVE_SAMPLES, lowest_v.min(), None), highest_v.max())
        mu = relation.mass_at(np.minimum(near, highest_v.max()))
        low, high = mu.min() + 0 * v, mu.max() + 0 * v
    else:
        low, high = relation.gamma + beta * lowest_v, relation.gamma + beta * highest_v
    low = np.minimum(low, high) - TAIL * np.sqrt(places[VAR_Y]) - hidden
    return Support(low, relation.mass_at(v), high + b2 * x / LN_10, sigma)


def edge_on_widths(density: Density, base: Floats, lowest: float) -> Floats:
    """Return the range in w of narrow edge-on discs above a mass, given a place's variances."""
    relation = density.relation
    depth = 2 * DEPTH + 2 * max(relation.tilt / relation.kappa, 0)
    reached = relation.mass_at(CURVE_SAMPLES) > lowest - TAIL * math.sqrt(base[VAR_Y])
    v = CURVE_SAMPLES[reached.argmax()], (math.log(depth) - relation.ln_x0) / relation.kappa
    return np.asarray(v + TAIL * math.sqrt(base[VAR_W]) * np.array([-1.0, 1.0]))


def cutoff_drawn_to(relation: Relation, v: float, variance: float) -> float:
    """Return about the X at the peak of phi's cutoff times a Gaussian about a true width."""
    return resisted(min(relation.kappa * v + relation.ln_x0, 600), relation.kappa * variance**0.5)
