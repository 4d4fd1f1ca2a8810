"""Times the paper's algorithm in the same run, and closes with every case's ratio to it."""

import statistics
import time

import pytest

from tfrcore.benchmark.baseline import paper_log_likelihood
from tfrcore.benchmark.cases import LIMIT, Case, proposals, sample_c
from tfrcore.model.parameters import MODELS

_baselines = []
_results = {}


@pytest.fixture(autouse=True)
def _time_the_baseline():
    """Time a tenth of the baseline before each benchmark, so that both see the same machine."""
    theta = next(proposals("dual", MODELS["dual"], 1))[0]
    part = sample_c(10_000)[len(_baselines) % 10 :: 10]
    start = time.perf_counter()
    paper_log_likelihood(part, "dual", LIMIT, theta)
    _baselines.append(10 * (time.perf_counter() - start))


@pytest.fixture
def report(request, benchmark):
    """Record the benchmark's median, divided among its evaluations, for the closing table."""

    def record(evaluations=1, note=""):
        if benchmark.stats:
            _results[request.node.name] = benchmark.stats["median"] / evaluations, note

    return record


@pytest.fixture
def time_likelihood(benchmark, report):
    def run(like, rounds, batch=16):
        batches = proposals(like.model, like.names, batch)
        if like.names == MODELS[like.model] and not like.options:
            batches = Case(like.model, method=like.method, batch=batch).batches(like.names)
        benchmark.pedantic(
            like,
            setup=lambda: ((next(batches),), {}),
            rounds=rounds,
            warmup_rounds=1 + rounds // 10,
        )
        report(batch, like.method)

    return run


def pytest_terminal_summary(terminalreporter):
    if not _results:
        return
    baseline = statistics.median(_baselines)
    terminalreporter.section(f"against the baseline, which took {baseline:.2f} s")
    for name, (seconds, note) in _results.items():
        ratio = baseline / seconds
        verdict = f"{ratio:,.0f} times faster" if ratio > 5 else f"{1 / ratio:.2f} baselines"
        terminalreporter.line(f"{name:<52}{1e3 * seconds:>12,.3f} ms  {verdict:>22}  {note}")
