"""The bias formulas of sections 3 and 7.3 in Fu (2025), with the paper's signs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from tfrcore.arrays import Floats
from tfrcore.data.observables import HUBBLE_CONSTANT
from tfrcore.errors import InputError

Direction = Literal["forward", "inverse"]

_LN10 = math.log(10)
_DERIVATIVE_STEP = 1e-4  # dex
_POWER = 1.8
# The scatter that a model leaves out, and the biases of gamma and beta at that scatter.
_POWER_LAWS = {"forward": (0.05, -0.058, -0.246), "inverse": (0.15, 0.060, 0.237)}


@dataclass(frozen=True)
class Schechter:
    """The distribution ``10^((alpha + 1) x) exp(-10^x)`` of ``x = scale * value - star``.

    Masses follow ``Schechter(M_star, alpha)``, and widths ``Schechter(v_star, alpha, beta)``.
    """

    star: float
    alpha: float
    scale: float = 1.0

    def log_slope(self, value: Floats) -> Floats:
        """Return the derivative of the logarithm of the density, per dex."""
        return _LN10 * self.scale * (self.alpha + 1 - 10.0 ** (self.scale * value - self.star))


def malmquist_bias(mass: ArrayLike, limit: ArrayLike, sigma: ArrayLike) -> Floats:
    """Return the predicted mass minus the mean of the measured masses above a limit, in dex.

    This is the distance-dependent Malmquist bias. It is never positive, and stays accurate however
    far the prediction lies from the limit.

    Parameters
    ----------
    mass : array_like
        The mass that the relation predicts, in dex.
    limit : array_like
        The limit on the same scale: ``m_l + d`` for a flux-limited sample.
    sigma : array_like
        The scatter of the mass in dex.
    """
    scatter = _scatter(sigma)
    depth = np.subtract(limit, mass, dtype=np.float64)
    scaled = depth / (math.sqrt(2) * np.where(scatter > 0, scatter, 1))
    bias = -scatter * math.sqrt(2 / math.pi) / erfcx(scaled)
    return np.where(scatter == 0, np.minimum(-depth, 0), bias)[()]


def eddington_bias(
    value: ArrayLike,
    sigma: ArrayLike,
    distribution: Schechter | Callable[[Floats], ArrayLike],
    *,
    beta: float = 1.0,
    direction: Direction = "forward",
) -> Floats:
    """Return the general Eddington bias: the relation's prediction minus the true mean, in dex.

    Parameters
    ----------
    value : array_like
        The measured independent variable: the edge-on width, or for ``"inverse"`` the mass.
    sigma : array_like
        Its scatter in dex.
    distribution : Schechter or callable
        The density of the *measured* values, on any scale.
    beta : float
        The slope of mass against width. 1 gives the classic Eddington bias.
    direction : {"forward", "inverse"}
        ``"forward"`` gives the bias of the mass at a measured width, ``-beta sigma^2 (ln p)'``.
        ``"inverse"`` gives that of the width at a measured mass, ``-sigma^2 (ln p)' / beta``.
    """
    _check_direction(direction)
    if not (math.isfinite(beta) and beta):
        raise InputError(f"The slope beta is {beta}: give a finite number other than 0.")
    at = np.asarray(value, dtype=np.float64)
    if isinstance(distribution, Schechter):
        log_slope = distribution.log_slope(at)
    else:
        log_slope = _log_slope(distribution, at)
    return -(beta if direction == "forward" else 1 / beta) * _scatter(sigma) ** 2 * log_slope


def empirical_bias(model: Direction, sigma: ArrayLike) -> tuple[Floats, Floats]:
    """Return the biases of gamma and beta, fitted minus true, by the paper's power laws.

    They were measured on mocks like sample C, and are only a guide for other samples.

    Parameters
    ----------
    model : {"forward", "inverse"}
    sigma : array_like
        The scatter that the model leaves out, in dex: sigma_w if forward, sigma_m if inverse.
    """
    _check_direction(model)
    pivot, gamma, beta = _POWER_LAWS[model]
    growth = (_scatter(sigma) / pivot) ** _POWER
    return gamma * growth, beta * growth


def hubble_bias(
    gamma_bias: ArrayLike, *, H0: float = HUBBLE_CONSTANT, linear: bool = True
) -> Floats:
    """Return the bias of H0 in km/s/Mpc that a bias of the redshift sample's intercept causes.

    Parameters
    ----------
    gamma_bias : array_like
        Fitted minus true, in dex. For a bias of the zero-point sample, change its sign.
    H0 : float
        The true Hubble constant in km/s/Mpc.
    linear : bool
        The paper's first-order formula, or else the exact ``H0 (10^(bias / 2) - 1)``.
    """
    log_ratio = _LN10 / 2 * np.asarray(gamma_bias, dtype=np.float64)
    return H0 * (log_ratio if linear else np.expm1(log_ratio))


def _log_slope(density: Callable[[Floats], ArrayLike], at: Floats) -> Floats:
    ends = np.array([density(at - _DERIVATIVE_STEP), density(at + _DERIVATIVE_STEP)], dtype=float)
    if not (np.isfinite(ends) & (ends > 0)).all():
        raise InputError(
            "The distribution must be positive and finite around every value: "
            "give the density, not its logarithm, and keep the values within its range."
        )
    return np.broadcast_to(np.log(ends[1] / ends[0]) / (2 * _DERIVATIVE_STEP), at.shape)


def _scatter(sigma: ArrayLike) -> Floats:
    values = np.asarray(sigma, dtype=np.float64)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("A scatter is negative, NaN or infinite: give 0 dex or more.")
    return values


def _check_direction(direction: str) -> None:
    if direction not in _POWER_LAWS:
        raise InputError(f"There is no direction {direction!r}: use 'forward' or 'inverse'.")
