"""`optional.Windows`, a galaxy at a time, with neighbouring entries in the lanes."""

import math

import numpy as np

from tfrkernels import optional as o
from tfrkernels.numba.functions import SQRT_2PI, precise_exp
from tfrkernels.numba.lanes import (
    Lanes,
    absolute,
    inlined,
    lane_max,
    lane_min,
    lane_sum,
    load,
    maximum,
    spread,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.optional import BASIS, PROBES
from tfrkernels.plans import BLOCK, Floats, Ints

GALAXIES_A_TASK = 128
SCRATCH_ROWS = 7
_SHAPE, _WINDOW, _ALONG, _ACROSS, _FIRST, _SECOND, _FACTORS = range(SCRATCH_ROWS)
_RAMP = np.arange(float(BLOCK))


@inlined
def _window(place: float, variance: float, weights: Floats) -> tuple[int, int]:
    """Fill whole blocks of `weights`, and return the first node and how many count."""
    cell = math.floor(place)
    if variance >= o.SAMPLED_FROM:
        sigma = math.sqrt(variance)
        half = math.ceil(o.REACH * sigma)
        for j in range(0, 2 * half, BLOCK):
            z = (load(_RAMP, (0,)) + (cell + 1 - half + j - place)) * (1 / sigma)
            density = precise_exp(maximum(-0.5 * z * z, -600.0)) * (1 / (sigma * SQRT_2PI))
            store(weights, (j,), density)
        store(weights, (2 * half,), spread(0.0))
        return cell + 1 - half, 2 * half
    mean = place - cell - 0.5
    before, moment, total = 1.0, mean, load(BASIS, (0, 0))
    for power in range(1, BLOCK):
        total = total + moment * load(BASIS, (power, 0))
        before, moment = moment, mean * moment + power * variance * before
    store(weights, (0,), total)
    return cell + 1 - BLOCK // 2, BLOCK


@inlined
def _weighted_rows(weights: Floats, rows: Floats, count: int, column: int) -> Lanes:
    """Return ``weights[:count] @ rows[:count, column : column + BLOCK]``, in two chains."""
    even = odd = spread(0.0)
    for k in range(0, count - 1, 2):
        even = even + weights[k] * load(rows, (k, column))
        odd = odd + weights[k + 1] * load(rows, (k + 1, column))
    if count % 2:
        even = even + weights[count - 1] * load(rows, (count - 1, column))
    return even + odd


@inlined
def _chebyshev(x: float, degree: int, out: Floats) -> None:
    before, current = x, 1.0
    for order in range(degree + 1):
        out[order], before, current = current, current, 2 * x * current - before


@inlined
def convolved(weights: Floats, count: int, shape: Floats, at: int) -> Lanes:
    """Return the sum of ``weights[j] * shape[at - j :]``. An odd count takes one weight more."""
    even = odd = spread(0.0)
    for j in range(0, count, 2):
        even = even + weights[j] * load(shape, (at - j,))
        odd = odd + weights[j + 1] * load(shape, (at - j - 1,))
    return even + odd


@inlined
def _largest_product(weights: Floats, values: Floats, count: int) -> int:
    peak, place = spread(-1.0), spread(0.0)
    for x in range(0, count, BLOCK):
        size = absolute(load(weights, (x,)) * load(values, (x,)))
        peak, place = maximum(size, peak), where_greater(size, peak, load(_RAMP, (0,)) + x, place)
    return int(lane_min(where_greater(lane_max(peak), peak, count - 1.0, place)))


@kernel
def sum_windows(
    places: Floats,
    kind: Ints,
    first_layer: Ints,
    blend: Floats,
    orders: Ints,
    shapes: Floats,
    table: Floats,
    roughness: Floats,
    floor: Floats,
    margin: int,
    scratch: Floats,
    out: Floats,
    counter: Ints,
) -> None:
    """Fill `out`. `scratch` is this thread's, and zero: a shape has `margin` zeros either side."""
    shape, weights, a, e = scratch[_SHAPE], scratch[_WINDOW], scratch[_ALONG], scratch[_ACROSS]
    factors, degrees = scratch[_FACTORS], (0, 0)
    for n in range(len(orders)):
        degrees = max(degrees[0], orders[n, 0]), max(degrees[1], orders[n, 1])
    while True:
        first = claim(counter) * GALAXIES_A_TASK
        if first >= len(kind):
            return
        for g in range(first, min(first + GALAXIES_A_TASK, len(kind))):
            start, count = _window(places[o.ALONG, g], places[o.VAR_ALONG, g], weights)
            top = min(max(start, 0), table.shape[1] - 1)
            bottom = min(start + count + shapes.shape[2] - 1, table.shape[1])
            rows = max(bottom - top, 0) if start <= top else 0
            _chebyshev(places[o.FIRST_SHAPE, g], degrees[0], scratch[_FIRST])
            _chebyshev(places[o.SECOND_SHAPE, g], degrees[1], scratch[_SECOND])
            for n in range(len(orders)):
                factors[n] = scratch[_FIRST, orders[n, 0]] * scratch[_SECOND, orders[n, 1]]
            for j in range(0, min(shapes.shape[2], top + rows - start), BLOCK):
                store(
                    shape, (margin + j,), _weighted_rows(factors, shapes[kind[g]], len(orders), j)
                )
            blocks = range(top, top + rows, BLOCK)
            for k in blocks:
                store(a, (k,), convolved(weights, count, shape, margin + k - start))

            left, count = _window(places[o.ACROSS, g], places[o.VAR_ACROSS, g], weights)
            total = spread(0.0)
            for x in range(0, count, BLOCK):
                block = spread(0.0)
                for layer in range(blend.shape[1]):
                    share = blend[g, layer]
                    if share:
                        part = table[first_layer[g] + layer, top:]
                        block = block + share * _weighted_rows(a[top:], part, rows, left + x)
                store(e, (x,), block)
                total = total + block * load(weights, (x,))

            largest = _largest_product(weights, e, count)
            c, rough = left + largest, spread(0.0)
            for k in blocks:
                rough = rough + absolute(load(a, (k,))) * load(roughness, (c, k))
            stencil = load(e, (min(max(largest + 1 - BLOCK // 2, 0), count - BLOCK),))
            error = lane_sum(rough) + floor[c, top]
            for probe in range(len(PROBES)):
                error += abs(lane_sum(stencil * load(PROBES, (probe, 0))))
            out[0, g], out[1, g] = lane_sum(total), error / abs(e[c - left])
            if places[o.VAR_ACROSS, g] >= o.SAMPLED_FROM:
                ends = abs(weights[0] * e[0]) + abs(weights[count - 1] * e[count - 1])
                out[1, g] += ends / abs(out[0, g])
