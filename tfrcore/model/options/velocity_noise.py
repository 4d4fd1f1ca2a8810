"""Random peculiar velocities: a variance and a shift for each galaxy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import distance_parameter
from tfrcore.errors import InputError, name_rows
from tfrcore.model.galaxies import Galaxies, Motion
from tfrcore.model.options.base import Option
from tfrcore.model.parameters import PARAMETERS
from tfrcore.model.relation import LN_10, Values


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
        return 2 / (LN_10 * cz)

    def motion(self, catalog: Catalog) -> Motion:
        """Return the marginal over true distance, which is normal in d."""
        unit_variance = self.sigma_d(catalog) ** 2
        volume = (self.n + (3 if self.gaussian_in == "d" else 1.5)) * LN_10 / 2

        def move(galaxies: Galaxies, values: Values) -> Galaxies:
            variance = unit_variance * self._sigma(values) ** 2
            return galaxies._replace(
                var_m=galaxies.var_m + variance, shift=galaxies.shift + volume * variance
            )

        return move

    def doubts(self, catalog: Catalog) -> Iterator[str]:
        """Warn of galaxies whose redshift is mostly noise."""
        sigma = self._sigma({"sigma_cz": PARAMETERS["sigma_cz"].typical})
        if (near := sigma * self.sigma_d(catalog) > 1 / LN_10).any():
            yield (
                f"A velocity noise of {sigma:g} km/s is over half the redshift in "
                f"{name_rows(near)} (counting from 0), where its model fails: cut those galaxies."
            )

    def _sigma(self, values: Values) -> float:
        return values["sigma_cz"] if self.sigma is None else self.sigma
