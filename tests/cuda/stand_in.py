"""The part of CuPy that the backend uses, on the CPU.

It refuses what CuPy refuses, and also what CuPy accepts but gets wrong in silence: a kernel
argument of the wrong type, a strided array, an array on another device. New memory is poisoned.
"""

import os
import threading
import weakref
from collections import Counter
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import SimpleNamespace

import numpy as np

from tests.cuda.host_kernels import compile_for_host

CUFFT = {"CUFFT_FORWARD": -1, "CUFFT_INVERSE": 1}
STATUS = {
    2: "cudaErrorMemoryAllocation: out of memory",
    3: "cudaErrorInitializationError: initialization error",
    35: "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version",
    100: "cudaErrorNoDevice: no CUDA-capable device is detected",
    101: "cudaErrorInvalidDevice: invalid device ordinal",
}


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(STATUS[status])
        self.status = status


class Machine:
    """A computer with GPUs. Tests may change any public attribute."""

    def __init__(self, devices=1, memory=8 * 2**30):
        self.devices = devices
        self.memory = memory  # bytes on each device
        self.pool_limit = 0
        self.faults = {}  # by the name of a CuPy function, the exception that it raises
        self.rewrite = lambda source: source
        self.backwards = False  # the order in which blocks and threads take turns
        self.counts = Counter()
        self.used = Counter()  # bytes by device
        self.plans = weakref.WeakSet()
        self.contexts = set()  # the devices on which one was opened
        self._thread = threading.local()
        self._process = None

    @property
    def current(self):
        return getattr(self._thread, "device", 0)

    @current.setter
    def current(self, device):
        self.call("setDevice")
        if not 0 <= device < self.devices:
            raise CUDARuntimeError(101)
        self._thread.device = device
        self.contexts.add(device)  # as cudaSetDevice does since CUDA 12

    def context(self):
        """Return the handle of this thread's context, or 0 if it has none."""
        return self.call("ctxGetCurrent", getattr(self._thread, "device", -1) + 1)

    def call(self, name, result=None):
        if name in self.faults:
            raise self.faults[name]
        self._process = self._process or os.getpid()
        if self._process != os.getpid():  # CUDA does not survive a fork
            raise CUDARuntimeError(3)
        return result

    def reserve(self, owner, size):
        self.call("malloc")
        if self.used[self.current] + size > min(self.memory, self.pool_limit or self.memory):
            raise MemoryError(f"Out of memory allocating {size:,} bytes")
        self.used[self.current] += size
        weakref.finalize(owner, self.used.subtract, {self.current: size})

    def contents(self, array, dtype):
        """Return what a kernel or cuFFT would find at an array's address."""
        if not isinstance(array, DeviceArray):
            raise TypeError(f"expected a device array, not {type(array).__name__}")
        if array.dtype != dtype:
            raise TypeError(f"expected an array of {dtype}, not of {array.dtype}")
        if not array._data.flags.c_contiguous:
            raise ValueError("the array is not contiguous")
        if array._device != self.current:
            raise ValueError(f"the array is on device {array._device}, not {self.current}")
        return array._data


class DeviceArray:
    def __init__(self, machine, data, base=None):
        self._machine, self._data, self._base = machine, data, base
        self._device = machine.current if base is None else base._device
        self.shape, self.dtype, self.size = data.shape, data.dtype, data.size
        if base is None:
            machine.reserve(self, data.nbytes)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("a device array does not convert to NumPy implicitly: use .get()")

    def __len__(self):
        return len(self._data)

    def __getitem__(self, index):
        if not isinstance(index, int | slice):
            raise TypeError("this index would launch a kernel")
        return DeviceArray(self._machine, self._data[index, ...], self)

    def view(self, dtype):
        data = self._data.view(dtype)
        if not data.flags.aligned:
            raise ValueError("misaligned address")
        return DeviceArray(self._machine, data, self)

    def get(self):
        self._machine.counts["downloads"] += 1
        return self._machine.contents(self, self.dtype).copy()


def asarray(machine, a):
    if a.dtype.kind not in "biufc":
        raise ValueError(f"Unsupported dtype {a.dtype}")
    machine.counts.update(uploads=1, bytes_uploaded=a.nbytes)
    return DeviceArray(machine, a.copy(order="K"))  # CuPy keeps Fortran order too


def empty(machine, shape, dtype=float):
    data = np.empty(shape, dtype)
    data.view(np.uint8).fill(0xFF)  # NaN, as a float
    return DeviceArray(machine, data)


class Device:
    def __init__(self, machine, device):
        self._machine, self.id = machine, device

    @property
    def mem_info(self):
        machine = self._machine
        return machine.call("mem_info", (machine.memory - machine.used[self.id], machine.memory))


class RawModule:
    def __init__(self, machine, code, *, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._machine, self._code = machine, code

    def get_function(self, name):
        self._machine.call("get_function")
        kernel = compile_for_host(self._machine.rewrite(self._code))[name]
        return partial(launch, self._machine, kernel)


def launch(machine, kernel, grid, block, args):
    machine.call("launch")
    if not all(isinstance(value, tuple) for value in (grid, block, args)):
        raise TypeError("grid, block and args must be tuples")
    (columns, rows), (threads,) = (*grid, 1)[:2], block
    if not (0 < columns < 2**31 and 0 < rows < 2**16 and 0 < threads <= 1024):
        raise ValueError(f"invalid launch: {grid} blocks of {block} threads")
    pairs = zip(args, kernel.parameters, strict=True)
    values = [_argument(machine, value, *parameter) for value, parameter in pairs]
    machine.counts.update(["launches", f"launches on {machine.current}"])
    kernel.run((columns, rows), threads, values, machine.backwards)


def _argument(machine, value, dtype, is_pointer):
    if is_pointer:
        data = machine.contents(value, dtype)
        return np.array(data.ctypes.data if data.size else 0, np.uintp)
    # CuPy sends a Python int as int64 and a float as double, whatever the kernel declares.
    if not (type(value) in (int, float) or isinstance(value, np.generic)):
        raise TypeError(f"expected a scalar, not {type(value).__name__}")
    scalar = np.array(value)
    if scalar.dtype != dtype:
        raise TypeError(f"expected a scalar of {dtype}, not of {scalar.dtype}")
    return scalar


class Plan1d:
    def __init__(self, machine, a, *, axes):
        batch, nx = machine.contents(a, np.complex128).shape
        if axes != -1 or nx < 1 or batch < 1:
            raise ValueError("unsupported plan")
        self._machine, self._device, self.nx, self.batch = machine, machine.current, nx, batch
        machine.reserve(self, 16 * nx * batch)  # the work area
        machine.plans.add(self)
        machine.counts["plans"] += 1

    def fft(self, a, out, direction):
        source, target = (self._machine.contents(x, np.complex128) for x in (a, out))
        if not source.size == target.size == self.nx * self.batch:
            raise ValueError("the arrays do not match the plan")
        if self._device != self._machine.current:
            raise ValueError("the plan belongs to another device")
        self._machine.counts["ffts"] += 1
        source, target = source.reshape(-1, self.nx), target.reshape(-1, self.nx)
        # cuFFT scales neither direction. Lines that start with poison are skipped, to save time.
        transform = {-1: np.fft.fft, 1: partial(np.fft.ifft, norm="forward")}[direction]
        written = ~np.isnan(source[:, 0])
        target[written] = transform(source[written])
        if a._data.ctypes.data != out._data.ctypes.data:
            target[~written] = np.nan


class Cuda(SimpleNamespace):
    """cupy.cuda, which loads cuFFT only when asked for it."""

    @property
    def cufft(self):
        machine = self._machine
        version = partial(machine.call, "cufft.getVersion", 11400)
        module = SimpleNamespace(getVersion=version, **CUFFT)
        return machine.call("cufft", module)


def make_cupy(machine):
    pool = SimpleNamespace(
        free_bytes=lambda: 0,
        used_bytes=lambda: machine.used[machine.current],
        get_limit=lambda: machine.pool_limit,
    )
    cupy = module_from_spec(ModuleSpec("cupy", None))
    cupy.ndarray = DeviceArray
    cupy.asarray = partial(asarray, machine)
    cupy.empty = partial(empty, machine)
    cupy.RawModule = partial(RawModule, machine)
    cupy.get_default_memory_pool = lambda: pool
    cupy.cuda = Cuda(
        _machine=machine,
        Device=partial(Device, machine),
        driver=SimpleNamespace(ctxGetCurrent=machine.context),
        nvrtc=SimpleNamespace(getVersion=partial(machine.call, "nvrtc.getVersion", (12, 9))),
        runtime=SimpleNamespace(
            getDeviceCount=lambda: machine.call("getDeviceCount", machine.devices),
            getDeviceProperties=lambda device: {"name": f"Emulated GPU {device}".encode()},
            getDevice=lambda: machine.call("getDevice", machine.current),
            setDevice=partial(setattr, machine, "current"),
        ),
    )
    return cupy


def make_fftpack(machine):
    fftpack = module_from_spec(ModuleSpec("cupyx.scipy.fftpack", None))
    fftpack.get_fft_plan = partial(Plan1d, machine)
    return fftpack
