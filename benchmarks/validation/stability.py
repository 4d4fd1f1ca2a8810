"""The false alarms and the power of the stability check's two tests across the shells."""

from dataclasses import replace

import numpy as np

import tfrcore as tfr
from benchmarks.validation.common import header, likelihood, row
from tfrcore.analysis import check_stability

# For each right model: how many mocks, their sample, the model fitted, and its bounds.
RIGHT = {
    "Dual, C": (200, "C", "dual", {}),
    "Dual, A: no scatter in width": (60, "A", "dual", {}),
    "Dual, C: `gamma`, `beta` fixed": (100, "C", "dual", {"gamma": 10.5, "beta": 3.33}),
    "Inverse, B": (200, "B", "inverse", {}),
}
RISES = (0.02, 0.03)  # of gamma from one shell to the next, in dex


def check(seed, sample="C", model="dual", bounds=None, rise=0.0):
    """Check 10,000 galaxies whose gamma rises by `rise` from each third in distance to the next."""
    mock = tfr.simulate(10_000, seed, sample=sample)
    shell = np.argsort(np.argsort(mock.d)) * 3 // len(mock)
    like = likelihood(replace(mock, d=mock.d + rise * (shell - 1)), model)
    return check_stability(like, cuts=[], bounds=bounds)


def report(label, checks):
    """Print how often each test of gamma raises an alarm."""
    chi2, score, refits = np.transpose(
        [(c.score_test.chi2, c.score_test.p_value, c.p_values["shells"]["gamma"]) for c in checks]
    )
    alarms = (f"{np.mean(p < level):.1%}" for p in (score, refits) for level in (0.05, 0.01))
    on_a_bound = sum(bool(c.whole.at_bounds) for c in checks)
    row(label, len(checks), on_a_bound, f"{chi2.mean():.2f}", *alarms)


def main(mocks_a_rise=50):
    """Print the rates for each right model, and for each rise."""
    rates = (f"{test}: p < {level}" for test in ("Score test", "Refits") for level in (0.05, 0.01))
    header("Case", "Mocks", "On a bound", "Mean chi-square", *rates)
    for case, (label, (mocks, *arguments)) in enumerate(RIGHT.items()):
        report(label, [check([case, index], *arguments) for index in range(mocks)])
    for case, rise in enumerate(RISES, len(RIGHT)):
        checks = [check([case, index], rise=rise) for index in range(mocks_a_rise)]
        report(f"`gamma` rises {rise} a shell", checks)


if __name__ == "__main__":
    main()
