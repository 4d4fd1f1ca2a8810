"""The optional kernels: their scratch, and how many threads each call is worth."""

import numpy as np

from tfrkernels import optional as o
from tfrkernels.numba.cutoff import POWERS
from tfrkernels.numba.deposits import deposit
from tfrkernels.numba.gaussians import blur_rows, sum_gaussians
from tfrkernels.numba.launch import TERMS_A_THREAD
from tfrkernels.numba.ridges import fill_ridge
from tfrkernels.numba.tracks import sum_tracks
from tfrkernels.numba.windows import VECTORS, sum_windows
from tfrkernels.optional import Blurs, Deposits, Gaussians, Ridge, Tracks, Windows
from tfrkernels.plans import BLOCK, Floats, Ints, aligned_empty
from tfrkernels.threads import run

# Waking a thread costs about as much as this much work.
_ENTRIES_A_THREAD, _WINDOWS_A_THREAD = 20_000, 1000


def track_sums(batch: Tracks, threads: int) -> Floats:
    """Return ln of each sum, and the squared size of the probe's mean over it."""
    count = len(batch.rows)
    out = np.empty((2, count + BLOCK))

    def work(counter: Ints) -> None:
        scratch = aligned_empty((POWERS + len(batch.points), BLOCK))
        sum_tracks(*batch, scratch[POWERS:], scratch[:POWERS], out, counter)

    run(work, min(threads, 1 + count * len(batch.nodes) // TERMS_A_THREAD))
    return out[:, :count]


def ridge_table(batch: Ridge, threads: int) -> Floats:
    """Return the table, with shape (layers, rows, columns)."""
    out = np.empty((len(batch.nodes) - o.RIDGE_LAYERS, batch.rows, batch.columns))

    def work(counter: Ints) -> None:
        taps = np.zeros((len(out), 2 * (batch.profiles.shape[1] + BLOCK)))
        scratch = np.empty(2 * BLOCK), taps, np.zeros((len(out), batch.rows + BLOCK))
        fill_ridge(*batch[:5], *scratch, out, counter)

    run(work, min(threads, 1 + out.size // _ENTRIES_A_THREAD))
    return out


def deposits(batch: Deposits) -> Floats:
    """Return the lattice's weights, with shape (rules, length)."""
    out = np.zeros((len(batch.starts) - 1, batch.length))
    deposit(batch.place, batch.weight, batch.starts, out)
    return out


def gaussian_sums(batch: Gaussians) -> Floats:
    """Return the sums, with shape (layers, rows, n)."""
    out = np.empty((len(batch.layers), len(batch.centres), len(batch.places)))
    sum_gaussians(batch, aligned_empty((batch.centres.shape[1] * BLOCK,)), out)
    return out


def blurred_rows(batch: Blurs) -> Floats:
    """Return the rows, with shape (rows, n)."""
    out, line = np.empty((len(batch.centres), batch.n)), np.empty(batch.lines.shape[1])
    blur_rows(batch, batch.stretches, np.empty(batch.stretches + BLOCK), line, out)
    return out


def window_sums(batch: Windows, threads: int) -> Floats:
    """Return each galaxy's sum, and an estimate of its error."""
    count, degree = len(batch.rows), int(batch.orders.max())
    out = np.empty((2, count + BLOCK))
    # A block's windows may lie anywhere among those of all the galaxies.
    both = batch.places[o.ALONG], batch.places[o.ACROSS]
    union = int(max(x.max() - x.min() for x in both)) + batch.widest
    others = *batch.table.shape, *batch.taps.shape, len(batch.orders), 2 * degree
    longest = union + max(others) + 2 * BLOCK

    def work(counter: Ints) -> None:
        places = aligned_empty((len(batch.places), BLOCK))
        sum_windows(batch, degree, places, aligned_empty((VECTORS, longest, BLOCK)), out, counter)

    run(work, min(threads, 1 + count // _WINDOWS_A_THREAD))
    return out[:, :count]
