"""A campaign stored in format version 1 opens in every later release. Never remake the fixture."""

import json
import shutil
from pathlib import Path

import pytest

from tfrcore.cli import main

FIXTURE = Path(__file__).parents[1] / "fixtures/campaign-v1.jsonl"
COMMAND = "calibrate --model inverse --mocks 2 --n 200 --seed 1 --steps 12 --jobs 1 --json"


def test_its_fits_are_reported_without_being_repeated(tmp_path, capsys):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    assert main([*COMMAND.split(), "--checkpoint", str(path)]) == 0
    _, *fits = map(json.loads, FIXTURE.read_text().splitlines())
    stored = sum(fit["result"]["parameters"]["gamma"]["median"] for fit in fits) / 2
    found = json.loads(capsys.readouterr().out)["parameters"]["gamma"]["mean"]
    assert found == pytest.approx(stored, abs=1e-12)
    assert path.read_bytes() == FIXTURE.read_bytes()
