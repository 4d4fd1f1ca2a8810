"""The integrated autocorrelation time of an ensemble's chain, and the length that it calls for."""

import numpy as np

from tfrcore.arrays import Floats

CONVERGED_TIMES = 50  # autocorrelation times, by section 6.1 of Fu (2025)
FEWEST_STEPS = 100  # after the warm-up: with fewer, the autocorrelation time is itself in doubt

_EFFECTIVE_SAMPLES = 2500  # puts the 16th and 84th percentiles within 3% of a standard error
_WINDOW = 5  # in autocorrelation times: Sokal's rule, as emcee has it


def steps_needed(time: float, walkers: int) -> float:
    """Return the steps to take after the warm-up, for an autocorrelation time in steps."""
    times = max(CONVERGED_TIMES, _EFFECTIVE_SAMPLES / walkers) + 2  # and burn-in
    return max(times * time, FEWEST_STEPS)


def autocorrelation_time(chain: Floats) -> Floats:
    """Return each parameter's autocorrelation time in steps, for a (steps, walkers, ndim) chain.

    Walkers are measured from the ensemble's mean, not each from its own as in emcee. Walkers that
    have not yet mixed then give a time as long as the chain instead of a tenth of it. A walker
    that never moved gives infinity.
    """
    steps, _, ndim = chain.shape
    if (chain == chain[:1]).all(axis=(0, 2)).any():
        return np.full(ndim, np.inf)
    return np.array([_time(chain[:, :, k].T, steps) for k in range(ndim)])


def holding_time(chain: Floats) -> float:
    """Return the autocorrelation time that a chain would have if every move were a fresh draw.

    A few steps are enough to measure it.
    """
    _, stays = np.unique(chain[:, :, 0], return_counts=True)
    return float((stays**2).sum() / stays.sum())


def _time(walkers: Floats, steps: int) -> float:
    size = 1 << (2 * steps - 1).bit_length()
    power = np.abs(np.fft.rfft(walkers - walkers.mean(), size)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:steps]
    times = np.maximum(2 * np.cumsum(covariance / covariance[0]) - 1, 1.0)
    long_enough = np.arange(steps) >= _WINDOW * times
    return float(times[long_enough.argmax()] if long_enough.any() else times.max())
