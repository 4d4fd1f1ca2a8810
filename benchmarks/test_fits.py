"""What a fit pays in a running process, on one thread, for six mocks of sample C."""

import warnings

import tfrcore as tfr
from tfrcore.benchmark.cases import Case, calls_of_a_fit

SEEDS = range(1, 7)


def likelihoods():
    return [Case().likelihood(tfr.simulate(10_000, seed=seed)) for seed in SEEDS]


def test_a_converged_fit(benchmark, report):
    def fit(likes):
        with warnings.catch_warnings(action="ignore", category=tfr.TfrWarning):
            assert all(tfr.fit(like, seed=1, progress=False).converged for like in likes)

    benchmark.pedantic(fit, setup=lambda: ((likelihoods(),), {}), rounds=3, warmup_rounds=1)
    report(len(SEEDS))


def test_the_grid_on_a_fits_own_calls(benchmark, report):
    """Every round starts with no tables, and its mean counts the dearest vectors too."""
    fits = [calls_of_a_fit("dual", seed) for seed in SEEDS]

    def replay(likes):
        for like, calls in zip(likes, fits, strict=True):
            for theta in calls:
                like(theta)

    benchmark.pedantic(replay, setup=lambda: ((likelihoods(),), {}), rounds=5)
    report(sum(len(theta) for calls in fits for theta in calls))
