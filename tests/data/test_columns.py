import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.data.samples import CZ, E_M, E_W, LOG_W, MPC, D, M, W, Z, assert_is_sample, save, text
from tfrcore.cli.inputs import add_input_arguments, read_input
from tfrcore.data.reading import read_catalog
from tfrcore.errors import InputError, TfrWarning

PUBLISHED = Path(__file__).parents[1] / "fixtures" / "published-layout.csv"


def test_the_published_layout_reads_with_no_options():
    raw = pd.read_csv(PUBLISHED)
    catalog = read_catalog(PUBLISHED)
    assert_array_equal(catalog.m, raw["logmb"])
    assert_array_equal(catalog.w, raw["logW"] - 2.5)
    assert_array_equal(catalog.d, raw["d"])
    assert_array_equal(catalog.cz, raw["Vcmb"])


def test_the_survey_reads_with_no_options(data_dir):
    catalog = read_catalog(data_dir / "alfalfa-sdss.csv")
    assert (len(catalog), (catalog.m >= 5.736).sum()) == (18_454, 12_174)
    assert list(catalog.columns) == ["m", "w", "d", "m_gas", "cz"]
    assert catalog.extra["AGC"][0] == 105367


@pytest.mark.parametrize(
    "source",
    [
        {"m": M, "w": LOG_W - 2.5, "d": D},
        {"logmb": M, "logW": LOG_W, "W": 2 * W, "d": D, "Vcmb": 2 * CZ},
        {"logmb": M, "W20": 2 * W, "W50": W, "cz": CZ, "Dist": 2 * MPC},
        {"log10(mb)": M, "log(W50)": LOG_W, "z": Z},
        {"logmb": M, "w (km/s)": W, "d (Mpc)": MPC},
        {"logmb": M, "W [dex(km/s)]": LOG_W, "D [kpc]": 1000 * MPC},
        {"logmb": M, "logW [m/s]": LOG_W + 3, "z [km/s]": CZ},
        {"logMb [Msun]": M + D, "Width": W, "DM": 2.5 * D + 25},
        {"logmb [log Msun]": M, "W": W, "d": D},
        {"logMbar": M + D, "W": W, "Dist": MPC},
        {"logmb": M, "W": W, "D (arcmin)": D, "Vcmb": CZ},
        {"logmb": M, "Wmx_kms": W, "cz km/s": CZ},
        {"logmb": M, "W50 (km s$^{-1}$)": W, "distance_kpc": 1000 * MPC},
        {"logmb": M, "w_km_s": W, "d_Mpc": MPC},
        {"logmb": M, "W": W, "d [dex(Mpc2)]": D},
        {"logmb": M, "W": W, "D [Mpc]": 2 * MPC, "Vcmb": CZ},
        {"logmb": M, "W": W, "d": D, "spectrum": [[1] * n for n in range(5)]},
        {"LOGMB": M, "LOGW": LOG_W, "D": D},
        {"LOGMB": M, "LOGW": LOG_W, "D": MPC},
    ],
    ids=",".join,
)
def test_usual_names_and_units_are_recognised(source):
    assert_is_sample(read_catalog(source))


@pytest.mark.parametrize(
    ("source", "role", "column"),
    [
        ({"logmb": M, "w": W, "Vcmb": CZ}, "W", "w"),
        ({"logmb": M, "W": LOG_W - 2.5, "d": D}, "w", "W"),
        ({"logmb": M, "W": LOG_W, "d": D}, "logW", "W"),
        ({"logmb": M, "logW": W, "d": D}, "W", "logW"),
        ({"logmb": M, "W": W, "D": MPC}, "D", "D"),
        ({"logmb": M, "W": W, "D": D}, "d", "D"),
        ({"logmb": M, "W": W, "d": MPC}, "D", "d"),
        ({"logmb": M, "W": W, "z": CZ}, "cz", "z"),
        ({"logmb": M, "W": W, "cz": Z}, "z", "cz"),
        ({"logmb": M, "W": W, "Vhelio": CZ}, "cz", "Vhelio"),
        ({"logMb": M + D, "W": W, "d": D}, "logMbar", "logMb"),
        ({"logmb": M + D, "W": W, "d": D}, "logMbar", "logmb"),
        ({"logMb [Msun]": M, "W": W, "d": D}, "logmb", "logMb"),
        ({"logmbar": M, "W": W, "d": D}, "logmb", "logmbar"),
        ({"logmb": M, "W (observed)": W, "d": D}, "W", "W"),
    ],
)
def test_an_ambiguous_column_stops_and_names_the_option_that_settles_it(source, role, column):
    with pytest.raises(InputError, match=re.escape(f"(--column {role}={column})")):
        read_catalog(source)
    assert_is_sample(read_catalog(source, columns={role: column}))


def test_nearby_distances_in_mpc_are_not_taken_for_d():
    mpc = MPC / 20
    source = {"logmb": M + D - 2 * np.log10(mpc), "W": W, "d": mpc}
    with pytest.raises(InputError, match="--column D=d"):
        read_catalog(source)


def test_an_absolute_gas_mass_is_not_taken_for_an_apparent_one():
    source = {"logmb": M, "W": W, "d": D, "logMgas": M + D - 1}
    assert read_catalog(source).m_gas is None
    with pytest.raises(InputError, match="seems to hold absolute masses"):
        read_catalog(source, columns={"logmgas": "logMgas"})


def test_a_role_that_is_switched_off_is_not_found_under_its_twins_name():
    source = {"logmb": M, "W": W, "d": D + 0.3, "z": Z}
    assert_is_sample(read_catalog(source, columns={"d": None}))


def test_an_error_with_no_unit_has_that_of_its_width():
    khz = 1000 * 1420.405752 / (1 + Z) / 299792.458
    source = {"logmb": M, "W50_kHz": khz * W, "e_W50": khz * E_W, "Vcmb": CZ}
    catalog = read_catalog(source, errors=True, rest_frequency=1420.405752)
    assert_allclose(catalog.w_err, E_W / W / np.log(10))


@pytest.mark.parametrize("heading", ["W50 (kHz)", "W50_kHz"])
def test_a_width_in_frequency_needs_its_line(heading):
    observed = 1420.405752 / (1 + Z)
    source = {"logmb": M, heading: 1000 * observed * W / 299792.458, "Vcmb": CZ}
    for columns in ({}, {"W": heading}):
        with pytest.raises(InputError, match="--rest-frequency"):
            read_catalog(source, columns=columns)
    catalog = read_catalog(source, rest_frequency=1420.405752)
    assert_is_sample(catalog)
    assert not catalog.extra


@pytest.mark.parametrize(
    ("source", "columns", "message"),
    [
        ({"logmb": M, "speed": W, "d": D}, {}, "which has logmb, speed, d"),
        ({"logmb": M, "W": W, "d": D}, {"W": "w20"}, "no column w20"),
        ({"logmb": M, "W": W, "d": D}, {"width": "W"}, "names no role"),
        ({"logmb": M, "W": W, "d": D}, {"W": "W", "logW": "W"}, "keep one"),
        ({"logmb": M, "W50 (mag)": W, "d": D}, {}, "is in mag"),
        ({"logmb": M, "W50": 1e4 * W, "d": D}, {}, "wrong scale"),
        ({"logmb": 10**M, "W": W, "d": D}, {}, "wrong scale"),
        ({"logmb": M, "w50": W, "w_50": W, "d": D}, {}, "2 columns that could be W50"),
    ],
)
def test_a_missing_or_unfit_column_is_refused(source, columns, message):
    with pytest.raises(InputError, match=message):
        read_catalog(source, columns=columns, drop_bad=True)


def test_errors_are_read_only_when_asked():
    source = {"logmb": M, "logW": LOG_W, "d": D, "logmb_err": E_M, "e_W": E_W}
    assert list(read_catalog(source).columns) == ["m", "w", "d"]
    catalog = read_catalog(source, errors=True)
    assert_array_equal(catalog.m_err, E_M)
    assert_allclose(catalog.w_err, (np.log10(W + 1e-6 * E_W) - LOG_W) / 1e-6, rtol=1e-6)
    assert list(read_catalog(source, columns={"e_W": "e_W"}).columns) == ["m", "w", "d", "w_err"]
    with pytest.raises(InputError, match="--column e_logmb=NAME"):
        read_catalog({"logmb": M, "W": W, "d": D}, errors=True)


def test_a_width_error_in_dex_is_not_taken_for_one_in_km_per_s():
    source = {"logmb": M, "W": W, "d": D}
    assert_array_equal(read_catalog({**source, "e_W [dex]": E_M}, errors=True).w_err, E_M)
    with pytest.raises(InputError, match="--column e_logW=e_W"):
        read_catalog({**source, "e_W": E_M}, errors=True)


def test_the_error_of_another_width_is_not_borrowed():
    source = {"logmb": M, "e_logmb": E_M, "W50": W, "W20": W + 20, "sigW": E_W, "d": D}
    assert read_catalog(source, errors=True).w_err is not None
    assert read_catalog(source, errors=True, columns={"W": "W20"}).w_err is None


def test_magnitudes_are_read_on_request():
    source = {"logmb": M, "imag": 20 - M, "iMAG": -20 - M, "e_imag": E_M, "W": W, "d": D}
    assert read_catalog(source).quantity == "mass"
    catalog = read_catalog(source, columns={"mag": "imag"}, errors=True)
    assert catalog.quantity == "magnitude"
    assert_allclose([catalog.m, catalog.m_err], [0.4 * M - 8, 0.4 * E_M])
    with pytest.raises(InputError, match="wrong scale for the apparent magnitude"):
        read_catalog(source, columns={"mag": "iMAG"})


def test_the_cosmology_is_used_or_said_to_be_idle():
    source = {"logmb": M, "W": W, "Vcmb": CZ, "d": D}
    catalog = read_catalog(source, columns={"cz": "Vcmb"}, H0=35, q0=1, j0=3)
    assert_allclose(catalog.d, 2 * np.log10(CZ / 35))
    with pytest.warns(TfrWarning, match="no effect"):
        assert_is_sample(read_catalog(source, H0=35))


def test_the_command_line_says_which_columns_it_used(tmp_path, capsys):
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    path = save(tmp_path, text().replace("Vcmb", "speed"))
    catalog = read_input(path, parser.parse_args(["--column", "cz=speed", "--errors", "--H0", "7"]))
    assert_allclose([catalog.d, catalog.m_err], [D + 2, E_M])
    output = capsys.readouterr()
    assert output.out == ""
    assert "speed as the redshift in km/s" in output.err
    with pytest.raises(InputError, match="as in --column W=W50"):
        read_input(path, parser.parse_args(["--column", "speed"]))
