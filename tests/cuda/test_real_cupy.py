"""The stand-in offers nothing that the installed CuPy lacks. CuPy imports with no driver."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

from tests.cuda import stand_in
from tfrkernels.cuda import CudaBackend

pytestmark = pytest.mark.emulated


@pytest.fixture
def cupy(require):
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        require(False, f"needs cupy-cuda12x: {error}")


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_every_name_exists(cupy):
    fake = stand_in.make_cupy(stand_in.Machine())
    pairs = [
        (fake, cupy),
        (fake.cuda.runtime, cupy.cuda.runtime),
        (fake.cuda.driver, cupy.cuda.driver),
        (fake.cuda.nvrtc, cupy.cuda.nvrtc),
        (fake.cuda.Device(0), cupy.cuda.Device),
        (fake.empty(1), cupy.ndarray),
        (fake.RawModule(code=""), cupy.RawModule),
        (fake.get_default_memory_pool(), cupy.get_default_memory_pool()),
    ]
    for ours, theirs in pairs:
        assert public(ours) <= public(theirs)
    assert public(fake.cuda) - {"cufft"} <= public(cupy.cuda)


def test_arguments_have_the_same_names_and_order(cupy):
    fake = stand_in.make_cupy(stand_in.Machine())
    for name in "asarray", "empty":
        ours, theirs = (list(inspect.signature(getattr(m, name)).parameters) for m in (fake, cupy))
        assert ours == theirs[: len(ours)]
    assert cupy.RawModule(code="", options=("--std=c++17",)).options == ("--std=c++17",)
    assert "__call__(self, grid, block, args" in cupy.RawKernel.__call__.__doc__


def test_cufft_matches_its_source(cupy):
    # The module itself cannot be imported without the cuFFT library.
    folder = Path(cupy.cuda.__file__).parent
    header, source = ((folder / f"cufft.{suffix}").read_text() for suffix in ("pxd", "pyx"))
    for name, value in stand_in.CUFFT.items():
        assert int(re.search(rf"{name} = (\S+)", header)[1], 0) == value
    assert "readonly int nx" in header
    assert "readonly int batch" in header
    assert "def fft(self, a, out, direction)" in source
    assert "int getVersion()" in source


def test_plans_come_by_a_route_that_is_not_deprecated(cupy):
    get_fft_plan = importlib.import_module("cupyx.scipy.fftpack").get_fft_plan
    assert {"a", "axes"} <= set(inspect.signature(get_fft_plan).parameters)
    assert "deprecated" not in inspect.getsource(get_fft_plan).lower()


@pytest.mark.parametrize("status", stand_in.STATUS)
def test_runtime_errors_are_the_same(cupy, status):
    ours, theirs = stand_in.CUDARuntimeError(status), cupy.cuda.runtime.CUDARuntimeError(status)
    assert (ours.status, str(ours)) == (theirs.status, str(theirs))


def test_a_missing_device_is_explained(cupy):
    with pytest.raises(RuntimeError, match=r"no (NVIDIA driver|CUDA device).*\[cuda12\]"):
        CudaBackend(device=999)
