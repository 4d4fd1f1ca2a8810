"""The sums of `Tracks` about a curved relation, which has no closed form over the true width."""

import math

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.plain.points import Places, arrange
from tfrcore.model.inclination import CorrectedWidths
from tfrcore.model.relation import Relation
from tfrkernels import optional as o
from tfrkernels.numpy.tracks import ln_match, ln_smoothed_phi
from tfrkernels.optional import Tracks

_NODES_AT_ONCE = 24


def curved_sums(direct: Direct, relation: Relation, batch: Tracks) -> Floats:
    """Return what `track_sums` would, with the integrals over v from the plain kernels."""
    points = batch.points
    out = np.zeros((1 + batch.nodes.shape[1] - o.LAYERS, points.shape[1]))
    if not (relation.dimming or relation.view):  # the plain kernels can also sum the inclinations
        out[0] = _ln_t(direct, relation, points)
        return out

    edge_on = Direct(direct.backend, CorrectedWidths())
    narrow, out[0] = relation._replace(broad_fraction=0.0), -1e300
    spans = np.split(batch.nodes, batch.starts[1:-1])
    for (fraction, more), span in zip(batch.components, spans, strict=True):
        # Edge-on comes first, so that the terms far down the cutoff are seen not to matter.
        for nodes in np.split(span[::-1], range(_NODES_AT_ONCE, len(span), _NODES_AT_ONCE)):
            moved = np.repeat(points[:, :, None], len(nodes), axis=2)
            moved[o.Y] += nodes[:, o.DIMMING]
            moved[o.W] -= nodes[:, o.DROP]
            moved[o.VAR_W] += more
            ln_terms = np.log(fraction) + nodes[:, o.LN_WEIGHT] + np.zeros(moved.shape[1:])
            if batch.scalars[o.SHARPNESS]:
                match = batch.scalars[o.LN_FLOOR : o.CUMULATIVE]
                ln_terms += ln_match(moved[o.SEEN], nodes[:, o.LOOK], *match)
            matter = ln_terms + _ln_bound(relation, moved) > out[0, :, None] - o.DEPTH
            if matter.any():
                ln_terms[matter] += _ln_t(edge_on, narrow, moved[:, matter])
                _accumulate(out, np.where(matter, ln_terms, -np.inf), nodes[:, o.LAYERS :])
    return out


def _ln_t(direct: Direct, relation: Relation, points: Floats) -> Floats:
    var_m, var_w = points[o.VAR_Y], points[o.VAR_W]
    least_m, least_w = var_m.min(), var_w.min()
    mass = points[o.Y] + relation.gamma
    places = Places.densities(mass, points[o.W], var_m - least_m, var_w - least_w)
    common = relation._replace(sigma_m=math.sqrt(least_m), sigma_w=math.sqrt(least_w))
    return np.asarray(direct.values(arrange(places), [common])[0])


def _ln_bound(relation: Relation, points: Floats) -> Floats:
    """Bound the edge-on T by phi smoothed in width, times the peak of the normal in mass."""
    ln_phi = ln_smoothed_phi(
        points[o.W], points[o.VAR_W], relation.tilt, relation.kappa, relation.ln_x0
    )
    return np.asarray(ln_phi - np.log(np.maximum(points[o.VAR_Y], 1e-20)) / 2)


def _accumulate(out: Floats, ln_terms: Floats, layers: Floats) -> None:
    scale = np.maximum(out[0], ln_terms.max(axis=1))
    before, terms = np.exp(out[0] - scale), np.exp(ln_terms - scale[:, None])
    total = before + terms.sum(axis=1)
    out[1:] = (out[1:] * before + np.einsum("pn,nl->lp", terms, layers)) / total
    out[0] = scale + np.log(total)
