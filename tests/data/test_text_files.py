import bz2
import gzip
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.data.samples import E_M, HEADER, ROWS, assert_is_sample, lines, save, text, with_cell
from tfrcore.data.reading import read_catalog
from tfrcore.data.tables import delimited, opening
from tfrcore.errors import InputError, TfrWarning

CLEAN = text()
TOP, *BODY = lines()
UNITS = ["---", "km/s", "km/s", "km/s", "dex", "dex"]
GROUPED = [[name, f"{float(cz):,}", *rest] for name, cz, *rest in ROWS]
QUOTED = [[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)]


def quoted(delimiter=","):
    return text(delimiter, QUOTED[0], QUOTED[1:])


SAVED_AS = {
    "clean": CLEAN,
    "tabs": text("\t"),
    "spaces": text("   "),
    "aligned with tabs": text("\t").replace("G2\t", "G2\t\t"),
    "hash header": "# A survey of 5 galaxies\n# " + text(" "),
    "hash header and units": "#" + text(" ", rows=[["#-", *UNITS[1:]], *ROWS]),
    "hash header with commas": "#" + CLEAN,
    "comments that list the columns": "# W logmb Vcmb are described elsewhere\n" + CLEAN,
    "trailing comment": text(" ").replace("0.06", "0.06 # noisy"),
    "markdown": "".join(f"|{line}|\n" for line in lines("|", rows=[["---"] * 6, *ROWS])),
    "code fence": f"```csv\n{CLEAN}```\n",
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"{code}, unmarked": CLEAN.encode(code) for code in ("utf-16-le", "utf-16-be")},
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(text("\t").encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": text(";").replace(".", ","),
    "decimal commas and tabs": text("\t").replace(".", ","),
    "decimal commas and spaces": text(" ").replace(".", ","),
    "decimal commas in quotes": quoted().replace(".", ","),
    "thousands commas": text("\t", rows=GROUPED),
    "thousands points": text(";", rows=GROUPED).translate(str.maketrans(".,", ",.")),
    "fortran exponent": with_cell(0, "W", "2.74D+02"),
    "sep line": "sep=;\n" + text(";"),
    "unusual sep line": "\ufeffsep=~\r\n" + text("~"),
    "quotes": quoted(", "),
    "quotes and spaces": quoted(" "),
    "upper case": text(header=[name.upper() for name in HEADER]),
    "lower case": text(header=[name.lower() for name in HEADER]),
    "padding": text(" , "),
    "no-break padding": text(",\xa0"),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n , ,,,,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": TOP + "\n" + ",\n".join(BODY),
    "title": "Table 2: W, Vcmb and logmb of 5 galaxies\nExported,2025\n\n" + CLEAN,
    "long preamble": "Remark 1 on the survey\n" * 100 + CLEAN,
    "spaced header above commas": "\n".join(["# " + " ".join(HEADER), *BODY]),
    "padded title": "My sample,,,,,\n" + CLEAN,
    "title as wide as the table": "Table 1 of the 2025 survey\n" + text(" "),
    "title with a stray quote": '"Best" 5" galaxies\n' + CLEAN,
    "units row": text(rows=[UNITS, *ROWS]),
    "bracketed units row": text(rows=[["", "[km s-1]", "(KM/S)", "km s^-1", "", "[dex]"], *ROWS]),
    "numbered columns": text(rows=[[f"({n})" for n in range(1, 7)], UNITS, *ROWS]),
    "spaced units row": text(" ", rows=[["-", "km s-1", "km s^-1", *UNITS[3:]], *ROWS]),
    "remark on units": "\n".join([TOP, "# all the velocities are in km/s", *BODY]),
    "header aligned with tabs": text("\t").replace("Vcmb\t", "Vcmb\t\t"),
    "sep line for tabs": "sep=\\t\n" + text("\t"),
    "units of the masses": text(rows=[[*UNITS[:4], "log(Msun/Mpc^2)", "dex"], *ROWS]),
    "units in the header": text(" ", ["Name", "Vcmb [km/s]", "W (km s-1)", *HEADER[3:]]),
    "two files joined": "\n".join([TOP, *BODY[:2], TOP, *BODY[2:]]),
    "note over two lines": "\n".join([TOP + ",Note", *(f'{b},"a, ""b""\nc"' for b in BODY)]),
    "no units at all": text(rows=[["", *"-----"], *ROWS]),
    "short rule": text("\t", rows=[UNITS, ["-", *["----"] * 5], *ROWS]),
    "quoted rule": text(rows=[UNITS, ['"-----"'] * 6, *ROWS]),
    "full-width letters": CLEAN.replace("logmb,", "\uff4cogmb,").replace("e_logmb", "m_err"),
    "types and descriptions": text(rows=[["char", *["float"] * 5], ["Some words"] * 6, *ROWS]),
    "vizier": "#\n#   VizieR Astronomical Server\n#Column\tW\t(I3)\tWidth\t[ucd=spect]\n\n"
    + text("\t", rows=[[" ", *UNITS[1:4], "[Msun/Mpc2]", "[Msun]"], ["-----"] * 6, *ROWS]),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, form):
    catalog = read_catalog(save(tmp_path, SAVED_AS[form]), errors=True)
    assert_is_sample(catalog)
    assert_allclose(catalog.m_err, E_M)
    assert next(iter(catalog.extra.values())).tolist() == [row[0] for row in ROWS]


@pytest.mark.parametrize(
    "form", ["blank rows", "note over two lines", "two files joined", "spaces"]
)
def test_the_result_does_not_depend_on_where_blocks_end(tmp_path, monkeypatch, form):
    monkeypatch.setattr(delimited, "_CELLS_IN_A_BLOCK", 1)
    assert_is_sample(read_catalog(save(tmp_path, SAVED_AS[form])))


GROUPS = [["G1", "1.4", "450", "7100", "6.2", "0.1"], ["G2", "2.1", "700", "6900", "6.3", "0.1"]]
OTHER = ["Group", "Rvir", "Sigma", "Vgroup", "Rich", "Frac"]


@pytest.mark.parametrize("between", ["", "\n", "\n# Groups\n", "\n#Table\tt:\n#Name: X/t\n"])
@pytest.mark.parametrize("delimiter", ",\t ")
@pytest.mark.parametrize(("width", "count"), [(6, 1), (4, 1), (6, 50)])
def test_a_second_table_gives_no_galaxies(tmp_path, between, delimiter, width, count):
    other = text(delimiter, OTHER[:width], [row[:width] for row in GROUPS] * count)
    for parts in ((text(delimiter), other), (other, text(delimiter))):
        assert_is_sample(read_catalog(save(tmp_path, between.join(parts))))


def test_a_commented_header_starts_a_table_but_a_remark_does_not(tmp_path):
    first = "# " + text(" ")
    assert_is_sample(read_catalog(save(tmp_path, f"{first}\n# {text(' ', OTHER, GROUPS)}")))
    remarked = first.replace("G3", "# Those below are members of Virgo\nG3")
    assert_is_sample(read_catalog(save(tmp_path, remarked)))


def test_two_tables_of_galaxies_are_not_mixed(tmp_path):
    swapped = text(header=HEADER[::-1], rows=[row[::-1] for row in ROWS])
    with pytest.raises(InputError, match="more than one could be the catalogue"):
        read_catalog(save(tmp_path, CLEAN + swapped), drop_bad=True)


def test_units_that_are_also_names_are_not_the_header(tmp_path):
    content = "Src\tKmag\te_Kmag\tWc\tVrad\n \tmag\tmag\tm/s\tkm/s\nG1\t10.2\t0.03\t3e5\t4100\n"
    catalog = read_catalog(
        save(tmp_path, content), columns={"mag": "Kmag", "W": "Wc", "cz": "Vrad"}
    )
    assert_allclose([catalog.m[0], 10 ** (catalog.w[0] + 2.5)], [-4.08, 300])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "2", "3", "4.5"], [1, 2, 3, 4.5]),
        (["1", "2", "3", "007"], ["1", "2", "3", "007"]),
        (["1", "2", "3.50", "x"], ["1", "2", "3.50", "x"]),
        (["1", "2", "", str(2**62 + 1)], ["1", "2", "", str(2**62 + 1)]),
        (["1", "2", "3", str(2**64 + 1)], ["1", "2", "3", str(2**64 + 1)]),
    ],
)
def test_a_column_may_change_its_type_in_a_later_block(tmp_path, monkeypatch, cells, expected):
    monkeypatch.setattr(delimited, "_CELLS_IN_A_BLOCK", 1)
    content = "logmb,W,d,key\n" + "".join(f"6.1,200,4.2,{cell}\n" for cell in cells)
    assert read_catalog(save(tmp_path, content)).extra["key"].tolist() == expected


@pytest.mark.parametrize(
    "odd", ["1.5", "-0.0", "2.50 ", ".5", "5.", "1e-3", "0.1234567890123456789", "1.2.3", ".-5"]
)
def test_numbers_are_parsed_to_the_bit_as_python_parses_them(tmp_path, monkeypatch, odd):
    monkeypatch.setattr(delimited, "_CELLS_IN_A_BLOCK", 400)
    random = np.random.default_rng(1)
    cells = [f"{x:.{random.integers(1, 12)}f}" for x in random.uniform(-900, 900, 1000)]
    cells[500] = odd
    content = "logmb,W,d,x\n" + "".join(f"6.1,200,4.2,{cell}\n" for cell in cells)
    found = read_catalog(save(tmp_path, content)).extra["x"]
    if odd in ("1.2.3", ".-5"):
        assert found.tolist() == cells
    else:
        assert found.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


def test_a_code_page_is_reported_and_can_be_set(tmp_path):
    path, said = save(tmp_path, with_cell(0, "Name", "Андромеда").encode("cp1251")), []
    assert_is_sample(read_catalog(path, report=said.append))
    assert "--encoding" in said[-1]
    assert read_catalog(path, encoding="cp1251").extra["Name"][0] == "Андромеда"
    with pytest.raises(InputError, match="not utf-8"):
        read_catalog(path, encoding="utf-8")


def test_rows_that_are_commented_out_are_counted(tmp_path):
    said = []
    catalog = read_catalog(save(tmp_path, CLEAN.replace("G3", "#G3")), report=said.append)
    assert_is_sample(catalog, [0, 1, 3, 4])
    assert "commented out by #: 1" in said[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (TOP, "catalogue is empty"),
        ("logmb W Vcmb\nkHz km/s\n6.1 950 9000\n", "do not line up"),
        ("1,2,3\n4,5,6\n", "no header"),
        (CLEAN[:-8], "do not match the header's 6 columns in row 5 (line 6)"),
        (text(" ").replace("G2", "NGC 2"), "nan for a blank) in row 2 (line 3)"),
        (with_cell(1, "e_logmb", '"0.06'), "never closed: close or remove the one in line 3"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short"),
        (CLEAN + "G9,1\n" * 1100, "Most rows"),
        (b"PK\x03\x04...", "workbook"),
        (bytes(range(256)), "not text"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_broken_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_catalog(save(tmp_path, content))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_catalog(path)


def test_a_pipe_is_read():
    reader, writer = os.pipe()
    os.write(writer, CLEAN.encode())
    os.close(writer)
    assert_is_sample(read_catalog(f"/dev/fd/{reader}"))
    os.close(reader)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 400), ("MAX_BYTES", 5000)])
def test_the_limits_are_enforced(tmp_path, monkeypatch, limit, value, pack):
    monkeypatch.setattr(opening, limit, value)
    assert_is_sample(read_catalog(save(tmp_path, pack(CLEAN.encode()))))
    with pytest.raises(InputError, match="the limit of"):
        read_catalog(save(tmp_path, pack(text(rows=ROWS * 100).encode())))


def test_a_huge_compressed_file_is_refused_from_its_start(tmp_path):
    member = gzip.compress((BODY[1] + " " * 2**14 + "\n").encode() * 2**10)
    with pytest.raises(InputError, match="limit of 8 GiB"):  # the damaged end is never reached
        read_catalog(save(tmp_path, member * 700 + b"damage"))


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="line longer than"):
        read_catalog(save(tmp_path, gzip.compress(CLEAN.encode() + b"1" * 2**22)))


def test_a_plain_file_loads_neither_astropy_nor_pandas(tmp_path):
    script = (
        "import sys; from tfrcore.data.reading import read_catalog; read_catalog(sys.argv[1]);"
        "sys.exit('astropy' in sys.modules or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, save(tmp_path, CLEAN)]).returncode == 0


@pytest.mark.parametrize("gap", [[], [""]], ids=["among the rows", "after a blank line"])
@pytest.mark.parametrize(
    "row", ["N55,--,>210,1+/-2,<6.2,x", "N55,ND,conf,no,low,high", "Leo,ND,conf,--,a,b"]
)
def test_a_galaxy_without_numbers_is_a_bad_row_and_starts_no_table(tmp_path, row, gap):
    path = save(tmp_path, "\n".join([TOP, *BODY[:2], *gap, row, *BODY[2:]]))
    with pytest.raises(InputError, match="1 of 6 rows"):
        read_catalog(path)
    with pytest.warns(TfrWarning, match="Dropped 1 of 6"):
        assert_is_sample(read_catalog(path, drop_bad=True))
