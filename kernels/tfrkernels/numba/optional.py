"""The optional kernels: their scratch, and how many threads each call is worth."""

import numpy as np

from tfrkernels import optional as o
from tfrkernels.numba.ridges import fill_ridge
from tfrkernels.numba.tracks import POWERS, sum_tracks
from tfrkernels.numba.windows import SCRATCH_ROWS, sum_windows
from tfrkernels.optional import Ridge, Tracks, Windows
from tfrkernels.plans import BLOCK, Floats, Ints, aligned_empty
from tfrkernels.threads import run

# Waking a thread costs about as much as this much work.
_TERMS_A_THREAD, _ENTRIES_A_THREAD, _WINDOWS_A_THREAD = 150_000, 20_000, 1000


def track_sums(batch: Tracks, threads: int) -> Floats:
    """Return ln of each point's sum, then each layer's mean over its terms."""
    out = aligned_empty((1 + batch.nodes.shape[1] - o.LAYERS, batch.points.shape[1]))

    def work(counter: Ints) -> None:
        scratch = aligned_empty((POWERS + len(out), BLOCK))
        sum_tracks(*batch, scratch[:POWERS], scratch[POWERS:], out, counter)

    run(work, min(threads, 1 + out.shape[1] * len(batch.nodes) // _TERMS_A_THREAD))
    return out


def ridge_table(batch: Ridge, threads: int) -> Floats:
    """Return the table, with shape (layers, rows, columns)."""
    out = np.empty((len(batch.nodes) - o.RIDGE_LAYERS, batch.rows, batch.columns))

    def work(counter: Ints) -> None:
        taps = np.zeros((len(out), 2 * (batch.profiles.shape[1] + BLOCK)))
        scratch = np.empty(2 * BLOCK), taps, np.zeros((len(out), batch.rows + BLOCK))
        fill_ridge(*batch[:5], *scratch, out, counter)

    run(work, min(threads, 1 + out.size // _ENTRIES_A_THREAD))
    return out


def window_sums(batch: Windows, threads: int) -> Floats:
    """Return each galaxy's sum, and its doubt."""
    out = np.empty((2, len(batch.kind)))
    margin = BLOCK * (3 + int(batch.widest) // BLOCK)
    length = BLOCK * (
        1
        + max(
            *batch.table.shape[1:],
            batch.taps.shape[1],
            *batch.shapes.shape[1:],
            *batch.orders[-1],
        )
        // BLOCK
    )

    def work(counter: Ints) -> None:
        scratch = aligned_empty((SCRATCH_ROWS, length + 2 * margin))
        scratch[:] = 0.0
        sum_windows(*batch, margin, scratch, out, counter)

    run(work, min(threads, 1 + len(batch.kind) // _WINDOWS_A_THREAD))
    return out
