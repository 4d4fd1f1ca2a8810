"""A limit in HI flux: a chance that follows from the spread of star-to-gas ratios.

A galaxy of mass M passes a limit G in gas mass if its ratio r is below
``x = log10(10^(M - G) - 1)``. That is sharp in M near G, so x is the contour's parameter.

With coupling, the residual in r, rho, and that in mass are jointly normal. Given rho, the mass
scatters by less, about a relation that has moved by ``pull * rho``.
"""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from tfrcore.arrays import Floats, Mask
from tfrcore.data.catalog import LOG_ANCHOR, Catalog, corrected_width, observed_width
from tfrcore.errors import InputError, name_rows
from tfrcore.model.fields import added_field
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.relation import LN_10, Relation, Values, derivative, horner
from tfrcore.model.selection.base import Selection, widest_kept
from tfrcore.model.selection.chance import CERTAIN, Chance, Contour, Sampled, Threshold

GAS_MASS_PER_HI_FLUX = 2.356e5  # solar masses / Mpc^2 for 1 Jy km/s, before helium
RATIO_PIVOT = 10.0  # the log mass at which the mean star-to-gas ratio is r_0
_SETTLED = 20.0  # from where z levels off, beyond which that is complete to round-off
_WIDTH_LANDMARKS = np.array([-4.0, -2.5, -1.5, -0.9, -0.4, 0.4, 0.9])


@dataclass(frozen=True)
class HIFluxLimit(Selection):
    """A limit in HI flux that rises with line width. The defaults are ALFALFA's 90% limit.

    The limit is ``log S21 = slope log W + intercept + offset`` up to ``log W = knee``, and goes
    on with `high_slope` above it, for S21 in Jy km/s and W in km/s.

    The forward and dual models then also fit ``r = log10(M_star / M_gas)``, as normal with
    scatter ``sigma_r`` about ``r_0 + r_1 (M - 10) + ...``. The catalogue needs ``m_gas``.

    Parameters
    ----------
    offset : float
        Raises the whole limit, in dex.
    degree : int
        The degree of the mean ratio's polynomial in M, from 0 to 3.
    intercept, slope, knee, high_slope : float
        The limit's coefficients.
    helium : float
        The ratio of gas mass to HI mass that ``m_gas`` includes.
    coupled : bool
        Adds ``r_res (M - mu(v))`` to the mean ratio: at a given mass, gas-rich galaxies may rotate
        at another speed.
    """

    offset: float = 0.0
    _: KW_ONLY
    degree: int = 1
    intercept: float = -1.14
    slope: float = 0.5
    knee: float = 2.5
    high_slope: float = 1.0
    helium: float = 1.33
    coupled: bool = added_field(False)

    def __post_init__(self) -> None:
        if self.degree not in (0, 1, 2, 3):
            raise InputError(f"The star-to-gas relation's degree is {self.degree}: use 0 to 3.")
        object.__setattr__(self, "degree", int(self.degree))
        if self.coupled not in (False, True):
            raise InputError(f"coupled is {self.coupled!r}: give True or False.")
        object.__setattr__(self, "coupled", bool(self.coupled))
        if not (all(map(math.isfinite, vars(self).values())) and self.helium > 0):
            raise InputError(f"{self} needs finite coefficients and a positive helium factor.")

    @property
    def names(self) -> tuple[str, ...]:
        """The mean ratio's coefficients, its scatter in dex, and any ``r_res``."""
        powers = tuple(f"r_{power}" for power in range(self.degree + 1))
        return (*powers, "sigma_r") + ("r_res",) * self.coupled

    def measured(self, catalog: Catalog) -> Floats:
        """Return the apparent gas mass, in dex."""
        if catalog.m_gas is None:
            raise InputError(
                "Selection on HI flux needs gas masses: give the catalogue m_gas, "
                "or its file a sound logmgas column (--column logmgas=NAME, with --drop-bad for "
                "rows that lack one)."
            )
        return catalog.m_gas

    def at(self, w: Floats) -> Floats:
        """Return the limit in apparent gas mass, in dex, for observed widths `w`."""
        log_width = w + 2.5
        above_knee = np.maximum(log_width - self.knee, 0)
        log_flux = self.slope * log_width + (self.high_slope - self.slope) * above_knee
        zero_point = math.log10(GAS_MASS_PER_HI_FLUX * self.helium)
        return log_flux + self.intercept + self.offset + zero_point

    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S for apparent gas masses `m` and widths `w`, both as observed."""
        return np.asarray(m >= self.at(w), dtype=float)

    def keeps(self, catalog: Catalog) -> Mask:
        """Return which galaxies lie above the limit, in width and flux as they were observed."""
        w, gas_offset = catalog.as_observed(slice(None), catalog.w)
        return self.measured(catalog) + gas_offset >= self.at(w)

    def check(self, catalog: Catalog, inverse: bool) -> None:
        """Refuse galaxies below the limit, or without a ratio where the model fits one."""
        super().check(catalog, inverse)
        if not inverse and (starless := self.measured(catalog) >= catalog.m).any():
            raise InputError(
                f"m_gas is not below m in {name_rows(starless)} (counting from 0), which leaves "
                "no stars for a star-to-gas ratio: mend or cut those rows."
            )

    def ln_chance(self, catalog: Catalog) -> Floats:
        """Return ln S of each galaxy as it was observed."""
        return np.zeros(len(catalog))

    def annotate(self, galaxies: Galaxies, catalog: Catalog) -> Galaxies:
        """Return the galaxies with their ratios, and what undoes any corrections."""
        stretch, turbulence, gas_offset = catalog.corrections
        return galaxies._replace(
            origin=galaxies.origin - gas_offset,
            limit_terms=np.array([stretch, turbulence]),
            measured=_ratio_of(catalog.m - self.measured(catalog)),
        )

    @property
    def moves(self) -> bool:
        """Whether a galaxy's ratio says anything of its scatter in mass."""
        return self.coupled

    def ln_measured(self, galaxies: Galaxies, relation: Relation, values: Values) -> Floats:
        """Return ln of the density of each galaxy's ratio."""
        variance = _coupling(relation.sigma_m**2 + galaxies.var_m, values)[0]
        rho = self._residual(galaxies.measured, galaxies.mass, values)
        return -(rho**2 / variance + np.log(2 * math.pi * variance)) / 2

    def given_measured(self, galaxies: Galaxies, relation: Relation, values: Values) -> Galaxies:
        """Return the galaxies with the mean and the variance in mass that their ratios leave."""
        if not self.coupled:
            return galaxies
        variance, pull = _coupling(relation.sigma_m**2 + galaxies.var_m, values)
        rho = self._residual(galaxies.measured, galaxies.mass, values)
        return galaxies._replace(
            shift=galaxies.shift - pull * rho, var_m=galaxies.var_m - pull**2 * variance
        )

    def anchored(self, galaxies: Galaxies) -> Galaxies:
        """Return the galaxies at their limits in gas mass."""
        limit = self.at(observed_width(galaxies.w, *galaxies.limit_terms))
        return galaxies._replace(mass=galaxies.origin + limit)

    def over_mass(
        self, anchored: Galaxies, relation: Relation, values: Values
    ) -> tuple[Galaxies, Chance]:
        """Return the boundary of selection in the plane of mass and rho."""
        straight = self.degree < 2
        if not self.coupled:
            zero, trace = np.zeros(len(anchored.mass)), partial(self._trace, values, 0.0)
            return anchored, Contour(
                np.array([anchored.mass, zero]), trace, _ratio_of, zero, straight
            )
        var_m = relation.sigma_m**2 + anchored.var_m
        variance, pull = _coupling(var_m, values)
        breadth = pull**2 * variance
        # The contour is singular where `variance` would vanish. A logarithm takes that far away.
        margin = values["sigma_r"] ** 2 / max(values["r_res"] ** 2, 1.0)
        features = np.array([anchored.mass, np.log(var_m + margin)])
        trace = partial(self._trace, values, margin)
        # The complement needs a fold to drop the most gas-rich, which a curved ratio may not.
        complement = partial(trace, complement=True) if straight or values["r_res"] > 0 else None
        contour = Contour(features, trace, _ratio_of, breadth, straight, complement)
        return anchored._replace(var_m=anchored.var_m - breadth), contour

    def over_width(self, catalog: Catalog) -> tuple[Floats, Chance]:
        """Return a threshold in width, if the limit rises."""
        stretch, turbulence, gas_offset = catalog.corrections
        gas = self.measured(catalog) + gas_offset
        if (widest := widest_kept(self.at, gas)) is not None:
            return corrected_width(widest, stretch, turbulence), Threshold(above=False)

        def chance(key: Floats, w: Floats) -> Floats:
            return self(key[:, 0], observed_width(w, key[:, 1], key[:, 2]))

        keys = np.column_stack([gas, stretch, turbulence])
        return np.zeros(len(gas)), Sampled(keys, chance, catalog.w)

    def width_landmarks(self, galaxies: Galaxies) -> Floats:
        """Return the knee, and some widths around it."""
        knee = corrected_width(
            np.full(len(galaxies.w), self.knee - LOG_ANCHOR), *galaxies.limit_terms
        )
        return np.column_stack([np.tile(_WIDTH_LANDMARKS, (len(knee), 1)), knee])

    def _mean(self, values: Values) -> list[float]:
        return [values[f"r_{power}"] for power in range(self.degree, -1, -1)]

    def _residual(self, r: Floats, mass: Floats, values: Values) -> Floats:
        return r - horner(self._mean(values), mass - RATIO_PIVOT)

    def _trace(
        self,
        values: Values,
        margin: float,
        x: Floats,
        limit: Floats,
        ln_variance: Floats,
        complement: bool = False,
    ) -> tuple[Floats, Floats, Floats]:
        offset, slope = np.logaddexp(0, LN_10 * x) / LN_10, expit(LN_10 * x)
        variance, pull = _coupling(np.exp(ln_variance) - margin, values)
        sigma = np.sqrt(variance)
        z = self._residual(x, limit + offset, values) / sigma
        if not self.coupled:
            return offset, slope, z
        at = limit + offset - RATIO_PIVOT if self.degree > 1 else np.zeros(())
        mean_slope = horner(derivative(self._mean(values)), at)
        fall = pull * (1 - mean_slope * slope)
        if complement:
            return offset - pull * sigma * z, fall - slope, -z
        # z levels off where the chance is 1, so that the offset always ends by rising.
        z = np.minimum(z, CERTAIN + _SETTLED)
        past = 1 + np.exp(2 * np.maximum(z - CERTAIN, -_SETTLED))
        level = z - np.log(past) / 2
        return offset - pull * sigma * level, slope - fall / past, level


def _coupling(var_m: Floats, values: Values) -> tuple[Floats, Floats]:
    """Return the variance of rho, and the mean residual in mass for each unit of it."""
    if (r_res := values.get("r_res")) is None:
        return np.array(values["sigma_r"] ** 2), np.array(0.0)
    variance = values["sigma_r"] ** 2 + r_res**2 * var_m
    return variance, r_res * var_m / variance


def _ratio_of(excess: Floats) -> Floats:
    """Return the star-to-gas ratio of a mass that exceeds the gas by `excess`, all in dex."""
    excess = np.maximum(excess, 1e-300)
    return excess + np.log10(-np.expm1(-LN_10 * excess))
