"""What a user sees when the GPU is missing, broken or busy."""

import multiprocessing
import pickle
import sys
import warnings
from contextlib import nullcontext

import pytest

import tfrcore as tfr
from tests.cuda.emulation import emulated_cuda
from tests.cuda.galaxies import likelihood, vectors
from tests.cuda.stand_in import CUDARuntimeError
from tfrcore.backends import backend_status

MANY = 2000  # galaxies, enough for `auto` to look for a GPU


def assert_refused(cause, faulty=False):
    """Asking for cuda names the cause, and `auto` goes on without it, warning if it is faulty."""
    with pytest.raises(tfr.BackendUnavailableError, match=cause) as refusal:
        likelihood("cuda")
    assert backend_status()["cuda"].rstrip(".") in str(refusal.value)
    with pytest.warns(tfr.TfrWarning, match=cause) if faulty else nullcontext():
        assert likelihood("auto", n=MANY).backend == "numba"
    return str(refusal.value)


def test_no_cupy():
    with emulated_cuda():
        sys.modules["cupy"] = None
        message = assert_refused("CuPy is not installed")
    assert 'pip install ".[cuda12]"' in message
    assert 'pip install ".[cuda13]"' in message


@pytest.mark.parametrize(
    ("function", "error", "cause"),
    [
        ("getDeviceCount", CUDARuntimeError(35), "no NVIDIA driver"),
        ("getDeviceCount", CUDARuntimeError(100), "no CUDA device"),
        ("getDeviceCount", AttributeError("_available"), "search for a GPU failed.*_available"),
        ("nvrtc.getVersion", RuntimeError("libnvrtc.so.12"), "NVRTC.*libnvrtc"),
        ("cufft", ImportError("libcufft.so.11"), "cuFFT cannot be loaded.*libcufft"),
        ("setDevice", CUDARuntimeError(2), "no free memory"),
        ("get_function", RuntimeError("invalid value for -arch"), "do not compile.*-arch"),
    ],
)
def test_a_broken_set_up(function, error, cause):
    with emulated_cuda() as machine:
        machine.faults[function] = error
        absent = getattr(error, "status", None) in (35, 100)
        assert "[cuda12]" in assert_refused(cause, faulty=not absent)


@pytest.mark.parametrize(
    ("attribute", "value", "cause"),
    [
        ("devices", 0, "no CUDA device"),
        ("memory", 2**20, "too little free memory: 1 MiB"),
        ("pool_limit", 2**20, "too little free memory: 1 MiB"),
    ],
)
def test_too_little_hardware(attribute, value, cause):
    with emulated_cuda() as machine:
        setattr(machine, attribute, value)
        assert "[cuda12]" in assert_refused(cause, faulty=attribute != "devices")


@pytest.mark.emulated
def test_a_launch_that_fails(machine):
    machine.faults["launch"] = RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS")
    assert_refused("ILLEGAL_ADDRESS", faulty=True)


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("erfcx(-z * SQRT_HALF)", "erfcx(-z)"),
        ("share = weight[i] * ln_integral", "share = ln_integral"),
        ("peak + log(", "peak + log(-1.0) + log("),
        ("0.5 * erfc(-z * SQRT_HALF)", "0.5001 * erfc(-z * SQRT_HALF)"),
        ("table[column * stride]", "table[column * stride - 1]"),
    ],
)
def test_a_wrong_kernel(machine, right, wrong):
    machine.rewrite = lambda source: source.replace(right, wrong)
    assert_refused("disagree with the CPU", faulty=True)


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("method", "n", "options", "expected"),
    [
        ("direct", 300, [], "numba"),
        ("direct", 300, [tfr.Extinction()], "numba"),
        ("direct", MANY, [], "cuda"),
        ("grid", 5 * MANY, [], "numba"),
        ("grid", 1000, [tfr.Extinction()], "cuda"),
    ],
)
def test_auto_goes_by_the_work_in_a_call(machine, method, n, options, expected):
    assert likelihood("auto", method, n, options=options).backend == expected


@pytest.mark.emulated
def test_a_device_is_chosen_by_name(machine):
    like = likelihood("cuda:1")
    like(vectors(like))
    assert machine.counts["launches on 1"] == machine.counts["launches"] > 0
    assert machine.contexts == {1}
    with pytest.raises(tfr.BackendUnavailableError, match="no CUDA device 2: CuPy sees 2"):
        likelihood("cuda:2")


@pytest.mark.emulated
@pytest.mark.parametrize("method", ["direct", "grid"])
def test_a_pickle_reconnects_on_another_machine(machine, method):
    like = likelihood("cuda:1", method)
    expected = like(vectors(like))
    with emulated_cuda(devices=2) as other:
        copy = pickle.loads(pickle.dumps(like))
        assert (copy(vectors(like)) == expected).all()
        assert other.counts["launches on 1"] > 0


@pytest.mark.emulated
def test_a_pickle_made_with_auto_runs_without_a_gpu(machine):
    like = likelihood("auto", n=MANY)
    with emulated_cuda(devices=0):
        copy = pickle.loads(pickle.dumps(like))
        assert (like.backend, copy.backend) == ("cuda", "numba")
        assert copy(vectors(like)) == pytest.approx(like(vectors(like)), abs=1e-4)


def evaluate(like, results):
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            results.send((like.backend, like(vectors(like)), str(caught[0].message)))
    except tfr.BackendUnavailableError as error:
        results.send(str(error))


def in_forked_child(like):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe()
    child = context.Process(target=evaluate, args=(like, sender))
    child.start()
    child.join()
    assert child.exitcode == 0
    return receiver.recv()


@pytest.mark.emulated
def test_a_forked_child_cannot_have_the_parents_gpu(machine):
    like = likelihood("auto", n=MANY)
    expected = like(vectors(like))
    backend, values, warning = in_forked_child(like)
    assert "use spawn" in warning
    assert (like.backend, backend) == ("cuda", "numba")
    assert values == pytest.approx(expected, abs=1e-4)
    assert "use spawn" in in_forked_child(likelihood("cuda"))
