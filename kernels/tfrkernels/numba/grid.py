"""The grid method: `plans.Convolutions`, two rows at a time, from where they are not negligible.

A cumulative row differs from the next only around its own mass. So that difference is convolved,
and added to the next row of the table.
"""

import math

import numpy as np

from tfrkernels.numba.functions import SQRT_2PI, log, precise_exp, precise_scaled_tail
from tfrkernels.numba.lanes import (
    absolute,
    any_greater,
    inlined,
    lane_max,
    lane_min,
    lane_sum,
    load,
    maximum,
    outlined,
    spread,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.plans import BLOCK, TILE_ROWS, Z_REACH, Floats, Ints, Mask

# Rows of a thread's scratch. TAPS holds one phase of the lattice after another, so that
# neighbouring columns read neighbouring taps. LEVEL is the latest cumulative row of F, and CARRY
# that of the table. BOUNDS has the extremes of mu in each block.
PHI, MU, TAPS, SPARE, LEVEL, CARRY, BOUNDS, SUMS, ROWS = range(9)
ENTRIES = ROWS + 2
SCRATCH_ROWS = ENTRIES + 2

LANES = np.arange(float(BLOCK))
_NEGLIGIBLE = 0.05  # of a row's noise
_PHI_IS_ONE = 8.3  # beyond this z, to the last bit

# The cumulative, source_mass, weights, demand and tile_spans of a `plans.Grid`.
GridArrays = tuple[Mask, Floats, Floats, Floats, Ints]
# The nodes, the taps from one column to the next and from one node to the next, and the room for
# each phase of the taps.
Lattice = tuple[int, int, int, int]


@inlined
def _nodes_between(bounds: Floats, n: int, low: float, high: float) -> tuple[int, int]:
    """Return the range of whole blocks outside which mu is not between two masses."""
    start, stop = 0, n // BLOCK
    while start < stop and (bounds[2 * start] > high or bounds[2 * start + 1] < low):
        start += 1
    while start < stop and (bounds[2 * stop - 2] > high or bounds[2 * stop - 1] < low):
        stop -= 1
    return start * BLOCK, stop * BLOCK


@inlined
def _fill(
    scratch: Floats, row: int, nodes: tuple[int, int], mass: float, sigma: float, cumulative: bool
) -> float:
    """Fill part of a row with F, or a cumulative one with its rise. Return F's peak there."""
    precision, peak = 1 / sigma, spread(0.0)
    for j in range(nodes[0], nodes[1], BLOCK):
        z, value = (load(scratch, (MU, j)) - mass) * precision, load(scratch, (PHI, j))
        if not cumulative:
            gaussian = precise_exp(z * z * -0.5) * (precision / SQRT_2PI)
            value = where_greater(Z_REACH, absolute(z), value * gaussian, 0.0)
            store(scratch, (row, j), value)
        else:
            if any_greater(_PHI_IS_ONE, z):
                tail = precise_exp(z * z * -0.5) * precise_scaled_tail(z)
                tail = where_greater(Z_REACH, absolute(z), tail, 0.0)
                value = value * where_greater(z, 0.0, 1.0 - tail, tail)
            store(scratch, (row, j), value - load(scratch, (LEVEL, j)))
            store(scratch, (LEVEL, j), value)
        peak = maximum(value, peak)
    highest: float = lane_max(peak)
    return highest


@inlined
def _support(row: Floats, start: int, stop: int, least: float) -> tuple[int, int]:
    """Narrow a range of whole blocks to where a row exceeds `least`."""
    while start < stop and not any_greater(load(row, (start,)), least):
        start += BLOCK
    while start < stop and not any_greater(load(row, (stop - BLOCK,)), least):
        stop -= BLOCK
    if start == stop:
        return start, stop
    first = lane_min(where_greater(load(row, (start,)), least, load(LANES, (0,)), BLOCK))
    last = lane_max(where_greater(load(row, (stop - BLOCK,)), least, load(LANES, (0,)), 0.0))
    return start + int(first), stop - BLOCK + int(last) + 1


@inlined
def _convolve(
    scratch: Floats, offsets: Ints, start: int, stop: int, column: int, cumulative: bool
) -> None:
    """Fill a block of both rows of entries. Each load of taps serves the two."""
    first = second = spread(0.0)
    # Counting from zero spares Numba's checks for negative indices.
    at, lower, upper = offsets[start:], scratch[ROWS, start:], scratch[ROWS + 1, start:]
    for j in range(stop - start):
        taps = load(scratch, (TAPS, at[j] + column))
        first = first + lower[j] * taps
        second = second + upper[j] * taps
    if cumulative:
        second = second + load(scratch, (CARRY, column))
        first = first + second
        store(scratch, (CARRY, column), first)
    store(scratch, (ENTRIES, column), first)
    store(scratch, (ENTRIES + 1, column), second)


@inlined
def _add_row(
    grid: GridArrays, a: int, entries: Floats, noise: float, sums: Floats, untrusted: Mask
) -> None:
    """Add a row's trusted entries to the sums, and mark and count the others."""
    _, _, weights, demand, spans = grid
    left, right = spans[a // TILE_ROWS, 0] // BLOCK * BLOCK, spans[a // TILE_ROWS, 1]
    for column in range(left, right, BLOCK):
        entry, need = load(entries, (column,)), load(demand, (a, column))
        if not any_greater(need, 0.0):
            store(entries, (column,), need)
            continue
        if any_greater(where_greater(entry, need * noise, 0.0, need), 0.0):
            for b in range(column, column + BLOCK):
                if demand[a, b] > 0 and not entries[b] > demand[a, b] * noise:
                    untrusted[a, b], entries[b] = True, 1.0
                    sums[3] += 1
            entry = load(entries, (column,))
        store(entries, (column,), where_greater(entry, 0.0, log(entry), 0.0))
    total = error_m = error_w = spread(0.0)  # in a loop of their own, they stay in registers
    for column in range(left, right, BLOCK):
        ln_entry = load(entries, (column,))
        total = total + ln_entry * load(weights, (0, a, column))
        error_m = error_m + ln_entry * load(weights, (1, a, column))
        error_w = error_w + ln_entry * load(weights, (2, a, column))
    sums[0] += lane_sum(total)
    sums[1] += lane_sum(error_m)
    sums[2] += lane_sum(error_w)


@inlined
def _prepare(scratch: Floats, offsets: Ints, lattice: Lattice) -> None:
    """Find each node's taps for the first column, bound mu, and clear what accumulates."""
    n, stride, skip, width = lattice
    phase = shift = 0
    for j in range(n - 1, -1, -1):
        offsets[j] = phase * width + shift
        phase += skip
        if phase >= stride:
            phase, shift = phase - stride, shift + 1
    for j in range(0, n, BLOCK):
        scratch[BOUNDS, 2 * j // BLOCK] = lane_min(load(scratch, (MU, j)))
        scratch[BOUNDS, 2 * j // BLOCK + 1] = lane_max(load(scratch, (MU, j)))
        store(scratch, (LEVEL, j), spread(0.0))
    for column in range(width):
        scratch[CARRY, column] = 0.0


@outlined
def sum_table(
    grid: GridArrays,
    lattice: Lattice,
    sigmas: Floats,
    floor: float,
    relative_noise: float,
    scratch: Floats,
    offsets: Ints,
    sums: Floats,
    untrusted: Mask,
) -> None:
    """Sum the table of the PHI, MU and TAPS in `scratch`, and count its untrusted entries."""
    kinds, masses, _, demand, spans = grid
    n = lattice[0]
    _prepare(scratch, offsets, lattice)
    own = scratch[SUMS]  # threads would contend for a cache line that holds two vectors' sums
    store(own, (0,), spread(0.0))
    level_mass, level_peak = math.inf, 0.0
    for top in range(len(kinds) - 2, -1, -2):
        cumulative = kinds[top]
        sigma = sigmas[1 if cumulative else 0]
        high = level_mass + _PHI_IS_ONE * sigma if cumulative else masses[top + 1] + Z_REACH * sigma
        nodes = _nodes_between(scratch[BOUNDS], n, masses[top] - Z_REACH * sigma, high)
        start, stop = n, 0
        for r in range(1, -1, -1):
            peak = _fill(scratch, ROWS + r, nodes, masses[top + r], sigma, cumulative)
            if cumulative:
                level_mass, level_peak = masses[top + r], max(level_peak, peak)
                peak, ends = level_peak, scratch[LEVEL, 0] + scratch[LEVEL, n - 1]
            else:
                ends = scratch[ROWS + r, 0] if nodes[0] == 0 < nodes[1] else 0.0
                ends += scratch[ROWS + r, n - 1] if nodes[0] < n == nodes[1] else 0.0
            scratch[SPARE, r] = floor + relative_noise * peak + ends
            least = _NEGLIGIBLE * relative_noise * peak
            row_start, row_stop = _support(scratch[ROWS + r], nodes[0], nodes[1], least)
            if row_start < row_stop:
                start, stop = min(start, row_start), max(stop, row_stop)

        tile = top // TILE_ROWS
        left, right = spans[tile, 0], spans[tile, 1]
        while tile > 0 and kinds[tile * TILE_ROWS - 1]:  # lower limits will build on these entries
            tile -= 1
            left, right = min(left, spans[tile, 0]), max(right, spans[tile, 1])
        for column in range(left - left % BLOCK, right, BLOCK):
            needs = load(demand, (top, column)) + load(demand, (top + 1, column))
            if cumulative or any_greater(needs, 0.0):
                _convolve(scratch, offsets, start, stop, column, cumulative)
        for r in range(2):
            _add_row(grid, top + r, scratch[ENTRIES + r], scratch[SPARE, r], own, untrusted)
    for k in range(len(sums)):
        sums[k] = own[k]


@kernel
def sum_convolutions(
    grid: GridArrays,
    sigma: Floats,
    floor: Floats,
    phi: Floats,
    mu: Floats,
    taps: Floats,
    stride: int,
    relative_noise: float,
    scratch: Floats,
    offsets: Ints,
    sums: Floats,
    untrusted: Mask,
    counter: Ints,
) -> None:
    """Fill `sums` and mark `untrusted`, as `sum_table` does, for each vector."""
    n, width = phi.shape[1], taps.shape[1] // stride + 1
    while True:
        k = claim(counter)
        if k >= len(sums):
            return
        for j in range(n):
            scratch[PHI, j], scratch[MU, j] = phi[k, j], mu[k, j]
        for t in range(taps.shape[1]):
            scratch[TAPS, t % stride * width + t // stride] = taps[k, t]
        lattice = n, stride, 1, width
        sum_table(
            grid,
            lattice,
            sigma[k],
            floor[k],
            relative_noise,
            scratch,
            offsets,
            sums[k],
            untrusted[k],
        )
