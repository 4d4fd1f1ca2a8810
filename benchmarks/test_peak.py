"""How near each hot loop comes to the core's rate of vector arithmetic.

An operation is one arithmetic instruction on a block of lanes, counted from the kernels' source.
The peak is that of a loop of independent multiply-adds, timed in turn with the kernels.
"""

import dataclasses
import statistics
import time

import numpy as np
from numba import njit

from tfrcore.benchmark.cases import Case, proposals
from tfrkernels import plans, tables
from tfrkernels.numba import NumbaBackend
from tfrkernels.numba.lanes import lane_sum, load

SCAN = {False: 9, True: 11}  # both passes over a node, in a plain and in a cumulative block
TERM, TAIL = 14, 38  # a term that counts, and its Phi where that is not 1
FILL, GAUSSIAN, PRECISE_TAIL, LOGARITHM = 9, 20, 31, 25


@njit
def multiply_adds(x, count):
    a = b = c = d = e = f = step = load(x, (0,))
    a, b, c, d, e = a + 1.0, b + 2.0, c + 3.0, d + 4.0, e + 5.0
    for _ in range(count // 6):
        a, b, c = a * step + step, b * step + step, c * step + step
        d, e, f = d * step + step, e * step + step, f * step + step
    return lane_sum(a + b + c + d + e + f)


def planned(method, entry, monkeypatch):
    """Return the arguments that the backend gets for 16 copies of a typical vector."""
    calls, original = [], getattr(NumbaBackend, entry)
    with monkeypatch.context() as patch:
        patch.setattr(NumbaBackend, entry, lambda s, *a: calls.append(a) or original(s, *a))
        like = Case(method=method).likelihood()
        like(np.tile(next(proposals("dual", like.names, 1)), (16, 1)))
    return calls[0]


def in_peak_operations(benchmark, *calls):
    """Return the time of each call for one vector, in operations at the peak rate."""
    x, count, times = np.full(plans.BLOCK, 0.5), 600_000, []

    def each():
        marks = [time.perf_counter()]
        for call in (lambda: multiply_adds(x, count), *calls):
            call()
            marks.append(time.perf_counter())
        times.append(np.diff(marks))

    benchmark.pedantic(each, rounds=60, warmup_rounds=2)
    peak = statistics.median(row[0] for row in times)
    gigaflops = 2e-9 * plans.BLOCK * count / peak
    return gigaflops, *np.median([row[1:] / row[0] for row in times], axis=0) * count / 16


def test_direct(benchmark, report, monkeypatch):
    points, batch = planned("direct", "totals", monkeypatch)
    s, nodes = batch.scalars[0], batch.nodes[slice(*batch.spans[0, 0])].T
    operations = 0
    for mass, w, cumulative in zip(points.mass, points.w, points.cumulative.tolist(), strict=True):
        _, falloff, offset, ln_weight = nodes[:, nodes[plans.U] >= w.min() - s[plans.V_MAX], None]
        z = (s[plans.BETA] * w + offset - mass) / np.sqrt(s[plans.VAR_M])
        bound = ln_weight - np.exp(s[plans.KAPPA] * w + s[plans.LN_X0]) * falloff
        bound -= (np.minimum(z, 0) if cumulative else z) ** 2 / 2
        live = (bound - bound.max(axis=0) > -s[plans.DEPTH]).any(axis=1)
        operations += SCAN[cumulative] * len(z) + TERM * live.sum()
        operations += TAIL * cumulative * (live & (z.min(axis=1) < 5.7)).sum()
    peak, spent = in_peak_operations(benchmark, lambda: NumbaBackend(1).totals(points, batch))
    report(16, f"sums {operations / spent:.0%} of {peak:.0f} GFLOP/s")


def test_grid(benchmark, report, monkeypatch):
    ((table, rows),), batch = planned("grid", "table_totals", monkeypatch)
    grid, (last, span, stride, skip) = table.grid, batch.lattices[0, : tables.PHASES]
    sigma, tilt, kappa, ln_x0 = batch.scalars[0, tables.SIGMA_CUMULATIVE :]
    n = span * stride // (skip * plans.BLOCK) * plans.BLOCK
    v = (last - np.arange(n)[::-1] * skip / stride) * table.step
    z = (np.polyval(batch.means[0], v) - grid.source_mass[:, None]) / sigma
    near = (np.abs(z) < plans.Z_REACH).reshape(len(z), -1, plans.BLOCK).any(axis=2)
    fill = near.sum(axis=1) @ (FILL + GAUSSIAN + PRECISE_TAIL * grid.cumulative)

    # Plain rows, and the rises of cumulative ones, count at about the same nodes.
    heights = np.exp(tilt * v - np.exp(kappa * v + ln_x0) - z**2 / 2)
    counted = heights > 0.05 * tables.RELATIVE_NOISE * heights.max(axis=1, keepdims=True)
    nodes = counted.reshape(-1, 2, len(v)).any(axis=1).sum(axis=1)
    needed = (grid.demand > 0).reshape(len(z), -1, plans.BLOCK).any(axis=2)
    convolution = 2 * nodes @ (needed[::2] | needed[1::2]).sum(axis=1)

    # With no tiles, the taps and the rows are made, and nothing more.
    run = NumbaBackend(1).table_totals
    no_tiles = table._replace(grid=dataclasses.replace(grid, tile_spans=0 * grid.tile_spans))
    peak, filling, everything = in_peak_operations(
        benchmark, lambda: run([(no_tiles, rows)], batch), lambda: run([(table, rows)], batch)
    )
    entries = (convolution + LOGARITHM * needed.sum()) / (everything - filling)
    report(16, f"rows {fill / filling:.0%}, entries {entries:.0%} of {peak:.0f} GFLOP/s")
