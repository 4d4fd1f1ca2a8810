"""What a parameter vector says of all galaxies alike, in the form that the integrals take."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats

Values = Mapping[str, float]  # a parameter vector, by name

LN_10 = math.log(10)
CURVE_SAMPLES = np.linspace(-3.0, 2.0, 501)  # true widths from 0.3 to 30,000 km/s
_NO_CUTOFF = -600.0
_NEWTON_STEPS = 6  # from an error of one sample's spacing to round-off


def horner(coefficients: Sequence[float], x: Floats) -> Floats:
    """Return a polynomial, given its highest power first. `np.polyval` takes twice as long."""
    total = np.full(np.shape(x), float(coefficients[0]))
    for coefficient in coefficients[1:]:
        total *= x
        total += coefficient
    return total


def derivative(coefficients: Sequence[float]) -> list[float]:
    """Return the coefficients of a polynomial's derivative."""
    return [power * c for power, c in enumerate(coefficients[::-1])][:0:-1] or [0.0]


class View(NamedTuple):
    """Evidence of inclination: a number from 0 to 1, which is a noisy measure of a disc's `look`.

    A fraction `floor` of them is uniform, and the rest are normal with scatter `blur`, reflected
    at 0 and at 1.
    """

    thickness: float
    blur: float
    floor: float

    def look(self, cosine: Floats) -> Floats:
        """Return what would be seen without noise, at cosines of the inclination."""
        return np.sqrt(self.thickness**2 + (1 - self.thickness**2) * cosine**2)

    @property
    def height(self) -> float:
        """The peak of each normal term of the density."""
        return (1 - self.floor) / (self.blur * math.sqrt(2 * math.pi))

    def density(self, seen: Floats, look: Floats, ln_unit: Floats | float = 0.0) -> Floats:
        """Return the density of what is seen, in units that may keep it from underflowing."""
        with np.errstate(divide="ignore"):
            ln_floor, ln_height = (np.log(x) - ln_unit for x in (self.floor, self.height))
        k, images = 0.5 / self.blur**2, (look, -look, 2 - look)
        normals = (np.exp(ln_height - k * (seen - image) ** 2) for image in images)
        return np.asarray(sum(normals, np.exp(ln_floor)))


class Relation(NamedTuple):
    """The relation mu(v), its scatters, the velocity function, and what options add to them.

    The velocity function is ``ln phi = tilt v - X``, with the cutoff ``X = exp(kappa v + ln_x0)``.
    Its constant factor cancels in every likelihood. It is flat where kappa is zero.
    """

    gamma: float
    beta: float
    sigma_m: float
    sigma_w: float
    kappa: float = 0.0
    ln_x0: float = _NO_CUTOFF
    tilt: float = 0.0
    curvature: tuple[float, ...] = ()  # of mu, highest power first
    dimming: float = 0.0  # dex of mass lost as cos(inclination) falls by e
    broad_fraction: float = 0.0  # of galaxies, whose widths have `broad_sigma` of further scatter
    broad_sigma: float = 0.0
    view: View | None = None

    @classmethod
    def of(cls, values: Values) -> "Relation":
        """Return the relation of the paper's own parameters."""
        beta = values["beta"]
        line = values["gamma"], beta, values.get("sigma_m", 0.0), values.get("sigma_w", 0.0)
        if "v_star" not in values:
            return cls(*line)
        kappa = beta * LN_10
        return cls(*line, kappa, -values["v_star"] * LN_10, (values["alpha"] + 1) * kappa)

    @property
    def mixture(self) -> list[tuple[float, float]]:
        """Each component's fraction, and its further variance in width."""
        parts = (1 - self.broad_fraction, 0.0), (self.broad_fraction, self.broad_sigma**2)
        return [part for part in parts if part[0] > 0]

    def mass_at(self, v: Floats) -> Floats:
        """Return mu(v)."""
        return horner([*self.curvature, self.beta, self.gamma], v)

    def slope_at(self, v: Floats) -> Floats:
        """Return the derivative of mu(v)."""
        return horner(derivative([*self.curvature, self.beta, self.gamma]), v)

    def width_at(self, mass: Floats) -> Floats:
        """Return the v of each mass on the rising branch through v = 0, or NaN if it has none."""
        if not self.curvature:
            return (mass - self.gamma) / self.beta
        branch = self.rising_branch()
        v = np.interp(mass, self.mass_at(branch), branch)
        for _ in range(_NEWTON_STEPS):
            v = np.clip(v - (self.mass_at(v) - mass) / self.slope_at(v), branch[0], branch[-1])
        return np.where(np.abs(self.mass_at(v) - mass) < 1e-9, v, np.nan)

    def rising_branch(self) -> Floats:
        """Return the samples of v around zero over which mu rises."""
        v = CURVE_SAMPLES
        falling = v[self.slope_at(v) <= 0]
        low = falling[falling < 0].max(initial=-np.inf)
        return np.extract((v > low) & (v < falling[falling > 0].min(initial=np.inf)), v)
