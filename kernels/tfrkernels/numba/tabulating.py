"""The Numba backend's entries to the grid method."""

import numpy as np

from tfrkernels import lattices
from tfrkernels.numba.curves import TAPS_AT_ONCE, sum_curves
from tfrkernels.numba.grid import SCRATCH_ROWS, GridArrays, sum_convolutions
from tfrkernels.numba.launch import kernel
from tfrkernels.plans import BLOCK, Convolutions, Floats, Grid, Ints, Mask, aligned_empty
from tfrkernels.tables import SPAN, STRIDE, Curves, Shares
from tfrkernels.threads import run

_ENTRIES_A_THREAD = 30_000  # of tables, which take about as long as waking a thread

fill_lattices = kernel(lattices.fill_lattices)


def grid_totals(grid: Grid, batch: Convolutions, threads: int) -> tuple[Floats, Mask]:
    """Do what `plans.Backend.grid_totals` does."""
    sums = np.empty((len(batch.phi), 4))
    untrusted = np.zeros((len(sums), *grid.demand.shape), dtype=np.bool_)

    def work(counter: Ints) -> None:
        sum_convolutions(
            *(_arrays(grid), batch.sigma, batch.floor, batch.phi, batch.mu, batch.taps),
            *(batch.stride, batch.relative_noise, *_scratch(batch.taps.shape[1] + batch.stride)),
            *(sums, untrusted, counter),
        )

    run(work, min(threads, len(sums), 1 + untrusted.size // _ENTRIES_A_THREAD))
    return sums[:, :3].copy(), untrusted


def table_totals(shares: Shares, batch: Curves, threads: int) -> tuple[Floats, list[Mask]]:
    """Do what `tables.TableKernel.table_totals` does. Threads wake once for all the tables."""
    sums, counters = np.full((len(batch.scalars), 4), np.nan), np.zeros((len(shares), 1), np.int64)
    masks = [np.zeros((len(rows), *table.grid.demand.shape), np.bool_) for table, rows in shares]
    width = batch.lattices[:, SPAN] + (max(mask.shape[2] for mask in masks) + TAPS_AT_ONCE)
    taps = int((width * batch.lattices[:, STRIDE]).max())
    length = max(taps, *(table.prior.size for table, _ in shares))

    def work(_: Ints) -> None:
        scratch = _scratch(length)
        for (table, rows), mask, counter in zip(shares, masks, counters, strict=True):
            if counter[0] < len(rows):
                where = _arrays(table.grid), table.step, table.first_column, table.prior
                sum_curves(*where, rows, *batch, *scratch, sums, mask, counter)

    run(work, min(threads, len(sums), 1 + sum(mask.size for mask in masks) // _ENTRIES_A_THREAD))
    return sums, masks


def _arrays(grid: Grid) -> GridArrays:
    return grid.cumulative, grid.source_mass, grid.weights, grid.demand, grid.tile_spans


def _scratch(length: int) -> tuple[Floats, Ints]:
    length += 2 * BLOCK - length % BLOCK
    return aligned_empty((SCRATCH_ROWS, length)), np.empty(length, dtype=np.int64)
