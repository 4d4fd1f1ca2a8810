"""Whole processes: converged fits, the first compilation, and the memory of a large catalogue."""

import json
import os
import subprocess
import sys

import pytest

import tfrcore as tfr
from tfrcore.benchmark.cases import LIMIT


def python(*words, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(
        command, env=os.environ | environment, check=True, capture_output=True, text=True
    ).stdout


def time_fit(benchmark, report, *words, rounds):
    words = "-m", "tfrcore", "fit", *words, "--seed", 1, "--json"
    assert json.loads(benchmark.pedantic(python, words, rounds=rounds))["converged"]
    report()


@pytest.mark.parametrize("sample", "CAB")
def test_fit(benchmark, report, tmp_path, sample):
    tfr.write_catalog(tfr.simulate(10_000, seed=1, sample=sample), tmp_path / "mock.csv")
    time_fit(benchmark, report, tmp_path / "mock.csv", "--mass-limit", LIMIT, rounds=3)


SURVEY = "--hi-flux-limit --outliers --errors --velocity-noise 300"
FLAGS = {"step": f"--mass-limit {LIMIT}", "survey": SURVEY, "dusty": f"{SURVEY} --extinction"}


@pytest.mark.parametrize("flags", FLAGS.values(), ids=FLAGS)
def test_fit_of_alfalfa(benchmark, report, flags):
    if "TFRCORE_DATA" not in os.environ:
        pytest.skip("needs the ALFALFA-SDSS tables: set TFRCORE_DATA to their folder")
    path = os.path.join(os.environ["TFRCORE_DATA"], "alfalfa-sdss.csv")
    time_fit(benchmark, report, path, *flags.split(), rounds=1)


EVALUATE = """
import re, sys
from tfrcore.benchmark.cases import Case, proposals
for method in sys.argv[2:]:
    like = Case(galaxies=int(sys.argv[1]), method=method).likelihood()
    like(next(proposals("dual", like.names, 16)))
# Unlike getrusage, this does not inherit the parent's peak.
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024)
"""


def test_first_compilation(benchmark, report, tmp_path):
    words = "-c", EVALUATE, 1000, "direct", "grid"
    benchmark.pedantic(python, words, {"NUMBA_CACHE_DIR": str(tmp_path)}, rounds=1)
    report()


def test_first_evaluation_of_a_million_galaxies(benchmark, report):
    megabytes = benchmark.pedantic(python, ("-c", EVALUATE, 1_000_000, "grid"), rounds=1)
    report(note=f"peak {int(megabytes)} MB")


BUILD = """
import re, sys, time
from benchmarks.test_surveys import likelihood, proposals
like = likelihood(sys.argv[1], int(sys.argv[2]))
start = time.perf_counter()
like.replace()(next(proposals("dual", like.names, 1)))
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024
print(f"built and evaluated in {time.perf_counter() - start:.1f} s, peak {peak} MB")
"""


@pytest.mark.parametrize("galaxies", [10_000, 100_000])
@pytest.mark.parametrize("name", ["function", "survey-extinction"])
def test_first_evaluation_of_a_survey(benchmark, report, name, galaxies):
    report(note=benchmark.pedantic(python, ("-c", BUILD, name, galaxies), rounds=1).strip())
