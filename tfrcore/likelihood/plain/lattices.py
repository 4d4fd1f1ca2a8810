"""The lattice of true widths that a table's rows are convolved on, and the prior for its taps."""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.plain.inclinations import TRAPEZOID_STEP, InclinationKey, inclination_rule
from tfrcore.likelihood.plain.interpolation import MASS_STEPS, STENCIL
from tfrcore.likelihood.plain.points import Extent
from tfrcore.likelihood.plain.relation import Relations, reach
from tfrcore.likelihood.plain.scales import CUTOFF_ALLOWANCE, cutoff_reach
from tfrcore.likelihood.reuse import Plans
from tfrcore.model.inclination import InclinationPrior
from tfrcore.model.relation import CURVE_SAMPLES, Relation
from tfrkernels.plans import BLOCK
from tfrkernels.tables import LN_TINY, MARGIN, SHARPENING, TAIL

_DEPTH = TAIL**2 / 2  # e-folds
# The cutoff's spectrum falls only exponentially, so its allowance grows with the depth wanted.
_CUTOFF_ALLOWANCE = 1.5 * CUTOFF_ALLOWANCE
_LEAST_BAND = 2  # enough for most vectors, which then share one prior
_MOST_TAPS, _MOST_FREQUENCIES = 2**20, 2**13  # beyond these, the direct method is quicker


def choose_lattices(r: Relations, steps: Floats, extent: Extent) -> tuple[Ints, Ints]:
    """Return the `tables.Curves.lattices` and the last fields of each vector's `PriorKey`.

    Both are zero for a vector that is too sharp. The prior is cut off at a frequency that no row
    has, once blurred. So nothing needs to resolve a small sigma_w, or the edge-on peak. A range
    that proves too short shows in the rows' noise.
    """
    margin = MASS_STEPS * STENCIL / 2 * steps
    lowest, highest = extent.mass[0] - margin, extent.mass[1] + margin
    blur = TAIL * np.hypot(r.sigma_w, r.broad_sigma)
    least_sigma, most_sigma = (np.sqrt(r.sigma_m**2 + var) for var in extent.var_m)
    widest = most_sigma / r.beta
    low, high, slope = (lowest - r.gamma) / r.beta, (highest - r.gamma) / r.beta, r.beta
    if r.each[0].curvature:
        ranges = lowest, highest, TAIL * most_sigma, extent.w[0] - blur, extent.w[1] + 0 * blur
        low, high, slope = np.transpose(list(map(_along_curve, r.each, *ranges)))

    precision = (slope / least_sigma) ** 2  # of the narrowest row
    if r.kappa.any():  # the cutoff pulls rows down, and narrows them: see `scales.resisted`
        variance = r.kappa**2 / precision
        x = np.log1p(variance * np.exp(r.kappa * high + r.ln_x0)) / variance
        x += np.maximum(r.tilt / r.kappa, 0)
        precision += r.kappa**2 * (x + _CUTOFF_ALLOWANCE)
        low = np.minimum(low, -r.ln_x0 / r.kappa) - widest**2 * (r.kappa - np.minimum(r.tilt, 0))
        high = (np.log(cutoff_reach(x, _DEPTH)) - r.ln_x0) / r.kappa
    else:
        high = high + TAIL * widest
    last = np.ceil(high / steps)
    span = BLOCK * np.ceil((last + 1 - (low - TAIL * widest) / steps) / BLOCK)

    # Frequencies are in units of pi / step. Nodes alias a row by 2 stride, which must clear
    # either the prior's band or the blur's.
    unit, var_w = TAIL / math.pi * steps, r.sigma_w**2
    band = np.exp2(np.ceil(np.log2(np.maximum(unit / np.sqrt(1 / precision + var_w), _LEAST_BAND))))
    clear = np.minimum(band + unit * np.sqrt(precision), unit * np.sqrt(precision + 1 / var_w))
    stride = np.ceil(clear / 2)
    below, above = last - extent.w[0] / steps, extent.w[1] / steps - (last - span)
    half = np.exp2(np.ceil(np.log2(np.maximum(below, above) + blur / steps + MARGIN)))

    affordable = (half * stride < _MOST_TAPS) & (half * band <= _MOST_FREQUENCIES) & (span > 0)
    affordable &= np.abs(r.tilt) * (np.abs(last) + span) * steps < -LN_TINY
    chosen = np.where(affordable, [last, span, stride, band, half], 0).astype(np.int64).T
    return np.ascontiguousarray(chosen[:, :3]), chosen[:, 3:]


def _along_curve(
    relation: Relation, lowest: float, highest: float, spread: float, v_min: float, w_max: float
) -> tuple[float, float, float]:
    """Return `reach`, with room for rows that widen as the curve flattens, or that return."""
    low, high, slope = reach(relation, lowest, highest, w_max)
    v = CURVE_SAMPLES
    return v[(relation.mass_at(v) > lowest - spread) & (v > v_min)].min(initial=low), high, slope


class PriorKey(NamedTuple):
    """A `tables.Table.prior`."""

    prior: InclinationPrior
    step: float
    band: int  # its highest frequency, in units of pi / step
    half: int  # columns to either side of zero


def _sample_prior(key: PriorKey) -> Floats:
    """Go by the Fourier transform of a quadrature rule, which never samples the singularity."""
    phases, depth = 2 * key.band, key.half * key.step
    # The rule's nodes are as close as the samples of the highest frequency, less a tenth.
    sigma = 0.9 * 2 * key.step / key.band / TRAPEZOID_STEP
    rule = inclination_rule(InclinationKey(key.prior, sigma, TAIL / sigma, depth))
    angle, weight = -math.pi / depth * rule.i, np.exp(rule.ln_weight) * (rule.i >= -depth)
    k = np.arange(key.half * key.band).reshape(-1, BLOCK)  # as a sum of two, to spare exp
    coarse, fine = (np.exp(1j * np.outer(part, angle)) for part in (k[:, 0], k[0]))
    spectrum = np.einsum("an,bn->ab", weight * coarse, fine)
    spectrum *= np.exp(SHARPENING / 2 * (math.pi * k / (key.half * phases)) ** 2)
    samples = phases * np.fft.irfft(spectrum.ravel(), 2 * key.half * phases)
    return np.ascontiguousarray(np.fft.fftshift(samples).reshape(-1, phases).T)


PRIORS = Plans(_sample_prior, lambda prior: prior.nbytes, 2**25)
