"""`optional.Tracks`, with the nodes along the last axis."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import log_ndtr, wrightomega

from tfrkernels import optional as o
from tfrkernels.optional import Tracks
from tfrkernels.plans import Floats

_TERMS_AT_ONCE = 2**16


def track_sums(batch: Tracks) -> Floats:
    """Return ln of each point's sum, then each layer's mean over its terms."""
    out = np.empty((1 + batch.nodes.shape[1] - o.LAYERS, batch.points.shape[1]))
    at_once = max(1, _TERMS_AT_ONCE // len(batch.nodes))
    for first in range(0, out.shape[1], at_once):
        some = slice(first, first + at_once)
        ln_terms = _ln_terms(batch, batch.points[:, some, None])
        peak = ln_terms.max(axis=1)
        terms = np.exp(np.maximum(ln_terms - peak[:, None], -100))
        total = terms.sum(axis=1)
        out[0, some] = peak + np.log(total)
        out[1:, some] = np.einsum("pn,nl->lp", terms, batch.nodes[:, o.LAYERS :]) / total
    return out


def _ln_terms(batch: Tracks, points: Floats) -> Floats:
    beta, tilt, kappa, ln_x0 = batch.scalars[: o.LN_X0 + 1]
    nodes = batch.nodes.T
    fraction, variance = np.repeat(batch.components, np.diff(batch.starts), axis=0).T
    y, x = points[o.Y] + nodes[o.DIMMING], points[o.W] - nodes[o.DROP]
    var_y, var_w = points[o.VAR_Y], points[o.VAR_W] + variance
    var = var_y + beta**2 * var_w
    v, s2 = (beta * y * var_w + x * var_y) / var, var_y * var_w / var
    z, ln_terms = (beta * x - y) / np.sqrt(var), nodes[o.LN_WEIGHT] + np.log(fraction)
    if batch.scalars[o.CUMULATIVE]:
        ln_terms = ln_terms + log_ndtr(z)
    else:
        ln_terms = ln_terms + tilt * (v + tilt * s2 / 2) - (z**2 + np.log(2 * np.pi * var)) / 2
    if batch.scalars[o.SHARPNESS]:
        match = batch.scalars[o.LN_FLOOR : o.CUMULATIVE]
        ln_terms += ln_match(points[o.SEEN], nodes[o.LOOK], *match)
    if kappa:
        # The cutoff only lowers a term. So once one is known, others can be seen not to matter.
        b2, ln_x = kappa**2 * s2, np.minimum(kappa * (v + tilt * s2) + ln_x0, 600)
        best = np.arange(len(v)), ln_terms.argmax(axis=1)
        known = ln_terms[best] + _ln_cutoff(b2[best], ln_x[best])
        matter = ln_terms >= known[:, None] - o.DEPTH
        ln_terms[matter] += _ln_cutoff(b2[matter], ln_x[matter])
    return np.asarray(ln_terms)


def ln_smoothed_phi(v: Floats, s2: Floats, tilt: float, kappa: float, ln_x0: float) -> Floats:
    """Return ln phi_s at widths v and variances s2, which broadcast together."""
    ln_x = np.minimum(kappa * (v + tilt * s2) + ln_x0, 600)
    return tilt * (v + tilt * s2 / 2) + _ln_cutoff(kappa**2 * s2, ln_x)


def ln_match(seen: Floats, look: Floats, ln_floor: float, ln_height: float, k: float) -> Floats:
    """Return ln of `match`, for a sharpness k."""
    images = 1 + np.exp(-4 * k * np.abs(seen) * look) + np.exp(-4 * k * (1 - seen) * (1 - look))
    mixed = np.logaddexp(ln_floor, ln_height - k * (seen - look) ** 2 + np.log(images))
    return np.where(seen < 0, 0.0, mixed)


def _ln_cutoff(b2: Floats, ln_x: Floats) -> Floats:
    lambert = wrightomega(ln_x + np.log(np.maximum(b2, 1e-300)))
    t, wide = 1 / (1 + lambert), b2 > o.WIDEST_FITTED
    r = b2 * polyval(2 * t - 1, polyval(np.where(wide, 0, b2), o.CORRECTION.T), tensor=False)
    if wide.any():
        wide, b2 = np.broadcast_arrays(wide, b2, t)[:2]
        r[wide] = o.correction(b2[wide], t[wide])
    return np.asarray(r + np.log(t) / 2 - np.exp(ln_x - lambert) * (1 + lambert / 2))
