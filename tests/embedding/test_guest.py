"""Living inside someone else's program, on someone else's cluster."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import tfrcore as tfr
import tfrkernels
from tfrcore import cpus

THETA = np.array([10.5, 3.33, 0.15, 0.045, 0.3, -1.27]) * np.linspace(0.999, 1.001, 16)[:, None]
EVALUATE = f"""
import tfrcore as tfr
like = tfr.Likelihood(tfr.simulate(2000, seed=1), selection=tfr.MassLimit(5.736), method="direct")
evaluate = lambda: print(like({THETA.tolist()})[0], like.backend)
"""


def likelihood(method="direct", threads=2):
    catalog = tfr.simulate(2000, seed=1)
    return tfr.Likelihood(catalog, selection=tfr.MassLimit(5.736), method=method, threads=threads)


def start(script, folder=None, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=folder,
        env={key: str(value) for key, value in (os.environ | environment).items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out, err


def assert_evaluated(out):
    value, backend = out.split()
    assert float(value) == pytest.approx(likelihood()(THETA[0]), abs=1e-4)
    assert backend != "numpy"


def test_importing_loads_nothing_heavy():
    loaded = finish(start("import sys, tfrcore; print(*sys.modules)"))[0].split()
    assert not {"astropy", "matplotlib", "h5py", "cupy", "mpi4py", "numba", "emcee"} & set(loaded)


@pytest.mark.slow
def test_a_read_only_install_with_no_writable_home(tmp_path):
    # Permissions do not bind root, but nobody can make a folder where a file is.
    source = Path(tfrkernels.__file__).parent
    shutil.copytree(source, tmp_path / "tfrkernels", ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := tmp_path / "tfrkernels/numba/__pycache__").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    out, err = finish(start(EVALUATE + "evaluate()", tmp_path, **places))
    assert_evaluated(out)
    assert err.count("Set NUMBA_CACHE_DIR") == 1


@pytest.mark.slow
def test_processes_that_start_cold_on_one_cache_all_succeed(tmp_path):
    # The last can write no file, as on a full disk.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    scripts = [EVALUATE + extra + "evaluate()" for extra in ("", "", full)]
    for process in [start(script, NUMBA_CACHE_DIR=tmp_path) for script in scripts]:
        assert_evaluated(finish(process)[0])
    hits = "; from tfrkernels.numba import sum_blocks; assert sum_blocks.stats.cache_hits"
    assert_evaluated(finish(start(scripts[0] + hits, NUMBA_CACHE_DIR=tmp_path))[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_a_used_likelihood_works_in_a_pool(start_method):
    context = multiprocessing.get_context(start_method)
    likes = [likelihood("direct"), likelihood("grid")]
    expected = [like(THETA).tolist() for like in likes]
    with ProcessPoolExecutor(2, context) as pool:
        for like, values in zip(likes, expected, strict=True):
            assert [batch.tolist() for batch in pool.map(like, [THETA] * 4)] == [values] * 4
        assert pool.submit(attrgetter("threads"), likelihood(threads=None)).result() == 1


@pytest.mark.parametrize("method", ["direct", "grid"])
def test_four_python_threads_at_once(method):
    batches = [THETA * [1, 1, 1 + k / 20, 1, 1, 1] for k in range(12)]
    expected = [likelihood(method)(batch).tolist() for batch in batches]
    with ThreadPoolExecutor(4) as pool:
        assert [values.tolist() for values in pool.map(likelihood(method), batches)] == expected


def test_a_thread_that_outlives_the_main_one():
    late = "from threading import Thread, main_thread\nevaluate()\n"
    late += "Thread(target=lambda: [main_thread().join(), evaluate()]).start()"
    first, second = finish(start(EVALUATE + late))[0].splitlines()
    assert first == second


STATE = """
import logging, multiprocessing, os, random, warnings
import emcee, numba, numpy as np, scipy.optimize, scipy.special, threadpoolctl
def state():
    return repr([
        random.getstate(), np.random.get_state(), np.geterr(), dict(os.environ),
        numba.get_num_threads(),
        [pool["num_threads"] for pool in threadpoolctl.threadpool_info()], logging.root.handlers,
        logging.root.level, multiprocessing.get_start_method(allow_none=True), warnings.showwarning,
    ])
numba.set_num_threads(1)
multiprocessing.set_start_method(None, force=True)  # Numba's own threads set it
before = state()
import tfrcore as tfr
tfr.fit(tfr.Likelihood(tfr.simulate(600, seed=0), "inverse", threads=2), steps=5)
assert state() == before
"""


def test_global_state_is_left_as_found():
    assert finish(start(STATE))[0] == ""


@pytest.mark.parametrize("seed", [0, 2**32 - 1, 2**63])
def test_any_seed_gives_its_own_mock(seed):
    first, again, other = (tfr.simulate(5, seed=s).m.tolist() for s in (seed, seed, seed + 1))
    assert first == again != other


@pytest.mark.parametrize(
    ("affinity", "environment", "quota", "expected"),
    [
        (8, {}, "max 100000", 8),
        (3, {"SLURM_CPUS_PER_TASK": "16"}, "max 100000", 3),
        (64, {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "32"}, "max 100000", 4),
        (64, {"NSLOTS": "6", "NCPUS": "0", "OMP_NUM_THREADS": "many"}, "max 100000", 6),
        (64, {"OMP_NUM_THREADS": "2,1"}, "max 100000", 2),
        (64, {}, "250000 100000", 3),
    ],
)
def test_threads_follow_the_allocation(
    affinity, environment, quota, expected, monkeypatch, tmp_path
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(affinity)), raising=False)
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(cpus, "_CGROUP_QUOTA", tmp_path / "cpu.max")
    (tmp_path / "cpu.max").write_text(quota)
    assert likelihood(threads=None).threads == expected
