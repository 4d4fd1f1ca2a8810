"""The integrated autocorrelation time of an ensemble's chain."""

import numpy as np

from tfrcore.arrays import Floats

_WINDOW = 5  # in autocorrelation times: Sokal's rule, as emcee has it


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


def _time(walkers: Floats, steps: int) -> float:
    size = 1 << (2 * steps - 1).bit_length()
    power = np.abs(np.fft.rfft(walkers - walkers.mean(), size)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:steps]
    times = np.maximum(2 * np.cumsum(covariance / covariance[0]) - 1, 1.0)
    long_enough = np.arange(steps) >= _WINDOW * times
    return float(times[long_enough.argmax()] if long_enough.any() else times.max())
