"""Effects that a model can include. Likelihoods and the simulator take them as ``options=``."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import distance_parameter
from tfrcore.errors import InputError


class Option:
    """An effect that a model can include."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the option appends to the model's."""
        return ()


@dataclass(frozen=True)
class VelocityNoise(Option):
    """Peculiar velocities, marginalised over each galaxy's true distance.

    It uses the catalogue's ``cz``, or without that the redshifts that give its d for H0 = 70.

    Parameters
    ----------
    sigma : float, optional
        The noise in km/s. Without it, it is fitted as ``sigma_cz``.
    n : float
        The density of galaxies is proportional to distance^n. The paper's mocks have -1.
    gaussian_in : {"cz", "d"}
        Where the noise is Gaussian. Section 5.1 of Fu (2025) takes ``"d"``, for which the
        marginal is exact. Its simulator takes ``"cz"``, for which it holds to second order.
    """

    sigma: float | None = None
    n: float = -1.0
    gaussian_in: Literal["cz", "d"] = "cz"

    def __post_init__(self) -> None:
        if self.sigma is not None and not 0 <= self.sigma < math.inf:
            raise InputError(f"The velocity noise is {self.sigma}: give 0 km/s or more.")
        if not math.isfinite(self.n):
            raise InputError(f"The density index n is {self.n}: give a finite number.")
        if self.gaussian_in not in ("cz", "d"):
            raise InputError(f"gaussian_in is {self.gaussian_in!r}: use 'cz' or 'd'.")

    @property
    def names(self) -> tuple[str, ...]:
        """``sigma_cz`` in km/s, if it is fitted."""
        return ("sigma_cz",) if self.sigma is None else ()

    @staticmethod
    def sigma_d(catalog: Catalog) -> Floats:
        """Return each galaxy's scatter in d, in dex, for a noise of 1 km/s."""
        cz = catalog.cz
        if cz is None:
            ln_cz = np.linspace(0.0, np.log(2e5), 20_000)
            cz = np.exp(np.interp(catalog.d, distance_parameter(np.exp(ln_cz)), ln_cz))
        return 2 / (math.log(10) * cz)


@dataclass(frozen=True)
class Extinction(Option):
    """Dust that dims a galaxy by ``tau log10(sec(inclination))`` magnitudes, with tau fitted."""

    @property
    def names(self) -> tuple[str, ...]:
        """``tau`` in magnitudes."""
        return ("tau",)


@dataclass(frozen=True)
class Curvature(Option):
    """A curved relation, ``M = gamma + beta v + beta_2 v^2 + ...`` in the edge-on width v.

    The velocity function stays the paper's, a Schechter function of ``beta v - v_star``.

    Parameters
    ----------
    degree : int
        The highest power of v: 2, 3 or 4.
    """

    degree: int = 2

    def __post_init__(self) -> None:
        if self.degree not in (2, 3, 4):
            raise InputError(f"The curve's degree is {self.degree}: use 2, 3 or 4.")
        object.__setattr__(self, "degree", int(self.degree))

    @property
    def names(self) -> tuple[str, ...]:
        """``beta_2`` and upward."""
        return tuple(f"beta_{power}" for power in range(2, self.degree + 1))


@dataclass(frozen=True)
class Outliers(Option):
    """A fraction ``f_out`` of galaxies whose widths have ``sigma_out`` dex of further scatter.

    It adds in quadrature to the others' scatter, so that the outliers are always the broader kind.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """``f_out``, and ``sigma_out`` in dex."""
        return ("f_out", "sigma_out")
