"""Ratios near one. Calls alternate, so that a noisy machine slows both sides alike."""

import statistics
import time

import pytest

from tfrcore.benchmark.cases import Case, proposals

RIVALS = {"two-threads": {"threads": 2}, "forward": {"model": "forward"}}


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize(("method", "rounds"), [("direct", 80), ("grid", 400)])
def test_against_the_dual_model_on_one_thread(benchmark, report, method, rounds, rival):
    likes = [Case(method=method, **changes).likelihood() for changes in ({}, RIVALS[rival])]
    batches = [proposals(like.model, like.names, 16) for like in likes]
    ratios = []

    def both():
        seconds = []
        for like, theta in zip(likes, map(next, batches), strict=True):
            start = time.perf_counter()
            like(theta)
            seconds.append(time.perf_counter() - start)
        ratios.append(seconds[0] / seconds[1])

    benchmark.pedantic(both, rounds=rounds, warmup_rounds=rounds // 10)
    report(32, f"{statistics.median(ratios):.2f} times as fast")
