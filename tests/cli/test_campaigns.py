"""The campaigns' flags. Their workers are tested in test_processes.py, and are threads here."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tfrcore.cli import campaign

QUICK = "--model inverse --seed 1 --steps 9"
PLAIN = {"type": "MassLimit", "limit": 5.736, "width": 0.0}


@pytest.fixture(autouse=True)
def threads_as_workers(monkeypatch):
    monkeypatch.setattr(campaign, "local_workers", ThreadPoolExecutor)


def test_calibrate_reports_bias_and_coverage(cli):
    command = f"calibrate --mocks 2 --n 100 --truth gamma=10.3 {QUICK} --checkpoint fits"
    gamma = cli(f"{command} --json").json["parameters"]["gamma"]
    assert {"bias", "bias_error", "coverage_68", "coverage_95"} <= set(gamma)
    assert gamma["truth"] == 10.3
    assert abs(gamma["bias"]) < 0.15
    again = cli(command)
    assert "2 of 2 fits are in the checkpoint" in again.err
    assert "inverse model, 2 mocks, 2 unconverged, 0 failed; seed 1" in again.out


@pytest.mark.parametrize(
    ("flags", "selection", "options"),
    [
        ("--outliers --inclination-cut 45 --fit-without outliers", PLAIN, ["InclinationCut"]),
        ("--velocity-noise 300 --fit-without velocity-noise", PLAIN, []),
        ("--mass-limit 6,width=0.1 --fit-without soft-limit", PLAIN | {"limit": 6.0}, []),
        ("--hi-flux-limit --fit-without selection", PLAIN, []),
    ],
)
def test_fitting_without_an_effect_that_the_mocks_have(cli, flags, selection, options):
    cli(f"calibrate --mocks 1 --n 100 {QUICK} {flags} --checkpoint fits")
    settings = json.loads(Path("fits").read_text().splitlines()[0])["settings"]
    fitted, drawn = settings["likelihood"], settings["mock"]
    assert fitted["selection"] == selection
    assert [option["type"] for option in fitted["options"]] == options
    assert (drawn["selection"], drawn["options"]) != (fitted["selection"], fitted["options"])


def test_errors_left_out_of_the_fit_are_taken_for_scatter(cli):
    command = f"calibrate --mocks 1 --n 400 --sample B --w-err 0.06 {QUICK} --json"
    found = cli(f"{command} --fit-without errors").json["parameters"]["sigma_w"]["mean"]
    assert found == pytest.approx((0.045**2 + 0.06**2) ** 0.5, abs=0.012)  # three errors
    assert cli(command).json["parameters"]["sigma_w"]["mean"] < found - 0.012


def test_bootstrap(cli):
    command = "bootstrap mock.csv --model inverse --resamples 3 --seed 1 --checkpoint fits"
    found = cli(f"{command} --json").json
    best = cli("fit mock.csv --model inverse --maximum --json").json["parameters"]["beta"]
    assert found["resamples"] == 3
    assert found["parameters"]["beta"]["value"] == best["value"]
    assert "400 galaxies, 3 resamples, 0 failed" in cli(command).out


def test_a_bad_file_in_a_batch_fails_alone(cli):
    Path("bad.csv").write_text("logmb,logW,d\n")
    command = f"batch bad.csv mock.csv none.csv {QUICK}"
    found = cli(f"{command} --json", status=1).json
    alone = cli(f"fit mock.csv {QUICK} --json").json
    assert found["fits"]["mock.csv"]["parameters"] == alone["parameters"]
    assert list(found["failures"]) == ["bad.csv", "none.csv"]
    assert "FAILED bad.csv: " in cli(command, status=1).out


def test_a_batch_in_which_every_fit_fails_is_bad_input(cli):
    assert "no parameter 'tau'" in cli(f"batch mock.csv {QUICK} --fix tau=1", status=2).err
