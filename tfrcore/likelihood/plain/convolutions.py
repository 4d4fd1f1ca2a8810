"""The lattice of true widths that a table's rows are convolved on, and the taps of K."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.inclinations import InclinationKey, inclination_rule
from tfrcore.likelihood.plain.scales import Scales, narrowed
from tfrcore.likelihood.plain.tables import Layout
from tfrcore.likelihood.reuse import Plans, round_up
from tfrcore.model.inclination import InclinationPrior
from tfrcore.model.relation import Relation
from tfrkernels.plans import BLOCK, Z_REACH, Convolutions

_RELATIVE_NOISE = 2e-13
_TAIL = 7.8  # standard deviations, at which a Gaussian or its spectrum is below that noise
_RANGE = 8.6  # that, with room for the rounding of the parameters that a lattice is chosen for
_SCALARS = attrgetter(
    "gamma", "beta", "sigma_m", "sigma_w", "kappa", "ln_x0", "tilt", "broad_fraction", "broad_sigma"
)
_BELOW_ZERO = 0.6  # the part of K's period that holds negative u


class Lattice(NamedTuple):
    """What the parameter vectors of one batch of convolutions share."""

    stride: int
    length: int
    period: int  # of the Fourier series that gives the taps
    frequencies: int  # how many of its terms are not negligible


def choose_lattice(relation: Relation, scales: Scales, layout: Layout) -> tuple[Lattice, int]:
    """Return a lattice on which the convolution is good to its noise, and its first node.

    K is cut off at the lattice's Nyquist frequency. That is exact as long as the row or K has
    nothing beyond it, so the lattice never needs to resolve a small sigma_w or the edge-on peak.
    A range that proves too short shows in the rows' noise.
    """
    sigma_w, kappa = relation.sigma_w, relation.kappa
    sigma_row = narrowed(scales.sigma_v, kappa, scales.x_mass + 2)
    if sigma_row > sigma_w:
        finest = math.pi / _TAIL * math.hypot(sigma_row, sigma_w)
    else:  # the row's aliases fall within K's band
        finest = 2 * math.pi / _TAIL / math.hypot(1 / sigma_row, 1 / sigma_w)
    stride = math.ceil(layout.step / finest)
    stride = stride if stride <= 4 else math.ceil(round_up(stride, 2))
    spacing = layout.step / stride

    sigma_v = scales.sigma_m_max / relation.beta
    spread, blur = _RANGE * sigma_v, _RANGE * math.hypot(sigma_w, relation.broad_sigma)
    low, high = scales.v_low - spread, scales.v_high + spread
    if kappa:
        low = min(low, -relation.ln_x0 / kappa - spread)
        low -= sigma_v**2 * (kappa + max(-relation.tilt, 0))
        high = (
            math.log(scales.x_mass + 8 * math.sqrt(scales.x_mass) + 36) - relation.ln_x0
        ) / kappa
    if relation.curvature:  # rows are wider where the curve is flatter, and return if it turns up
        beyond = np.linspace(min(layout.w[0] - blur, low - spread), low - spread)
        turns = relation.mass_at(beyond).max() > layout.extent.mass[0] - relation.beta * spread
        low = beyond[0 if turns else -1]
    quantum = BLOCK * max(stride, 2)
    length = quantum * math.ceil(((high - low) / spacing + 2) / quantum)
    first = math.floor((high + low) / (2 * spacing) - (length - 1) / 2 + 0.5)

    below = ((first + length) * spacing - layout.w[0] + blur) / _BELOW_ZERO
    above = (layout.w[-1] - first * spacing + blur) / (1 - _BELOW_ZERO)
    period = round(round_up(max(below, above) / spacing, 1))
    band = round_up(_RANGE / math.pi * spacing / sigma_w, 1) if 8 * spacing < sigma_w else 1
    return Lattice(stride, length, period, math.ceil(period / 2 * band) + 1), first


class _SpectrumKey(NamedTuple):
    prior: InclinationPrior
    period: float  # in dex
    size: int


def _prior_spectrum(key: _SpectrumKey) -> tuple[Floats, NDArray[np.complex128]]:
    """Return ``-omega^2 / 2`` and the Fourier transform of the prior, as far as taps reach.

    It is the transform of a quadrature rule, so the convolution is that rule's sum, and the FFT
    never samples the singularity.
    """
    omega = 2 * math.pi / key.period * np.arange(key.size)
    sigma, reach = 0.7 * _TAIL / omega[-1], _BELOW_ZERO * key.period
    rule = inclination_rule(InclinationKey(key.prior, sigma, _TAIL / sigma, reach))
    spectrum = np.zeros(key.size, dtype=complex)
    for i, weight in zip(rule.i, np.exp(rule.ln_weight), strict=True):
        if i >= -reach:
            spectrum += weight * np.exp(-1j * omega * i)
    return -(omega**2) / 2, spectrum


_SPECTRA = Plans(_prior_spectrum, lambda pair: 24 * len(pair[0]), 2**25)


def make_convolutions(
    relations: Sequence[Relation],
    lattice: Lattice,
    firsts: Sequence[int],
    layout: Layout,
    prior: InclinationPrior,
) -> Convolutions:
    """Return the batch for relations that share a lattice, which starts at `firsts`."""
    columns = np.array(list(map(_SCALARS, relations))).T[:, :, None]
    gamma, beta, sigma_m, sigma_w, kappa, ln_x0, tilt, fraction, broad_sigma = columns
    spacing = layout.step / lattice.stride
    v = spacing * np.add.outer(firsts, np.arange(lattice.length))
    phi = np.exp(np.maximum(tilt * v - np.exp(np.minimum(kappa * v + ln_x0, 100)), -300))
    mu = gamma + beta * v
    if relations[0].curvature:
        mu += v**2 * np.polyval(np.transpose([r.curvature for r in relations])[:, :, None], v)

    exponent, spectrum = _SPECTRA[
        _SpectrumKey(prior, lattice.period * spacing, lattice.frequencies)
    ]
    blur = np.exp(exponent * sigma_w**2)
    if any(r.broad_fraction for r in relations):
        blur *= 1 - fraction + fraction * np.exp(np.maximum(exponent * broad_sigma**2, -300))
    series = np.fft.irfft(blur * spectrum, lattice.period)
    count = lattice.length + (len(layout.w) - 1) * lattice.stride
    # The taps run through u = 0, where the series wraps around.
    lowest = layout.first_column * lattice.stride - (lattice.length - 1)
    starts = [(lowest - first) % lattice.period for first in firsts]
    series = np.concatenate([series, series], axis=1)
    taps = np.array([series[k, start : start + count] for k, start in enumerate(starts)])

    source_weight = np.ones((len(relations), len(layout.rows.w)))
    floor = math.exp(-(Z_REACH**2) / 2) * phi.max(axis=1) * (10 + 1 / sigma_m[:, 0])
    sigma = np.sqrt(sigma_m**2 + layout.extent.var_m)
    return Convolutions(sigma, floor, phi, mu, source_weight, taps, lattice.stride, _RELATIVE_NOISE)
