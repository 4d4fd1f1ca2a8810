"""What only whole processes show: signals, pipes, imports, and real MPI ranks."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.campaigns.chores import wait_until
from tfrcore.campaigns import calibrate

TFRCORE = [sys.executable, "-m", "tfrcore"]
CALIBRATE = "calibrate --model inverse --n 100 --steps 9 --seed 1 --backend numpy --json"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

# A limit that brings down the first worker to use it.
DEADLY = """
import os, sys
def limit(w):
    if sys.argv[0] == "-c" and not os.path.exists("died"):
        os.mkdir("died")
        os.kill(os.getpid(), 9)
    return 5.736 + 0 * w
"""

pytestmark = pytest.mark.filterwarnings("ignore::tfrcore.TfrWarning")


@pytest.fixture
def mpiexec(require, tmp_path):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=folders)
    require(find_spec("mpi4py") and launcher, "needs mpi4py and mpiexec: pip install mpi4py mpich")

    def launch(ranks, command):
        words = [launcher, "-n", str(ranks), *TFRCORE, *command.split(), "--mpi"]
        return subprocess.run(words, cwd=tmp_path, timeout=600, check=False, **PIPES)

    return launch


def in_this_process(mocks, seed=1, checkpoint=None):
    settings = {"n": 100, "model": "inverse", "steps": 9, "likelihood": {"backend": "numpy"}}
    return calibrate(mocks, seed, **settings, checkpoint=checkpoint, progress=False)


@pytest.mark.parametrize("ranks", [1, 2])
def test_mpi_ranks_give_the_numbers_of_one_process(mpiexec, ranks):
    ran = mpiexec(ranks, f"{CALIBRATE} --mocks 3")
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout) == in_this_process(3).to_dict()
    assert ran.stderr.count("Fits: 3 of 3") == 1


def test_a_fit_that_dies_does_not_end_an_mpi_job(mpiexec, tmp_path):
    (tmp_path / "survey.py").write_text(DEADLY)
    ran = mpiexec(2, f"{CALIBRATE} --mocks 2 --mass-limit survey:limit")
    found = json.loads(ran.stdout)
    assert (ran.returncode, found["mocks"], len(found["failures"])) == (1, 1, 1)


@pytest.mark.parametrize("mistake", ["--mocks 0", "--fit-without outliers"])
def test_bad_input_under_mpi_is_said_once(mpiexec, mistake):
    ran = mpiexec(2, f"calibrate {mistake}")
    assert (ran.returncode, ran.stdout) == (2, "")
    assert len(ran.stderr.splitlines()) == 1


def test_ranks_that_srun_leaves_alone_are_stopped(mpiexec, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    command = f"{CALIBRATE} --mocks 1 --checkpoint fits.jsonl"
    ran = subprocess.run([*TFRCORE, *command.split(), "--mpi"], cwd=tmp_path, check=False, **PIPES)
    assert (ran.returncode, ran.stdout) == (2, "")
    assert "4 ranks were launched" in ran.stderr
    assert not (tmp_path / "fits.jsonl").exists()
    assert mpiexec(1, command).returncode == 0  # within a step, the launcher's own count rules


def test_workers_follow_the_allocation_and_not_the_limit_on_threads(cli, monkeypatch):
    asked = []
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr("tfrcore.cpus._CGROUP_QUOTA", Path("absent"))
    monkeypatch.setattr(
        "tfrcore.cli.campaign.local_workers", lambda jobs: asked.append(jobs) or nullcontext()
    )
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("NSLOTS", "12")
    cli("calibrate")
    cli("calibrate --threads 4")
    assert asked == [12, 3]


def test_mpi_without_mpi4py_names_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert '".[mpi]"' in cli("calibrate --mpi", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_campaign_resumes_to_the_same_numbers(tmp_path, stop, status):
    store = tmp_path / "fits.jsonl"
    words = [*TFRCORE, *CALIBRATE.split(), "--mocks=2000", "--jobs=1", f"--checkpoint={store}"]
    with subprocess.Popen(words, start_new_session=True, **PIPES) as process:
        try:
            wait_until(lambda: store.exists() and store.read_bytes().count(b"\n") > 2)
        finally:
            os.killpg(process.pid, stop)
        out, err = process.communicate(timeout=120)
    assert (process.returncode, out) == (status, "")
    assert all(line.startswith("Fits: ") for line in err.splitlines())

    kept = store.read_bytes().rpartition(b"\n")[0]
    mocks = kept.count(b"\n") + 2
    resumed = in_this_process(mocks, seed=None, checkpoint=store)
    assert resumed.fits == in_this_process(mocks).fits
    assert store.read_bytes().startswith(kept)
    assert store.read_bytes().count(b"\n") == mocks + 1


def test_a_fit_loads_only_what_it_needs_and_a_closed_pipe_is_quiet(cli):
    program = (
        "import sys; from tfrcore.cli import main; status = main(sys.argv[1:]); "
        "open('modules', 'w').write(' '.join(sys.modules)); sys.exit(status)"
    )
    words = [sys.executable, "-c", program, "fit", "mock.csv", "--model=inverse", "--steps=9"]
    with subprocess.Popen(words, **PIPES) as process:
        process.stdout.close()
        err = process.stderr.read()
    assert process.returncode == 141
    assert "error" not in err.lower()
    loaded = set(Path("modules").read_text().split())
    assert not loaded & {"astropy", "matplotlib", "mpi4py", "tfrcore.plots", "tfrcore.cli.batch"}
    assert not loaded & {"emcee", "scipy.optimize", "scipy.stats"}
