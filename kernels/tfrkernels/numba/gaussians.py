"""`optional.Gaussians` and `optional.Blurs`, with a block of a row's entries in the lanes."""

import math

import numpy as np

from tfrkernels.numba.functions import SQRT_2PI, quick_exp
from tfrkernels.numba.lanes import Lanes, inlined, lane_max, lane_min, load, maximum, spread, store
from tfrkernels.numba.launch import kernel
from tfrkernels.optional import BASIS, GAUSSIAN_DEPTH, LN_LEAST_GAUSSIAN, Blurs, Gaussians
from tfrkernels.plans import BLOCK, Floats

_RAMP = np.arange(float(BLOCK))


@inlined
def _gaussian(distance: Lanes, sharpness: float) -> Lanes:
    return quick_exp(maximum(-sharpness * distance * distance, LN_LEAST_GAUSSIAN))


@inlined
def _weighed(weights: Floats, values: Floats, at: int, pitch: int) -> Lanes:
    """Return the weighted sum of blocks that lie `pitch` apart."""
    even, odd, count = spread(0.0), spread(0.0), len(weights)  # two chains run side by side
    for j in range(0, count - 1, 2):
        even = even + weights[j] * load(values, (at + pitch * j,))
        odd = odd + weights[j + 1] * load(values, (at + pitch * (j + 1),))
    if count % 2:
        even = even + weights[count - 1] * load(values, (at + pitch * (count - 1),))
    return even + odd


@inlined
def _within(centres: Floats, middle: float, reach: float) -> tuple[int, int]:
    """Return the nodes from the first to the last within reach of a place."""
    first, stop = len(centres), 0
    for j in range(len(centres)):  # without a branch, so that the compiler vectorises it
        near = abs(centres[j] - middle) <= reach
        first, stop = min(first, j if near else len(centres)), max(stop, j + 1 if near else 0)
    return first, stop


@inlined
def _negligible(weights: Floats) -> int:
    """Return how many of the first weights are so, beside the one in the middle."""
    least, count = abs(weights[len(weights) // 2]) * math.exp(-GAUSSIAN_DEPTH), 0
    while abs(weights[count]) < least:
        count += 1
    return count


@kernel
def sum_gaussians(batch: Gaussians, terms: Floats, out: Floats) -> None:
    """Fill `out`. `terms` is scratch, with a block for each node."""
    for row in range(len(batch.centres)):
        skipped, sharpness = _negligible(batch.weights[row]), 0.5 / batch.variances[row]
        centres, weights = batch.centres[row, skipped:], batch.weights[row, skipped:]
        peak, lowest = math.sqrt(sharpness / math.pi), math.inf
        for j in range(len(centres)):
            lowest = min(lowest, centres[j])
        for k in range(0, len(batch.places), BLOCK):
            places = load(batch.places, (k,))
            low, high = lane_min(places), lane_max(places)
            beyond = math.sqrt(max(lowest - high, 0.0) ** 2 + GAUSSIAN_DEPTH / sharpness)
            first, stop = _within(centres, (low + high) / 2, (high - low) / 2 + beyond)
            near, own = centres[first:stop], weights[first:stop]
            for j in range(len(near)):
                store(terms, (BLOCK * j,), own[j] * _gaussian(places - near[j], sharpness))
            for layer in range(len(out)):
                shares = batch.layers[layer, skipped + first : skipped + stop]
                total = _weighed(shares, terms, 0, BLOCK)
                store(out, (layer, row, k), peak * total)


@inlined
def _blend(lines: Floats, place: float, start: int, stop: int, z: Floats, line: Floats) -> None:
    """Fill part of the line at a place among the lines."""
    stencil, first = spread(0.0), math.floor(place) + 1 - BLOCK // 2
    for power in range(BLOCK - 1, -1, -1):
        stencil = stencil * (place - math.floor(place) - 0.5) + load(BASIS, (power, 0))
    store(z, (0,), stencil)
    used, length = z[max(-first, 0) : max(min(len(lines) - first, BLOCK), 0)], lines.shape[1]
    for k in range(start - start % BLOCK, stop, BLOCK):  # each line follows the last in memory
        store(line, (k,), _weighed(used, lines[0], max(first, 0) * length + k, length))


@kernel
def blur_rows(batch: Blurs, stretches: int, weights: Floats, line: Floats, out: Floats) -> None:
    """Fill `out`. `line` is scratch, and so is `weights`, with a block more than the stretches."""
    pitch, source = batch.pitch, line if len(batch.lines) > 1 else batch.lines[0]
    for row in range(len(out)):
        centre, sigma = batch.centres[row], math.sqrt(batch.variances[row])
        reach = math.sqrt(2 * GAUSSIAN_DEPTH) * sigma
        first = math.ceil(min(max(centre - reach, 0.0), stretches))
        count = max(math.ceil(max(min(centre + reach, stretches), 0.0)) - first, 0)
        if len(batch.lines) > 1 and count:
            stop = pitch * (first + count - 1) + batch.n
            _blend(batch.lines, batch.layers[row], pitch * first, stop, weights, line)
        for x in range(0, count, BLOCK):
            store(
                weights, (x,), _gaussian(load(_RAMP, (0,)) + (first + x - centre), 0.5 / sigma**2)
            )
        for k in range(0, batch.n, BLOCK):
            total = _weighed(weights[:count], source, pitch * first + k, pitch)
            store(out, (row, k), total * (1 / (SQRT_2PI * sigma)))
