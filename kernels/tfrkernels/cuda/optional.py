"""The optional kernels: launches of tracks.cu, ridges.cu and windows.cu."""

import math

import numpy as np

from tfrkernels import optional as o
from tfrkernels.cuda.device import THREADS, Device
from tfrkernels.optional import Ridge, Tracks, Windows
from tfrkernels.plans import BLOCK, Floats

_SCRATCH_VECTORS = 6  # as in windows.cu
_MOST_POINTS = 2**30


def track_sums(device: Device, batch: Tracks) -> Floats:
    """Return ln of each point's sum, then each layer's mean over its terms."""
    cupy, layers = device.cupy, batch.nodes.shape[1] - o.LAYERS
    shared = [cupy.asarray(array) for array in (*batch[1:], o.CORRECTION)]
    results = np.empty((1 + layers, batch.points.shape[1]))
    for chunk in device.chunks(
        results.shape[1], 8 * (len(batch.points) + len(results)), _MOST_POINTS
    ):
        points = cupy.asarray(np.ascontiguousarray(batch.points[:, chunk]))
        count = points.shape[1]
        out = cupy.empty((len(results), count), np.float64)
        sizes = count, len(batch.components), layers
        device.launch("sum_tracks", (_thread_blocks(count), 1), points, *shared, *sizes, out)
        results[:, chunk] = out.get()
    return results


def ridge_table(device: Device, batch: Ridge) -> Floats:
    """Return the table, with shape (layers, rows, columns)."""
    cupy, rows, columns = device.cupy, batch.rows, batch.columns
    components, diagonals, length = len(batch.components), rows + columns - 1, 2 * batch.origin
    starts, slopes, profiles, basis = map(cupy.asarray, (*batch[1:4], o.BASIS))
    layers = batch.nodes[o.RIDGE_LAYERS :]
    table = np.empty((len(layers), rows, columns))
    for chunk in device.chunks(len(layers), 8 * (components * length * diagonals + rows * columns)):
        nodes = cupy.asarray(np.concatenate([batch.nodes[: o.RIDGE_LAYERS], layers[chunk]]))
        count = len(layers[chunk])
        taps = cupy.empty((components, count, length, diagonals), np.float64)
        spans = cupy.empty((components, diagonals, 2), np.int64)
        out = cupy.empty((count, rows, columns), np.float64)
        device.launch(
            "deposit_taps",
            (_thread_blocks(diagonals), components),
            *(nodes, starts, slopes, basis, nodes.shape[1], count, rows, diagonals, length),
            *(taps, spans),
        )
        device.launch(
            "convolve_taps",
            (_thread_blocks(rows * columns), count),
            *(taps, spans, profiles, components, profiles.shape[1], batch.origin),
            *(rows, columns, length, out),
        )
        table[chunk] = out.get()
    return table


def window_sums(device: Device, batch: Windows) -> Floats:
    """Return each galaxy's sum, and its doubt."""
    cupy = device.cupy
    # A launch cannot take an empty array.
    taps = batch.taps if batch.taps.size else np.zeros(1)
    arrays = batch.orders, batch.shapes, taps, *batch[5:], o.BASIS, o.PROBES
    shared = [cupy.asarray(array) for array in arrays]
    sizes = *batch.shapes.shape[1:], batch.taps.shape[1], *batch.table.shape[1:]
    longest = max(*sizes[1:], math.ceil(batch.widest) + BLOCK)
    results = np.empty((2, len(batch.kind)))
    for chunk in device.chunks(
        len(batch.kind), 8 * (_SCRATCH_VECTORS * longest + 10), _MOST_POINTS
    ):
        places = cupy.asarray(np.ascontiguousarray(batch.places[:, chunk]))
        count = places.shape[1]
        scratch = cupy.empty((_SCRATCH_VECTORS, longest, count), np.float64)
        out = cupy.empty((2, count), np.float64)
        device.launch(
            "sum_windows",
            (_thread_blocks(count), 1),
            *(places, cupy.asarray(batch.kind[chunk]), *shared),
            *(count, *sizes, longest, scratch, out),
        )
        results[:, chunk] = out.get()
    return results


def _thread_blocks(threads: int) -> int:
    return -(-threads // THREADS)
