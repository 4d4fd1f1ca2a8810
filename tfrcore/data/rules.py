"""What derives from what."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data import observables as obs
from tfrcore.data.catalog import LOG_ANCHOR
from tfrcore.data.observables import SPEED_OF_LIGHT
from tfrcore.data.roles import CORRECTIONS, REDSHIFT

LOWEST_REDSHIFT = 1.0  # km/s


class Rule(NamedTuple):
    """A formula, and the names of what it takes after the column: quantities, or settings."""

    formula: Callable[..., Floats] = lambda column: column
    needs: str = ""


def _d_of_mpc(distance: Floats) -> Floats:
    return 2 * np.log10(distance)


def d_of_redshift(cz: Floats, cosmology: dict[str, float]) -> Floats:
    """Return d, or NaN for a galaxy that does not recede."""
    return obs.distance_parameter(np.where(cz < LOWEST_REDSHIFT, np.nan, cz), **cosmology)


def _apparent(log_mass: Floats, d: Floats, factor: Floats | float = 1.0) -> Floats:
    return np.asarray(log_mass - d + np.log10(factor))


def _apparent_linear(mass: Floats, d: Floats, factor: Floats | float = 1.0) -> Floats:
    return _apparent(np.log10(mass), d, factor)


def _gas(flux: Floats, gas_factor: float) -> Floats:
    return obs.apparent_gas_mass(flux, gas_factor=gas_factor)


def _moved_to_cmb(rule: Rule) -> Rule:
    def formula(*given: Floats) -> Floats:
        return obs.cmb_velocity(rule.formula(*given[:-2]), *given[-2:])

    return Rule(formula, f"{rule.needs} ra dec")


_AS_IT_IS = Rule()
_OWN_DISTANCES = {
    "d": _AS_IT_IS,
    "D": Rule(_d_of_mpc),
    "mu": Rule(lambda mu: 0.4 * (mu - obs.MODULUS_AT_1_MPC)),
    "D_mass": Rule(_d_of_mpc),
}
_REDSHIFTS = {"cz": _AS_IT_IS, "z": Rule(lambda z: z * SPEED_OF_LIGHT)}
_HELIOCENTRIC = {
    "Vhelio": _AS_IT_IS,
    "zhelio": _REDSHIFTS["z"],
    "freq": Rule(lambda seen, rest: SPEED_OF_LIGHT * (rest / seen - 1), "rest_frequency"),
}

# For each quantity, the roles that it can come from, with the rule for each.
RULES: dict[str, dict[str, Rule]] = {
    # The apparent baryonic mass or magnitude, unless it is the sum of the gas and the stars.
    "brightness": {
        "logmb": _AS_IT_IS,
        "logMbar": Rule(_apparent, "d"),
        "mag": _AS_IT_IS,
        "Mbar": Rule(_apparent_linear, "d"),
        "absmag": Rule(lambda absolute, d: absolute + obs.MODULUS_AT_1_MPC + 2.5 * d, "d"),
    },
    "gas": {
        "flux": Rule(_gas, "gas_factor"),
        "logflux": Rule(lambda log_flux, factor: _gas(10**log_flux, factor), "gas_factor"),
        "logMHI": Rule(_apparent, "d_of_masses gas_factor"),
        "MHI": Rule(_apparent_linear, "d_of_masses gas_factor"),
        "logMgas": Rule(_apparent, "d_of_masses"),
        "Mgas": Rule(_apparent_linear, "d_of_masses"),
        "logmgas": _AS_IT_IS,
    },
    "stars": {
        "logMstar": Rule(_apparent, "d_of_masses"),
        "Mstar": Rule(_apparent_linear, "d_of_masses"),
        "lum": Rule(_apparent_linear, "d_of_masses mass_to_light"),
        "mag": Rule(obs.apparent_stellar_mass, "mass_to_light solar_magnitude"),
        "absmag": Rule(
            lambda absolute, d, ratio, sun: _apparent(0.4 * (sun - absolute), d, ratio),
            "d_of_masses mass_to_light solar_magnitude",
        ),
    },
    "mass_to_light": {"ML": _AS_IT_IS},
    "w": {
        "logW": Rule(lambda log_width: log_width - LOG_ANCHOR),
        "W": Rule(lambda width: np.log10(width) - LOG_ANCHOR),
        "w": _AS_IT_IS,
        "Vrot": Rule(lambda speed: np.log10(2 * speed) - LOG_ANCHOR),
        "logVrot": Rule(lambda log_speed: log_speed + np.log10(2) - LOG_ANCHOR),
    },
    "W": {
        "logW": Rule(lambda log_width: 10**log_width),
        "W": _AS_IT_IS,
        "w": Rule(lambda w: 10 ** (w + LOG_ANCHOR)),
        "Vrot": Rule(lambda speed: 2 * speed),
        "logVrot": Rule(lambda log_speed: 2 * 10**log_speed),
    },
    "d": _OWN_DISTANCES
    | dict.fromkeys(
        REDSHIFT, Rule(lambda _, cz, cosmology: d_of_redshift(cz, cosmology), "cz cosmology")
    ),
    # The distance that a published mass was worked out with.
    "d_of_masses": {role: _OWN_DISTANCES[role] for role in ("D", "mu", "d", "D_mass")},
    "cz": _REDSHIFTS | {role: _moved_to_cmb(rule) for role, rule in _HELIOCENTRIC.items()},
    "cz_as_given": _REDSHIFTS | _HELIOCENTRIC,
    "axis_ratio": {
        "axis_ratio": _AS_IT_IS,
        "inclination": Rule(lambda degrees: np.abs(np.cos(np.radians(degrees)))),  # a thin disc
    },
    **{role: {role: _AS_IT_IS} for role in ("ra", "dec", *CORRECTIONS)},
}
