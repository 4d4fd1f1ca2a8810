"""The factor of D in width: how many discs of each true width show an observed one.

Half of the least variance smooths the discs onto a lattice of shown widths, and the rest takes them
from it to each galaxy. So the sum over inclination is made once, and every term is positive.
"""

import math

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL, USUAL_CUTOFF, Density
from tfrcore.likelihood.quadrature.factors.true_widths import (
    DEEPEST_CUTOFF,
    LONGEST_RULE,
    Sharpest,
    in_blocks,
)
from tfrcore.likelihood.quadrature.layers import among, choose_layers, matches
from tfrcore.likelihood.quadrature.tracks import ALIASED_STEP, STEP, Track
from tfrcore.likelihood.reuse import checked_count
from tfrcore.model.relation import LN_10, Relation
from tfrkernels.optional import GAUSSIAN_DEPTH, SEEN, VAR_W, Blurs, Gaussians, W
from tfrkernels.plans import aligned_empty

_REACH = math.sqrt(2 * GAUSSIAN_DEPTH)  # standard deviations


class Discs:
    """The factor over phi, at rising true widths `v`, for some places.

    Without dimming it depends only on a width less a true one. The step over inclination is halved
    `finer` times.
    """

    def __init__(
        self, density: Density, v: Floats, places: Floats, sharpest: Sharpest, finer: int
    ) -> None:
        relation, step, half = density.relation, float(v[1] - v[0]), sharpest.var_w / 2
        # The lattice resolves the product of the two halves, in every so many steps of v.
        stride = max(math.floor(ALIASED_STEP * math.sqrt(half / 2) / step), 1)
        rest, spacing = places[VAR_W] - half, stride * step
        lowest, highest = _shown(density, v, places[W], rest, half)
        count = checked_count((highest - lowest) / spacing + 1, LONGEST_RULE)

        # A drop is a shown width less a true one.
        length = in_blocks(stride * count + len(v), stride * LONGEST_RULE + len(v))
        drops = highest - v[0] - step * np.arange(length)
        track = _track(density, drops, sharpest, finer)
        layers = choose_layers(relation.view, places[SEEN])
        if relation.dimming:
            # A dimmed disc has the phi of its own true width, so each true width needs a line.
            hidden = v[:, None] + track.hidden(relation)
            phi = np.exp(ln_phi(relation, hidden) - ln_phi(relation, v)[:, None])
            lines = _by_stretch(_lines(density, track, drops, half, phi), stride, count)
        else:
            lines = _lines(density, track, drops, half, matches(relation.view, layers, track))
        self._own = (highest - places[W]) / spacing, rest / spacing**2, among(layers, places[SEEN])
        self._kernels, self._lines = density.kernels, lines
        self._pitch = len(v) if relation.dimming else stride
        self.left_out = float(lines.max()) * math.exp(-GAUSSIAN_DEPTH)  # of any entry

    def showing(self, count: int, some: slice = slice(None)) -> Floats:
        """Return a row for each of some of the places, at the first `count` true widths."""
        centres, variances, layers = (column[some] for column in self._own)
        batch = Blurs(centres, variances, layers, self._lines, self._pitch, count)
        return self._kernels.blurred_rows(batch)


def ln_phi(relation: Relation, v: Floats) -> Floats:
    """Return ln of the velocity function, whose cutoff is held level far down."""
    ln_x = np.minimum(relation.kappa * v + relation.ln_x0, math.log(DEEPEST_CUTOFF))
    return np.asarray(relation.tilt * v - np.exp(ln_x))


def _shown(
    density: Density, v: Floats, w: Floats, rest: Floats, half: float
) -> tuple[float, float]:
    """Return the range of the smoothed discs' widths that the rest of a variance scatters to w."""
    slope, more = density.face_on_slope, density.relation.mixture[-1][1]
    # Below all the edge-on discs the face-on tail falls, which shortens a Gaussian's reach.
    pull, edge_on = slope * rest, v[0] + density.direct.support[1] - slope * more
    in_tail = np.minimum(w, edge_on) - np.sqrt(TAIL**2 * rest + pull**2) + pull
    reach = _REACH * np.sqrt(rest)
    highest = min((w + reach).max(), v[-1] + TAIL * math.sqrt(half + more))
    return float(np.maximum(in_tail, w - reach).min()), float(highest)


def _track(density: Density, drops: Floats, sharpest: Sharpest, finer: int) -> Track:
    """Return the rule over inclination for some drops."""
    # A track allows for the usual cutoff. A deeper one narrows the integrand further.
    relation, deeper = density.relation, max(sharpest.cutoff - USUAL_CUTOFF, 0)
    broad = TAIL * math.sqrt(relation.mixture[-1][1])
    var_m = 1 / (1 / sharpest.var_m + LN_10**2 * deeper)
    var_w = 1 / (1 / sharpest.var_w + relation.kappa**2 * deeper)
    ends = np.array([[relation.gamma, w, var_m, var_w] for w in (drops[0], drops[-1] - broad)]).T
    # Evidence of inclination is a second Gaussian, and the shorter step resolves their product.
    return density.track(ends, 0.0, finer, TAIL, 1.0 if relation.view else ALIASED_STEP / STEP)


def _lines(density: Density, track: Track, drops: Floats, half: float, layers: Floats) -> Floats:
    """Return the smoothed density of the drops, for each layer of weights on the inclinations."""
    relation, (fraction, more) = density.relation, np.array(density.relation.mixture).T
    centres = (track.i + track.hidden(relation))[None].repeat(len(more), axis=0)
    weights = fraction[:, None] * np.exp(track.ln_weight)
    sums = density.kernels.gaussian_sums(Gaussians(drops, centres, weights, half + more, layers))
    return sums.sum(axis=1, out=aligned_empty((len(layers), len(drops))))


def _by_stretch(lines: Floats, stride: int, count: int) -> Floats:
    """Return one line whose stretches hold each true width's entry of its own line.

    The lines are ``stride * count`` longer than there are lines, so the view stays within them.
    """
    strides = stride * lines.itemsize, lines.strides[0] + lines.itemsize
    return np.ndarray((count, len(lines)), np.float64, lines, 0, strides).reshape(1, -1)
