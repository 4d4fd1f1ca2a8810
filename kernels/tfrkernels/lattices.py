"""The lattice on which each of `tables.Curves` convolves to `tables.RELATIVE_NOISE`.

This one rule serves every backend, and is written so that Numba can compile it. The prior is cut
off at a frequency that no row has, once blurred. So nothing needs to resolve a small blur, or the
edge-on peak. A range that proves too short shows in the rows' noise.
"""

import math

import numpy as np

from tfrkernels import tables
from tfrkernels.plans import BLOCK, Floats, Ints
from tfrkernels.tables import LN_HUGE, LN_TINY, MARGIN, TAIL

_DEPTH = TAIL**2 / 2  # e-folds
# Near X = 1 the cutoff is no Gaussian. Counting it as this much higher covers its slower spectrum.
_CUTOFF_ALLOWANCE = 6.0
_LEAST_BAND = 2.0  # enough for most vectors, which then share one prior
_BANDS_AN_OCTAVE = 4  # above that. Each must be a whole number of the prior's phases
_PHASE_COST = 0.07  # of a phase of taps, beside the rows and convolutions for one node a step
_MOST_SKIPPED = 4  # at that cost, finer fractions of a step never pay
_MOST_TAPS, _MOST_FREQUENCIES = 2**20, 2**13  # beyond these, the direct method is quicker


def fill_lattices(
    scalars: Floats,
    means: Floats,
    blurs: Floats,
    lattices: Ints,
    steps: Floats,
    reaches: Floats,
    widths: tuple[float, float],
) -> None:
    """Fill `lattices`, but for the vectors that are too sharp.

    The first four arguments are a `tables.Curves`. `reaches` is (3, batch): the v of the lowest
    row and of the highest, and mu's steepest slope between. `widths` bounds the galaxies' w.
    """
    for k in range(len(steps)):
        step, low, high = steps[k], reaches[0, k], reaches[1, k]
        tilt, kappa = scalars[k, tables.TILT], scalars[k, tables.KAPPA]
        precision = (reaches[2, k] / scalars[k, tables.SIGMA_PLAIN]) ** 2  # of the narrowest row
        widest = scalars[k, tables.SIGMA_CUMULATIVE] / means[k, -2]
        if kappa:
            # The cutoff pulls the highest row's peak to X = x, a Lambert's W(y) < ln(1 + y).
            ln_x0, variance = scalars[k, tables.LN_X0], kappa**2 / precision
            x = math.log1p(variance * math.exp(min(kappa * high + ln_x0, LN_HUGE))) / variance
            x += max(tilt / kappa, 0.0)
            precision += kappa**2 * (x + _CUTOFF_ALLOWANCE)
            low = min(low, -ln_x0 / kappa) - widest**2 * (kappa - min(tilt, 0.0))
            # There X^x exp(-X) has fallen by the depth.
            high = (math.log(x + math.sqrt(2 * _DEPTH * x) + _DEPTH) - ln_x0) / kappa
        else:
            high += TAIL * widest

        # Frequencies are in units of pi / step. Nodes alias a row by 2 stride / skip, which must
        # clear either the prior's band or the blur's.
        unit, var_w = TAIL / math.pi * step, blurs[k, 0, 1]
        band = max(unit / math.sqrt(1 / precision + var_w), _LEAST_BAND)
        rung = 2 ** np.floor(math.log2(band)) / _BANDS_AN_OCTAVE
        band = rung * np.ceil(band / rung)
        clear = min(band + unit * math.sqrt(precision), unit * math.sqrt(precision + 1 / var_w))
        stride, skip = math.inf, 1.0
        for other in range(1, _MOST_SKIPPED + 1):
            phases = np.ceil(max(clear / 2, 1.0) * other)
            if phases * (1 / other + _PHASE_COST) < stride * (1 / skip + _PHASE_COST):
                stride, skip = phases, float(other)

        last = np.ceil(high / step)
        blocks = np.ceil((last + 1 - (low - TAIL * widest) / step) * stride / (skip * BLOCK))
        span = np.ceil(BLOCK * blocks * skip / stride)
        furthest = max(last - widths[0] / step, widths[1] / step - last + span, 0.0)
        half = 2 ** np.ceil(math.log2(furthest + TAIL * math.sqrt(blurs[k, -1, 1]) / step + MARGIN))

        in_range = span > 0 and abs(tilt) * (abs(last) + span) * step < -LN_TINY
        if in_range and half * stride < _MOST_TAPS and half * band <= _MOST_FREQUENCIES:
            for column, value in enumerate((last, span, stride, skip, 2 * band, half)):
                lattices[k, column] = value
