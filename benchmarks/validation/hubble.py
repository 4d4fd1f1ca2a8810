"""H0 from pairs of mocks: sample C, and a nearby zero-point sample with a brighter limit."""

import warnings

import numpy as np

import tfrcore as tfr
from benchmarks.validation.common import header, likelihood, mean, row
from tfrcore.analysis import hubble_constant

BRIGHT = tfr.MassLimit(6.5)


def posterior(H0, model, index):
    """Return the samples of H0 from one pair of mocks."""
    rng = np.random.default_rng([H0, index])
    distant = tfr.simulate(10_000, rng, H0=H0)
    nearby = tfr.simulate(2000, rng, d=2 * np.log10(rng.uniform(5, 30, 2000)), selection=BRIGHT)
    pair = likelihood(distant, model), likelihood(nearby, model, BRIGHT)
    return hubble_constant(*pair, seed=index, progress=False).samples


def main(pairs=6):
    """Print the mean H0 that each model finds."""
    header("Model", "True H0", "Mean of the medians", "Their scatter", "Mean error")
    for model, H0 in [("dual", 67), ("dual", 74), ("inverse", 74)]:
        found = [posterior(H0, model, index) for index in range(pairs)]
        medians, errors = np.transpose([(np.median(each), each.std()) for each in found])
        row(model, H0, mean(medians, "-"), f"{medians.std(ddof=1):.2f}", f"{errors.mean():.2f}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The posterior of sigma")
    main()
