"""What the benchmark computes and reports. Speed itself is never tested."""

import json

import pytest

from tfrcore.benchmark import timing
from tfrcore.benchmark.baseline import paper_log_likelihood
from tfrcore.benchmark.cases import LIMIT, Case, proposals
from tfrcore.cli import main
from tfrcore.model.parameters import MODELS

SMALL = "bench --model inverse --n 100,200 --backend numpy,numba --batch 2 --threads 1,2"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(timing, "_SECONDS_A_CASE", 0.0)


@pytest.mark.parametrize("model", MODELS)
def test_the_baseline_computes_the_same_likelihood_roughly(model):
    like = Case(model, 200).likelihood()
    theta = next(proposals(model, like.names, 1))[0]
    error = abs(paper_log_likelihood(like.catalog, model, LIMIT, theta) - like(theta))
    assert 1e-6 < error / 200 < 0.05


def test_json_and_plot(capsys, tmp_path):
    assert main([*SMALL.split(), "--json", "--plot", str(tmp_path / "bench.png")]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["hardware"]["cpu"]
    paper, *ours = (row for row in report["results"] if row["galaxies"] == 200)
    assert paper["backend"] == "paper"
    assert len(ours) == 6  # two methods, and NumPy has no threads
    for row in ours:
        assert row["speedup"] == pytest.approx(paper["seconds"] / row["seconds"])
        assert row["error"] < 200e-6 < paper["error"]
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_lists_a_case_that_would_take_too_long(capsys, monkeypatch):
    monkeypatch.setattr(timing, "_LONGEST_CALL", 0.0)
    assert main(SMALL.split()) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    assert [row[3] for row in rows if row[1] == "200" and "slow" in row] == ["direct"] * 3


@pytest.mark.parametrize("flags", ["--model both", "--backend none", "--n 0"])
def test_bad_flags(flags, capsys):
    assert main(["bench", *flags.split()]) == 2
    assert flags.split()[1] in capsys.readouterr().err
