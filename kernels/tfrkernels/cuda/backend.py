"""The backend's entry points."""

from tfrkernels.cuda import optional
from tfrkernels.cuda.device import Device
from tfrkernels.cuda.direct import DirectSums
from tfrkernels.cuda.grid import GridConvolutions
from tfrkernels.optional import Blurs, Deposits, Gaussians, Ridge, Tracks, Windows
from tfrkernels.plans import Convolutions, Floats, Grid, Mask, Points, Sums


class CudaBackend:
    """The hot loops on one NVIDIA GPU. Calls from several threads take turns.

    Parameters
    ----------
    device : int, optional
        The GPU's index. The default is CuPy's current device.

    Raises
    ------
    RuntimeError
        If the backend cannot start. The message names the cause and what to install.
    """

    def __init__(self, device: int | None = None) -> None:
        self._device = Device(device)
        self._direct = DirectSums(self._device)
        self._grid = GridConvolutions(self._device)

    @property
    def hardware(self) -> str:
        """The GPU's name."""
        properties = self._device.cupy.cuda.runtime.getDeviceProperties(self._device.index)
        return str(properties["name"].decode())

    def log_integrals(self, points: Points, batch: Sums) -> Floats:
        """Return ln I of every point, with shape (batch, blocks, BLOCK)."""
        with self._device.claimed():
            return self._direct.log_integrals(points, batch)

    def totals(self, points: Points, batch: Sums) -> Floats:
        """Return the sums of ``weight * ln I``, with shape (batch,)."""
        with self._device.claimed():
            return self._direct.totals(points, batch)

    def grid_totals(self, grid: Grid, batch: Convolutions) -> tuple[Floats, Mask]:
        """Return the (batch, 3) totals, and the (batch, rows, columns) untrusted entries."""
        with self._device.claimed():
            return self._grid.totals(grid, batch)

    def track_sums(self, batch: Tracks) -> Floats:
        """Return ln of each sum, and the squared size of the probe's mean over it."""
        with self._device.claimed():
            return optional.track_sums(self._device, batch)

    def ridge_table(self, batch: Ridge) -> Floats:
        """Return the table, with shape (layers, rows, columns)."""
        with self._device.claimed():
            return optional.ridge_table(self._device, batch)

    def deposits(self, batch: Deposits) -> Floats:
        """Return the lattice's weights, with shape (rules, length)."""
        with self._device.claimed():
            return optional.deposits(self._device, batch)

    def window_sums(self, batch: Windows) -> Floats:
        """Return each galaxy's sum, and an estimate of its error."""
        with self._device.claimed():
            return optional.window_sums(self._device, batch)

    def gaussian_sums(self, batch: Gaussians) -> Floats:
        """Return the sums, with shape (layers, rows, n)."""
        with self._device.claimed():
            return optional.gaussian_sums(self._device, batch)

    def blurred_rows(self, batch: Blurs) -> Floats:
        """Return the rows, with shape (rows, n)."""
        with self._device.claimed():
            return optional.blurred_rows(self._device, batch)
