import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from tests.campaigns import chores
from tests.campaigns.chores import lingering, run, squares, wait_until
from tfrcore import InputError, TfrWarning
from tfrcore.campaigns.runner import Campaign, Task
from tfrcore.campaigns.workers import local_workers


def forked(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, forked, local_workers])
def test_any_executor_gives_the_same_fits_and_one_blas_thread(pool):
    tasks = {"blas": Task(chores.blas_threads), "bad": Task(partial(int, "x")), **squares(6)}
    with threadpool_limits(2), pool(2) as executor:
        before = chores.blas_threads()
        with pytest.warns(TfrWarning, match="Failed in bad: ValueError: invalid literal"):
            outcome = run(tasks, executor)
        assert chores.blas_threads() == before
    assert set(outcome.fits.pop("blas")["threads"]) <= {1}
    assert list(outcome.fits.items()) == [(f"task {x}", {"square": x * x}) for x in range(6)]
    assert list(outcome.failures) == ["bad"]


def test_a_worker_that_dies_costs_one_fit():
    tasks = {
        "fatal": Task(chores.die),
        "exit": Task(partial(sys.exit, 3)),
        "unpicklable": Task(lambda: {}),
        "printing": Task(partial(chores.noisy, 3)),
    }
    with local_workers(1) as executor, pytest.warns(TfrWarning):
        outcome = run(tasks, executor)
    assert outcome.fits == {"printing": {"square": 9}}
    assert list(outcome.failures) == ["fatal", "exit", "unpicklable"]
    assert "died of signal 9" in outcome.failures["fatal"]


def test_a_broken_pool_keeps_what_was_finished(tmp_path):
    tasks = {**squares(2), "fatal": Task(chores.die), "later": Task(dict)}
    with forked(1) as executor:
        for _ in range(2):  # the second time, the pool is broken from the start
            with pytest.warns(TfrWarning, match="Failed in fatal and 1 more: BrokenProcessPool"):
                outcome = run(tasks, executor, tmp_path / "fits")
            assert list(outcome.fits) == ["task 0", "task 1"]


def test_only_failed_fits_are_tried_again(tmp_path):
    with pytest.warns(TfrWarning, match="Failed in b"):
        run({"a": Task(partial(dict, run=1)), "b": Task(partial(int, "x"))}, None, tmp_path / "f")
    again = run(dict.fromkeys("ab", Task(partial(dict, run=2))), None, tmp_path / "f")
    assert (again.fits, again.failures) == ({"a": {"run": 1}, "b": {"run": 2}}, {})


def test_alike_warnings_become_one_and_survive_a_resume(tmp_path):
    tasks = {f"mock {x}": Task(partial(chores.noisy, x)) for x in range(12)}
    for _ in range(2):
        with pytest.warns(TfrWarning) as caught:
            run(tasks, checkpoint=tmp_path / "fits")
        assert [str(each.message) for each in caught] == ["In mock 0 and 11 more: 0 is suspicious."]


def test_progress_is_a_few_plain_lines(capsys):
    Campaign(1, None).run(squares(100), {}, None, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "\r" not in err
    assert len(err.splitlines()) < 10
    assert err.splitlines()[-1].startswith("Fits: 100 of 100")


def test_seeds_are_distinct_across_campaigns_and_indices():
    campaigns = [Campaign(seed, None) for seed in (0, 1, 2**32 - 1, 2**32, 2**63)]
    seeds = [campaign.seed_of(index) for campaign in campaigns for index in range(100)]
    assert len(set(seeds)) == 500
    assert max(seeds) < 2**53
    with pytest.raises(InputError, match="seed is -1"):
        Campaign(-1, None)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_busy_worker_ends_with_a_killed_parent(tmp_path, require):
    require(os.path.isdir("/proc/self"), "needs /proc")
    program = (
        "from tests.campaigns.chores import linger; from tfrcore.campaigns import workers; "
        f"workers.local_workers(1).submit(linger, {str(tmp_path)!r}).result()"
    )
    with lingering(program, tmp_path):
        (worker,) = (path.name for path in tmp_path.iterdir())
        assert is_running(worker)
        assert len(os.listdir(f"/proc/{worker}/task")) == 2  # its own two, and none of BLAS
    wait_until(lambda: not is_running(worker))


def test_a_worker_keeps_its_calls_off_standard_input():
    with local_workers(1) as executor:
        assert executor.submit(chores.standard_input).result() == {"is_null": True}
