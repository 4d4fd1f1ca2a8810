import gzip
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table

from tests.data.samples import CZ, M, W, assert_is_sample, save
from tfrcore.data.reading import read_catalog
from tfrcore.errors import InputError

PLAIN = {"logmb": M, "W": W, "Vcmb": CZ}
NAMES = ["NGC 1", "NGC 2", "U3", "U4", "U5"]
FORMATS = ["fits", "votable", "ascii.ecsv", "ascii.mrt", "ascii.ipac"]
RULE = "-" * 80
README = f"""A made-up catalogue
Byte-by-byte Description of file: other.dat
{RULE}
   Bytes Format Units   Label   Explanations
{RULE}
   1-  3 I3     ---     W       Something else
{RULE}

Byte-by-byte Description of file: table1.dat table3.dat
{RULE}
   Bytes Format Units   Label   Explanations
{RULE}
   1-  8 F8.2   km/s    Vcmb    Velocity
   9- 11 I3     km/s    W50     ?=-1 Width
  13- 19 F7.5   ---     logmb   Apparent mass
{RULE}
Note (1): None.
{RULE}
"""


def sample_table(masked_row=None):
    mask = np.arange(5) == masked_row
    width = MaskedColumn(1000 * W.astype(int), unit="m/s", mask=mask)
    return Table({"Name": NAMES, "logmb": M, "W50": width, "Vcmb": CZ}, units={"Vcmb": "km/s"})


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", FORMATS)
def test_a_format_is_told_from_the_content(tmp_path, kind, pack):
    sample_table().write(tmp_path / "written", format=kind)
    catalog = read_catalog(save(tmp_path, pack((tmp_path / "written").read_bytes()), "a.txt"))
    assert_is_sample(catalog)
    assert catalog.extra["Name"].tolist() == NAMES


@pytest.mark.parametrize("kind", FORMATS)
def test_a_null_in_a_file_is_reported(tmp_path, kind):
    sample_table(masked_row=2).write(tmp_path / "written", format=kind)
    with pytest.raises(InputError, match="W50 is blank, NaN or masked in row 3 of written"):
        read_catalog(tmp_path / "written")


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv"])
def test_a_truncated_file_is_refused(tmp_path, kind):
    sample_table()[np.arange(500) % 5].write(tmp_path / "written", format=kind)
    with pytest.raises(InputError, match="cut short"):
        read_catalog(save(tmp_path, (tmp_path / "written").read_bytes()[:-3010]))


def test_a_cds_table_is_read_by_its_readme(tmp_path):
    save(tmp_path, README, "ReadMe")
    rows = "".join(f"{cz:8.2f}{w:3.0f} {m:7.5f}\n" for cz, w, m in zip(CZ, W, M, strict=True))
    assert_is_sample(read_catalog(save(tmp_path, gzip.compress(rows.encode()), "table3.dat.gz")))
    with pytest.raises(InputError, match="W50 is blank, NaN or masked in row 2"):
        read_catalog(save(tmp_path, rows.replace("313", " -1"), "table1.dat"))


def shifted(tmp_path, row):
    rows = (row.format(cz, w, m) for cz, w, m in zip(CZ, W, M, strict=True))
    save(tmp_path, README, "ReadMe")
    return save(tmp_path, "\n".join(rows), "table1.dat")


@pytest.mark.parametrize(
    "row", ["{:9.2f} {:3.0f} {:7.5f}", "{} {:.0f} {}", "{:8.2f} {:3.0f} {:7.5f}"]
)
def test_byte_ranges_that_are_off_give_way_to_whitespace(tmp_path, row):
    said = []
    assert_is_sample(read_catalog(shifted(tmp_path, row), report=said.append))
    assert "read by whitespace" in said[-1]


def test_byte_ranges_never_cut_a_number_short(tmp_path):
    with pytest.raises(InputError, match="declared for logmb cut through its values"):
        read_catalog(shifted(tmp_path, "{:8.2f}{:3.0f}  {:7.5f}"))


@pytest.mark.parametrize(
    ("form", "blank"), [("I5", b"     "), ("F5.1", b"     "), ("I5", b"   -7")]
)
def test_a_blank_in_a_fits_ascii_table_is_no_zero(tmp_path, form, blank):
    columns = [fits.Column(name, "F12.5", array=values) for name, values in PLAIN.items()]
    errors = fits.Column("e_W", form, array=[11, 777, 13, 14, 15], null="-7", ascii=True)
    fits.TableHDU.from_columns([*columns, errors]).writeto(tmp_path / "a.fits")
    content = (tmp_path / "a.fits").read_bytes().replace(b"777.0", blank).replace(b"  777", blank)
    with pytest.raises(InputError, match="e_W is blank, NaN or masked in row 2 "):
        read_catalog(save(tmp_path, content), errors=True)


def test_a_null_is_found_among_scaled_integers(tmp_path):
    stored = fits.Column("e_W", "I", array=[110, -32768, 130, 140, 150], null=-32768)
    hdu = fits.BinTableHDU.from_columns(fits.BinTableHDU(Table(PLAIN)).columns + stored)
    hdu.writeto(tmp_path / "a.fits")
    fits.setval(tmp_path / "a.fits", "TSCAL4", value=0.1, ext=1)
    extra = read_catalog(tmp_path / "a.fits").extra
    np.testing.assert_allclose(extra["e_W"], [11, np.nan, 13, 14, 15])


def test_numpy_files_are_read_without_pickle(tmp_path):
    np.save(tmp_path / "records.npy", Table(PLAIN).as_array())
    np.savez_compressed(tmp_path / "columns.npz", **PLAIN, seed=1)
    for name in ("records.npy", "columns.npz"):
        assert_is_sample(read_catalog(tmp_path / name))
    for message, array in (("pickled", np.array([{}])), ("no names", np.ones((5, 3)))):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(InputError, match=message):
            read_catalog(tmp_path / "a.npy")


def test_the_columns_of_an_hdf5_group_are_a_table(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(
            {f"galaxies/{name}": values for name, values in {**PLAIN, "W": 1e3 * W}.items()}
        )
        file.update({"galaxies/Name": NAMES, "galaxies/bins": [1, 2], "groups/cz": [1], "seed": 1})
        file["galaxies/W"].attrs["unit"] = "m/s"
    catalog = read_catalog(tmp_path / "a.h5")
    assert_is_sample(catalog)
    assert catalog.extra["Name"].tolist() == NAMES


def test_an_hdf5_file_is_never_followed_to_another(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("W", (5,), "f8", external=[(save(tmp_path, W.tobytes()), 0, 40)])
    with pytest.raises(InputError, match="links to data elsewhere"):
        read_catalog(tmp_path / "a.h5")


def test_parquet_says_what_it_needs(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_catalog(save(tmp_path, b"PAR1\x15\x04"))


def test_the_table_of_a_fits_file_is_found(tmp_path):
    other, galaxies = fits.BinTableHDU(Table({"x": [1]})), fits.BinTableHDU(sample_table())
    fits.HDUList([fits.PrimaryHDU(), other, fits.TableHDU(), galaxies]).writeto(
        tmp_path / "one.fits"
    )
    assert_is_sample(read_catalog(tmp_path / "one.fits"))
    fits.HDUList([fits.PrimaryHDU(), galaxies, galaxies.copy()]).writeto(tmp_path / "two.fits")
    with pytest.raises(InputError, match="more than one could be the catalogue"):
        read_catalog(tmp_path / "two.fits")


def test_a_fits_header_beyond_the_limit_is_refused_before_its_data(tmp_path):
    sample_table().write(tmp_path / "a.fits")
    content = (tmp_path / "a.fits").read_bytes()
    huge = content.replace(b"NAXIS2  = %20d" % 5, b"NAXIS2  = %20d" % 60_000_000)
    with pytest.raises(InputError, match="limit of 50,000,000 rows"):
        read_catalog(save(tmp_path, huge))


def test_a_votable_is_never_followed_to_another_file(tmp_path):
    link = f'<STREAM href="{save(tmp_path, "", "rows.bin").as_uri()}"/>'
    table = f"<TABLE><DATA><BINARY>{link}</BINARY></DATA></TABLE>"
    content = f"<VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>"
    with pytest.raises(InputError, match="links to data elsewhere"):
        read_catalog(save(tmp_path, content))


IN_MEMORY = {
    "table": sample_table,
    "quantities": lambda: QTable(sample_table()),
    "dict of quantities": lambda: dict(QTable(sample_table()).columns),
    "dict of lists": lambda: {name: values.tolist() for name, values in PLAIN.items()},
    "float32": lambda: {name: values.astype("f4") for name, values in PLAIN.items()},
    "big-endian": lambda: {name: values.astype(">f8") for name, values in PLAIN.items()},
    "strings": lambda: {name: values.astype(">U20") for name, values in PLAIN.items()},
    "records": lambda: Table(PLAIN).as_array(),
    "frame": lambda: pd.DataFrame(PLAIN, index=[9, 7, 5, 3, 1]),
    "nullable frame": lambda: pd.DataFrame({**PLAIN, "Name": NAMES}).convert_dtypes(),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_a_table_in_memory_is_read(kind):
    assert_is_sample(read_catalog(IN_MEMORY[kind]()), atol=3e-7 if kind == "float32" else 1e-12)


@pytest.mark.parametrize(
    "source",
    [
        sample_table(masked_row=1),
        QTable(sample_table(masked_row=1)),
        sample_table(masked_row=1).as_array(),
        pd.DataFrame({**PLAIN, "W": pd.array([274, None, 160, 99, 402], dtype="Int64")}),
        {**PLAIN, "W": [274, None, 160, 99, 402]},
    ],
)
def test_a_masked_value_is_never_fitted(source):
    if isinstance(source, np.ndarray):  # which has lost its units
        source["W50"] //= 1000
    with pytest.raises(InputError, match=r"masked in row 1 \(counting from 0\)"):
        read_catalog(source)


def test_the_index_of_a_frame_is_kept_as_the_id():
    frame = pd.DataFrame(PLAIN, index=pd.Index(NAMES, name="Name"))
    assert read_catalog(frame).extra["Name"].tolist() == NAMES


def test_shapes_are_checked_only_where_they_matter():
    assert read_catalog({**PLAIN, "spectrum": np.ones((5, 3))}).extra["spectrum"].shape == (5, 3)
    with pytest.raises(InputError, match="one real number a galaxy"):
        read_catalog({**PLAIN, "W": np.ones((5, 3))})
    with pytest.raises(InputError, match="W has 4 rows but column logmb has 5"):
        read_catalog({**PLAIN, "W": W[:4]})
    with pytest.raises(InputError, match="from a list"):
        read_catalog([M, W, CZ])
