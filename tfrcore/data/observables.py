"""From what is observed to the shorthands m and d, by section 2 of Fu (2025)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats
from tfrcore.errors import InputError, name_rows

SPEED_OF_LIGHT = 299_792.458  # km/s
HUBBLE_CONSTANT = 70.0  # km/s/Mpc
DECELERATION = -0.53
JERK = 1.0
GAS_FACTOR = 1.33  # gas mass over HI mass, for helium
HI_FREQUENCY = 1420.405752  # MHz
MODULUS_AT_1_MPC = 25.0

_HI_MASS_PER_FLUX = 2.356e5  # solar masses / Mpc^2 for 1 Jy km/s
# The Sun's motion through the microwave background: km/s, and Galactic l and b in degrees.
_DIPOLE_SPEED, _DIPOLE_APEX = 369.82, (264.021, 48.253)


def luminosity_distance(
    cz: ArrayLike, *, H0: float = HUBBLE_CONSTANT, q0: float = DECELERATION, j0: float = JERK
) -> Floats:
    """Return the luminosity distance in Mpc, from a series that is accurate for z < 0.1.

    Parameters
    ----------
    cz : array_like
        The cosmological redshift in km/s.
    H0 : float
        The Hubble constant in km/s/Mpc.
    q0, j0 : float
        The deceleration parameter and the jerk.
    """
    if not (0 < H0 < math.inf and math.isfinite(q0) and math.isfinite(j0)):
        raise InputError(f"H0 must be positive, and q0 and j0 finite: got {H0}, {q0} and {j0}.")
    velocity = _positive("cz", in_unit("cz", cz, "km/s"))
    series = distance_series(velocity / SPEED_OF_LIGHT, q0, j0)
    if np.any(series <= 0):
        raise InputError(
            f"cz is too high for the distance series in {name_rows(series <= 0)}: "
            "give cz in km/s, or give distances."
        )
    return velocity / H0 * series


def distance_series(z: Floats, q0: float = DECELERATION, j0: float = JERK) -> Floats:
    """Return `luminosity_distance` over cz / H0, unchecked."""
    return 1 + (1 - q0) / 2 * z - (1 - q0 - 3 * q0**2 + j0) / 6 * z**2


def distance_parameter(
    cz: ArrayLike, *, H0: float = HUBBLE_CONSTANT, q0: float = DECELERATION, j0: float = JERK
) -> Floats:
    """Return d = 2 log10(D_L / Mpc). The arguments are those of `luminosity_distance`."""
    return 2 * np.log10(luminosity_distance(cz, H0=H0, q0=q0, j0=j0))


def cmb_velocity(cz: ArrayLike, ra: ArrayLike, dec: ArrayLike) -> Floats:
    """Move heliocentric velocities to the frame of the microwave background.

    The Sun's motion along the line of sight is added, which is exact to first order in z.

    Parameters
    ----------
    cz : array_like
        The heliocentric velocity in km/s.
    ra, dec : array_like
        The J2000 position in degrees.
    """
    from astropy.coordinates import SkyCoord, angular_separation

    apex = SkyCoord(*_DIPOLE_APEX, unit="deg", frame="galactic").icrs
    position = np.radians(in_unit("ra", ra, "deg")), np.radians(in_unit("dec", dec, "deg"))
    angle: Floats = angular_separation(*position, apex.ra.rad, apex.dec.rad)
    return in_unit("cz", cz, "km/s") + _DIPOLE_SPEED * np.cos(angle)


def apparent_gas_mass(hi_flux: ArrayLike, *, gas_factor: float = GAS_FACTOR) -> Floats:
    """Return log10 of the apparent gas mass in solar masses / Mpc^2.

    Parameters
    ----------
    hi_flux : array_like
        The integrated 21 cm flux in Jy km/s.
    gas_factor : float
        The gas mass over the HI mass. The default allows for helium.
    """
    factor = _HI_MASS_PER_FLUX * _positive("gas_factor", gas_factor)
    return np.log10(factor * _positive("hi_flux", in_unit("hi_flux", hi_flux, "Jy km/s")))


def apparent_stellar_mass(
    magnitude: ArrayLike, mass_to_light: ArrayLike, solar_magnitude: float
) -> Floats:
    """Return log10 of the apparent stellar mass in solar masses / Mpc^2, from photometry.

    Parameters
    ----------
    magnitude : array_like
        The apparent magnitude.
    mass_to_light : array_like
        The mass-to-light ratio in solar units, in the same filter.
    solar_magnitude : float
        The Sun's absolute magnitude in the same filter.
    """
    light = -0.4 * (_floats(magnitude) - solar_magnitude - MODULUS_AT_1_MPC)
    return light + np.log10(_positive("mass_to_light", mass_to_light))


def apparent_mass(log_mass: ArrayLike, distance: ArrayLike) -> Floats:
    """Return log10 of the apparent mass in solar masses / Mpc^2, from a published mass.

    Parameters
    ----------
    log_mass : array_like
        log10 of the mass in solar masses.
    distance : array_like
        The distance in Mpc that the mass was worked out with.
    """
    d: Floats = 2 * np.log10(_positive("distance", in_unit("distance", distance, "Mpc")))
    return _floats(log_mass) - d


def apparent_baryonic_mass(m_gas: ArrayLike, m_star: ArrayLike) -> Floats:
    """Return m, from the log10 apparent masses of the gas and the stars."""
    ln10 = math.log(10)
    with np.errstate(invalid="ignore"):  # a blank stays blank, for the catalogue to report
        total: Floats = np.logaddexp(ln10 * _floats(m_gas), ln10 * _floats(m_star))
    return total / ln10


def magnitude_to_m(magnitude: ArrayLike) -> Floats:
    """Return m = -0.4 times an apparent magnitude. It converts a magnitude limit too."""
    return -0.4 * _floats(magnitude)


def gamma_to_magnitude(gamma: ArrayLike) -> Floats:
    """Return the absolute magnitude at the anchor, for the intercept of a magnitude relation."""
    return -2.5 * _floats(gamma) - MODULUS_AT_1_MPC


def magnitude_to_gamma(absolute_magnitude: ArrayLike) -> Floats:
    """Return the intercept gamma, for an absolute magnitude at the anchor."""
    return -0.4 * (_floats(absolute_magnitude) + MODULUS_AT_1_MPC)


def _floats(values: ArrayLike) -> Floats:
    """Convert to float64, with NaN where masked."""
    floats = np.asarray(values, dtype=np.float64)
    if isinstance(mask := getattr(values, "mask", None), np.ndarray):
        return np.where(mask, np.nan, floats)
    return floats


def in_unit(name: str, values: ArrayLike, unit: str) -> Floats:
    """Convert an Astropy quantity or column. Plain numbers are taken to be in the unit."""
    own = getattr(values, "unit", None)
    if own is None:
        return _floats(values)
    if not own.is_equivalent(unit):
        raise InputError(f"{name} is in {own or 'no unit'}: give it in {unit}.")
    return float(own.to(unit)) * _floats(values)


def _positive(name: str, values: ArrayLike) -> Floats:
    floats = _floats(values)
    if np.any(floats <= 0):
        where = f" in {name_rows(floats <= 0)} (counting from 0)" if floats.ndim else ""
        raise InputError(f"{name} is zero or negative{where}: it must be positive.")
    return floats
