import json
import shlex
import sys
from typing import NamedTuple

import pytest

from tfrcore.cli import main
from tfrcore.data.writing import write_catalog
from tfrcore.simulation import simulate


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(scope="session")
def mock():
    return simulate(400, seed=4)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, mock):
    """Run a command in this process, in a folder that holds mock.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("NSLOTS", "1")
    write_catalog(mock, "mock.csv")

    def run(command, status=0):
        ran = Ran(main(shlex.split(command)), *capsys.readouterr())
        assert ran.status == status, ran.err
        return ran

    yield run
    sys.modules.pop("survey", None)  # the tests' name for a user's module
