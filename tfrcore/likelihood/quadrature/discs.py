"""The factor of D in width: how many discs of each true width show an observed one.

Half of the least variance smooths the discs onto a lattice, and the rest takes them from it to each
width. So the sum over inclination is made once, and every term is positive.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL, UNPROBED_STRIDE, USUAL_CUTOFF, Density
from tfrcore.likelihood.quadrature.normals import in_blocks, normals
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.quadrature.tracks import ALIASED_STEP, Track
from tfrcore.model.relation import LN_10, Relation
from tfrkernels.optional import GAUSSIAN_DEPTH, SEEN, VAR_W, VAR_Y, W, Y

DEEPEST_CUTOFF = 150  # X, beyond which phi is held level, as products of less would be denormals


def discs_showing(
    density: Density, v: Floats, places: Floats, var_m: float, cutoff: float, finer: int
) -> tuple[Floats, float]:
    """Return the factor for each place and true width, and about the most that it leaves out of D.

    `var_m` is the least variance in mass, and `cutoff` the highest X at any integrand's peak.
    """
    w, step, var_w = places[W], v[1] - v[0], float(places[VAR_W].min())
    fraction, more = np.transpose(density.relation.mixture)
    rest = places[VAR_W, :, None] + (more - var_w / 2)
    # The lattice resolves the product of the two halves, in every so many steps of the true width.
    stride = max(math.floor(ALIASED_STEP * math.sqrt(var_w) / 2 / step), 1)
    above = math.ceil(TAIL * math.sqrt(var_w / 2) / step)
    steps = (v[-1] - _lowest_shown(density, v, w, rest[:, -1])) / step + above
    count = in_blocks(steps / stride + 1)
    lattice = v[-1] + step * (above + stride * np.arange(1.0 - count, 1.0))

    # A drop is a shown width less a true one.
    drops = lattice[0] - v[-1] + step * np.arange(stride * (count + in_blocks(len(v) / stride)))
    track = _track(density, (v[-1] - v[0], drops[0]), var_m, var_w, cutoff, finer)
    on_lattice = np.empty((len(v), count))
    for phase, by_drop in enumerate(_by_drop(density, v[::-1], track, drops, var_w / 2, stride)):
        # The next lower of these true widths meets the lattice one drop further on.
        skewed = sliding_window_view(by_drop.ravel(), count)[:: by_drop.shape[1] + 1]
        on_lattice[::-1][phase::stride] = skewed

    centres, shares = w[:, None].repeat(len(more), axis=1), fraction[None, None] * stride * step**2
    blurs = normals(density.kernels, lattice, centres, rest, shares)[0]
    return product(blurs, on_lattice.T), float(on_lattice.max()) * math.exp(-GAUSSIAN_DEPTH)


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


def _by_drop(
    density: Density, v: Floats, track: Track, drops: Floats, variance: float, stride: int
) -> Iterator[Floats]:
    """Yield the discs' smoothed density, at every so many true widths and drops from each on."""
    relation, weights = density.relation, np.exp(track.ln_weight)[None, :, None]
    hidden = -relation.dimming / relation.beta * track.ln_cosine
    taps = normals(density.kernels, drops, (track.i + hidden)[:, None], variance, weights)[0]
    if not relation.dimming:  # every inclination then sees the same phi
        taps, hidden = taps.sum(axis=0, keepdims=True), hidden[:1]
    phi = _phi(relation, v[:, None] + hidden)
    return (
        product(phi[phase::stride], taps[:, phase::stride]) for phase in range(min(stride, len(v)))
    )


def _phi(relation: Relation, v: Floats) -> Floats:
    ln_x = np.minimum(relation.kappa * v + relation.ln_x0, math.log(DEEPEST_CUTOFF))
    return np.exp(relation.tilt * v - np.exp(ln_x))
