"""Connecting to a GPU, or saying why that cannot be done."""

import importlib
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from typing import Any, TypeAlias

DeviceArray: TypeAlias = Any  # cupy.ndarray, which has no usable type hints

THREADS = 128  # in a thread block, as in block.cuh
KERNELS = {
    "direct.cu": ("integrate",),
    "grid.cu": ("fill_lines", "multiply_spectra", "weigh_rows"),
    "tracks.cu": ("sum_tracks",),
    "ridges.cu": ("deposit_taps", "convolve_taps"),
    "deposits.cu": ("deposit",),
    "gaussians.cu": ("sum_gaussians", "blur_rows"),
    "windows.cu": ("sum_windows",),
}
COMPILER_OPTIONS = ("--std=c++17",)

MIB = 2**20
LEAST_MEMORY = 256 * MIB  # room for a cuFFT plan and its data, with some to spare
LARGEST_CHUNK = 1024 * MIB  # CuPy's pool keeps what it once took, and more would be no faster
MOST_VECTORS = 65_535  # CUDA's limit on gridDim.y

_INSTALL = (
    'The cuda backend needs an NVIDIA GPU, its driver, and `pip install ".[cuda12]"` or '
    '`pip install ".[cuda13]"` in a clone of tfrcore, whichever matches the driver'
)
# By the value of cudaError_t.
_CAUSES = {
    2: "the GPU has no free memory",
    3: "CUDA cannot start, as in a child forked after its parent used the GPU (use spawn)",
    35: "there is no NVIDIA driver, or it is too old for this CuPy",
    100: "there is no CUDA device",
}
_NO_GPU = (35, 100)


class CudaUnavailableError(RuntimeError):
    """The CUDA backend cannot start. `absent` says that there is no GPU, or no CuPy, to start."""

    def __init__(self, cause: str, absent: bool = False) -> None:
        super().__init__(cause)
        self.absent = absent

    def __str__(self) -> str:
        """Return the cause, and what to install."""
        return f"{super().__str__()}. {_INSTALL}"


def kernel_source(name: str) -> str:
    """Return a ``.cu`` file with its headers pasted in: CuPy's cache ignores included files."""
    source = (files("tfrkernels.cuda") / name).read_text(encoding="utf-8")
    return re.sub(r'#include "(.+)"', lambda header: kernel_source(header[1]), source)


@contextmanager
def _failure_means(cause: str) -> Iterator[None]:
    """Explain any exception at all: a broken CUDA set-up raises many kinds."""
    try:
        yield
    except Exception as error:
        status = getattr(error, "status", 0)
        detail = f"{type(error).__name__}: {' '.join(str(error).split())}"
        no_cupy = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        raise CudaUnavailableError(
            f"{_CAUSES.get(status, cause)} ({detail})", absent=no_cupy or status in _NO_GPU
        ) from error


def _import_cupy() -> Any:
    with _failure_means("CuPy is not installed, or cannot be imported"):
        return importlib.import_module("cupy")


def count_devices() -> int:
    """Return the number of visible GPUs, which is at least one, and open a context on none."""
    cupy = _import_cupy()
    with _failure_means("CuPy's search for a GPU failed"):
        count = int(cupy.cuda.runtime.getDeviceCount())
    if count == 0:
        raise CudaUnavailableError("there is no CUDA device: CuPy sees 0", absent=True)
    return count


def device_in_turn(worker: int) -> int | None:
    """Deal the visible GPUs out to numbered workers. None is the one that a worker already uses."""
    count = count_devices()
    return None if _import_cupy().cuda.driver.ctxGetCurrent() else worker % count


class Device:
    """One GPU, with the kernels loaded on it."""

    def __init__(self, index: int | None) -> None:
        self.cupy = _import_cupy()
        self.index = self._choose(index)
        self._lock = threading.Lock()
        with _failure_means("NVRTC, CUDA's run-time compiler, cannot be loaded"):
            self.cupy.cuda.nvrtc.getVersion()
        with _failure_means("cuFFT cannot be loaded"):
            self.cufft = self.cupy.cuda.cufft  # unlike an import, this finds the library in a wheel
            self.cufft.getVersion()
            self.fftpack: Any = importlib.import_module("cupyx.scipy.fftpack")
        self._check_memory()
        with _failure_means(f"the kernels do not compile for device {self.index}"), self.claimed():
            self._kernels = dict(self._compile())

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make this the current device for a while, and keep other threads out."""
        runtime = self.cupy.cuda.runtime
        with self._lock:
            previous = runtime.getDevice()
            in_use = self.cupy.cuda.driver.ctxGetCurrent() != 0
            runtime.setDevice(self.index)
            try:
                yield
            finally:
                # A thread that never used CUDA reports device 0, and setting it, as leaving
                # CuPy's own Device block does, would open a context there.
                if in_use:
                    runtime.setDevice(previous)

    def launch(self, kernel: str, blocks: tuple[int, int], *arguments: object) -> None:
        """Start a kernel. Python's int and float arrive as int64 and double."""
        self._kernels[kernel](blocks, (THREADS,), arguments)

    def spare_bytes(self) -> int:
        """Return how much memory one step may take: half of what is free."""
        return self._free_bytes() // 2

    def chunks(self, count: int, bytes_each: int, most: int = MOST_VECTORS) -> list[slice]:
        """Split `count` items into slices that fit in the spare memory."""
        room = min(self.spare_bytes(), LARGEST_CHUNK)
        step = min(max(room // bytes_each, 1), most)
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def _choose(self, index: int | None) -> int:
        count = count_devices()
        if index is None:
            with _failure_means("CuPy's search for a GPU failed"):
                return int(self.cupy.cuda.runtime.getDevice())
        if not 0 <= index < count:
            raise CudaUnavailableError(f"there is no CUDA device {index}: CuPy sees {count}")
        return index

    def _check_memory(self) -> None:
        with _failure_means(f"CUDA device {self.index} cannot be used"), self.claimed():
            free = self._free_bytes()
        if free < LEAST_MEMORY:
            raise CudaUnavailableError(
                f"device {self.index} has too little free memory: {free // MIB} MiB, where "
                f'{LEAST_MEMORY // MIB} are needed. Free some, or choose another with "cuda:N"'
            )

    def _free_bytes(self) -> int:
        pool = self.cupy.get_default_memory_pool()
        free: int = self.cupy.cuda.Device(self.index).mem_info[0] + pool.free_bytes()
        if limit := pool.get_limit():
            free = min(free, limit - pool.used_bytes())
        return free

    def _compile(self) -> Iterator[tuple[str, Any]]:
        for file, names in KERNELS.items():
            module = self.cupy.RawModule(code=kernel_source(file), options=COMPILER_OPTIONS)
            for name in names:
                yield name, module.get_function(name)
