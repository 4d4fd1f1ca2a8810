from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import tfrcore as tfr
from tfrcore import analysis

INVERSE = "--model inverse --mass-limit 5.9"


def test_a_checkpoint_gives_the_library_distances(cli, mock):
    fitted = cli(f"fit mock.csv {INVERSE} --seed 1 --checkpoint run.h5 --json").json
    ran = cli(f"distances mock.csv -o d.fits {INVERSE} --checkpoint run.h5 --posterior --json").json
    table, kept = Table.read("d.fits"), mock.m >= 5.9
    expected = analysis.distances(tfr.Likelihood(mock[kept], "inverse"), tfr.load_result("run.h5"))
    assert ran["parameters"] == fitted["parameters"]
    assert ran["distances"]["shared_error"] == pytest.approx(expected.meta["ZP_ERR"])
    assert dict(table.meta) == pytest.approx(dict(expected.meta))
    assert list(table["ID"]) == list(1 + np.flatnonzero(kept))
    assert (table["Vpec"].unit, table["DM_density"].ndim) == ("km/s", 2)
    np.testing.assert_allclose(table["logdist"], expected["logdist"], atol=1e-9)


def test_other_galaxies_need_no_redshift(cli, mock):
    rows = np.flatnonzero(mock.m >= 5.9)[:2]
    lines = [f"NGC {row},{mock.m[row]},{10 ** (mock.w[row] + 2.5)}" for row in rows]
    Path("new.csv").write_text("\n".join(["Name,logmb,W", "too faint,5.0,200", *lines]))
    cli(f"distances mock.csv -o all.csv {INVERSE} --maximum")
    ran = cli(f"distances mock.csv -o new.out.csv {INVERSE} --maximum --galaxies new.csv")
    table = Table.read("new.out.csv")
    assert "cut 1 of 3 rows, leaving 2" in ran.err
    assert list(table["ID"]) == [f"NGC {row}" for row in rows]
    np.testing.assert_allclose(table["DM"], Table.read("all.csv")["DM"][:2], atol=1e-4)

    Path("absolute.csv").write_text("logMbar,W\n10.2,200\n")
    refused = cli(f"distances mock.csv -o x.csv {INVERSE} --galaxies absolute.csv", status=2)
    assert "distance" in refused.err


def test_a_flow_is_reported_and_drawn(cli):
    pytest.importorskip("matplotlib")
    model = "--corrected-widths --flow"
    cli(f"simulate f.csv --n 300 --seed 1 --sample B {model} --truth V_y=-900 --truth sigma_w=0.01")
    command = f"distances f.csv -o d.csv --model inverse {model} --maximum"
    flow = cli(f"{command} --json --plot h.png").json["flow"]
    for name, true in {"speed": 918, "l": 276.3, "b": -9.4}.items():
        assert abs(flow[name]["value"] - true) < 4 * flow[name]["error"] < 0.9 * abs(true)
    assert "km/s towards l =" in cli(command).out
    assert min(Path(name).stat().st_size for name in ("h.png", "h.sky.png")) > 10_000


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o mock.csv", "also an input"),
        ("-o d.csv --posterior", ".fits or .ecsv"),
        ("-o d.csv --maximum --checkpoint run.h5", "keep one"),
        ("", "--output"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(cli, flags, cause):
    ran = cli(f"distances mock.csv {INVERSE} {flags}", status=2)
    assert cause in ran.err
    assert not ran.out
