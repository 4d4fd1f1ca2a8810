"""Denominators for every pair of many limits and many widths, as one matrix product.

With dimming, the true width is that of an undimmed disc which looks as bright.
"""

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.factors.discs import Discs, ln_phi
from tfrcore.likelihood.quadrature.factors.passing import (
    Limits,
    contour_span,
    passing,
    probed_errors,
)
from tfrcore.likelihood.quadrature.factors.true_widths import (
    BEYOND_AN_END,
    Sharpest,
    in_blocks,
    lowest_width,
)
from tfrcore.likelihood.quadrature.products import product
from tfrkernels.optional import VAR_W, VAR_Y, W

_RARE_TAIL = 4.5  # standard deviations, which leave the rarest of galaxies an error of 3e-6


def ln_of_pairs(
    density: Density, limits: Limits, shifts: Floats, widths: Floats, singles: Limits, finer: int
) -> tuple[Floats, Floats, Floats]:
    """Return ln D for every limit, shift and width, and for some singles with their errors.

    The singles are as extreme as any of the rest, and alone check the rules. Those over inclination
    and along a contour have their steps halved `finer` times.
    """
    relation, kernels = density.relation, density.kernels
    sharpest = Sharpest.of(density, singles.places)
    low = _lowest_width(density, singles.whole, limits.whole[VAR_Y].max(), widths[VAR_W].max())
    flattest, steepest = density.slopes(np.append(singles.places[W], low))
    high, step = sharpest.highest(density), sharpest.step(density, steepest)
    v = np.linspace(min(low, high - step), high, in_blocks((high - low) / step + 1))

    both = np.concatenate([widths, singles.places], axis=1)
    discs = Discs(density, v, both, sharpest, finer)
    phi, mass = np.exp(ln_phi(relation, v)) * (v[1] - v[0]), relation.mass_at(v)
    showing = discs.showing(len(v))
    showing *= phi
    span = contour_span(singles, mass, sharpest.var_m + flattest**2 * sharpest.var_w, finer)
    shifted = passing(kernels, (mass - shifts[:, None]).ravel(), limits, span)
    pairs = product(shifted.reshape(-1, len(v)), showing[: widths.shape[1]].T)

    own, chances = showing[widths.shape[1] :], passing(kernels, mass, singles, span, probed=True)
    sums = np.einsum("lrk,rk->lr", chances, own)
    total = np.maximum(sums[0], 1e-300)
    ends = BEYOND_AN_END * np.abs(chances[0, :, :: len(v) - 1] * own[:, :: len(v) - 1]).sum(axis=1)
    errors = (ends + discs.left_out * phi.sum()) / total + probed_errors(singles, sums[1:] / total)
    return np.log(pairs, out=pairs), np.log(total), errors


def _lowest_width(density: Density, singles: Floats, var_m: float, var_w: float) -> float:
    """Return the lattice's lower end. The variances are the highest among the pairs."""
    # Beside the singles, a galaxy may have the lowest of all values, and the least or most scatter.
    places = np.concatenate([singles.min(axis=1)[:, None]] * 2 + [singles], axis=1)
    places[VAR_Y, 1], places[VAR_W, 1] = var_m, var_w
    # A curve that turns up again may gather far more discs than the tail's end would suggest.
    tail = np.full(places.shape[1], TAIL if density.relation.curvature else _RARE_TAIL)
    tail[0] = TAIL
    return lowest_width(density, places, tail)
