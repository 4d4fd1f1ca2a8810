from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

from tfrcore import MassLimit, Outliers, TfrWarning, simulate, write_catalog
from tfrcore.analysis import check_stability, hubble_constant
from tfrcore.data.reading import read_catalog
from tfrcore.fitting import fit, load_result, maximize
from tfrcore.likelihood import Likelihood

FEW = "--mass-limit 5.736 --fix v_star=0.3 --fix alpha=-1.27"
INVERSE = "fit mock.csv --model inverse --seed 1"


@pytest.fixture
def saved(monkeypatch):
    """The names of the figures, which are built but spared the slow rendering."""
    names = set()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: names.add(path.name))
    return names


def likelihood(model, path="mock.csv", **settings):
    return Likelihood(read_catalog(path), model, MassLimit(5.736), threads=1, **settings)


def test_fit_prints_the_librarys_result_and_the_truth(cli, mock):
    flags = f"{INVERSE} --mass-limit 5.736 --bounds beta=2,5 --checkpoint run.h5"
    found = cli(f"{flags} --json").json
    expected = fit(likelihood("inverse"), 1, bounds={"beta": (2, 5)}, progress=False)
    assert (found["model"], found["n_galaxies"], found["converged"]) == ("inverse", 400, True)
    assert found["parameters"] == expected.to_dict()["parameters"]
    assert found["truth"] == mock.truth
    np.testing.assert_array_equal(load_result("run.h5").chain, expected.chain)

    out = cli(flags).out
    assert out.startswith(expected.summary())
    assert f"{expected.median['gamma']:.4f}   10.5000" in out


def test_the_truth_gets_one_joint_probability(cli, mock):
    like = likelihood("forward")
    deficit = maximize(like).log_likelihood - like([mock.truth[name] for name in like.names])
    out = cli("fit mock.csv --model forward --mass-limit 5.736 --maximum").out
    assert out.endswith(f"p = {chi2(5).sf(2 * deficit):.2g}.\n")


def test_an_unknown_flag_points_to_the_commands_help(cli):
    assert "See tfrcore fit --help" in cli("fit mock.csv --quick", 2).err


def test_warnings_are_single_lines_on_standard_error(cli):
    ran = cli(f"{INVERSE} --steps 9 --json")
    assert (ran.json["converged"], ran.json["steps"]) == (False, 9)
    (warning,) = (line for line in ran.err.splitlines() if "converged" in line)
    assert warning.startswith("tfrcore: warning: The chain has not converged")
    assert ".py" not in ran.err


def test_the_maximum(cli):
    best = maximize(likelihood("forward"), bounds={"v_star": 0.3, "alpha": -1.27})
    command = f"fit mock.csv --model forward --maximum {FEW}"
    found = cli(f"{command} --json").json
    assert found["log_likelihood"] == best.log_likelihood
    assert found["parameters"]["beta"] == {
        "value": best.values["beta"],
        "error": best.errors["beta"],
    }
    assert f"ln L = {best.log_likelihood:.3f}" in cli(command).out


@pytest.mark.parametrize("how", ["--maximum", "--steps 20"])
def test_outlier_probabilities_single_out_the_outliers(cli, how):
    cli("simulate new.csv --n 300 --seed 2 --sample B --outliers --truth f_out=0.2")
    held = "--fix beta=3.33 --fix sigma_w=0.045 --fix sigma_out=0.2 --fix f_out=0.2"
    flags = f"--model inverse --seed 1 --outliers {held} {how} --outlier-file out.csv --json"
    gamma = cli(f"fit new.csv {flags}").json["parameters"]["gamma"]
    like = likelihood("inverse", "new.csv", options=[Outliers()])
    expected = like.outlier_probability(
        [gamma.get("value") or gamma["median"], 3.33, 0.045, 0.2, 0.2]
    )
    np.testing.assert_allclose(read_catalog("out.csv").extra["p_outlier"], expected, atol=0.02)
    assert expected.max() > 0.9


def test_figures_are_written(cli):
    cli(f"{INVERSE} --steps 12 --fix sigma_w=0.06 --fix beta=3.4 --plot f.svg")
    drawn = {path.name for path in Path().glob("f.*") if b"<svg" in path.read_bytes()}
    assert drawn == {"f.svg", "f.corner.svg", "f.traces.svg"}


def test_goodness_of_fit(cli, saved):
    flags = "--model forward --seed 1 --steps 12 --fix sigma_m=0.2 --goodness --plot f.png"
    assert "reduced chi-square" in cli(f"fit mock.csv {FEW} {flags}").out
    assert "f.residuals.png" in saved


def test_a_failed_addition_does_not_cost_the_fit(cli):
    cli("simulate new.csv --n 20 --seed 1")
    ran = cli(f"fit new.csv {FEW} --seed 1 --steps 5 --goodness --json", status=2)
    assert ran.json["n_galaxies"] == 20
    assert "too few" in ran.err


def test_moment_shifting(cli, saved):
    flags = f"{FEW} --model shifted --sigma-m 0.15 --seed 1 --steps 12 --json --plot f.png"
    found = cli(f"fit mock.csv {flags}").json
    assert (found["model"], found["sigma_m"]) == ("shifted", 0.15)
    assert found["parameters"] == found["rounds"][-1]["parameters"]
    assert saved == {"f.png", "f.rounds.png", "f.corner.png", "f.traces.png"}


def test_compare(cli, saved):
    flags = f"{FEW} --fix sigma_m=0.15 --fix sigma_w=0.045 --seed 1 --steps 12 --goodness"
    found = cli(f"compare mock.csv {flags} --json --plot f.png").json
    assert list(found["models"]) == list(found["goodness"]) == ["forward", "inverse", "dual"]
    assert "log_v0" in found["anchor"]
    assert saved == {"f.png", "f.corner.png", "f.residuals.png"}


def test_stability(cli):
    flags = "--model inverse --mass-limit 5.736 --cuts 0.2 --shells 2 --json"
    expected = check_stability(likelihood("inverse"), cuts=[0.2], shells=2)
    assert cli(f"stability mock.csv {flags}").json["p_values"] == expected.p_values


def test_h0_from_two_files(cli):
    both = "--sample B --corrected-widths --truth sigma_w=0.02"
    cli(f"simulate far.csv --n 300 --seed 1 --true-H0 78 {both}")
    cli(f"simulate near.csv --n 200 --seed 2 --distances 5,30 --mass-limit 7 {both}")
    flags = "--model inverse --corrected-widths --mass-limit 5.736 --zero-point-limit 7.2"
    ran = cli(f"h0 far.csv near.csv {flags} --seed 1 --json")
    assert abs(ran.json["H0"]["median"] - 78) < 2 * (
        ran.json["H0"]["upper"] - ran.json["H0"]["lower"]
    )
    assert ran.json["n_galaxies"] == 300 + (read_catalog("near.csv").m >= 7.2).sum()


def test_h0_takes_the_errors_of_the_galaxies_that_it_keeps(cli):
    far, near = simulate(300, 1), simulate(100, 2, d=np.linspace(2, 3, 100))
    kept, mu_err = near.m >= np.median(near.m), np.linspace(0.05, 0.5, 100)
    mu_err[kept.argmax()] = -99
    write_catalog(far, "far.csv")
    write_catalog(replace(near, extra={"sigma_mag": mu_err}), "near.csv")
    command = f"h0 far.csv near.csv --model inverse --zero-point-limit {np.median(near.m)} --seed 1"
    assert "(sigma_mag" in cli(f"{command} --mu-err absent", status=2).err
    command += " --steps 12 --mu-err sigma_mag --common-mu-err 0.05"
    assert "add --drop-bad" in cli(command, status=2).err
    kept &= mu_err > 0
    pair = (Likelihood(catalog, "inverse") for catalog in (far, near[kept]))
    with pytest.warns(TfrWarning):
        expected = hubble_constant(*pair, 1, mu_err=mu_err[kept], common_mu_err=0.05, steps=12)
    ran = cli(f"{command} --drop-bad --json")
    assert "dropped 1" in ran.err
    assert ran.json["H0"] == pytest.approx(expected.to_dict()["H0"], rel=1e-4)


def test_a_zero_point_sample_never_takes_distances_from_redshifts(cli):
    cli("simulate near.csv --n 50 --seed 2")
    header, rows = Path("near.csv").read_text().split("\n", 1)
    Path("near.csv").write_text(f"{header.replace(',d,', ',other,')}\n{rows}")
    assert "near.csv" in cli("h0 mock.csv near.csv --model inverse", status=2).err.splitlines()[-1]


def test_backends(cli):
    assert cli("backends --json").json["backends"]["numpy"] == {"available": True, "reason": None}
    names = [line.split()[0] for line in cli("backends").out.splitlines()]
    assert names[:3] == ["cuda", "numba", "numpy"]
