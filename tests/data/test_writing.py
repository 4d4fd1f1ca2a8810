import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.data.samples import E_M, LOG_W, D, M
from tfrcore.data.catalog import Catalog
from tfrcore.data.reading import read_catalog
from tfrcore.data.writing import write_catalog
from tfrcore.errors import InputError, TfrWarning
from tfrcore.model.options import Outliers
from tfrcore.simulation import simulate

SUFFIXES = ["csv", "csv.gz", "tsv", "ecsv", "fits", "vot"]


@pytest.fixture(scope="module")
def mock():
    return simulate(300, seed=1, options=[Outliers()], m_err=0.05, w_err=0.01)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_mock_comes_back_whole(tmp_path, mock, suffix):
    path = tmp_path / f"mock.{suffix}"
    write_catalog(mock, path)
    assert read_catalog(path).m_err is None
    back = read_catalog(path, errors=True)
    assert back.truth == mock.truth
    assert (back.columns.keys(), back.extra.keys()) == (mock.columns.keys(), mock.extra.keys())
    for name, values in {**mock.columns, **mock.extra}.items():
        if name != "w":
            assert_array_equal({**back.columns, **back.extra}[name], values, strict=True)
    assert_array_equal(back.w + 2.5, mock.w + 2.5)  # the file holds logW


def test_magnitudes_come_back_despite_confusing_extra_columns(tmp_path):
    extra = {"logmb": M, "D": 2 * D, "W": M}
    catalog = Catalog(M - 12, LOG_W - 2.5, D, E_M, quantity="magnitude", extra=extra)
    write_catalog(catalog, tmp_path / "a.csv")
    back = read_catalog(tmp_path / "a.csv", errors=True)
    assert back.quantity == "magnitude"
    assert_allclose(list(back.columns.values()), list(catalog.columns.values()), rtol=1e-15)
    assert_array_equal(list(back.extra.values()), list(extra.values()))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.filterwarnings("ignore:.*@code")
def test_names_stay_text(tmp_path, suffix):
    names = ["=SUM(A1)", "#1 $x$", "'+a", '-2,"b";c', "Sérsic <3>"]
    codes = ["007", "010", "1", "2", "3"]
    catalog = Catalog(M, LOG_W - 2.5, D, extra={"Name": names, "@code": codes})
    write_catalog(catalog, tmp_path / f"a.{suffix}")
    back = read_catalog(tmp_path / f"a.{suffix}")
    assert [values.tolist() for values in back.extra.values()] == [names, codes]


def test_a_spreadsheet_finds_no_formula(tmp_path):
    catalog = Catalog(M, LOG_W - 2.5, D, extra={"=x": ["=1+1", "+1", "-1", "@a", "\t=1"]})
    write_catalog(catalog, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        assert [row[-1][0] for row in csv.reader(file)] == ["'"] * 6


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(InputError, match="several values a galaxy"):
        write_catalog(Catalog(M, LOG_W - 2.5, D, extra={"x": np.ones((5, 2))}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match="Cannot write"):
        write_catalog(Catalog(M, LOG_W - 2.5, D), tmp_path / "none" / "a.csv")


@pytest.mark.parametrize("name", ["a.parquet", "a.h5", "a.csv.bz2"])
def test_csv_under_another_formats_name_is_announced(tmp_path, name):
    with pytest.warns(TfrWarning, match="is plain CSV"):
        write_catalog(simulate(3, seed=1), tmp_path / name)
