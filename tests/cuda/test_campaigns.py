"""How a campaign shares out the GPUs."""

from functools import partial

import pytest

import tfrcore as tfr
from tests.campaigns.chores import device_of_a_backend, run
from tests.campaigns.test_runner import forked
from tests.cuda.emulation import emulated_cuda
from tfrcore.campaigns import calibrate
from tfrcore.campaigns.runner import Task
from tfrcore.campaigns.workers import local_workers
from tfrcore.cli import main


@pytest.mark.emulated
@pytest.mark.parametrize("pool", [local_workers, forked])
def test_two_workers_take_a_device_each(compiler, pool, tmp_path):
    with pool(2) as executor:
        fits = run(dict.fromkeys("ab", Task(partial(device_of_a_backend, tmp_path))), executor).fits
    assert sorted(fit["contexts"] for fit in fits.values()) == [[0], [1]]


@pytest.mark.emulated
def test_the_parent_opens_no_context(machine, tmp_path):
    tfr.write_catalog(tfr.simulate(50, 1), path := tmp_path / "mock.csv")
    assert main(["batch", str(path), "--model=inverse", "--steps=2", "--jobs=1"]) == 0
    assert machine.contexts == set()


def test_a_missing_gpu_is_refused_before_any_fit():
    with emulated_cuda(devices=0), pytest.raises(tfr.BackendUnavailableError, match="no CUDA"):
        calibrate(2, 1, n=50, likelihood={"backend": "cuda"})
