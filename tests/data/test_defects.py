import re

import numpy as np
import pytest

from tests.data.samples import CZ, HEADER, D, M, W, assert_is_sample, save, with_cell
from tfrcore.data.reading import read_catalog
from tfrcore.errors import InputError, TfrWarning

BAD_CELLS = [
    *[(name, cell, "is blank") for name in ("W", "logmb") for cell in ("", "NaN", "--", "#N/A")],
    *[(name, cell, "holds a sentinel") for name in HEADER[1:] for cell in ("-99", "999.9")],
    ("logmb", "0", "holds a sentinel"),
    ("logmb", "-1", "holds a sentinel"),
    ("logmb", "9.99", "holds a sentinel"),
    ("e_logmb", "99", "holds a sentinel"),
    ("W", "0", "is zero or negative"),
    ("Vcmb", "-182", "is zero or negative"),
    ("e_W", "-1", "is negative"),
    ("W", "<120", "is not a number"),
    ("W", "1_20", "is not a number"),
    ("W", "1\x0020", "is not a number"),
    ("Vcmb", "inf", "cannot be the redshift"),
    ("Name", "G2", "repeats an ID"),
]


@pytest.mark.parametrize(("column", "cell", "problem"), BAD_CELLS)
def test_a_bad_cell_is_named_and_dropped_only_on_request(tmp_path, column, cell, problem):
    path = save(tmp_path, "A title\n\n" + with_cell(3, column, cell))
    place = re.escape("in row 4 (line 7) of galaxies.csv")
    with pytest.raises(InputError, match=f"(?s)Column {column} {problem}.*{place}.*--drop-bad"):
        read_catalog(path, errors=True)
    with pytest.warns(TfrWarning, match="Dropped 1 of 5 rows"):
        catalog = read_catalog(path, errors=True, drop_bad=True)
    assert_is_sample(catalog, [0, 1, 2, 4])
    assert catalog.extra["Name"].tolist() == ["Sérsic-1", "G2", "G3", "G5"]


@pytest.mark.parametrize("row", ["G0,,,", "NaN,NaN,NaN,NaN", "#N/A,6,100,4", ",n/a,bad,"])
def test_a_bad_first_row_is_not_taken_for_units_or_a_comment(tmp_path, row):
    with pytest.raises(InputError, match=r"row 1 \(line 2\)"):
        read_catalog(save(tmp_path, f"d,logmb,W,Vcmb\n{row}\n4.2,6.1,274,9000\n"))


def test_a_column_that_is_not_fitted_blocks_nothing():
    said, gas = [], np.where(W == 99, -99, M - 0.3)
    source = {"logmb": M, "W": W, "d": D, "Vcmb": CZ - 5000, "logmgas": gas, "e_W": ["?"] * 5}
    catalog = read_catalog(source, report=said.append)
    assert list(catalog.columns) == ["m", "w", "d"]
    assert "Left out the gas mass. Column logmgas holds a sentinel" in said[-1]
    with pytest.warns(TfrWarning, match="Dropped 1"):
        catalog = read_catalog(source, columns={"logmgas": "logmgas"}, drop_bad=True)
    assert catalog.m_gas.tolist() == gas[W != 99].tolist()


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_nines_are_a_measurement_among_their_like_unless_they_pile_up(dtype):
    cz = np.random.default_rng(1).uniform(4000, 15000, 5000).round(1).astype(dtype)
    source = {"logmb": np.full(5000, 6.0), "W": np.full(5000, 200.0), "Vcmb": cz}
    cz[0] = 9999.9
    assert len(read_catalog(source)) == 5000
    cz[:6] = 9999.9
    with pytest.raises(InputError, match="6 of 5,000 rows"):
        read_catalog(source)
    assert len(read_catalog(source, sentinels=[])) == 5000


def test_a_survey_may_have_its_own_sentinel():
    with pytest.raises(InputError, match="W holds a sentinel"):
        read_catalog({"logmb": M, "W": W, "d": D}, sentinels=[160])


def test_a_column_of_mostly_sentinels_is_not_on_the_wrong_scale():
    with pytest.warns(TfrWarning, match="Dropped 3"):
        catalog = read_catalog({"logmb": M, "W": [*W[:2], -99, 0, 0], "d": D}, drop_bad=True)
    assert_is_sample(catalog, [0, 1])
    with pytest.raises(InputError, match="No row can be used"):
        read_catalog({"logmb": M, "W": [-99] * 5, "d": D}, drop_bad=True)


@pytest.mark.parametrize(
    "ids",
    [
        ["", "", "........", "........", "a"],
        ["1.1", "1.10", "007", "7", "1E5"],
        [str(1237679455462228052 + n) for n in range(5)],
    ],
)
def test_distinct_or_missing_ids_are_no_repeats(tmp_path, ids):
    rows = "".join(f"{name},6.1,274,4.2\n" for name in ids)
    catalog = read_catalog(save(tmp_path, "ID,logmb,W,d\n" + rows))
    assert list(map(str, catalog.extra["ID"])) == ids


def test_repeats_can_be_allowed():
    source = {"ID": [1, 1, 2, 3, 4], "logmb": M, "W": W, "d": D}
    with pytest.raises(InputError, match="first seen in row 0"):
        read_catalog(source)
    assert_is_sample(read_catalog(source, columns={"id": None}))


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    with pytest.raises(InputError, match=re.escape(r"'\x1b[2J'")):
        read_catalog(save(tmp_path, with_cell(1, "W", "\x1b[2J")))
