"""The emulation catches the mistakes that it is there to catch."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfcx

from tests.cuda.sanitize import sanitized_environment

pytestmark = pytest.mark.emulated

SOURCE = """
extern "C" __global__ void mirror(double* x, long long barrier) {
    __shared__ double copy[4];
    copy[threadIdx.x] = x[threadIdx.x];
    if (barrier) __syncthreads();
    x[threadIdx.x] = copy[3 - threadIdx.x];
}
extern "C" __global__ void diverge() {
    if (threadIdx.x > 0) __syncthreads();
}
extern "C" __global__ void apply_erfcx(double* x) { x[threadIdx.x] = erfcx(x[threadIdx.x]); }
"""
OVERRUN = """
import numpy as np
from tests.cuda.stand_in import Machine, make_cupy
from tests.cuda.test_emulator import run
cupy = make_cupy(Machine())
run(cupy, "apply_erfcx", 201, cupy.asarray(np.ones(200)))
"""


@pytest.fixture
def cupy(machine):
    return sys.modules["cupy"]


def run(cupy, name, threads, *arguments):
    cupy.RawModule(code=SOURCE).get_function(name)((1,), (threads,), arguments)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("barrier", [0, 1])
def test_threads_see_shared_memory_only_after_a_barrier(machine, cupy, barrier, backwards):
    machine.backwards = backwards
    values = np.random.default_rng([barrier, backwards]).random(4)
    x = cupy.asarray(values)
    run(cupy, "mirror", 4, x, barrier)
    assert np.array_equal(x.get(), values[::-1]) == barrier


def test_a_divergent_barrier_is_an_error(cupy):
    with pytest.raises(RuntimeError, match="same barrier"):
        run(cupy, "diverge", 4)


def test_erfcx_matches_scipy(cupy):
    values = np.concatenate([[0, 24.99, 25], np.geomspace(1e-3, 1e8, 200)])
    x = cupy.asarray(values)
    run(cupy, "apply_erfcx", len(values), x)
    np.testing.assert_allclose(x.get(), erfcx(values), rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda cupy: (np.ones(4), 1), "expected a device array"),
        (lambda cupy: (cupy.empty(4, np.float32), 1), "array of float64"),
        (lambda cupy: (cupy.empty(8)[::2], 1), "not contiguous"),
        (lambda cupy: (cupy.asarray(np.ones((2, 2)).T), 1), "not contiguous"),
        (lambda cupy: (cupy.empty(4), 1.0), "scalar of int64"),
        (lambda cupy: (cupy.empty(4), np.int32(1)), "scalar of int64"),
        (lambda cupy: (cupy.empty(4), cupy.empty(1, np.int64)), "expected a scalar"),
        (lambda cupy: (cupy.empty(4),), "longer"),
    ],
)
def test_wrong_arguments_are_refused(cupy, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(cupy, "mirror", 4, *arguments(cupy))


def test_arrays_stay_on_their_device(cupy):
    cupy.cuda.runtime.setDevice(1)
    x = cupy.empty(4)
    cupy.cuda.runtime.setDevice(0)
    with pytest.raises(ValueError, match="on device 1"):
        run(cupy, "mirror", 4, x, 1)
    with pytest.raises(TypeError, match="implicitly"):
        np.ones(4) + x


def test_the_sanitizer_catches_a_kernel_that_overruns(compiler):
    child = subprocess.run(
        [sys.executable, "-c", OVERRUN],
        cwd=Path(__file__).parents[2],
        env=sanitized_environment(),
        capture_output=True,
        text=True,
    )
    assert child.returncode != 0
    assert "heap-buffer-overflow" in child.stderr
    assert "apply_erfcx" in child.stderr
