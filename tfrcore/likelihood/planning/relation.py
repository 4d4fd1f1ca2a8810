"""One parameter vector, in the form that the integrals take."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.model.options import VelocityNoise

LN_10 = math.log(10)
_NO_CUTOFF = -600.0
_CURVE_SAMPLES = np.linspace(-3.0, 2.0, 501)  # true widths from 0.3 to 30,000 km/s


class Relation(NamedTuple):
    """The relation mu(v), its scatters, and the velocity function.

    The velocity function is ``ln phi = tilt v - X``, with the cutoff ``X = exp(kappa v + ln_x0)``.
    Its constant factor cancels in every likelihood.

    The inverse model is the forward one with its scatter moved to the mass axis, and with a flat
    phi unless extinction keeps the mass function from cancelling.
    """

    gamma: float
    beta: float
    sigma_m: float
    sigma_w: float
    kappa: float
    ln_x0: float
    tilt: float
    inverse: bool = False
    curvature: tuple[float, ...] = ()  # highest power first
    tau: float = 0.0
    noise_var: float = 0.0  # multiplies each galaxy's `noise`, to give a variance in mass
    noise_shift: float = 0.0  # multiplies it to give a shift in mass
    f_out: float = 0.0
    sigma_out: float = 0.0
    ratio: tuple[float, ...] = ()  # the mean star-to-gas ratio, highest power first
    sigma_r: float = 0.0

    def components(self) -> list[tuple[float, "Relation"]]:
        """Return the fractions and relations of the ordinary galaxies and of the outliers."""
        if not self.f_out:
            return [(1.0, self)]
        if self.inverse:
            broad = self._replace(sigma_m=math.hypot(self.sigma_m, self.beta * self.sigma_out))
        else:
            broad = self._replace(sigma_w=math.hypot(self.sigma_w, self.sigma_out))
        return [part for part in ((1 - self.f_out, self), (self.f_out, broad)) if part[0] > 0]

    def rounded(self) -> "Relation":
        """Return a nearby relation with no more scatter, which many of a posterior's round to.

        Only the grid's choice of lattice may rest on it: that has margins, and checks its result.
        """
        beta = _cell(self.beta) * 1.03
        return Relation(
            gamma=round(10 * self.gamma) / 10,
            beta=beta,
            sigma_m=_cell(self.sigma_m),
            sigma_w=_cell(self.sigma_w),
            kappa=self.kappa and beta * LN_10,
            ln_x0=round(2 * self.ln_x0) / 2,
            tilt=round(self.tilt / 2) * 2.0,
            inverse=self.inverse,
            curvature=self.curvature,
            f_out=self.f_out and math.ldexp(0.5, math.frexp(self.f_out)[1]),
            sigma_out=self.sigma_out and _cell(self.sigma_out),
            ratio=self.ratio and tuple(round(20 * r) / 20 for r in self.ratio),
            sigma_r=self.sigma_r and _cell(self.sigma_r),
        )

    def mass_at(self, v: Floats) -> Floats:
        """Return mu(v)."""
        return np.asarray(np.polyval([*self.curvature, self.beta, self.gamma], v), dtype=float)

    def highest_mass(self, v_max: float) -> float:
        """Return the highest mu(v) of any v up to `v_max`."""
        return float(self.mass_at(np.append(np.minimum(_CURVE_SAMPLES, v_max), v_max)).max())

    def width_at(self, mass: Floats) -> Floats:
        """Return the v of each mass on the rising branch through v = 0, or NaN if it has none."""
        if not self.curvature:
            return (mass - self.gamma) / self.beta
        branch = self._rising_branch()
        v = np.interp(mass, self.mass_at(branch), branch)
        derivative = np.polyder([*self.curvature, self.beta, self.gamma])
        for _ in range(6):
            step = (self.mass_at(v) - mass) / np.polyval(derivative, v)
            v = np.clip(v - step, branch[0], branch[-1])
        return np.where(np.abs(self.mass_at(v) - mass) < 1e-9, v, np.nan)

    def reach(self, lowest: float, highest: float, w_max: float) -> tuple[float, float, float]:
        """Return the range of v that a range of masses draws toward, and the steepest slope there.

        The slope is an effective one: a curve also sharpens the density of a galaxy far from it.
        """
        if not self.curvature:
            return (lowest - self.gamma) / self.beta, (highest - self.gamma) / self.beta, self.beta
        branch, v = self._rising_branch(), _CURVE_SAMPLES
        v_low, v_high = np.interp([lowest, highest], self.mass_at(branch), branch).tolist()
        # Where the curve falls again it can explain a galaxy too, unless the cutoff forbids that.
        worst_misfit = ((highest - lowest + 2) / max(self.sigma_m, 1e-6)) ** 2 / 2
        allowed = max(
            w_max, (math.log(worst_misfit + 30) - self.ln_x0) / self.kappa if self.kappa else w_max
        )
        if branch[-1] < min(allowed, v[-1]):
            v_high = float(v[-1])
        mass = self.mass_at(v)
        slope = np.gradient(mass, v)
        near = ((mass > lowest - 1) & (mass < highest + 1)) | (
            (v > v_low - 0.1) & (v < v_high + 0.1)
        )
        sharpness = slope**2 + (highest - lowest + 1) * np.abs(np.gradient(slope, v))
        return v_low, v_high, max(math.sqrt(sharpness[near].max()), self.beta)

    def least_slope(self, lowest: float, highest: float) -> float:
        """Return the curve's flattest slope near a range of masses."""
        mass, margin = self.mass_at(_CURVE_SAMPLES), 0.3 + 4 * self.sigma_m
        near = (mass > lowest - margin) & (mass < highest + margin)
        return float(np.abs(np.gradient(mass, _CURVE_SAMPLES)).min(where=near, initial=self.beta))

    def _rising_branch(self) -> Floats:
        v = _CURVE_SAMPLES
        falling = v[np.polyval(np.polyder([*self.curvature, self.beta, 0.0]), v) <= 0]
        low, high = (
            falling[falling < 0].max(initial=-np.inf),
            falling[falling > 0].min(initial=np.inf),
        )
        return np.extract((v > low) & (v < high), v)


def _cell(value: float) -> float:
    """Round down to five significant bits, which is by 6% at most."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(int(32 * mantissa), exponent - 5)


def make_relation(
    values: Mapping[str, float], inverse: bool, noise: VelocityNoise | None
) -> Relation:
    """Translate named parameters."""
    beta, sigma_m, sigma_w = values["beta"], values.get("sigma_m", 0.0), values.get("sigma_w", 0.0)
    kappa, ln_x0, tilt = 0.0, _NO_CUTOFF, 0.0
    if "v_star" in values:
        kappa, ln_x0 = beta * LN_10, -values["v_star"] * LN_10
        tilt = (values["alpha"] + 1) * kappa
    noise_var = noise_shift = 0.0
    if inverse:  # its galaxies carry their width variances as `noise`
        sigma_m, sigma_w, noise_var = beta * sigma_w, 0.0, beta * beta
    elif noise:
        sigma_cz = values["sigma_cz"] if noise.sigma is None else noise.sigma
        noise_var = sigma_cz * sigma_cz
        noise_shift = (noise.n + (3 if noise.gaussian_in == "d" else 1.5)) * LN_10 / 2 * noise_var
    return Relation(
        gamma=values["gamma"],
        beta=beta,
        sigma_m=sigma_m,
        sigma_w=sigma_w,
        kappa=kappa,
        ln_x0=ln_x0,
        tilt=tilt,
        inverse=inverse,
        curvature=_present(values, "beta_4", "beta_3", "beta_2") if "beta_2" in values else (),
        tau=values.get("tau", 0.0),
        noise_var=noise_var,
        noise_shift=noise_shift,
        f_out=values.get("f_out", 0.0),
        sigma_out=values.get("sigma_out", 0.0),
        ratio=_present(values, "r_3", "r_2", "r_1", "r_0") if "r_0" in values else (),
        sigma_r=values.get("sigma_r", 0.0),
    )


def _present(values: Mapping[str, float], *names: str) -> tuple[float, ...]:
    return tuple(values[name] for name in names if name in values)
