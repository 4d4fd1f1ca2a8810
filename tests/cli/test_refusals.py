import os
import threading
from pathlib import Path

import pytest

from tfrcore import __version__
from tfrcore.cli import fitting
from tfrcore.cli.dispatch import COMMANDS
from tfrcore.cli.output import print_json

FIT = "fit mock.csv --mass-limit 5.736"

BEFORE_READING = {
    "": "required: COMMAND",
    "fti mock.csv": "invalid choice: 'fti'",
    "fit mock.csv --mass-lim 5.736": "unrecognized arguments: --mass-lim",
    "fit mock.csv": "give --mass-limit X",
    "fit mock.csv --model forward": "--complete",
    "fit mock.csv --model shifted --sigma-m 0.1": "shifted model needs the sample's selection",
    "compare mock.csv": "--mass-limit",
    "batch mock.csv": "--mass-limit",
    "h0 mock.csv mock.csv --mass-limit 5.736": "--zero-point-limit",
    "fit mock.csv --mass-limit nan": "not a finite number",
    "fit mock.csv --mass-limit 5.7,0.1": "limit, width",
    "fit mock.csv --mass-limit 5.7,width=-1": "width is -1",
    "fit mock.csv --mass-limit 5.7,width=wide": "cannot use",
    "fit mock.csv --hi-flux-limit kne=2": "knee",
    "fit mock.csv --selection survey.py:chance": "not module:name",
    "fit mock.csv --selection math:nothing": "cannot load math:nothing",
    "fit mock.csv --selection math:pi": "not a function",
    f"{FIT} --complete": "not allowed with",
    f"{FIT} --seed -1": "not a whole number",
    f"{FIT} --threads 0": "1 or more",
    f"{FIT} --bounds gamma=10": "LOW,HIGH",
    f"{FIT} --fix 3": "lacks a parameter's name",
    f"{FIT} --fix beta=3 --bounds beta=2,4": "beta is given twice",
    f"{FIT} --curvature 7": "degree is 7",
    f"{FIT} --velocity-noise fast": "sigma, n, gaussian_in",
    f"{FIT} --inclination-cut 95": "[0, 90)",
    f"{FIT} --inclination-table none.txt": "cannot read none.txt",
    f"{FIT} --inclination-table mock.csv": "two columns",
    f"{FIT} --model shifted": "--sigma-m",
    f"{FIT} --sigma-m 0.1": "--fix sigma_m",
    f"{FIT} --maximum --steps 5": "--steps does not go with --maximum",
    f"{FIT} --checkpoint-every 5": "add --checkpoint",
    f"{FIT} --checkpoint missing/run.h5": "Cannot write missing/run.h5",
    f"{FIT} --outlier-file out.csv": "add --outliers",
    f"{FIT} --outliers --outlier-file mock.csv": "also an input",
    f"{FIT} --outliers --outlier-file .": "it is a folder",
    "simulate missing/mock.csv": "Cannot write missing/mock.csv",
    "simulate new.csv --mass-limit depth": "A mock has no column",
    "simulate new.csv --truth tau=1": "no parameter 'tau'",
    "simulate new.csv --distances 30,3": "rising",
    "calibrate --jobs 2 --mpi": "not allowed with",
    "calibrate --fit-without outliers": "no such effect",
    "calibrate --checkpoint mock.csv": "not a campaign's file",
    "calibrate --checkpoint missing/fits": "Cannot write missing/fits",
}
AFTER_READING = {
    "fit none.csv --complete": "none.csv",
    "batch none.csv --complete": "none.csv",
    "fit mock.csv --mass-limit 10.5": "cuts all 400 rows",
    "fit mock.csv --mass-limit 5..7": "neither a number nor",
    "fit mock.csv --mag-limit 17": "use --mass-limit",
    "fit mock.csv --hi-flux-limit": "needs gas masses",
    "fit mock.csv --selection math:sqrt": "math:sqrt failed with TypeError",
    f"{FIT} --fix tau=1": "no parameter 'tau'",
    f"{FIT} --backend abacus": "no backend 'abacus'",
    f"{FIT} --backend cuda:99": "unavailable",
    f"{FIT} --model inverse --velocity-noise": "use the dual model",
    f"{FIT} --checkpoint mock.csv": "not a tfrcore checkpoint",
}


@pytest.mark.parametrize("command", [*BEFORE_READING, *AFTER_READING])
def test_bad_input_gets_one_message_and_status_2(cli, monkeypatch, command):
    if command in BEFORE_READING:
        monkeypatch.setattr(fitting, "read_input", pytest.fail)
    before = Path("mock.csv").read_bytes()
    _, out, err = cli(command, status=2)
    assert out == ""
    assert err.count("tfrcore:") == 1
    assert err.splitlines()[-1].startswith("tfrcore: error: ")
    assert (BEFORE_READING | AFTER_READING)[command] in err.splitlines()[-1]
    assert [path.name for path in Path().iterdir()] == ["mock.csv"]
    assert Path("mock.csv").read_bytes() == before


@pytest.mark.parametrize(("name", "message"), [("fit.doc", ".png"), ("no/fit.png", "Cannot write")])
def test_a_figure_that_cannot_be_saved_is_refused_first(cli, monkeypatch, name, message):
    monkeypatch.setattr(fitting, "read_input", pytest.fail)
    assert message in cli(f"{FIT} --plot {name}", status=2).err


def test_the_zero_point_sample_is_told_its_own_flag(cli):
    err = cli("h0 mock.csv mock.csv --model inverse --zero-point-column logmb=", status=2).err
    assert "--zero-point-column logmb=NAME" in err


def test_ctrl_c_ends_quietly(cli, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "read_input", interrupt)
    assert cli(FIT, status=130)[1:] == ("", "")


def test_a_catalogue_written_to_a_closed_pipe_ends_quietly(cli):
    reading, writing = os.pipe()
    reader = threading.Thread(target=lambda: (os.read(reading, 1), os.close(reading)))
    reader.start()
    try:
        assert cli(f"simulate /dev/fd/{writing} --n 2000 --seed 1", status=141).err == ""
    finally:
        os.close(writing)
        reader.join()


def test_version(cli):
    assert cli("--version").out == f"tfrcore {__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert cli(f"{command} --help").out.startswith(f"usage: tfrcore {command} ")


def test_help_lists_every_command(cli):
    assert set(COMMANDS) <= {line.split()[0] for line in cli("--help").out.splitlines() if line}


def test_json_is_strict(capsys):
    print_json({"a": [float("nan"), 1.5], "b": {"c": -float("inf")}})
    assert "".join(capsys.readouterr().out.split()) == '{"a":[null,1.5],"b":{"c":null}}'
