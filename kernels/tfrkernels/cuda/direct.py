"""The direct method: one launch of direct.cu for each chunk of a batch."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from tfrkernels.cuda.device import THREADS, Device, DeviceArray
from tfrkernels.plans import BLOCK, Floats, Points, Sums

TEAM = THREADS // BLOCK  # blocks of points in one thread block
_POINT_FIELDS = ("mass", "w", "var_m", "var_w", "noise", "weight", "cumulative", "group")


class DirectSums:
    """Runs `Sums` on a device, and keeps the points there for as long as they live."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._resident: WeakKeyDictionary[Points, list[DeviceArray]] = WeakKeyDictionary()

    def log_integrals(self, points: Points, batch: Sums) -> Floats:
        """Return ln I of every point."""
        values = self._integrate(points, batch, summed=False)
        return values.reshape(len(values), *points.mass.shape)

    def totals(self, points: Points, batch: Sums) -> Floats:
        """Return the sums of ``weight * ln I``."""
        # Adding the thread blocks' sums last makes the total independent of the chunks.
        totals: Floats = self._integrate(points, batch, summed=True).sum(axis=1)
        return totals

    def _integrate(self, points: Points, batch: Sums, *, summed: bool) -> Floats:
        """Return a row for each vector: a value for each point, or a sum for each thread block."""
        vectors = len(batch.scalars)
        if vectors == 0 or points.mass.size == 0:
            return np.zeros((vectors, points.mass.size))
        columns = []
        for piece in self._pieces(points):
            bytes_each = _bytes_per_vector(batch) + 8 * _outputs(piece[0].size, summed)
            chunks = self._device.chunks(vectors, bytes_each)
            rows = [self._launch(piece, _select(batch, chunk), summed) for chunk in chunks]
            columns.append(np.concatenate(rows))
        return np.concatenate(columns, axis=1)

    def _pieces(self, points: Points) -> Iterator[list[DeviceArray]]:
        """Yield the points on the device: all at once, unless they do not fit."""
        upload = self._device.cupy.asarray
        arrays = [getattr(points, name) for name in _POINT_FIELDS]
        size = sum(array.nbytes for array in arrays)
        if points not in self._resident and size <= self._device.spare_bytes():
            self._resident[points] = [upload(array) for array in arrays]
        if points in self._resident:
            yield self._resident[points]
            return
        teams = _thread_blocks(points.mass.size)
        # Twice the size, because the caller holds one piece while the next is uploaded.
        for chunk in self._device.chunks(teams, 2 * size // teams):
            yield [upload(array[chunk.start * TEAM : chunk.stop * TEAM]) for array in arrays]

    def _launch(self, piece: list[DeviceArray], batch: Sums, summed: bool) -> Floats:
        cupy = self._device.cupy
        count = piece[0].size
        vectors, groups = batch.centres.shape
        out = cupy.empty((vectors, _outputs(count, summed)), np.float64)
        arrays = [cupy.asarray(array) for array in batch]
        sizes = count, groups, batch.curvature.shape[1], batch.nodes.shape[1]
        blocks = _thread_blocks(count), vectors
        self._device.launch("integrate", blocks, *piece, *arrays, *sizes, int(summed), out)
        values: Floats = out.get()
        return values


def _thread_blocks(points: int) -> int:
    return -(-points // THREADS)


def _outputs(points: int, summed: bool) -> int:
    return _thread_blocks(points) if summed else points


def _bytes_per_vector(batch: Sums) -> int:
    most_nodes = int(np.diff(batch.spans).sum(axis=(1, 2)).max())
    own = batch.scalars[0], batch.curvature[0], batch.spans[0], batch.centres[0]
    return int(sum(array.nbytes for array in own) + 8 * most_nodes * batch.nodes.shape[1])


def _select(batch: Sums, rows: slice) -> Sums:
    """Return some vectors of a batch, with only the stretch of nodes that they use."""
    spans = batch.spans[rows]
    first, end = spans.min(), spans.max()
    nodes = batch.nodes[first:end]
    return Sums(
        batch.scalars[rows], batch.curvature[rows], spans - first, batch.centres[rows], nodes
    )
