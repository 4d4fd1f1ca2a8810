"""Ratios near one. Calls alternate, so that a noisy machine slows both sides alike."""

import statistics
import time

import pytest

from tfrcore.benchmark.cases import Case

RIVALS = {"two-threads": {"threads": 2}, "forward": {"model": "forward"}}
# On the grid, four in five of a fit's vectors come in calls of 128, and few in calls below 32.
CALLS = [("direct", 16, 80), ("grid", 128, 150), ("grid", 32, 400)]


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize(("method", "batch", "rounds"), CALLS)
def test_against_the_dual_model_on_one_thread(benchmark, report, method, batch, rounds, rival):
    cases = [Case(method=method, batch=batch, **changes) for changes in ({}, RIVALS[rival])]
    likes = [case.likelihood() for case in cases]
    batches = [case.batches(like.names) for case, like in zip(cases, likes, strict=True)]
    ratios = []

    def both():
        seconds = []
        for like, theta in zip(likes, map(next, batches), strict=True):
            start = time.perf_counter()
            like(theta)
            seconds.append(time.perf_counter() - start)
        ratios.append(seconds[0] / seconds[1])

    benchmark.pedantic(both, rounds=rounds, warmup_rounds=rounds // 10)
    report(2 * batch, f"{statistics.median(ratios):.2f} times as fast")
