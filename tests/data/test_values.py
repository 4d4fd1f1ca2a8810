"""Random tables with nulls, written by Astropy in every format, come back and join unchanged."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_array_equal

from tfrcore import InputError, TfrWarning, read_catalog

SEPARATE_MASKS = {"serialize_method": "data_mask"}
FORMATS = {
    "fits": {},
    "fits with masks": SEPARATE_MASKS,
    "votable": {},
    "votable as binary2": {"tabledata_format": "binary2"},
    "ascii.ecsv": {},
    "ascii.ecsv with masks": SEPARATE_MASKS,
    "ascii.csv": {},
    "ascii.tab": {},
    "ascii.basic": {},
    "ascii.ipac": {},
    "ascii.mrt": {},
    "hdf5": {"path": "galaxies", "serialize_meta": True},
    "parquet": {},
}
COUNT = 30


def random_table(random, id_type):
    """Return galaxies whose numbers are exact in any precision, and other columns with nulls."""

    def masked(values):
        mask = random.random(COUNT) < 0.2
        mask[0], mask[random.integers(1, COUNT)] = False, True  # the MRT writer sizes by row 0
        values = np.where(mask, "", values) if isinstance(values[0], str) else values
        return MaskedColumn(values, mask=mask)

    def integers(kind):
        highest = np.iinfo(kind).max
        return (highest - 1 - 3 * random.permutation(COUNT) - random.integers(highest // 2)).astype(
            kind
        )

    ids = [f"G{n}" for n in random.permutation(COUNT)] if id_type == "text" else integers(id_type)
    return Table(
        {
            "AGC": masked(ids),
            "logmb": (random.integers(48, 56, COUNT) / 8).astype(random.choice(["f4", "f8"])),
            "W": random.integers(100, 500, COUNT).astype(random.choice(["i2", "i4", "f4"])),
            "Vcmb": random.integers(3000, 9000, COUNT),
            "big": masked(integers("i8")),
            "small": masked(-integers("i4")),
            "real": masked(random.integers(-99, 99, COUNT) / 8 + 1 / 16),
            "word": masked(random.choice(["Sb", "Sc", "Irr"], COUNT)),
        }
    )


def write(table, name, form):
    if form == "parquet":
        pytest.importorskip("pyarrow")
    if form == "ascii.mrt":  # whose writer knows no float32
        table = Table(
            table, dtype=["f8" if c.dtype.kind == "f" else c.dtype for c in table.itercols()]
        )
    table.write(name, format=form.split()[0], overwrite=True, **FORMATS[form])


def spelled(column):
    return ["" if cell is None else str(cell) for cell in column.tolist()]


@pytest.mark.parametrize("id_type", ["i2", "i4", "i8", "text"])
@pytest.mark.parametrize("form", FORMATS)
def test_values_and_joins_survive(shell, form, id_type):
    random = np.random.default_rng(list(f"{form} {id_type}".encode()))
    table = random_table(random, id_type)
    write(table, "first", form)
    catalog = read_catalog("first")
    assert_array_equal([catalog.m, catalog.cz], [table["logmb"], table["Vcmb"]])
    assert_array_equal(catalog.w, np.log10(table["W"].astype(float)) - 2.5)
    for name in ("AGC", "big", "word"):
        assert catalog.extra[name].tolist() == spelled(table[name])
    for name in ("small", "real"):
        assert_array_equal(catalog.extra[name], table[name].astype(float).filled(np.nan))

    rows = np.append(0, 1 + random.permutation(COUNT - 1)[:20])
    other = random.choice([each for each in FORMATS if each != "parquet"])
    write(Table({"AGC": table["AGC"][rows], "row": rows}), "second", other)
    kept = "--keep row,big,small,real,word"
    out = shell.prepare(f"first second --on AGC --drop-bad {kept}", dtype=str, na_filter=False)
    matched = sorted(row for row in rows if not table["AGC"].mask[row])
    assert out["row"].tolist() == list(map(str, matched))
    for name in ("AGC", "big", "small", "word"):
        assert out[name].tolist() == spelled(table[name][matched])


@pytest.mark.parametrize("kind", ["u1", "u2", "u4", "u8"])
def test_unsigned_integers_keep_their_nulls(tmp_path, kind):
    table = random_table(np.random.default_rng(1), "i4")
    values = np.iinfo(kind).max - np.arange(COUNT, dtype=kind)
    table["AGC"] = MaskedColumn(values, mask=table["AGC"].mask, fill_value=7)
    table.write(tmp_path / "a.fits")
    assert read_catalog(tmp_path / "a.fits").extra["AGC"].tolist() == spelled(table["AGC"])


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "vot"])
def test_integers_with_nulls_are_written_as_such(shell, suffix):
    table = random_table(np.random.default_rng(1), "i4")
    table.write("first.fits")
    shell.run(f"prepare first.fits --keep big,small -o out.{suffix}")
    out = Table.read(f"out.{suffix}")
    assert [out[name].tolist() for name in ("big", "small")] == [
        table[name].tolist() for name in ("big", "small")
    ]


@pytest.mark.parametrize("kind", ["Int64", "UInt64", "object"])
def test_a_frame_keeps_its_long_integers(tmp_path, kind):
    ids = [2**62 + 1, None, 2**62 + 2]
    frame = pd.DataFrame({"logmb": 6.1, "W": 200, "Vcmb": 5e3, "key": pd.Series(ids, dtype=kind)})
    assert read_catalog(frame).extra["key"].tolist() == [str(ids[0]), "", str(ids[2])]


def test_a_null_in_a_parquet_file_of_another_program_is_kept(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {"logmb": [6.1, 6.2], "W": [200, 210], "Vcmb": [5e3, 6e3], "key": [2**62 + 1, None]}
    parquet.write_table(arrow.table({**columns, "Name": [None, "G2"]}), tmp_path / "a")
    extra = read_catalog(tmp_path / "a").extra
    assert (extra["key"].tolist(), extra["Name"].tolist()) == ([str(2**62 + 1), ""], ["", "G2"])


def test_a_mapped_column_whose_unit_is_ignored_is_announced():
    table = {"logmb": [6.0, 6.2], "W": [200, 300], "far (Mly away)": [50, 80]}
    with pytest.warns(TfrWarning, match="ignored its unit, Mly away"):
        read_catalog(table, columns={"D": "far"})


def test_one_sentinel_needs_no_list_and_a_column_needs_a_name():
    table = {"logmb": [6.0, 6.2, 6.1], "W": [200, 88, 300], "Vcmb": [5000, 6000, 7000]}
    with pytest.raises(InputError, match="W holds a sentinel"):
        read_catalog(table, sentinels=88)
    with pytest.raises(InputError, match="give the column's name"):
        read_catalog(table, columns={"W": 1})
