"""The grid method: `plans.Convolutions`, in tiles of four rows that stay in registers."""

from tfrkernels.numba.functions import SQRT_2PI, log, precise_exp, precise_scaled_tail
from tfrkernels.numba.lanes import (
    Lanes,
    absolute,
    any_greater,
    inlined,
    lane_max,
    lane_sum,
    load,
    maximum,
    spread,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.plans import BLOCK, TILE_ROWS, Z_REACH, Floats, Ints, Mask

_NEGLIGIBLE = 0.05  # of a row's noise


@inlined
def _fill(
    row: Floats,
    phi: Floats,
    mu: Floats,
    masses: Floats,
    weights: Floats,
    sigma: float,
    cumulative: bool,
) -> float:
    """Fill a row of F from its sources, and return its peak."""
    precision = 1 / sigma
    scale = 1.0 if cumulative else precision / SQRT_2PI
    peak = spread(0.0)
    for j in range(0, len(row), BLOCK):
        total, mean = spread(0.0), load(mu, (j,))
        for s in range(len(masses)):
            z = (mean - masses[s]) * precision
            g = where_greater(z, 0.0, 1.0, 0.0) if cumulative else spread(0.0)
            if any_greater(Z_REACH, absolute(z)):
                near = precise_exp(z * z * -0.5)
                if cumulative:
                    tail = near * precise_scaled_tail(z)
                    near = where_greater(z, 0.0, 1.0 - tail, tail)
                g = where_greater(Z_REACH, absolute(z), near, g)
            total = total + weights[s] * g
        total = total * scale * load(phi, (j,))
        store(row, (j,), total)
        peak = maximum(total, peak)
    highest: float = lane_max(peak)
    return highest


@inlined
def _support(row: Floats, least: float) -> tuple[int, int]:
    """Return the range of a row outside which it is at most `least`."""
    start, stop = 0, len(row)
    while start < stop and not any_greater(load(row, (start,)), least):
        start += BLOCK
    while start < stop and not any_greater(load(row, (stop - BLOCK,)), least):
        stop -= BLOCK
    while start < stop and row[start] <= least:
        start += 1
    while start < stop and row[stop - 1] <= least:
        stop -= 1
    return start, stop


@inlined
def _convolve(
    rows: Floats, start: int, stop: int, phases: Floats, column: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return a tile of the table. Each load of taps serves all four rows."""
    first = second = third = fourth = spread(0.0)
    stride, last = len(phases), rows.shape[1] - 1
    for phase in range(stride):
        shift = (last - stop + stride - phase) // stride
        j = last - phase - shift * stride
        while j >= start:
            taps = load(phases, (phase, column + shift))
            first = first + rows[0, j] * taps
            second = second + rows[1, j] * taps
            third = third + rows[2, j] * taps
            fourth = fourth + rows[3, j] * taps
            shift, j = shift + 1, j - stride
    return first, second, third, fourth


@kernel
def sum_tables(
    cumulative: Mask,
    first_source: Ints,
    source_mass: Floats,
    weights: Floats,
    demand: Floats,
    tile_spans: Ints,
    sigma: Floats,
    floor: Floats,
    phi: Floats,
    mu: Floats,
    source_weight: Floats,
    taps: Floats,
    relative_noise: float,
    rows: Floats,
    phases: Floats,
    tile: Floats,
    totals: Floats,
    untrusted: Mask,
    counter: Ints,
) -> None:
    """Fill `totals`, and mark `untrusted`. `rows`, `phases` and `tile` are this thread's scratch.

    ``phases[p, t]`` takes ``taps[t * stride + p]``, so that neighbouring columns read neighbouring
    taps. `tile` holds a tile of the table, and each of its rows' noise in a further column.
    """
    stride, n = len(phases), rows.shape[1]
    while True:
        k = claim(counter)
        if k >= len(totals):
            return
        for phase in range(stride):
            for t in range((taps.shape[1] - phase + stride - 1) // stride):
                phases[phase, t] = taps[k, t * stride + phase]
        total = error_m = error_w = spread(0.0)
        for top in range(0, len(cumulative), TILE_ROWS):
            start, stop = n, 0
            for r in range(TILE_ROWS):
                a, row = top + r, rows[r]
                first, last = first_source[a], first_source[a + 1]
                masses, shares = source_mass[first:last], source_weight[k, first:last]
                scatter = sigma[k, 1 if cumulative[a] else 0]
                peak = _fill(row, phi[k], mu[k], masses, shares, scatter, cumulative[a])
                tile[r, BLOCK] = floor[k] + relative_noise * peak + row[0] + row[n - 1]
                row_start, row_stop = _support(row, _NEGLIGIBLE * relative_noise * peak)
                if row_start < row_stop:
                    start, stop = min(start, row_start), max(stop, row_stop)

            left, right = tile_spans[top // TILE_ROWS, 0], tile_spans[top // TILE_ROWS, 1]
            for column in range(left - left % BLOCK, right, BLOCK):
                entries = _convolve(rows, start, stop, phases, column)
                for r in range(TILE_ROWS):
                    store(tile, (r, 0), entries[r])
                for r in range(TILE_ROWS):
                    a, entry = top + r, load(tile, (r, 0))
                    least = load(demand, (a, column)) * tile[r, BLOCK]
                    ln_entry = where_greater(entry, least, log(entry), 0.0)
                    total = total + ln_entry * load(weights, (0, a, column))
                    error_m = error_m + ln_entry * load(weights, (1, a, column))
                    error_w = error_w + ln_entry * load(weights, (2, a, column))
                    if any_greater(
                        where_greater(entry, least, 0.0, load(demand, (a, column))), 0.0
                    ):
                        for lane in range(BLOCK):
                            need = demand[a, column + lane]
                            trusted = tile[r, lane] > need * tile[r, BLOCK]
                            untrusted[k, a, column + lane] = need > 0 and not trusted
        totals[k, 0] = lane_sum(total)
        totals[k, 1] = lane_sum(error_m)
        totals[k, 2] = lane_sum(error_w)
