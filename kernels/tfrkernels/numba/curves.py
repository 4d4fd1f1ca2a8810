"""The grid method from parameters: each of `tables.Curves` is expanded where it is summed."""

import math

from tfrkernels import tables
from tfrkernels.numba.functions import SQRT_2PI, precise_exp
from tfrkernels.numba.grid import LANES, MU, PHI, SPARE, TAPS, GridArrays, Lattice, sum_table
from tfrkernels.numba.lanes import inlined, lane_max, load, maximum, minimum, spread, store
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.plans import BLOCK, Floats, Ints, Mask
from tfrkernels.tables import LN_HUGE, LN_TINY, RELATIVE_NOISE, SHARPENING, TAIL

TAPS_AT_ONCE = 2 * BLOCK  # enough independent sums to hide a multiply-add's latency


@inlined
def _sample_curve(
    scratch: Floats, scalars: Floats, mean: Floats, n: int, last: float, spacing: float
) -> float:
    """Fill phi and mu on n nodes that end at `last`, and return the peak of phi."""
    peak = spread(0.0)
    for j in range(0, n, BLOCK):
        v = (load(LANES, (0,)) + (j + 1 - n)) * spacing + last
        ln_cutoff = v * scalars[tables.KAPPA] + scalars[tables.LN_X0]
        cutoff = precise_exp(minimum(maximum(ln_cutoff, LN_TINY), LN_HUGE))
        phi = precise_exp(maximum(v * scalars[tables.TILT] - cutoff, LN_TINY))
        mu = spread(0.0)
        for power in range(len(mean)):
            mu = mu * v + mean[power]
        store(scratch, (PHI, j), phi)
        store(scratch, (MU, j), mu)
        peak = maximum(phi, peak)
    highest: float = lane_max(peak)
    return highest


@inlined
def _add_taps(
    scratch: Floats,
    offsets: Ints,
    prior: Floats,
    first: int,
    lattice: Lattice,
    fraction: float,
    sigma: float,
) -> None:
    """Add the prior from column `first` on, blurred by a Gaussian of `sigma` samples."""
    phases, (_, stride, node_skip, width) = len(prior), lattice
    # A wide Gaussian needs only every few samples, for its aliases to miss the prior's band.
    skip = max(1, int(2 * math.pi / (math.pi / 2 + TAIL / sigma)))
    reach = math.ceil(TAIL * sigma)
    count = (2 * reach + phases - 1) // skip + 1
    for d in range(count):
        sample = phases * first + d * skip - reach
        offsets[d] = sample % phases * prior.shape[1] + sample // phases
    height = fraction * skip * node_skip / (sigma * SQRT_2PI * stride)
    for phase in range(stride):
        centre = reach + phases * phase / stride
        for d in range(0, count, BLOCK):
            z = ((load(LANES, (0,)) + d) * skip - centre) * (1 / sigma)
            store(scratch, (SPARE, d), precise_exp(maximum(z * z * -0.5, LN_TINY)) * height)
        for t in range(0, width, TAPS_AT_ONCE):
            at = phase * width + t
            left, right = load(scratch, (TAPS, at)), load(scratch, (TAPS, at + BLOCK))
            for d in range(count):
                left = left + scratch[SPARE, d] * load(prior, (0, offsets[d] + t))
                right = right + scratch[SPARE, d] * load(prior, (0, offsets[d] + t + BLOCK))
            store(scratch, (TAPS, at), left)
            store(scratch, (TAPS, at + BLOCK), right)


@kernel
def sum_curves(
    grid: GridArrays,
    step: float,
    first_column: int,
    prior: Floats,
    rows: Ints,
    scalars: Floats,
    means: Floats,
    blurs: Floats,
    lattices: Ints,
    scratch: Floats,
    offsets: Ints,
    sums: Floats,
    untrusted: Mask,
    counter: Ints,
) -> None:
    """Fill the `rows` of `sums`, and mark `untrusted`, which has only those rows."""
    while True:
        task = claim(counter)
        if task >= len(rows):
            return
        k = rows[task]
        last, span = lattices[k, tables.LAST], lattices[k, tables.SPAN]
        stride, skip = lattices[k, tables.STRIDE], lattices[k, tables.SKIP]
        n = span * stride // (skip * BLOCK) * BLOCK
        width = -(-(span + untrusted.shape[2]) // TAPS_AT_ONCE) * TAPS_AT_ONCE
        lattice = n, stride, skip, width

        peak = _sample_curve(scratch, scalars[k], means[k], n, last * step, step * skip / stride)
        for t in range(0, stride * width, BLOCK):
            store(scratch, (TAPS, t), spread(0.0))
        first = prior.shape[1] // 2 + first_column - last
        for c in range(blurs.shape[1]):
            sigma = math.sqrt(blurs[k, c, 1] * (len(prior) / step) ** 2 + SHARPENING)
            _add_taps(scratch, offsets, prior, first, lattice, blurs[k, c, 0], sigma)
        floor = tables.FLOOR * peak * (1 + 1 / scalars[k, tables.SIGMA_PLAIN])
        mask = untrusted[task]
        sum_table(grid, lattice, scalars[k], floor, RELATIVE_NOISE, scratch, offsets, sums[k], mask)
