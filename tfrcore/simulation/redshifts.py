"""Where a mock's galaxies lie: their observed redshifts, and the true distances behind them."""

from dataclasses import dataclass

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.observables import distance_parameter
from tfrcore.model.options import VelocityNoise
from tfrcore.simulation.population import LN10

_NEAREST_CZ = 1.0  # km/s


@dataclass(frozen=True)
class Redshifts:
    """Galaxies of density distance^n, kept where the *observed* redshift lies in a range.

    The observed redshift is drawn first and the true one behind it, so the power law has no edge.
    """

    low: float
    high: float
    hubble_constant: float
    noise: VelocityNoise
    sigma: float

    def observed(self, quantile: Floats) -> Floats:
        """Return quantiles of the power law ``cz^(2 + n)`` over the range, in km/s."""
        power, span = 3 + self.noise.n, np.log(self.high / self.low)
        if power == 0:
            return np.asarray(self.low * np.exp(quantile * span))
        return np.asarray(self.low * np.exp(np.log1p(quantile * np.expm1(power * span)) / power))

    def quantile_edges(self, step: float) -> Floats:
        """Return the quantiles of redshifts that span the range, at most `step` dex apart."""
        span = np.log(self.high / self.low)
        rise = np.linspace(0, 1, 2 + int(span / LN10 / step))
        growth = (3 + self.noise.n) * span
        return np.asarray(np.expm1(growth * rise) / np.expm1(growth)) if growth else rise

    def expected(self, cz: Floats) -> Floats:
        """Return the mean true d behind observed redshifts, as a likelihood takes it."""
        shift = distance_noise(self.noise, self.sigma, cz)[1]
        return distance_parameter(cz, H0=self.hubble_constant) + shift

    def behind(self, cz: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """Return the true d for standard normal deviates of the noise, and each one's weight."""
        if self.noise.gaussian_in == "d":
            d = self.expected(cz) + distance_noise(self.noise, self.sigma, cz)[0] * normal
            return d, np.ones_like(d)
        true_cz = cz + self.sigma * normal
        possible = np.maximum(true_cz, _NEAREST_CZ)
        weight = (possible / cz) ** (2 + self.noise.n) * (true_cz >= _NEAREST_CZ)
        return distance_parameter(possible, H0=self.hubble_constant), weight


def distance_noise(noise: VelocityNoise, sigma: float, cz: Floats) -> tuple[Floats, Floats]:
    """Return the scatter of the true d about the observed one, and its mean excess, in dex."""
    spread = 2 / LN10 * sigma / cz
    volume = noise.n + (3.0 if noise.gaussian_in == "d" else 1.5)
    return spread, volume * LN10 / 2 * spread**2
