"""What a fit pays in a running process, for six mocks of sample C."""

import warnings

import pytest

import tfrcore as tfr
from tfrcore.benchmark.cases import Case, calls_of_a_fit

SEEDS = range(1, 7)


def likelihoods(threads=1):
    return [Case(threads=threads).likelihood(tfr.simulate(10_000, seed=seed)) for seed in SEEDS]


def test_a_converged_fit(benchmark, report):
    def fit(likes):
        with warnings.catch_warnings(action="ignore", category=tfr.TfrWarning):
            assert all(tfr.fit(like, seed=1, progress=False).converged for like in likes)

    benchmark.pedantic(fit, setup=lambda: ((likelihoods(),), {}), rounds=3, warmup_rounds=1)
    report(len(SEEDS))


@pytest.mark.parametrize("threads", [1, 2])
def test_the_grid_on_a_fits_own_calls(benchmark, report, threads):
    """Every round starts with no tables, and its mean counts the dearest vectors too."""
    fits = [calls_of_a_fit("dual", seed) for seed in SEEDS]

    def replay(likes):
        for like, calls in zip(likes, fits, strict=True):
            for theta in calls:
                like(theta)

    benchmark.pedantic(replay, setup=lambda: ((likelihoods(threads),), {}), rounds=5)
    report(sum(len(theta) for calls in fits for theta in calls))
