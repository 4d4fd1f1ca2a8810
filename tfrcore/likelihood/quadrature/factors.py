"""Denominators as sums over the true width, of a factor in mass times a factor in width.

The first is the chance that a disc of that true width is selected. The second is how many such
discs show the observed width. So one matrix product gives D for every pair of many limits and many
widths. With dimming, the true width is that of an undimmed disc which looks as bright.
"""

import math

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.scales import resisted
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.discs import DEEPEST_CUTOFF, discs_showing
from tfrcore.likelihood.quadrature.normals import in_blocks
from tfrcore.likelihood.quadrature.passing import Limits, Passing
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.quadrature.tracks import ALIASED_STEP
from tfrcore.likelihood.reuse import TooSharpError
from tfrcore.model.relation import CURVE_SAMPLES
from tfrkernels.optional import DEPTH, SEEN, VAR_W, VAR_Y, W, Y
from tfrkernels.plans import BLOCK

# exp(-X) is bounded within pi / 2 of the real ln X, which asks for the step of a Gaussian whose
# curvature is this. At the integrand's peak, X itself adds to that.
_LEAST_CUTOFF = 2 * DEPTH / math.pi**2
_RARE_TAIL = 4.5  # standard deviations, which leave the rarest of galaxies an error of 3e-6


def ln_by_factors(
    density: Density, limits: Limits, shifts: Floats, widths: Floats, singles: Limits, finer: int
) -> tuple[Floats, Floats, Floats]:
    """Return ln D for every limit, shift and width, and for some singles with their errors.

    The singles are as extreme as any of the rest, and alone check the rules. Those over inclination
    and along a contour have their steps halved `finer` times.
    """
    var_m, var_w = singles.places[VAR_Y:SEEN].min(axis=1).tolist()
    cutoff = _highest_cutoff(density, singles.places, var_m, var_w)
    low = _lowest_width(density, singles, limits.variance.max(), widths[VAR_W].max())
    flattest, steepest = density.slopes(np.append(singles.places[W], low))
    by_cutoff = density.relation.kappa**2 * (cutoff + _LEAST_CUTOFF)
    curvature = steepest**2 / var_m + 1 / var_w + by_cutoff
    # The widths' lattice is no finer, and must resolve the product of two halves of var_w.
    step = ALIASED_STEP / math.sqrt(max(curvature, 4 / var_w))
    v = _true_widths(density, low, cutoff, step)

    both = np.concatenate([widths, singles.places], axis=1)
    discs, left_out = discs_showing(density, v, both, var_m, cutoff, finer)
    passing = Passing(density, v, singles, var_m + flattest**2 * var_w, finer)
    pairs = product(passing.shifted(limits, shifts), discs[: widths.shape[1]].T)

    terms = passing.probed(singles) * discs[widths.shape[1] :]
    sums = terms.sum(axis=2)
    total = np.maximum(sums[0], 1e-300)
    # No tail falls more slowly than by e over a block.
    ends = BLOCK * (np.abs(terms[0, :, 0]) + np.abs(terms[0, :, -1]))
    errors = (ends + left_out) / total + passing.errors(singles, sums[1:] / total)
    return np.log(pairs, out=pairs), np.log(total), errors


def _true_widths(density: Density, low: float, cutoff: float, step: float) -> Floats:
    """Return a lattice up to where the cutoff leaves nothing of an integrand that peaks at an X."""
    relation, deepest = density.relation, DEPTH + 2 * cutoff + _LEAST_CUTOFF
    if deepest > DEEPEST_CUTOFF:
        raise TooSharpError("galaxies lie too far down the cutoff")
    high = (math.log(deepest) - relation.ln_x0) / relation.kappa
    span = max(high - low, step)
    count = in_blocks(span / step + 1)
    return high + span / (count - 1) * np.arange(1.0 - count, 1.0)


def _highest_cutoff(density: Density, places: Floats, var_m: float, var_w: float) -> float:
    """Return about the highest X that a width or a limit draws its integrand to."""
    relation, (limit, w) = density.relation, places[: W + 1].max(axis=1).tolist()
    by_width = w - density.direct.support[1], math.sqrt(var_w)
    by_mass = (limit - relation.gamma) / relation.beta, math.sqrt(var_m) / relation.beta
    return max(relation.tilt / relation.kappa, 0) + max(
        resisted(min(relation.kappa * v + relation.ln_x0, 600), relation.kappa * sigma)
        for v, sigma in (by_width, by_mass)
    )


def _lowest_width(density: Density, singles: Limits, var_m: float, var_w: float) -> float:
    """Return a true width below which no disc can both pass a galaxy's limit and show its width.

    The variances are the highest among the pairs.
    """
    # Beside the singles, a galaxy may have the lowest of all values, and the least or most scatter.
    relation, places = density.relation, singles.places[:SEEN].copy()
    places[VAR_Y] = singles.variance
    least = places.min(axis=1)
    limit, w, var_m, var_w = np.column_stack([least, [least[Y], least[W], var_m, var_w], places])
    # A curve that turns up again may gather far more discs than the tail's end would suggest.
    tail = TAIL if relation.curvature else np.where(np.arange(len(w)), _RARE_TAIL, TAIL)
    faintest, var_w = limit - tail * np.sqrt(var_m), var_w + relation.mixture[-1][1]
    if relation.curvature:
        highest_yet = np.maximum.accumulate(relation.mass_at(CURVE_SAMPLES))
        passing = np.interp(faintest, highest_yet, CURVE_SAMPLES, -np.inf)
    else:
        passing = relation.width_at(faintest)
    hidden = density.direct.support[1] + tail**2 / 2 * relation.dimming / relation.beta
    showing = w - tail * np.sqrt(var_w) + (min(relation.tilt, 0) * var_w - hidden)
    return float(np.maximum(passing, showing).min())
