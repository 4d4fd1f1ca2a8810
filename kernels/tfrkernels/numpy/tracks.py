"""`optional.Tracks`, with the nodes along the last axis."""

import numpy as np
from scipy.special import log_ndtr

from tfrkernels import optional as o
from tfrkernels.cutoff import ln_smoothed
from tfrkernels.optional import Tracks
from tfrkernels.plans import Floats

_TERMS_AT_ONCE = 2**16


def track_sums(batch: Tracks) -> Floats:
    """Return ln of each sum, and the squared size of the probe's mean over it."""
    at_once = max(1, _TERMS_AT_ONCE // len(batch.nodes))
    parts = np.split(batch.rows, range(at_once, len(batch.rows), at_once))
    return np.hstack([summed(_ln_terms(batch, batch.points[:, k, None]), batch) for k in parts])


def summed(ln_terms: Floats, batch: Tracks) -> Floats:
    """Return what `track_sums` does, from the logarithms of some points' terms."""
    peak = ln_terms.max(axis=1)
    terms = np.exp(np.maximum(ln_terms - peak[:, None], -100))
    total = terms.sum(axis=1)
    probe = np.einsum("pn,nl->lp", terms, batch.nodes[:, o.PROBE_REAL :]) / total
    return np.array([peak + np.log(total), (probe**2).sum(axis=0)])


def _ln_terms(batch: Tracks, points: Floats) -> Floats:
    gamma, beta, tilt, kappa, ln_x0 = batch.scalars[: o.LN_X0 + 1]
    nodes = batch.nodes.T
    fraction, variance = np.repeat(batch.components, np.diff(batch.starts), axis=0).T
    y, x = points[o.Y] - gamma + nodes[o.DIMMING], points[o.W] - nodes[o.DROP]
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
        known = ln_terms[best] + ln_smoothed(b2[best], ln_x[best])
        matter = ln_terms >= known[:, None] - batch.scalars[o.FALL]
        ln_terms[matter] += ln_smoothed(b2[matter], ln_x[matter])
    return np.asarray(ln_terms)


def ln_match(seen: Floats, look: Floats, ln_floor: float, ln_height: float, k: float) -> Floats:
    """Return ln of `match`, for a sharpness k."""
    images = 1 + np.exp(-4 * k * np.abs(seen) * look) + np.exp(-4 * k * (1 - seen) * (1 - look))
    mixed = np.logaddexp(ln_floor, ln_height - k * (seen - look) ** 2 + np.log(images))
    return np.where(seen < 0, 0.0, mixed)
