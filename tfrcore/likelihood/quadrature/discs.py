"""The factor of D in width: how many discs of each true width show an observed one.

Half of the least variance smooths the discs onto a lattice, and the rest takes them from it to each
width. So the sum over inclination is made once, and every term is positive.
"""

import math

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL, UNPROBED_STRIDE, USUAL_CUTOFF, Density
from tfrcore.likelihood.quadrature.normals import in_blocks, normals
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.quadrature.tracks import Track
from tfrcore.model.relation import LN_10, Relation
from tfrkernels.optional import GAUSSIAN_DEPTH, SEEN, VAR_W, VAR_Y, W, Y

_DEEPEST = 5.0  # ln X, beyond which phi is as good as zero, and would make denormals


def discs_showing(
    density: Density, v: Floats, places: Floats, var_m: float, cutoff: float, finer: int
) -> tuple[Floats, float]:
    """Return the factor for each place and true width, and about the most that it leaves out of D.

    `var_m` is the least variance in mass, and `cutoff` the highest X at any integrand's peak.
    """
    w, step, var_w = places[W], v[1] - v[0], float(places[VAR_W].min())
    fraction, more = np.transpose(density.relation.mixture)
    rest = places[VAR_W, :, None] + (more - var_w / 2)
    above = math.ceil(TAIL * math.sqrt(var_w / 2) / step)
    count = in_blocks((v[-1] - _lowest_shown(density, v, w, rest[:, -1])) / step + 1 + above)

    # Each true width's discs, by how far below it they appear, and then by where they do.
    drops = step * np.arange(above + 1.0 - count, above + 1.0 + len(v))
    track = _track(density, (v[-1] - v[0], drops[0]), var_m, var_w, cutoff, finer)
    by_drop = _by_drop(density, v, track, drops, var_w / 2)
    on_lattice = by_drop.ravel()[len(v) - 1 : -1].reshape(len(v), -1)[:, :count]

    centres, shares = w[:, None].repeat(len(more), axis=1), fraction[None, None] * step**2
    blurs = normals(density.kernels, v[-1] + drops[:count], centres, rest, shares)[0]
    return product(blurs, on_lattice.T), float(by_drop.max()) * math.exp(-GAUSSIAN_DEPTH)


def _lowest_shown(density: Density, v: Floats, w: Floats, variance: Floats) -> float:
    """Return the least width that scatters to any of some others."""
    # Below all the edge-on discs the face-on tail falls, which shortens a Gaussian's reach.
    pull, edge_on = density.face_on_slope * variance, v[0] + density.direct.support[1]
    in_tail = np.minimum(w, edge_on) - np.sqrt(TAIL**2 * variance + pull**2) + pull
    return float(np.maximum(in_tail, w - TAIL * np.sqrt(variance)).min())


def _track(
    density: Density,
    drops: tuple[float, float],
    var_m: float,
    var_w: float,
    cutoff: float,
    finer: int,
) -> Track:
    """Return the rule over inclination for a range of drops."""
    # A track allows for the usual cutoff. A deeper one narrows the integrand further.
    relation, deeper = density.relation, max(cutoff - USUAL_CUTOFF, 0)
    ends = np.zeros((SEEN + 1, 2))
    ends[Y], ends[W] = relation.gamma, drops
    ends[VAR_Y] = 1 / (1 / var_m + LN_10**2 * deeper)
    ends[VAR_W] = 1 / (1 / var_w + relation.kappa**2 * deeper)
    return density.unmixed().tracks(ends, finer, TAIL, UNPROBED_STRIDE)[0]


def _by_drop(density: Density, v: Floats, track: Track, drops: Floats, variance: float) -> Floats:
    """Return the density of each true width's discs at some drops, smoothed by a variance."""
    relation, weights = density.relation, np.exp(track.ln_weight)[None, :, None]
    hidden = -relation.dimming / relation.beta * track.ln_cosine
    taps = normals(density.kernels, drops, (track.i + hidden)[:, None], variance, weights)[0]
    if not relation.dimming:
        return np.outer(_phi(relation, v), taps.sum(axis=0))
    return product(_phi(relation, v[:, None] + hidden), taps)


def _phi(relation: Relation, v: Floats) -> Floats:
    ln_x = np.minimum(relation.kappa * v + relation.ln_x0, _DEEPEST)
    return np.exp(relation.tilt * v - np.exp(ln_x))
