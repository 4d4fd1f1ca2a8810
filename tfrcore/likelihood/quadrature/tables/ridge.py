"""T on a lattice.

About a straight relation, with steps in mass beta times those in width, the Gaussian of each
inclination is constant along a diagonal. So a diagonal is the smoothed velocity function,
convolved with a few taps. A curve has no such symmetry, and takes a convolution in two dimensions.
"""

import math
from itertools import accumulate

import numpy as np

from tfrcore.arrays import Floats, clipped
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.layers import matches
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.quadrature.support import edge_on_widths
from tfrcore.likelihood.quadrature.tables.shapes import LEAD, deposit
from tfrcore.likelihood.quadrature.tracks import Track
from tfrcore.model.inclination import CorrectedWidths
from tfrkernels.optional import VAR_W, VAR_Y, Ridge, W, Y, window
from tfrkernels.plans import BLOCK


def on_lattice(
    density: Density, base: Floats, mass: Floats, w: Floats, seen: Floats
) -> tuple[Floats, float]:
    """Return T at each mass and width over a scale, and ln of that.

    The first layer has no evidence of inclination, and the others have each value `seen`.
    """
    if any(density.relation.curvature) and isinstance(density.direct.prior, CorrectedWidths):
        places = np.tile(base[:, None], len(mass) * len(w))
        places[Y], places[W] = np.repeat(mass, len(w)), np.tile(w, len(mass))
        ln_t = density.ln(places).reshape(1, len(mass), len(w))
        return np.exp(ln_t - ln_t.max()), float(ln_t.max())
    tracks = _tracks(density, base, mass, w, refinement=0)
    about = _curved if any(density.relation.curvature) else _straight
    return about(density, base, mass, w, seen, tracks)


def inclination_taps(
    density: Density, base: Floats, mass: Floats, w: Floats, step: float, seen: Floats
) -> tuple[Floats, int]:
    """Return weights that add the inclinations and the mixture to the narrow, edge-on T.

    They have a row for each layer, and span the range `w`. The offset of the first is returned too.
    """
    # The narrow component's rule is the finest. Nodes cost next to nothing here, so it is halved.
    track = _tracks(density, base, mass, w, refinement=1)[0]
    windows = [(share, *window(0.0, more / step**2)) for share, more in density.relation.mixture]
    first = min(start for _, start, _ in windows)
    weights = matches(density.relation.view, seen, track) * np.exp(track.ln_weight)
    cells = math.ceil((w[-1] - w[0]) / step) - 2 * first
    narrow = deposit(density.kernels, -track.i / step, weights, cells)
    blur = np.zeros(2 * (1 - first))
    for share, start, part in windows:
        blur[start - first :][: len(part)] += share * part
    return np.array([np.convolve(row, blur)[: len(row)] for row in narrow]), first - LEAD


def _tracks(
    density: Density, base: Floats, mass: Floats, w: Floats, refinement: int
) -> list[Track]:
    corners = base[:, None].repeat(4, axis=1)
    corners[Y], corners[W] = mass[[0, 0, -1, -1]], w[[0, -1, 0, -1]]
    # Entries further above the relation fall too steeply to pass a table's check.
    return density.tracks(corners, refinement, gap=TAIL)


def _straight(
    density: Density, base: Floats, mass: Floats, w: Floats, seen: Floats, tracks: list[Track]
) -> tuple[Floats, float]:
    relation, step = density.relation, float(w[-1] - w[0]) / (len(w) - 1)
    fraction, more = np.array(relation.mixture).T
    var_m, var_w = base[VAR_Y] / relation.beta**2, base[VAR_W] + more  # both in units of width
    variance = var_m + var_w
    lean, first_v = var_m / variance, (mass[0] - relation.gamma) / relation.beta

    spans, reach = [], 0.0
    for c, track in enumerate(tracks):
        hidden = track.hidden(relation)
        beyond = w[0] - first_v - track.i - hidden  # how far the first entry is above the ridge
        places = -beyond / step, (hidden + lean[c] * beyond) / step, track.ln_weight
        rows = np.concatenate([places, matches(density.relation.view, seen, track)])
        span = np.take(rows, np.arange(len(beyond) + -len(beyond) % BLOCK), axis=1, mode="clip")
        span[2] += math.log(fraction[c])
        span[2, len(beyond) :] = -1e300
        spans.append(span)
        reach = max(reach, float(np.abs(span[1]).max() + lean[c] * max(len(mass), len(w))))

    origin = math.ceil(reach) + 2 * BLOCK
    v = first_v + step * np.arange(-origin, len(mass) + origin)
    ln_profiles = density.ln_ridges(v, base)
    # The scale is that of the rows' own widths: far beyond them phi may be larger than any double.
    ln_scale = float(ln_profiles[:, origin : origin + len(mass)].max())
    batch = Ridge(
        np.concatenate(spans, axis=1),
        np.array([0, *accumulate(span.shape[1] for span in spans)]),
        np.array([step**2 / (2 * variance), lean]).T.copy(),
        np.exp(clipped(ln_profiles - ln_scale, -600, 600)),
        *(origin, len(mass), len(w)),
    )
    return density.kernels.ridge_table(batch), ln_scale


def _curved(
    density: Density, base: Floats, mass: Floats, w: Floats, seen: Floats, tracks: list[Track]
) -> tuple[Floats, float]:
    """Convolve the edge-on T with the track. Where the FFT's noise matters, it is rough."""
    relation, (mass_step, step) = density.relation, (np.ptp(x) / (len(x) - 1) for x in (mass, w))
    widest = edge_on_widths(density, base, mass[0])[1] + TAIL * math.sqrt(relation.mixture[-1][1])
    shape = len(mass) + BLOCK, max(math.ceil((widest - w[0]) / step), len(w)) + BLOCK
    masses, widths = (np.arange(-LEAD, n - LEAD, dtype=np.float64) for n in shape)
    masses, widths = mass[0] + mass_step * masses, w[0] + step * widths
    edge_on, ln_scale = on_lattice(density.edge_on(), base, masses, widths, seen[:0])

    track, size = tracks[0], tuple(1 << (2 * n - 1).bit_length() for n in shape)
    moves = -relation.dimming * track.ln_cosine / mass_step, -track.i / step
    down, across = (
        deposit(density.kernels, move[:, None], np.ones((len(move), 1)), n - BLOCK)
        for move, n in zip(moves, shape, strict=True)
    )
    spectrum, table = np.fft.rfft2(edge_on[0], size), []
    for layer in matches(density.relation.view, seen, track) * np.exp(track.ln_weight):
        taps = np.fft.rfft2(product(down.T * layer, across), size)
        table.append(np.fft.irfft2(spectrum * taps.conj(), size)[: len(mass), : len(w)])
    return np.array(table), ln_scale
