"""The sums of `Tracks` about a curved relation, which has no closed form over the true width."""

import math

import numpy as np
from scipy.special import wrightomega

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.plain.points import Places, arrange
from tfrcore.model.inclination import CorrectedWidths
from tfrcore.model.relation import Relation
from tfrkernels import optional as o
from tfrkernels.numpy.tracks import ln_match, summed
from tfrkernels.optional import Tracks

_TERMS_AT_ONCE = 200_000


def curved_sums(direct: Direct, relation: Relation, batch: Tracks) -> Floats:
    """Return what `track_sums` would, with the integrals over v from the plain kernels."""
    points = batch.points[:, batch.rows]
    if not (relation.dimming or relation.view):  # the plain kernels can also sum the inclinations
        return np.array([_ln_t(direct, relation, points), np.zeros(len(batch.rows))])
    edge_on, at_once = Direct(direct.backend, CorrectedWidths()), _TERMS_AT_ONCE // len(batch.nodes)
    parts = np.split(points, range(at_once + 1, len(batch.rows), at_once + 1), axis=1)
    terms = (_ln_terms(edge_on, relation, batch._replace(points=part)) for part in parts)
    return np.hstack([summed(ln_terms, batch) for ln_terms in terms])


def _ln_terms(edge_on: Direct, relation: Relation, batch: Tracks) -> Floats:
    """Return each point's terms, or -inf where the likeliest shows that one cannot matter."""
    nodes, narrow = batch.nodes.T, relation._replace(broad_fraction=0.0)
    fraction, more = np.repeat(batch.components, np.diff(batch.starts), axis=0).T
    moved = np.repeat(batch.points[:, :, None], len(more), axis=2)
    moved[o.Y] += nodes[o.DIMMING]
    moved[o.W] -= nodes[o.DROP]
    moved[o.VAR_W] += more
    ln_weights = np.log(fraction) + nodes[o.LN_WEIGHT] + np.zeros(moved.shape[1:])
    if batch.scalars[o.SHARPNESS]:
        match = batch.scalars[o.LN_FLOOR : o.CUMULATIVE]
        ln_weights += ln_match(moved[o.SEEN], nodes[o.LOOK], *match)

    bounds = ln_weights + _ln_bound(relation, moved)
    points, likeliest = np.arange(len(bounds)), bounds.argmax(axis=1)
    known = ln_weights[points, likeliest] + _ln_t(edge_on, narrow, moved[:, points, likeliest])
    matter = bounds > known[:, None] - batch.scalars[o.FALL]
    ln_terms = np.full(bounds.shape, -np.inf)
    matter[points, likeliest] = True
    ln_terms[matter] = ln_weights[matter] + _ln_t(edge_on, narrow, moved[:, matter])
    return ln_terms


def _ln_t(direct: Direct, relation: Relation, points: Floats) -> Floats:
    # The least scatter in width sets how far down the cutoff a plan reaches, so plan by its size.
    size, ln_t = np.frexp(points[o.VAR_W] + 1e-300)[1] // 4, np.empty(points.shape[1])
    for rows in (size == each for each in np.unique(size)):
        y, w, var_m, var_w = points[: o.SEEN, rows]
        places = Places.densities(y, w, var_m - var_m.min(), var_w - var_w.min())
        common = relation._replace(sigma_m=math.sqrt(var_m.min()), sigma_w=math.sqrt(var_w.min()))
        ln_t[rows] = direct.values(arrange(places), [common])[0]
    return ln_t


def _ln_bound(relation: Relation, points: Floats) -> Floats:
    """Bound the edge-on T by its power law, times the lesser of its cutoff and its Gaussian."""
    var_m, var_w = np.maximum(points[o.VAR_Y], 1e-20), np.maximum(points[o.VAR_W], 1e-20)
    v = points[o.W] + relation.tilt * var_w
    ln_x = np.minimum(relation.kappa * v + relation.ln_x0, 600)
    lambert = wrightomega(ln_x + np.log(relation.kappa**2 * var_w))
    # Within a dex the curve is no steeper than this, and beyond it the width's own Gaussian rules.
    slope = np.abs([relation.slope_at(v + step) for step in (-1, 0, 1)]).max(axis=0)
    residual = points[o.Y] - relation.mass_at(v)
    gaussian = np.minimum(residual**2 / (var_m + slope**2 * var_w), 1 / var_w) / 2
    fall = np.maximum(gaussian, np.exp(ln_x - lambert) * (1 + lambert / 2))
    return np.asarray(relation.tilt * (v - relation.tilt * var_w / 2) - fall - np.log(var_m) / 2)
