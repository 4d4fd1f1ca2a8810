"""The inclination prior without its high frequencies, from which a table's taps are made."""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.inclinations import TRAPEZOID_STEP, InclinationKey, inclination_rule
from tfrcore.likelihood.reuse import Plans
from tfrcore.model.inclination import InclinationPrior
from tfrkernels.plans import BLOCK
from tfrkernels.tables import SHARPENING, TAIL

_CLOSER = 0.9  # than the shortest wavelength, the rule's nodes lie: their aliases are out of band


class PriorKey(NamedTuple):
    """A `tables.Table.prior`."""

    prior: InclinationPrior
    step: float
    phases: int  # samples a step, four to its shortest wave
    half: int  # columns to either side of zero


def _sample_prior(key: PriorKey) -> Floats:
    """Go by the Fourier transform of a quadrature rule, which never samples the singularity."""
    phases, depth = key.phases, key.half * key.step
    sigma = _CLOSER * 4 * key.step / phases / TRAPEZOID_STEP
    rule = inclination_rule(InclinationKey(key.prior, sigma, TAIL / sigma, depth))
    angle, weight = -math.pi / depth * rule.i, np.exp(rule.ln_weight) * (rule.i >= -depth)
    k = np.arange(key.half * phases // 2).reshape(-1, BLOCK)  # as a sum of two, to spare exp
    coarse, fine = (np.exp(1j * np.outer(part, angle)) for part in (k[:, 0], k[0]))
    spectrum = np.einsum("an,bn->ab", weight * coarse, fine)
    spectrum *= np.exp(SHARPENING / 2 * (math.pi * k / (key.half * phases)) ** 2)
    samples = phases * np.fft.irfft(spectrum.ravel(), 2 * key.half * phases)
    return np.ascontiguousarray(np.fft.fftshift(samples).reshape(-1, phases).T)


PRIORS = Plans(_sample_prior, lambda prior: prior.nbytes, 2**25)
