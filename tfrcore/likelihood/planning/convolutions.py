"""The lattice of true widths that a table's rows are convolved on, and the taps of K."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from tfrcore.arrays import Floats
from tfrcore.likelihood.planning.gas import GasNodes
from tfrcore.likelihood.planning.inclinations import InclinationKey, inclination_rule
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.reuse import Plans, round_up
from tfrcore.likelihood.planning.scales import Scales, narrowed
from tfrcore.likelihood.planning.tables import Layout
from tfrcore.model.inclination import InclinationPrior
from tfrkernels.plans import BLOCK, Z_REACH, Convolutions, Grid

_RELATIVE_NOISE = 2e-13
_TAIL = 7.8  # standard deviations, at which a Gaussian or its spectrum is below that noise
_LENGTHS = 2 * BLOCK


class Lattice(NamedTuple):
    """What the parameter vectors of one batch of convolutions share."""

    step: float  # between columns
    stride: int
    length: int
    period: int  # of the Fourier series that gives the taps
    frequencies: int  # how many of its terms are not negligible
    reach: float  # the taps matter down to u = -reach


def choose_lattice(
    relation: Relation, scales: Scales, layout: Layout, step: float
) -> tuple[Lattice, int]:
    """Return a lattice on which the convolution is good to its noise, and its first node.

    K is cut off at the lattice's Nyquist frequency. That is exact as long as the row or K has
    nothing beyond it, so the lattice never needs to resolve a small sigma_w or the edge-on peak.
    """
    sigma_w, kappa = relation.sigma_w, relation.kappa
    sigma_row = narrowed(scales.sigma_v, kappa, scales.x_mass + 2)
    if sigma_row > sigma_w:
        finest = math.pi / _TAIL * math.hypot(sigma_row, sigma_w)
    else:  # aliases of the row itself
        finest = 2 * math.pi / _TAIL * (sigma_row**-2 + sigma_w**-2) ** -0.5
    stride = math.ceil(step / finest)
    if stride > 4:
        stride = math.ceil(round_up(stride, 3))
    spacing = step / stride

    sigma_v = scales.sigma_m_max / relation.beta
    low, high = scales.v_low - _TAIL * sigma_v, scales.v_high + _TAIL * sigma_v
    if kappa:
        low = min(low, -relation.ln_x0 / kappa - _TAIL * sigma_v)
        low -= sigma_v**2 * (kappa + max(-relation.tilt, 0))
        high = (
            math.log(scales.x_mass + 8 * math.sqrt(scales.x_mass) + 32) - relation.ln_x0
        ) / kappa
    if relation.curvature:  # a flatter stretch widens the rows; the noise tells if this is short
        low -= _TAIL * sigma_v
    first = math.floor(low / spacing)
    lengths = _LENGTHS * stride if stride > 4 else _LENGTHS
    length = lengths * math.ceil((high / spacing - first + 1) / lengths)

    broadest = _TAIL * math.hypot(sigma_w, relation.sigma_out)
    reach = round_up(max((first + length) * spacing - layout.w[0], 0.1) + broadest, 1)
    span = max(layout.w[-1] - low, 0) + reach + broadest
    period = round(round_up(span / spacing + 1, 1))
    highest = _TAIL / sigma_w * period * spacing / (2 * math.pi) if sigma_w else math.inf
    frequencies = round(round_up(min(highest, period / 2), 1)) + 1
    return Lattice(step, stride, length, period, frequencies, reach), first


class _SpectrumKey(NamedTuple):
    prior: InclinationPrior
    lowest: float  # frequency
    count: int
    reach: float


def _prior_spectrum(key: _SpectrumKey) -> tuple[Floats, NDArray[np.complex128]]:
    """Return ``-omega^2 / 2`` and the Fourier transform of the prior.

    It is the transform of a quadrature rule, so the convolution is that rule's sum, and the FFT
    never samples the singularity.
    """
    omega = key.lowest * np.arange(key.count)
    sigma = 0.7 * _TAIL / omega[-1]
    rule = inclination_rule(InclinationKey(key.prior, sigma, _TAIL / sigma, key.reach))
    spectrum = np.zeros(key.count, dtype=complex)
    for i, weight in zip(rule.i, np.exp(rule.ln_weight), strict=True):
        if i >= -key.reach:
            spectrum += weight * np.exp(-1j * omega * i)
    return -(omega**2) / 2, spectrum


_SPECTRA = Plans(_prior_spectrum, lambda pair: 24 * len(pair[0]), 2**25)


def make_convolutions(
    lattice: Lattice,
    members: Sequence[tuple[Relation, int]],
    layout: Layout,
    grid: Grid,
    gas_nodes: GasNodes | None,
    prior: InclinationPrior,
    softness: float,
) -> Convolutions:
    """Return the batch for relations that share a lattice, each given with its first node."""
    relations = [relation for relation, _ in members]
    first = np.array([[first] for _, first in members])
    scalars = np.array([r[:7] for r in relations])
    gamma, beta, sigma_m, sigma_w, kappa, ln_x0, tilt = scalars.T[:, :, None]
    spacing = lattice.step / lattice.stride

    v = spacing * (first + np.arange(lattice.length))
    phi = np.exp(np.maximum(tilt * v - np.exp(np.minimum(kappa * v + ln_x0, 100)), -300))
    mu = gamma + beta * v
    if relations[0].curvature:
        mu += v**2 * np.polyval(np.transpose([r.curvature for r in relations])[:, :, None], v)

    lowest = 2 * math.pi / (lattice.period * spacing)
    exponent, spectrum = _SPECTRA[_SpectrumKey(prior, lowest, lattice.frequencies, lattice.reach)]
    blur = np.exp(np.maximum(exponent * sigma_w**2, -300))
    if any(r.f_out for r in relations):
        f_out, sigma_out = np.transpose([(r.f_out, r.sigma_out) for r in relations])[:, :, None]
        blur *= 1 - f_out + f_out * np.exp(np.maximum(exponent * sigma_out**2, -300))
    series = np.fft.irfft(blur * spectrum, lattice.period)
    count = lattice.length + (len(layout.w) - 1) * lattice.stride
    start = layout.first_column * lattice.stride - (lattice.length - 1) - first
    taps = series[
        np.arange(len(series))[:, None], (start + np.arange(count)) & (lattice.period - 1)
    ]

    source_weight = np.ones((len(relations), len(grid.source_mass)))
    if gas_nodes:
        step = np.exp(gas_nodes.ln_step)
        source_weight[:, -len(step) :] = [step * ndtr(gas_nodes.margins(r)) for r in relations]
    floor = math.exp(-(Z_REACH**2) / 2) * phi.max(axis=1) * (10 + 1 / scalars[:, 2])
    sigma = np.concatenate([sigma_m, np.hypot(sigma_m, softness)], axis=1)
    return Convolutions(sigma, floor, phi, mu, source_weight, taps, lattice.stride, _RELATIVE_NOISE)
