"""The Numba backend: hand-vectorised kernels on CPU threads."""

import numpy as np

from tfrkernels.numba import optional, stencils, tabulating
from tfrkernels.numba.direct import BLOCKS_A_TASK, sum_blocks
from tfrkernels.numba.launch import TERMS_A_THREAD
from tfrkernels.optional import Ridge, Tracks, Windows
from tfrkernels.plans import (
    BLOCK,
    Convolutions,
    Floats,
    Grid,
    Ints,
    Mask,
    Points,
    Sums,
)
from tfrkernels.tables import Curves, Shares
from tfrkernels.threads import run


class NumbaBackend:
    """Runs on up to `threads` threads."""

    fill_lattices = staticmethod(tabulating.fill_lattices)
    add_stencils = staticmethod(stencils.add_stencils)

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def log_integrals(self, points: Points, batch: Sums) -> Floats:
        """Return ln I of every point, with shape (batch, blocks, BLOCK)."""
        return self._sum_blocks(points, batch, BLOCK)

    def totals(self, points: Points, batch: Sums) -> Floats:
        """Return the sums of ``weight * ln I``, with shape (batch,)."""
        totals: Floats = self._sum_blocks(points, batch, 1)[:, :, 0].sum(axis=1)
        return totals

    def grid_totals(self, grid: Grid, batch: Convolutions) -> tuple[Floats, Mask]:
        """Return the (batch, 3) totals, and the (batch, rows, columns) untrusted entries."""
        return tabulating.grid_totals(grid, batch, self._threads)

    def table_totals(self, shares: Shares, batch: Curves) -> tuple[Floats, list[Mask]]:
        """Return (batch, 4) sums, and for each share its vectors' untrusted entries."""
        return tabulating.table_totals(shares, batch, self._threads)

    deposits = staticmethod(optional.deposits)
    gaussian_sums = staticmethod(optional.gaussian_sums)
    blurred_rows = staticmethod(optional.blurred_rows)

    def track_sums(self, batch: Tracks) -> Floats:
        """Return ln of each sum, and the squared size of the probe's mean over it."""
        return optional.track_sums(batch, self._threads)

    def ridge_table(self, batch: Ridge) -> Floats:
        """Return the table, with shape (layers, rows, columns)."""
        return optional.ridge_table(batch, self._threads)

    def window_sums(self, batch: Windows) -> Floats:
        """Return each galaxy's sum, and an estimate of its error."""
        return optional.window_sums(batch, self._threads)

    def _sum_blocks(self, points: Points, batch: Sums, values_a_block: int) -> Floats:
        size, blocks = len(batch.scalars), len(points.w)
        out = np.empty((size, blocks, values_a_block))

        def work(counter: Ints) -> None:
            sum_blocks(**vars(points), **batch._asdict(), out=out, counter=counter)

        tasks = size * -(-blocks // BLOCKS_A_TASK)
        terms = points.w.size * len(batch.nodes) // batch.spans.shape[1]
        run(work, min(self._threads, tasks, 1 + terms // TERMS_A_THREAD))
        return out
