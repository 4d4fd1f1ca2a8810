import pickle

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import tfrcore as tfr
from tests.data.samples import LOG_W, D, M, as_csv, save

PLAIN = {"m": M, "w": LOG_W - 2.5, "d": D}
GEOMETRY = {
    "axis_ratio": np.array([0.3, np.nan, 1.0, 0.55, 0.9]),
    "ra": np.array([0.0, 12.5, 187.25, 359.9, 99.9]),
    "dec": np.array([-90.0, -0.5, 0.0, 12.4, 45.0]),
}


def assert_geometry(catalog, rows=slice(None)):
    for name, values in GEOMETRY.items():
        assert_array_equal(getattr(catalog, name), values[rows])


def test_it_survives_subsetting_and_pickling():
    assert_geometry(pickle.loads(pickle.dumps(tfr.Catalog(**PLAIN, **GEOMETRY)[[3, 1]])), [3, 1])


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "vot"])
def test_it_survives_writing_twice(tmp_path, suffix):
    catalog = tfr.Catalog(**PLAIN, **GEOMETRY)
    for _ in range(2):
        tfr.write_catalog(catalog, tmp_path / f"a.{suffix}")
        catalog = tfr.read_catalog(tmp_path / f"a.{suffix}")
        assert_geometry(catalog)
        assert catalog.extra.keys() == GEOMETRY.keys()


def test_it_does_not_change_what_a_checkpoint_describes():
    plain, full = (tfr.Likelihood(tfr.Catalog(**PLAIN, **more)) for more in ({}, GEOMETRY))
    assert plain.describe() == full.describe()


def test_columns_fill_it_and_stay_in_extra(shell, tmp_path):
    ratios = ["0.3", "-99", "1", "0.55", "0.9"]
    columns = {"b/a": ratios, "RAJ2000": GEOMETRY["ra"], "DEJ2000": GEOMETRY["dec"]}
    catalog = tfr.read_catalog(save(tmp_path, as_csv(PLAIN | columns)))
    tfr.write_catalog(catalog, "again.csv")
    for each in (catalog, tfr.read_catalog("again.csv")):
        assert_geometry(each)
        assert list(each.extra) == list(columns)
    assert_geometry(shell.prepare("galaxies.csv"))


@pytest.mark.parametrize("cell", ["-00:30:45", "-0 30 45.0", "-00d30m45s", "-00 30.75"])
def test_a_position_may_be_sexagesimal(cell):
    catalog = tfr.read_catalog(PLAIN | {"RA": [cell[1:]] * 5, "Dec": [cell] * 5})
    assert_allclose([catalog.ra[0], catalog.dec[0]], [0.5125 if "d" in cell else 7.6875, -0.5125])


def test_an_inclination_stands_for_a_thin_disc_but_not_in_a_mock():
    source = PLAIN | {"Inc": [60, 90, 0, np.nan, 120]}
    assert_allclose(tfr.read_catalog(source).axis_ratio, [0.5, 0, 1, np.nan, 0.5], atol=1e-15)
    assert tfr.read_catalog(source | {"truth_beta": [3.3] * 5}).axis_ratio is None


@pytest.mark.parametrize(
    ("role", "values"),
    [("ra", [1, 2, 3, 4, 5]), ("dec", [1, 2, np.nan, 4, 5]), ("axis_ratio", [0.5, 0.5, 1, 1, 2])],
)
def test_a_doubtful_column_is_left_out_unless_it_is_mapped(role, values):
    source, said = PLAIN | {role: values}, []
    assert getattr(tfr.read_catalog(source, report=said.append), role) is None
    assert said[-1].startswith("Left out")
    with pytest.raises(tfr.InputError, match=f"Column {role} "):
        tfr.read_catalog(source, columns={role: role})


def test_a_field_near_zero_hours_is_written_so_that_it_reads_back(shell):
    tfr.write_catalog(tfr.Catalog(**PLAIN, ra=M, extra={"RAdeg": 2 * M}), "a.csv")
    shell.prepare("a.csv")
    for name in ("a.csv", "out.csv"):
        assert_array_equal(tfr.read_catalog(name).ra, M)


def test_masks_and_units_are_honoured():
    ratios = np.ma.array([0.3, 7, 1.0, 0.55, 0.9], mask=[0, 1, 0, 0, 0])
    catalog = tfr.Catalog(**PLAIN, axis_ratio=ratios, ra=[0, 1, 2, 3, 4] * units.hourangle)
    assert_array_equal(catalog.axis_ratio, GEOMETRY["axis_ratio"])
    assert_allclose(catalog.ra, [0, 15, 30, 45, 60])


@pytest.mark.parametrize(("name", "value"), [("axis_ratio", 2.5), ("ra", np.nan), ("dec", 91)])
def test_impossible_values_are_refused(name, value):
    with pytest.raises(tfr.InputError, match=f"Column {name} .* row 4 "):
        tfr.Catalog(**PLAIN, **{name: [0.5, 0.5, 0.5, 0.5, value]})


def with_columns(**columns):
    """Return the first galaxies as a table, with further columns of text."""
    count = len(next(iter(columns.values())))
    return {"logmb": M[:count], "logW": LOG_W[:count], "d": D[:count], **columns}


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("RA", ["10:30:00", "00 02 60.0"], [157.5, 0.75]),
        ("RA", ["10d30m00s", "187\u00b030\u203236\u2033"], [10.5, 187.51]),
        ("RA (deg)", ["10:30:00", "187:30:00"], [10.5, 187.5]),
        ("RA (deg)", ["10h30m00s", "1h00m"], [157.5, 15.0]),
        ("RA (J2000)", ["10.5", "187.5"], [10.5, 187.5]),
        ("RA(h)", ["10.5", "1"], [157.5, 15.0]),
        ("RA[rad]", ["1", "3"], np.degrees([1, 3])),
    ],
)
def test_a_right_ascension_is_in_the_unit_that_it_shows(tmp_path, heading, cells, expected):
    path = save(tmp_path, as_csv(with_columns(**{heading: cells})))
    assert_allclose(tfr.read_catalog(path).ra, expected)


def test_sexagesimal_degrees_that_could_be_hours_are_announced():
    with pytest.warns(tfr.TfrWarning, match="hourangle"):
        catalog = tfr.read_catalog(with_columns(RA=["10:30:00", "1:00:00"]), units={"RA": "deg"})
    assert_allclose(catalog.ra, [10.5, 1.0])


def test_an_old_equinox_is_announced():
    with pytest.warns(tfr.TfrWarning, match="it is B1950"):
        tfr.read_catalog(with_columns(**{"RA (B1950)": ["10:30:00", "1:00:00"]}))


@pytest.mark.parametrize("cell", ["10:75:00", "180.5"])
def test_what_is_no_sexagesimal_angle_is_named(cell):
    with pytest.raises(tfr.InputError, match=f"not a number .such as {cell} among sexagesimal"):
        tfr.read_catalog(with_columns(RA=["10:30:00", cell]), columns={"ra": "RA"})


@pytest.mark.parametrize("minus", ["-", "\u2212"])
@pytest.mark.parametrize("name", ["DE-", "DE_", "DEsign"])
def test_a_declination_in_parts_keeps_its_sign(name, minus):
    table = with_columns(**{name: [minus, "+"]}, DEd=[5, 0], DEm=[30, 6])
    assert_allclose(tfr.read_catalog(table).dec, [-5.5, 0.1])


def test_a_column_of_coordinates_can_be_mapped():
    sky = SkyCoord([10.0, 200.0], [-5.0, 30.0], unit="deg")
    table = Table(with_columns(sky=sky.galactic))
    catalog = tfr.read_catalog(table, columns={"ra": "sky.ra", "dec": "sky.dec"})
    assert_allclose([catalog.ra, catalog.dec], [[10, 200], [-5, 30]])


def test_a_mocks_true_inclinations_stay_hidden_in_capitals():
    table = with_columns(INCLINATION=[30.0, 60.0], TRUTH_GAMMA=[10.5, 10.5])
    assert tfr.read_catalog(table).axis_ratio is None
