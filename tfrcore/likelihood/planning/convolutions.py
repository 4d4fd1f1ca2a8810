"""The lattice of true widths that a table's rows are convolved on, and the taps of K.

This runs for every evaluation of the quickest method, so it works on whole batches at a time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.planning.gas import GasNodes
from tfrcore.likelihood.planning.inclinations import InclinationKey, inclination_rule
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.reuse import Plans
from tfrcore.likelihood.planning.scales import CUTOFF_ALLOWANCE
from tfrcore.likelihood.planning.tables import Layout
from tfrcore.model.inclination import InclinationPrior
from tfrkernels.plans import BLOCK, Z_REACH, Convolutions, Grid

_RELATIVE_NOISE = 2e-13
_TAIL = 7.8  # standard deviations, at which a Gaussian or its spectrum is below that noise
_STRIDES = np.unique(np.round(1.3 ** np.arange(80)))  # few, so that a batch shares them
_BELOW_ZERO = 0.6  # the part of K's period that holds negative u


class Lattice(NamedTuple):
    """What the parameter vectors of one batch of convolutions share."""

    stride: int
    length: int
    period: int  # of the Fourier series that gives the taps
    frequencies: int  # how many of its terms are not negligible


def _columns(relations: Sequence[Relation]) -> Floats:
    """Return gamma, beta, sigma_m, sigma_w, kappa, ln_x0, tilt, f_out and sigma_out."""
    return np.array([(*r[:7], r.f_out, r.sigma_out) for r in relations]).T.copy()


def choose_lattices(relations: Sequence[Relation], layout: Layout, highest_mass: float) -> Floats:
    """Return for each relation the fields of its `Lattice`, and then its first node.

    K is cut off at the lattice's Nyquist frequency. That is exact as long as the row or K has
    nothing beyond it, so the lattice never needs to resolve a small sigma_w or the edge-on peak.
    A range that proves too short shows in the row's noise.
    """
    gamma, beta, sigma_m, sigma_w, kappa, ln_x0, tilt, _, sigma_out = _columns(relations)
    lowest_mass, w_min, w_max = layout.extent.mass[0], layout.w[0], layout.w[-1]
    low, high, slope = (lowest_mass - gamma) / beta, (highest_mass - gamma) / beta, beta
    curved = bool(relations[0].curvature)
    if curved:
        reaches = [r.reach(lowest_mass, highest_mass, w_max) for r in relations]
        low, high, slope = np.transpose(reaches).copy()
    broad_var = (sigma_m**2 + layout.extent.var_m[1]) / beta**2
    spread, blur = _TAIL * np.sqrt(broad_var), _TAIL * np.hypot(sigma_w, sigma_out)

    row_var = (sigma_m / slope) ** 2
    if relations[0].kappa:  # as in `scales`, the cutoff sharpens the top rows and ends them all
        var_x = kappa**2 * row_var
        x = np.logaddexp(0, kappa * high + ln_x0 + np.log(var_x)) / var_x
        x += np.maximum(tilt, 0) / kappa
        row_var /= 1 + var_x * (x + CUTOFF_ALLOWANCE + 2)
        low = np.minimum(low, -ln_x0 / kappa) - broad_var * (kappa - np.minimum(tilt, 0))
        high = (np.log(x + 8 * np.sqrt(x) + 32) - ln_x0) / kappa
    else:
        high = high + spread
    low = low - spread
    if curved:  # rows are wider where the curve is flatter, and return if it turns up again
        beyond = np.linspace(np.minimum(w_min - blur, low - spread), low - spread, axis=1)
        turns = [r.mass_at(v).max() for r, v in zip(relations, beyond, strict=True)]
        low = np.where(turns > lowest_mass - beta * spread, beyond[:, 0], beyond[:, -1])

    # A row narrower than K aliases into K's band. Any other needs just the Nyquist frequency.
    w_var = sigma_w**2
    sharper = np.minimum(row_var, w_var) / (w_var + 1e-300)
    finest = np.where(
        sharper < 1, 2 * np.sqrt(row_var / (1 + sharper)), np.sqrt(row_var + w_var)
    ) * (math.pi / _TAIL)
    stride = _STRIDES[np.searchsorted(_STRIDES[:-1], layout.step / finest)]
    spacing, quantum = layout.step / stride, 2 * BLOCK * stride
    first = np.floor(low / spacing)
    length = quantum * np.ceil((high / spacing - first + 1) / quantum)

    below = ((first + length) * spacing - w_min + blur) / _BELOW_ZERO
    above = (w_max - low + blur) / (1 - _BELOW_ZERO)
    period = np.exp2(np.ceil(np.log2(np.maximum(below, above) / spacing)))
    band = np.minimum(_TAIL / math.pi * spacing / (sigma_w + 1e-300), 1)
    frequencies = period / 2 * np.exp2(np.ceil(np.log2(band))) + 1
    return np.array([stride, length, period, frequencies, first]).T


class _SpectrumKey(NamedTuple):
    prior: InclinationPrior
    period: float  # in dex
    count: int


def _prior_spectrum(key: _SpectrumKey) -> tuple[Floats, NDArray[np.complex128]]:
    """Return ``-omega^2 / 2`` and the Fourier transform of the prior, as far as taps reach.

    It is the transform of a quadrature rule, so the convolution is that rule's sum, and the FFT
    never samples the singularity.
    """
    omega = 2 * math.pi / key.period * np.arange(key.count)
    sigma, reach = 0.7 * _TAIL / omega[-1], _BELOW_ZERO * key.period
    rule = inclination_rule(InclinationKey(key.prior, sigma, _TAIL / sigma, reach))
    spectrum = np.zeros(key.count, dtype=complex)
    for i, weight in zip(rule.i, np.exp(rule.ln_weight), strict=True):
        if i >= -reach:
            spectrum += weight * np.exp(-1j * omega * i)
    return -(omega**2) / 2, spectrum


_SPECTRA = Plans(_prior_spectrum, lambda pair: 24 * len(pair[0]), 2**25)


def make_convolutions(
    relations: Sequence[Relation],
    lattice: Lattice,
    first: Ints,
    layout: Layout,
    sources: tuple[Grid, GasNodes | None],
    prior: InclinationPrior,
) -> Convolutions:
    """Return the batch for relations that share a lattice, which starts at `first` for each."""
    columns = _columns(relations)[:, :, None]
    gamma, beta, sigma_m, sigma_w, kappa, ln_x0, tilt, f_out, sigma_out = columns
    spacing = layout.step / lattice.stride
    v = spacing * (first[:, None] + np.arange(lattice.length))
    phi = np.exp(np.maximum(tilt * v - np.exp(np.minimum(kappa * v + ln_x0, 100)), -300))
    mu = gamma + beta * v
    if relations[0].curvature:
        mu += v**2 * np.polyval(np.transpose([r.curvature for r in relations])[:, :, None], v)

    exponent, spectrum = _SPECTRA[
        _SpectrumKey(prior, lattice.period * spacing, lattice.frequencies)
    ]
    blur = np.exp(exponent * sigma_w**2)
    if f_out.any():
        blur *= 1 - f_out + f_out * np.exp(np.maximum(exponent * sigma_out**2, -300))
    series = np.fft.irfft(blur * spectrum, lattice.period)
    count = lattice.length + (len(layout.w) - 1) * lattice.stride
    starts = layout.first_column * lattice.stride - (lattice.length - 1) - first
    starts %= lattice.period  # the taps run through u = 0, where the series wraps around
    series = np.concatenate([series, series], axis=1)
    taps = np.array([row[k : k + count] for row, k in zip(series, starts.tolist(), strict=True)])

    grid, gas_nodes = sources
    source_weight = np.ones((len(relations), len(grid.source_mass)))
    if gas_nodes:
        step = np.exp(gas_nodes.ln_step)
        source_weight[:, -len(step) :] = [step * ndtr(gas_nodes.margins(r)) for r in relations]
    floor = math.exp(-(Z_REACH**2) / 2) * phi.max(axis=1) * (10 + 1 / sigma_m[:, 0])
    sigma = np.sqrt(sigma_m**2 + layout.extent.var_m)
    return Convolutions(sigma, floor, phi, mu, source_weight, taps, lattice.stride, _RELATIVE_NOISE)
