import argparse
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose

from tests.data.samples import CZ, M, W, as_csv, assert_is_sample, save
from tfrcore.cli import prepare
from tfrcore.data.reading import read_catalog
from tfrcore.errors import InputError, TfrWarning

HI = """AGCNr,RA,Dec,Vhelio,W50,e_W50,HIflux,e_HIflux,Dist,code
3,11:11:46.0,-06:56:38,5000,200,10,2.0,0.2,70,1
1,23 11 46.0,+06 56 38,8000,300,20,1.0,0.1,110,1
2,06:00:00.0,-00:30:00,6000,150,,4.0,0.2,90,2
9,01:00:00.0,+10:00:00,7000,250,5,3.0,0.3,100,1
"""
OPTICAL = """AGC logMstar e_logMstar imag e_imag b/a Type Dist
001 10.2 0.1 14.0 0.05 0.5 Sb 1
002 9.4 0.2 15.5 0.10 -99 Sc 2
003 9.8 0.3 14.5 0.02 0.9 Sc 3
"""
GAS = 2.356e5 * 1.33 * np.array([2.0, 1.0, 4.0])


def run(*arguments):
    parser = argparse.ArgumentParser()
    prepare.add_arguments(parser)
    args = parser.parse_args(list(map(str, arguments)))
    prepare.run(args)
    return pd.read_csv(args.output)


@pytest.fixture
def prepared(tmp_path):
    def build(options="", hi=HI, optical=OPTICAL, on="--on AGC,AGCNr"):
        tables = save(tmp_path, hi, "hi.csv"), save(tmp_path, optical, "optical.txt")
        return run(*tables, "-o", tmp_path / "out.csv", *shlex.split(f"{on} {options}"))

    return build


def test_tables_are_joined_and_the_columns_built(prepared, tmp_path, capsys):
    out = prepared("--keep Type,Dist_2")
    assert out[["AGC", "W", "Dist_2"]].to_numpy().tolist() == [
        [3, 200, 3],
        [1, 300, 1],
        [2, 150, 2],
    ]
    sky = SkyCoord(["11:11:46 -06:56:38", "23:11:46 06:56:38", "6:0:0 -0:30:0"], unit="hour,deg")
    angle = sky.separation(SkyCoord(264.021, 48.253, unit="deg", frame="galactic"))
    assert_allclose(out.Vcmb, np.array([5000, 8000, 6000]) + 369.82 * np.cos(angle.rad))
    stars = 10 ** np.array([9.8, 10.2, 9.4]) / np.array([70, 110, 90]) ** 2
    assert_allclose([10**out.logmgas, 10**out.logmb], [GAS, GAS + stars])
    linear = np.hypot(GAS * [0.1, 0.1, 0.05], stars * np.log(10) * [0.3, 0.1, 0.2])
    assert_allclose(out.e_logmb, linear / (GAS + stars) / np.log(10))
    said = capsys.readouterr().err
    assert "3 rows match, and 1 have no match" in said
    assert "e_W50 is blank, NaN or masked in row 3 (line 4) of hi.csv" in said
    assert len(read_catalog(tmp_path / "out.csv")) == 3


def test_stellar_masses_can_come_from_magnitudes(prepared):
    out = prepared("--column mag=imag --solar-magnitude 4.5 --mass-to-light 2 --gas-factor 2.66")
    stars = 2 * 10 ** (-0.4 * (np.array([14.5, 14.0, 15.5]) - 4.5)) * 1e10
    assert_allclose(10**out.logmb, 2 * GAS + stars)


def test_a_magnitude_catalogue_can_be_prepared(prepared, tmp_path):
    prepared("--column mag=imag")
    assert_allclose(read_catalog(tmp_path / "out.csv").m, [-5.8, -5.6, -6.2])


def test_a_sample_without_redshifts_keeps_its_distances(prepared):
    assert_allclose(prepared("--column Vhelio=").d, 2 * np.log10([70, 110, 90]))


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("code == 1", [3, 1]),
        ("5300 < Vcmb <= 7000", [3, 2]),
        ("b/a < 0.7", [1]),
        ("e_W != 10", [1]),
        ("AGC in 1, 2", [1, 2]),
        ("Type = 'Sc'", [3, 2]),
        ("Type in ('Sa', 'Sb')", [1]),
        ("W50 > Dist", [3, 1, 2]),
    ],
)
def test_rows_are_filtered(prepared, condition, kept):
    assert prepared(f'--where "{condition}"').AGC.tolist() == kept


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--where 'print(1)'", "Cannot understand"),
        ("--where 'code == 1 and W > 100'", "its own --where"),
        ("--where 'Type == Sc'", "quote the text"),
        ("--where 'Type > 3'", "holds no numbers"),
        ("--where '1 < 2'", "names no column"),
        ("--where 'W > 900'", "No row is left"),
        ("--mass-to-light 2", "--solar-magnitude"),
        ("--on AGC", "hi.csv has no column AGC"),
        ("--column flux=S", "no column S"),
    ],
)
def test_bad_options_are_refused(prepared, options, message):
    with pytest.raises(InputError, match=message):
        prepared(options)


@pytest.mark.parametrize(
    ("hi", "optical", "message"),
    [
        (HI.replace(",4.0,", ",999.9,"), OPTICAL, r"HIflux holds a sentinel.*line 4\) of hi.csv"),
        (HI.replace("6000", ""), OPTICAL, r"Vhelio is blank.*line 4\) of hi.csv"),
        (HI, OPTICAL.replace("9.4", "-99"), r"logMstar holds a sentinel.*line 3\) of optical"),
    ],
)
def test_defects_count_only_in_rows_that_pass(prepared, hi, optical, message):
    with pytest.raises(InputError, match=message):
        prepared("--where 'Vcmb > 0' --where 'logmb > 0'", hi, optical)
    with pytest.warns(TfrWarning, match="Dropped 1 of 3"):
        assert prepared("--drop-bad", hi, optical).AGC.tolist() == [3, 1]
    assert prepared("--where 'code == 1'", hi, optical).AGC.tolist() == [3, 1]


def test_a_join_needs_one_row_an_id(prepared):
    with pytest.raises(InputError, match=r"repeats an ID.*line 5\) of optical"):
        prepared(optical=OPTICAL + "003 9.1 0.3 14.5 0.02 0.9 Sc 3\n")
    with pytest.raises(InputError, match="name it with --on"):
        prepared(on="")


def test_names_join_whatever_their_spaces_case_and_padding(shell, tmp_path):
    first = ["NGC 0055", "ESO 97-G013", "ugc_128", "KK 1 23", "J1.05"]
    second = ["ngc55", "ESO097-G13", "UGC00128", "KK 12 3", "J1.5"]
    save(tmp_path, as_csv({"Name": first, "W": W, "Vcmb": CZ}), "a.csv")
    save(tmp_path, as_csv({"Name": second, "logmb": M}), "b.csv")
    out = shell.prepare("a.csv b.csv --on Name")
    assert (out.Name.tolist(), out.logmb.tolist()) == (first[:3], M[:3].tolist())
    assert "2 have no match, such as KK 1 23, J1.05." in shell.said
    save(tmp_path, "Name,logmb\nNGC55,6.1\nngc 055,6.2\n", "b.csv")
    assert "repeats an ID" in shell.refusal("a.csv b.csv --on Name")
    save(tmp_path, "Name,logmb\nPGC1014,6.1\n", "b.csv")
    assert re.search(
        "first has NGC 0055, .* second PGC1014", shell.refusal("a.csv b.csv --on Name")
    )


def test_a_prepared_table_can_be_filtered_again(prepared, tmp_path):
    first = prepared()
    again = run(tmp_path / "out.csv", "--where", "W > 160", "-o", tmp_path / "again.csv")
    pd.testing.assert_frame_equal(again, first[:2])


def test_a_table_is_never_overwritten(tmp_path):
    with pytest.raises(InputError, match="is one of the tables"):
        run(save(tmp_path, HI), "-o", tmp_path / "galaxies.csv")


@pytest.mark.parametrize("hi", ["a100.code12.tab1.180315.csv", "apjaac956t2_mrt.txt"])
def test_the_documented_command_rebuilds_the_survey(data_dir, tmp_path, monkeypatch, hi):
    page = (Path(__file__).parents[2] / "docs" / "catalogs.md").read_text().replace("\\\n", "")
    command = shlex.split(re.search(r"^tfrcore prepare (a100.*)", page, re.MULTILINE)[1])
    monkeypatch.chdir(data_dir / "raw")
    out = run(hi, *command[1:], "-o", tmp_path / "out.csv")
    expected = pd.read_csv(data_dir / "alfalfa-sdss.csv")
    assert list(out) == [*expected, "ra", "dec", "axis_ratio"]
    out = out[list(expected)]
    # Half of the reference's last digit. Its positions were rounded too, which moves Vcmb by 2e-4.
    assert np.all(np.abs(out - expected).max(skipna=False) <= [0, 5.2e-3, 0, 0, 5e-6, 5e-5, 5e-6])
    assert len(out) == len(expected)


def test_an_impossible_value_that_fails_a_condition_is_cut(shell, tmp_path):
    save(tmp_path, as_csv({"logmb": M, "W": W, "Vcmb": [-117.0, *CZ[1:]]}), "a.csv")
    assert shell.prepare("a.csv --where 'Vcmb > 4000'").W.tolist() == W[1:].tolist()
    assert "zero or negative" in shell.refusal("a.csv --where 'Vcmb < 15000'")


def test_a_condition_cuts_the_users_own_sentinels(shell, tmp_path):
    save(tmp_path, as_csv({"logmb": M, "W": W, "Vcmb": CZ, "Q": [1, -1, -99, 2, 3]}), "a.csv")
    assert shell.prepare("a.csv --where 'Q < 3' --sentinels=-1").W.tolist() == [W[0], W[3]]


@pytest.mark.parametrize(
    ("name", "values"), [("logW", np.log10(W / 2)), ("W", W / 2), ("d", np.full(5, 1.5))]
)
def test_a_kept_column_never_stands_in_for_a_built_one(shell, tmp_path, name, values):
    save(tmp_path, as_csv({"logmb": M, "W20": W, "Vcmb": CZ, name: values}), "a.csv")
    out = shell.prepare(f"a.csv --column W=W20 --keep {name},Vcmb")
    assert list(out) == ["Vcmb", "W", "logmb", f"{name}_extra"]
    assert_allclose(out[f"{name}_extra"], values)
    assert_is_sample(read_catalog("out.csv"))
