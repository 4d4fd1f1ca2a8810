"""The algorithm of Fu (2025) written plainly in NumPy: the yardstick for speed.

It loops over the galaxies and samples every integral on 1,024 nodes, with the FFT convolutions of
Appendix C for the dual model. What all galaxies share is computed once, so as not to flatter us.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import erfc

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog

Galaxies = Iterable[tuple[float, float, float]]  # mass, width and limiting mass

_NODES = 1024
_WIDTHS, _STEP = np.linspace(-2.0, 1.0, _NODES, retstep=True)
_I = -_STEP * (np.arange(_NODES) + 0.5)
_PRIOR = math.log(10) * 10 ** (2 * _I) / np.sqrt(1 - 10 ** (2 * _I))


def paper_log_likelihood(catalog: Catalog, model: str, limit: float, theta: Floats) -> float:
    """Return ln L of a model under a sharp mass limit, for one parameter vector."""
    densities = {"forward": _forward, "inverse": _inverse, "dual": _dual}[model]
    galaxies = zip(catalog.m + catalog.d, catalog.w, limit + catalog.d, strict=True)
    return float(np.log(list(densities(galaxies, theta))).sum())


def _normal(x: Floats, sigma: float) -> Floats:
    return np.exp(-(x**2) / (2 * sigma**2)) / (sigma * math.sqrt(2 * math.pi))


def _above(x: Floats, sigma: float) -> Floats:
    return np.asarray(erfc(x / (math.sqrt(2) * sigma)) / 2)


def _schechter(x: Floats, alpha: float) -> Floats:
    return np.asarray(np.exp((alpha + 1) * math.log(10) * x - np.exp(math.log(10) * x)))


def _forward(galaxies: Galaxies, theta: Floats) -> Iterable[float]:
    gamma, beta, sigma_m, v_star, alpha = theta
    for mass, w, lowest in galaxies:
        x = beta * (w - _I)
        weight = _PRIOR * _schechter(x - v_star, alpha)
        top = np.sum(weight * _normal(mass - gamma - x, sigma_m))
        yield top / np.sum(weight * _above(lowest - gamma - x, sigma_m))


def _inverse(galaxies: Galaxies, theta: Floats) -> Iterable[float]:
    gamma, beta, sigma_w = theta
    for mass, w, _ in galaxies:
        yield np.sum(_PRIOR * _normal(w - _I - (mass - gamma) / beta, sigma_w)) * _STEP


def _dual(galaxies: Galaxies, theta: Floats) -> Iterable[float]:
    gamma, beta, sigma_m, sigma_w, v_star, alpha = theta
    x = beta * (_WIDTHS + _STEP / 2)
    phi, prior = _schechter(x - v_star, alpha), np.fft.rfft(_PRIOR[::-1], 2 * _NODES)
    for mass, w, lowest in galaxies:
        blur = _normal(_WIDTHS - w, sigma_w)
        top, bottom = (
            np.sum(np.fft.irfft(prior * np.fft.rfft(phi * g, 2 * _NODES))[_NODES - 1 : -1] * blur)
            for g in (_normal(mass - gamma - x, sigma_m), _above(lowest - gamma - x, sigma_m))
        )
        yield top / bottom
