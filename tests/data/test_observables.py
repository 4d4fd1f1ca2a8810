import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from numpy.testing import assert_allclose

from tfrcore.data import observables
from tfrcore.errors import InputError


@pytest.mark.parametrize(("H0", "matter"), [(70, 0.315), (74, 0.2), (67, 1.0)])
def test_distance_follows_the_exact_cosmology(H0, matter):
    z = np.array([0.001, 0.02, 0.06])
    exact = FlatLambdaCDM(H0, matter).luminosity_distance(z).to_value("Mpc")
    series = observables.luminosity_distance(z * 299792.458, H0=H0, q0=1.5 * matter - 1, j0=1)
    assert np.all(np.abs(series / exact - 1) < 0.3 * z**3)  # the first term left out


def test_jerk_enters_at_second_order():
    low, high = (observables.luminosity_distance(29979.2458, j0=j0) for j0 in (1, 4))
    assert low - high == pytest.approx(29979.2458 / 70 * 0.5 * 0.1**2)


def test_cmb_velocity_adds_the_dipole_along_the_line_of_sight():
    sky = SkyCoord(
        [264.021, 84.021, 264.021], [48.253, -48.253, -41.747], unit="deg", frame="galactic"
    )
    cz = observables.cmb_velocity(5000, sky.icrs.ra.deg, sky.icrs.dec.deg)
    assert_allclose(cz, [5369.82, 4630.18, 5000], atol=1e-6)


def test_apparent_masses_give_back_absolute_ones():
    gas = observables.apparent_gas_mass(2.0)
    assert 10**gas * 100**2 == pytest.approx(1.33 * 2.356e5 * 100**2 * 2.0)
    # 1e10 suns at 100 Mpc, where the distance modulus is 35.
    stars = observables.apparent_stellar_mass(4.5 - 25 + 35, 0.5, 4.5)
    assert stars == pytest.approx(observables.apparent_mass(np.log10(5e9), 100))
    assert 10 ** observables.apparent_baryonic_mass(gas, stars) == pytest.approx(626_696 + 5e5)


def test_gamma_is_the_absolute_magnitude_at_the_anchor():
    gamma = observables.magnitude_to_m(13.0) + 2 * np.log10(100)
    assert observables.gamma_to_magnitude(gamma) == pytest.approx(13.0 - 35)
    assert observables.magnitude_to_gamma(-22) == pytest.approx(gamma)


def test_units_are_converted_and_masks_stay_blank():
    assert observables.distance_parameter(7e6 * units.m / units.s) == pytest.approx(
        observables.distance_parameter(7000)
    )
    assert observables.apparent_mass(10, 1e5 * units.kpc) == pytest.approx(6)
    assert np.isnan(observables.apparent_gas_mass(np.ma.array([1.0, 0.0], mask=[0, 1]))[1])
    with pytest.raises(InputError, match="cz is in Mpc"):
        observables.distance_parameter(100 * units.Mpc)


def test_impossible_values_are_refused():
    with pytest.raises(InputError, match="cz is zero or negative in row 1"):
        observables.distance_parameter([4000, -20])
    with pytest.raises(InputError, match="too high"):
        observables.distance_parameter([7e6])
    with pytest.raises(InputError, match="H0 must be positive"):
        observables.distance_parameter(4000, H0=0)
