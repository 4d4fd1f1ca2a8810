import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tfrcore as tfr
from tests.data.samples import CZ, E_M, E_W, MPC, W, Z, as_csv, save

FLUX, LOG_STARS = np.array([1.1, 2.0, 5.5, 3.0, 0.9]), np.array([10.1, 10.0, 9.2, 8.8, 10.6])
SURVEY = {"Vcmb": CZ, "W": W, "e_W": E_W, "FHI": FLUX, "e_FHI": FLUX / 10, "Dist": MPC}
SURVEY |= {"logMstar": LOG_STARS, "e_logMstar": E_M}
GAS, STARS = 1.33 * 2.356e5 * FLUX, 10**LOG_STARS / MPC**2


@pytest.fixture
def prepared(shell, tmp_path):
    def build(options, columns=SURVEY):
        columns = dict(columns)
        return shell.prepare(f"{save(tmp_path, as_csv(columns)).name} {options}")

    return build


def test_the_default_is_said_to_be_uncorrected(prepared, shell):
    assert_allclose(prepared("").W, W)
    assert "uncorrected for redshift" in shell.said


def test_the_rest_frame_has_its_factors(prepared, shell):
    out, gas = prepared("--rest-frame"), GAS / (1 + Z) ** 2
    assert "uncorrected" not in shell.said
    assert_allclose([out.W, out.e_W], [W / (1 + Z), E_W / (1 + Z)])
    assert_allclose([10**out.logmgas, 10**out.logmb], [gas, gas + STARS])
    assert_allclose(out.e_logmb, np.hypot(gas / 10 / np.log(10), STARS * E_M) / (gas + STARS))


def test_the_redshift_is_the_one_that_was_observed(prepared):
    out = prepared("--rest-frame", {**SURVEY, "Vhelio": CZ - 300})
    assert_allclose([out.Vcmb, out.W], [CZ, W / (1 + (CZ - 300) / 299792.458)])


def test_a_prepared_file_can_be_corrected_once(prepared, shell):
    direct, names = prepared("--rest-frame --turbulence 26"), ["W", "e_W", "logmb", "logmgas"]
    assert_allclose(prepared("--rest-frame --turbulence 26", prepared(""))[names], direct[names])
    assert_allclose(prepared("--turbulence 26", prepared("--rest-frame"))[list(direct)], direct)
    assert_allclose(prepared("", direct)[list(direct)], direct)
    for option in ("--rest-frame", "--turbulence 9"):
        assert "corrected already" in shell.refusal(f"galaxies.csv {option}")


def test_what_is_in_frequency_gets_no_second_factor(prepared):
    columns = {"Vcmb": CZ, "W (kHz)": 4 * W, "FHI (Jy Hz)": 5e3 * FLUX, "Mstar": STARS * MPC**2}
    plain = prepared("--rest-frequency 1420.405752 --H0 70", columns)
    assert plain.equals(prepared("--rest-frequency 1420.405752 --H0 70 --rest-frame", columns))


def test_turbulence_comes_off_in_quadrature_and_narrow_rows_are_counted(prepared, shell):
    out, wide = prepared("--rest-frame --turbulence 98"), W > 99  # 99 is 97.2 in its own frame

    def rotation(width):
        return np.sqrt((width / (1 + Z))[wide] ** 2 - 98**2)

    assert_allclose(out.W, rotation(W))
    assert_allclose(out.e_W, (rotation(W + 1e-7 * E_W) - rotation(W)) / 1e-7, rtol=1e-5)
    assert "cut 1 rows that are no wider than that, leaving 4." in shell.said


def test_a_width_just_above_the_turbulence_can_still_be_fitted(prepared, shell):
    prepared("--turbulence 98.999")
    assert "Held the errors of 1 widths" in shell.said
    assert tfr.read_catalog("out.csv", errors=True).w_err[3] == pytest.approx(3)


@pytest.mark.parametrize(
    "options", ["", "--rest-frame", "--turbulence 26", "--rest-frame --turbulence 26"]
)
def test_a_catalogue_recalls_what_was_observed(prepared, options):
    prepared(options)
    tfr.write_catalog(pickle.loads(pickle.dumps(tfr.read_catalog("out.csv")[::-1])), "again.fits")
    catalog, rows = tfr.read_catalog("again.fits")[::-1], np.array([[3], [0]])
    w, offset = catalog.as_observed(slice(None), catalog.w)
    assert_allclose([10 ** (w + 2.5), 10 ** (catalog.m_gas + offset)], [W, GAS])
    trial = np.array([1.0, 30, 500])
    expected = np.hypot(trial, 26 * ("turb" in options)) * (1 + Z[rows] * ("rest" in options))
    w, _ = catalog.as_observed(rows, np.log10(trial) - 2.5)
    assert_allclose(np.broadcast_to(10 ** (w + 2.5), expected.shape), expected)
    assert list(catalog.extra) == ["e_W", "e_logmb"]


def test_a_checkpoint_tells_when_the_record_of_a_correction_is_lost(prepared):
    out = prepared("--turbulence 26")
    whole, stripped = (tfr.read_catalog(t) for t in (out, out.drop(columns="corr_W_turb")))
    assert tfr.Likelihood(whole).describe() != tfr.Likelihood(stripped).describe()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--turbulence=-1", "give a width in km/s"),
        ("--turbulence nan", "give a width in km/s"),
        ("--turbulence 500", "No width is above"),
        ("--rest-frame --column cz=", "needs redshifts"),
    ],
)
def test_a_correction_that_cannot_be_made_is_refused(prepared, shell, options, message):
    prepared("")
    assert message in shell.refusal(f"galaxies.csv {options}")
