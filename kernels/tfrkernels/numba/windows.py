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
SCRATCH_ROWS = 10
_SHAPE, _TAPS, _WINDOW, _A, _B, _E, _Z, _FIRST, _SECOND, _FACTORS = range(SCRATCH_ROWS)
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
def _products(weights: Floats, values: Floats, count: int) -> tuple[float, int]:
    """Return the sum of the products, and where the largest is."""
    total, peak, place = spread(0.0), spread(-1.0), spread(0.0)
    for x in range(0, count, BLOCK):
        terms = load(weights, (x,)) * load(values, (x,))
        total, size = total + terms, absolute(terms)
        peak, place = maximum(size, peak), where_greater(size, peak, load(_RAMP, (0,)) + x, place)
    first = lane_min(where_greater(lane_max(peak), peak, count - 1.0, place))
    return lane_sum(total), min(int(first), count - 1)


@inlined
def _fill_shape(
    place: Floats, orders: Ints, series: Floats, length: int, scratch: Floats, out: Floats
) -> None:
    # Orders rise, so the last term has the highest of the first variable.
    _chebyshev(place[o.FIRST_SHAPE], orders[-1, 0], scratch[_FIRST])
    known = 0
    scratch[_SECOND, 0] = 1.0
    for n in range(len(orders)):
        if orders[n, 1] > known:
            known = orders[n, 1] + 3
            _chebyshev(place[o.SECOND_SHAPE], known, scratch[_SECOND])
        scratch[_FACTORS, n] = scratch[_FIRST, orders[n, 0]] * scratch[_SECOND, orders[n, 1]]
    for j in range(0, min(series.shape[1], length), BLOCK):
        store(out, (j,), _weighted_rows(scratch[_FACTORS], series, len(orders), j))


@inlined
def _columns(a: Floats, layer: Floats, band: Ints, rows: tuple[int, int], left: int) -> Lanes:
    """Return a block of ``a @ layer``, over the rows that are wanted and in its band."""
    top, bottom = max(rows[0], band[left, 0]), min(rows[1], band[left + BLOCK - 1, 1])
    return _weighted_rows(a[top:], layer[top:], max(bottom - top, 0), left)


@inlined
def _layers(place: float, z: Floats) -> tuple[int, int]:
    z[0] = 1.0
    return _window(place, 0.0, z) if place >= 0 else (0, 1)


@inlined
def _across(
    place: Floats, table: Floats, band: Ints, rows: tuple[int, int], scratch: Floats
) -> tuple[int, int, float]:
    """Fill b and e. Return their first column, how many count, and what was cut off."""
    first, layers = _layers(place[o.LAYER], scratch[_Z])
    left, count = _window(place[o.ACROSS], place[o.VAR_ACROSS], scratch[_B])
    for x in range(0, count, BLOCK):
        block = spread(0.0)
        for layer in range(layers):
            part = _columns(scratch[_A], table[first + layer], band, rows, left + x)
            block = block + scratch[_Z, layer] * part
        store(scratch, (_E, x), block)
    b, e = scratch[_B], scratch[_E]
    ends = abs(b[0] * e[0]) + abs(b[count - 1] * e[count - 1])
    return left, count, ends * (place[o.VAR_ACROSS] >= o.SAMPLED_FROM)


@inlined
def _across_by_taps(
    place: Floats,
    taps: Floats,
    table: Floats,
    band: Ints,
    rows: tuple[int, int],
    margin: int,
    scratch: Floats,
) -> tuple[int, int, float]:
    """Do as `_across`, from the first column whose band reaches the rows."""
    first, layers = _layers(place[o.LAYER], scratch[_Z])
    start, width = _window(place[o.ACROSS], place[o.VAR_ACROSS], scratch[_WINDOW])
    left, stop = max(start, 0), len(band) - BLOCK
    while left + 4 + BLOCK < stop and band[left + 4, 1] <= rows[0]:
        left += 4
    for j in range(max(left - start - width, 0), stop - start, BLOCK):
        store(scratch, (_TAPS, margin + j), _weighted_rows(scratch[_Z], taps[first:], layers, j))
    window, count, low, high = scratch[_WINDOW], stop - left, spread(0.0), spread(0.0)
    for x in range(0, count, BLOCK):
        at, block = margin + left - start + x, _columns(scratch[_A], table[0], band, rows, left + x)
        block = where_greater(count, load(_RAMP, (0,)) + x, block, 0.0)
        store(scratch, (_B, x), convolved(window, width, scratch[_TAPS], at))
        store(scratch, (_E, x), block)
        low = low + block * load(scratch, (_TAPS, at))
        high = high + block * load(scratch, (_TAPS, at + 1 - width))
    b, e = scratch[_B], scratch[_E]
    ends = abs(b[0] * e[0]) + abs(b[count - 1] * e[count - 1])
    if place[o.VAR_ACROSS] >= o.SAMPLED_FROM:
        ends += abs(window[0] * lane_sum(low)) + abs(window[width - 1] * lane_sum(high))
    return left, count, ends


@kernel
def sum_windows(
    places: Floats,
    kind: Ints,
    orders: Ints,
    shapes: Floats,
    taps: Floats,
    band: Ints,
    table: Floats,
    roughness: Floats,
    floor: Floats,
    margin: int,
    scratch: Floats,
    out: Floats,
    counter: Ints,
) -> None:
    """Fill `out`. `scratch` is this thread's, and zero: what is convolved keeps a `margin` so."""
    a, b, e = scratch[_A], scratch[_B], scratch[_E]
    while True:
        first = claim(counter) * GALAXIES_A_TASK
        if first >= len(kind):
            return
        for g in range(first, min(first + GALAXIES_A_TASK, len(kind))):
            place, shape = places[:, g], scratch[_SHAPE]
            start, width = _window(place[o.ALONG], place[o.VAR_ALONG], scratch[_WINDOW])
            top = min(max(start, 0), table.shape[1] - 1)
            bottom = min(start + width + shapes.shape[2] - 1, table.shape[1])
            rows = max(bottom - top, 0) if start <= top else 0
            _fill_shape(place, orders, shapes[kind[g]], top + rows - start, scratch, shape[margin:])
            for k in range(top, top + rows, BLOCK):
                store(a, (k,), convolved(scratch[_WINDOW], width, shape, margin + k - start))
            span = top, top + rows
            if taps.size:
                left, count, ends = _across_by_taps(place, taps, table, band, span, margin, scratch)
            else:
                left, count, ends = _across(place, table, band, span, scratch)

            total, largest = _products(b, e, count)
            c, rough = left + largest, spread(0.0)
            for k in range(top, top + rows, BLOCK):
                rough = rough + absolute(load(a, (k,))) * load(roughness, (c, k))
            at = min(max(largest + 1 - BLOCK // 2, 0), count - BLOCK)
            error = lane_sum(rough) + floor[c, top]
            for probe in range(len(PROBES)):
                error += abs(lane_sum(load(e, (at,)) * load(PROBES, (probe, 0))))
            stenciled = taps.size > 0 or place[o.VAR_ACROSS] < o.SAMPLED_FROM
            weight = lane_max(absolute(load(b, (at,)))) * stenciled
            out[0, g] = total
            out[1, g] = error * max(1 / abs(e[largest]), weight / abs(total)) + ends / abs(total)
