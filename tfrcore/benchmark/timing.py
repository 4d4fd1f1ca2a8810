"""Timing cases beside the paper's algorithm, and checking what they compute."""

import itertools
import math
import platform
import statistics
import time
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from tfrcore.arrays import Floats
from tfrcore.backends import choose_backend
from tfrcore.benchmark.baseline import paper_log_likelihood
from tfrcore.benchmark.cases import LIMIT, Case, proposals, sample_c
from tfrcore.cpus import available_cpus
from tfrcore.model.parameters import MODELS
from tfrcore.version import __version__

PAPER = "paper"
_LARGEST_WHOLE = 10_000  # galaxies that the paper's loop, and the NumPy reference, are run on
_SECONDS_A_CASE, _FEWEST_CALLS = 0.3, 3
_LONGEST_CALL = 3.0  # seconds


class Timing(NamedTuple):
    """A case's result. All three are None if it would have taken too long."""

    case: Case
    seconds: float | None  # the median for one parameter vector
    speedup: float | None  # over the paper's algorithm
    error: float | None  # in ln L, against a direct sum


def time_cases(cases: Iterable[Case]) -> Iterator[Timing]:
    """Time cases that come in order of model and then of size, each group after its baseline."""
    cost: dict[tuple[str, str, str], float] = {}  # seconds for a galaxy and a vector, so far
    for (model, galaxies), group in itertools.groupby(cases, key=lambda case: case[:2]):
        theta = next(proposals(model, MODELS[model], 1))[0]
        backend = "numpy" if galaxies <= _LARGEST_WHOLE else "auto"
        exact = Case(model, galaxies, backend, "direct").likelihood()(theta)
        paper, value = _time_paper(model, galaxies, theta)
        error = abs(value - exact) if galaxies <= _LARGEST_WHOLE else None
        yield Timing(Case(model, galaxies, PAPER, "loop", 1, 1), paper, 1.0, error)
        for case in group:
            kind = model, case.backend, case.method
            if (
                case.method == "direct"
                and cost.get(kind, 0) * galaxies * case.batch > _LONGEST_CALL
            ):
                yield Timing(case, None, None, None)
                continue
            seconds, value = _time(case, theta)
            cost[kind] = seconds / galaxies
            yield Timing(case, seconds, paper / seconds, abs(value - exact))


def _time_paper(model: str, galaxies: int, theta: Floats) -> tuple[float, float]:
    """Time the paper's loop. For a large catalogue, time a part and scale it to the whole."""
    part = sample_c(galaxies)[:_LARGEST_WHOLE]
    start = time.perf_counter()
    value = paper_log_likelihood(part, model, LIMIT, theta)
    return (time.perf_counter() - start) * galaxies / len(part), value


def _time(case: Case, theta: Floats) -> tuple[float, float]:
    like = case.likelihood()
    value = like(theta)  # also compiles the kernels and makes the first plans
    times: list[float] = []
    for batch in case.batches(like.names):
        start = time.perf_counter()
        like(batch)
        times.append(time.perf_counter() - start)
        # The slowest call has probably made a plan, so it counts toward neither limit.
        if len(times) >= _FEWEST_CALLS and math.fsum(times) - max(times) > _SECONDS_A_CASE:
            break
    return statistics.median(times) / case.batch, value


def hardware(backends: Iterable[str]) -> dict[str, Any]:
    """Describe the machine and the software that the times belong to."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    found = {
        "cpu": next(names, platform.processor() or platform.machine()),
        "cpus": available_cpus(),
        "system": platform.system(),
        "python": platform.python_version(),
        "tfrcore": __version__,
        **{package: version(package) for package in ("numpy", "numba")},
    }
    for name in backends:
        if device := getattr(choose_backend(name)[1], "hardware", None):
            found[name] = device
    return found
