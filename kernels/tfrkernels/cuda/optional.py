"""The optional kernels: their launches, and the chunks that fit on the device."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrkernels import optional as o
from tfrkernels.cuda.device import THREADS, Device
from tfrkernels.cutoff import FITTED
from tfrkernels.optional import Blurs, Deposits, Gaussians, Ridge, Tracks, Windows
from tfrkernels.plans import Floats

_SCRATCH_VECTORS = 8  # as in windows.cu
_MOST_POINTS = 2**30


def track_sums(device: Device, batch: Tracks) -> Floats:
    """Return ln of each sum, and the squared size of the probe's mean over it."""
    cupy, results = device.cupy, np.empty((2, len(batch.rows)))
    shared = [cupy.asarray(array) for array in (*batch[2:], FITTED)]
    for chunk in device.chunks(len(batch.rows), 8 * (len(batch.points) + 2), _MOST_POINTS):
        points = cupy.asarray(batch.points.take(batch.rows[chunk], axis=1))
        count = points.shape[1]
        out, sizes = cupy.empty((2, count), np.float64), (count, len(batch.components))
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


def deposits(device: Device, batch: Deposits) -> Floats:
    """Return the lattice's weights, with shape (rules, length)."""
    cupy, rules = device.cupy, len(batch.starts) - 1
    inputs = [cupy.asarray(_filled(array)) for array in (*batch[:3], o.BASIS)]
    out = cupy.empty((rules, batch.length), np.float64)
    device.launch("deposit", (_thread_blocks(rules), 1), *inputs, rules, batch.length, out)
    return np.asarray(out.get())


def window_sums(device: Device, batch: Windows) -> Floats:
    """Return each galaxy's sum, and an estimate of its error."""
    cupy, results = device.cupy, np.empty((2, len(batch.rows)))
    shared = [cupy.asarray(_filled(array)) for array in (*batch[2:], o.BASIS)]
    sizes = *batch.shapes.shape[1:], *batch.taps.shape, *batch.table.shape
    longest = max(*sizes[1:], batch.widest)
    each = 8 * (_SCRATCH_VECTORS * longest + len(batch.places) + 2)
    for chunk in device.chunks(len(batch.rows), each, _MOST_POINTS):
        places = cupy.asarray(batch.places.take(batch.rows[chunk], axis=1))
        count = places.shape[1]
        scratch = cupy.empty((_SCRATCH_VECTORS, longest, count), np.float64)
        out = cupy.empty((2, count), np.float64)
        arguments = places, *shared, count, *sizes, longest, scratch, out
        device.launch("sum_windows", (_thread_blocks(count), 1), *arguments)
        results[:, chunk] = out.get()
    return results


def gaussian_sums(device: Device, batch: Gaussians) -> Floats:
    """Return the sums, with shape (layers, rows, n)."""
    cupy, (rows, nodes) = device.cupy, batch.centres.shape
    layers, n = len(batch.layers), len(batch.places)
    out = cupy.empty((layers, rows, n), np.float64)
    arguments = *map(cupy.asarray, batch), rows, nodes, n, out
    device.launch("sum_gaussians", (_thread_blocks(rows * n), layers), *arguments)
    return np.asarray(out.get())


def blurred_rows(device: Device, batch: Blurs) -> Floats:
    """Return the rows, with shape (rows, n)."""
    cupy, results = device.cupy, np.empty((len(batch.centres), batch.n))
    shared, (count, length) = (cupy.asarray(batch.lines), cupy.asarray(o.BASIS)), batch.lines.shape
    blended = length if count > 1 else 1
    for chunk in device.chunks(len(results), 8 * (blended + batch.n + 3), _MOST_POINTS):
        own, rows = [cupy.asarray(array[chunk]) for array in batch[:3]], len(results[chunk])
        blends, out = (cupy.empty((rows, size), np.float64) for size in (blended, batch.n))
        sizes = count, length, batch.pitch, batch.n
        device.launch("blur_rows", (rows, 1), *own, *shared, *sizes, blends, out)
        results[chunk] = out.get()
    return results


def _filled(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array that is not empty, which a launch cannot take."""
    return array if array.size else np.zeros(1)


def _thread_blocks(threads: int) -> int:
    return -(-threads // THREADS)
