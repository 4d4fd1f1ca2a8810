"""The grid method: the kernels of grid.cu around batched cuFFT transforms."""

from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tfrkernels.cuda.device import Device, DeviceArray
from tfrkernels.plans import Convolutions, Floats, Grid, Mask

# A plan always transforms this many numbers, whatever the batch. Plans of different batch sizes
# may round differently, which would make a vector's value depend on its companions.
SLAB = 2**21
SHORTEST_FFT = 256
PLANS_KEPT = 4


class _DeviceGrid(NamedTuple):
    cumulative: DeviceArray
    first_source: DeviceArray
    source_mass: DeviceArray
    weights: DeviceArray
    demand: DeviceArray


def fft_size(taps: int) -> int:
    """Return a power of two long enough that no wanted entry wraps around."""
    return max(SHORTEST_FFT, 1 << (taps - 1).bit_length())


def _make_plan(device: Device, size: int) -> Any:
    # Complex transforms work in place, and one plan serves both directions.
    slab = device.cupy.empty((max(SLAB // size, 1), size), np.complex128)
    return device.fftpack.get_fft_plan(slab, axes=-1)


class GridConvolutions:
    """Runs `Convolutions` on a device, and keeps the grids there for as long as they live."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._resident: WeakKeyDictionary[Grid, _DeviceGrid] = WeakKeyDictionary()
        # Plans of our own leave CuPy's cache to its other users.
        self._plan = lru_cache(PLANS_KEPT)(partial(_make_plan, device))

    def totals(self, grid: Grid, batch: Convolutions) -> tuple[Floats, Mask]:
        """Return the three totals of each vector, and its untrusted entries."""
        if grid not in self._resident:
            arrays = (getattr(grid, name) for name in _DeviceGrid._fields)
            self._resident[grid] = _DeviceGrid(*map(self._device.cupy.asarray, arrays))
        plan = self._plan(fft_size(batch.taps.shape[1]))

        vectors = len(batch.sigma)
        totals = np.empty((vectors, len(grid.weights)))
        untrusted = np.empty((vectors, *grid.demand.shape), np.bool_)
        for chunk in self._device.chunks(vectors, _bytes_per_vector(grid, plan.nx)):
            totals[chunk], untrusted[chunk] = self._run(self._resident[grid], batch, chunk, plan)
        return totals, untrusted

    def _run(
        self, grid: _DeviceGrid, batch: Convolutions, chunk: slice, plan: Any
    ) -> tuple[Floats, Mask]:
        device, cupy = self._device, self._device.cupy
        vectors, n = batch.phi[chunk].shape
        sets, rows, columns = grid.weights.shape
        slabs = -(-vectors * (rows + 1) // plan.batch)
        lines = cupy.empty((slabs, plan.batch, plan.nx), np.complex128)
        noise = cupy.empty((vectors, rows), np.float64)
        # Both results share a buffer, so that one copy brings them back.
        split = 8 * vectors * sets * rows
        out = cupy.empty(split + vectors * rows * columns, np.uint8)

        own = batch.sigma, batch.floor, batch.phi, batch.mu, batch.source_weight, batch.taps
        device.launch(
            "fill_lines",
            (rows + 1, vectors),
            *(grid.cumulative, grid.first_source, grid.source_mass),
            *(cupy.asarray(array[chunk]) for array in own),
            *(grid.source_mass.size, n, batch.taps.shape[1], plan.nx, float(batch.relative_noise)),
            *(lines, noise),
        )
        _transform(plan, lines, device.cufft.CUFFT_FORWARD)
        device.launch("multiply_spectra", (rows, vectors), plan.nx, lines)
        _transform(plan, lines, device.cufft.CUFFT_INVERSE)
        device.launch(
            "weigh_rows",
            (rows, vectors),
            *(grid.weights, grid.demand, lines, noise),
            *(columns, int(batch.stride), n, plan.nx),
            *(out[:split].view(np.float64), out[split:].view(np.bool_)),
        )

        result = out.get()
        row_totals = result[:split].view(np.float64).reshape(vectors, sets, rows)
        return row_totals.sum(axis=2), result[split:].view(np.bool_).reshape(vectors, rows, columns)


def _transform(plan: Any, lines: DeviceArray, direction: int) -> None:
    """Transform in place. The last slab's spare lines hold rubbish, which stays in them."""
    for index in range(len(lines)):
        plan.fft(lines[index], lines[index], direction)


def _bytes_per_vector(grid: Grid, size: int) -> int:
    """Return a bound on the memory for a vector's lines, inputs and results."""
    rows, columns = grid.demand.shape
    lines = 16 * (rows + 1) * size
    inputs = 8 * (3 * size + len(grid.source_mass) + 3)
    results = rows * (8 * (len(grid.weights) + 1) + columns)
    return int(lines + inputs + results)
