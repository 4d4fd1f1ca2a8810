import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import emcee
import h5py
import numpy as np
import pytest

from tests.fitting.targets import Target, banana, hyperbola, quiet_fit
from tfrcore import InputError, __version__
from tfrcore.fitting import load_result

FIXTURE = Path(__file__).parents[1] / "fixtures" / "checkpoint-v1.h5"
STEPS = 90


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "run.h5"
    return quiet_fit(banana(), steps=STEPS, checkpoint=path), path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def saved(undisturbed, path):
    return shutil.copy(undisturbed[1], path)


def disturbed(action, call=40):
    """The banana, with something happening during one of its calls."""

    def function(x, y):
        if len(target.calls) == call:
            action()
        return banana().function(x, y)

    target = Target(function, **banana().bounds)
    return target


def assert_refused(path, message, target=None, **settings):
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        quiet_fit(target or banana(), checkpoint=path, **settings)
    assert path.read_bytes() == before


def test_resuming_at_every_step_changes_nothing(undisturbed, path):
    for steps in range(1, STEPS + 1):
        quiet_fit(banana(), steps=steps, checkpoint=path)
    assert path.read_bytes() == undisturbed[1].read_bytes()
    assert np.array_equal(load_result(path).chain, quiet_fit(banana(), steps=STEPS).chain)
    with h5py.File(path) as file:
        assert 0 < file.attrs["warmup"] < STEPS


def test_resuming_among_steps_that_share_a_call(path):
    target = banana()
    target.method = "grid"
    for steps in range(1, 26):
        resumed = quiet_fit(target, steps=steps, checkpoint=path)
    target.calls.clear()
    assert np.array_equal(resumed.chain, quiet_fit(target, steps=25).chain)
    assert max(map(len, target.calls)) > 32


def test_a_ridge_is_kept_and_checked(path):
    for steps in (2, 6, 12):  # before the first tuning, and after it
        resumed = quiet_fit(hyperbola(), steps=steps, checkpoint=path)
    assert np.array_equal(resumed.chain, quiet_fit(hyperbola(), steps=12).chain)
    with h5py.File(path, "r+") as file:
        file["ridge/points"][0, 0] += 0.01
    assert_refused(path, "checksum of its ridge", hyperbola())


def test_a_resumed_run_stops_where_an_undisturbed_one_does(saved):
    resumed = quiet_fit(banana(), None, checkpoint=saved)
    assert resumed.converged
    assert np.array_equal(resumed.samples, quiet_fit(banana()).samples)
    target, written = banana(), saved.stat().st_mtime_ns
    assert quiet_fit(target, checkpoint=saved).to_dict() == resumed.to_dict()
    assert (len(target.calls), saved.stat().st_mtime_ns) == (1, written)


def test_fewer_steps_than_were_saved_gives_that_shorter_run(saved):
    short = quiet_fit(banana(), steps=12, checkpoint=saved)
    assert np.array_equal(short.samples, quiet_fit(banana(), steps=12).samples)
    assert len(load_result(saved).chain) == STEPS


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_killed_process_resumes_bit_for_bit(name, undisturbed, path):
    code = f"""
import signal
from tests.fitting.test_checkpoint import banana, disturbed, quiet_fit
quiet_fit(disturbed(lambda: signal.raise_signal(signal.{name})), steps={STEPS},
          checkpoint={str(path)!r}, checkpoint_every={0 if name == "SIGKILL" else 1e9})
"""
    threads = os.environ | {"OPENBLAS_NUM_THREADS": "1" if name == "SIGKILL" else "2"}
    process = subprocess.run([sys.executable, "-c", code], cwd=FIXTURE.parents[2], env=threads)
    assert process.returncode == -getattr(signal, name)
    assert 1 < len(load_result(path).chain) < STEPS
    resumed = quiet_fit(banana(), steps=STEPS, checkpoint=path)
    assert np.array_equal(resumed.chain, undisturbed[0].chain)


@pytest.fixture
def handle():
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield signal.signal
    for number, handler in before.items():
        signal.signal(number, handler)


def test_ctrl_c_saves_and_then_interrupts(path, handle):
    handle(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        quiet_fit(disturbed(lambda: signal.raise_signal(signal.SIGINT)), checkpoint=path)
    assert len(load_result(path).chain) > 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_callers_handler_runs_after_the_save_and_may_let_the_fit_go_on(path, handle):
    seen = []

    def handler(number, frame):
        seen.append(len(load_result(path).chain))

    handle(signal.SIGTERM, handler)
    target = disturbed(lambda: signal.raise_signal(signal.SIGTERM))
    assert len(quiet_fit(target, steps=STEPS, checkpoint=path).chain) == STEPS
    assert len(seen) == 1
    assert 1 < seen[0] < STEPS
    assert signal.getsignal(signal.SIGTERM) is handler


def test_it_works_outside_the_main_thread(undisturbed, path):
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(quiet_fit, banana(), steps=STEPS, checkpoint=path).result()
    assert np.array_equal(result.chain, undisturbed[0].chain)


def test_a_reader_disturbs_nothing(saved):
    with h5py.File(saved) as reader:
        quiet_fit(banana(), steps=STEPS + 3, checkpoint=saved, checkpoint_every=0)
        assert len(reader["mcmc/chain"][()]) == STEPS
    assert len(load_result(saved).chain) == STEPS + 3


def test_a_second_writer_is_refused(path):
    refused = []

    def intrude():
        refused.append(assert_refused(path, "Another run is writing", steps=STEPS))

    assert len(quiet_fit(disturbed(intrude), steps=STEPS, checkpoint=path).chain) == STEPS
    assert len(refused) == 1


def test_a_full_disk_leaves_the_last_good_file(saved, monkeypatch):
    def fsync(descriptor):
        if os.fstat(descriptor).st_size:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    assert_refused(saved, f"No space left.*holds step {STEPS}", steps=STEPS + 3)
    assert list(saved.parent.iterdir()) == [saved]


def test_a_killed_writers_draft_is_cleared(path):
    path.with_name(".run.h5.0123abcd.tmp").write_bytes(b"half")
    quiet_fit(banana(), steps=2, checkpoint=path)
    assert list(path.parent.iterdir()) == [path]


def test_an_unusable_place_fails_before_any_evaluation(tmp_path):
    target = banana()
    for place in (tmp_path / "missing" / "run.h5", tmp_path):
        with pytest.raises(InputError, match="Cannot"):
            quiet_fit(target, checkpoint=place)
    assert not target.calls


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seed": 2}, "seed is 1, not 2"),
        ({"walkers": 40}, "walkers is 32, not 40"),
        ({"bounds": {"x": (-8, 9), "y": (-5, 40)}}, "prior x"),
        ({"target": banana(bend=0.151)}, "ln L at its last step differs"),
    ],
)
def test_another_run_is_refused(saved, settings, message):
    assert_refused(saved, message, **settings)


def test_the_round_off_of_another_cpu_is_accepted(saved):
    other = Target(lambda x, y: banana().function(x, y) * (1 + 1e-10), **banana().bounds)
    assert len(quiet_fit(other, steps=STEPS + 1, checkpoint=saved).chain) == STEPS + 1


def test_damaged_and_foreign_files_are_refused(saved):
    good = saved.read_bytes()
    for content in (b"", b"m,w,d\n", good[:-100], good[:1000]):
        saved.write_bytes(content)
        assert_refused(saved, "damaged, or is not")
    saved.unlink()
    emcee.backends.HDFBackend(saved).reset(32, 2)
    assert_refused(saved, "damaged, or is not")


def test_no_flipped_bit_changes_a_result(path):
    quiet_fit(banana(), steps=3, walkers=4, checkpoint=path)
    good, refused = path.read_bytes(), 0
    expected = quiet_fit(banana(), steps=3, walkers=4).chain
    for offset in range(0, len(good), 37):
        path.write_bytes(
            good[:offset] + bytes([good[offset] ^ 1 << offset % 8]) + good[offset + 1 :]
        )
        try:
            assert np.array_equal(load_result(path).chain, expected)
        except InputError:
            refused += 1
    assert refused > 100


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 2
    assert_refused(saved, "format 2.*upgrade")


def test_emcee_opens_it(undisturbed):
    result, path = undisturbed
    reader = emcee.backends.HDFBackend(path, read_only=True)
    assert (reader.iteration, reader.shape) == (STEPS, (32, 2))
    assert np.array_equal(reader.get_chain(), result.chain)
    assert np.array_equal(reader.get_last_sample().log_prob, result.log_prob[-1])
    np.random.RandomState().set_state(tuple(reader.random_state))
    moves = (np.diff(result.chain, axis=0) != 0).any(axis=2).sum(axis=0)
    assert np.all(np.abs(reader.accepted - moves) <= 1)
    with h5py.File(path) as file:
        assert file.attrs["tfrcore_version"].decode() == __version__
