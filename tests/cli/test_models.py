"""Each flag gives the mock and the likelihood that its Python object gives."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import tfrcore as tfr
from tfrcore.cli import fitting
from tfrcore.cli.dispatch import _parser
from tfrcore.data.reading import read_catalog
from tfrcore.data.writing import write_catalog
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS
from tfrcore.simulation import simulate

SURVEY = """
from scipy.special import ndtr
chance = lambda m, w: ndtr((m - 5.8 - w) / 0.1)
limit = lambda w: 5.8 + 0.5 * w
"""
LIMIT = tfr.MassLimit(5.736)
SELECTIONS = {
    "--mass-limit 6": tfr.MassLimit(6.0),
    "--mass-limit 5.9,width=0.1": tfr.MassLimit(5.9, width=0.1),
    "--mass-limit survey:limit": tfr.MassLimit(lambda w: 5.8 + 0.5 * w),
    "--selection survey:chance": lambda m, w: ndtr((m - 5.8 - w) / 0.1),
    "--hi-flux-limit": tfr.HIFluxLimit(),
    "--hi-flux-limit 0.15,degree=2,knee=2.4": tfr.HIFluxLimit(0.15, degree=2, knee=2.4),
    "--hi-flux-limit coupled=True": tfr.HIFluxLimit(coupled=True),
    "--hi-flux-limit 0.1,coupled=false": tfr.HIFluxLimit(0.1),
    "--complete": None,
}
EFFECTS = {
    "--velocity-noise": [tfr.VelocityNoise()],
    "--velocity-noise 250,n=0,gaussian_in=d": [tfr.VelocityNoise(250, 0, "d")],
    "--outliers --extinction": [tfr.Extinction(), tfr.Outliers()],
    "--curvature": [tfr.Curvature(2)],
    "--curvature 3.0": [tfr.Curvature(3)],
    "--inclination-cut 45": [tfr.InclinationCut(45)],
    "--inclination-table angles.csv": [tfr.InclinationTable([20, 60, 90], [0, 1, 2])],
    "--corrected-widths": [tfr.CorrectedWidths()],
    "--axis-ratios": [tfr.AxisRatios()],
    "--covariate colour --covariate cz": [tfr.Covariate("colour"), tfr.Covariate("cz")],
    "--flow": [tfr.Flow()],
    "--flow template=vpec": [tfr.Flow("vpec")],
}
CASES = {flags: (selection, []) for flags, selection in SELECTIONS.items()}
CASES |= {f"--mass-limit 5.736 {flags}": (LIMIT, options) for flags, options in EFFECTS.items()}


def likelihood_of(command):
    args = _parser(["fit"]).parse_args(["fit", *command.split()])
    return fitting.read_likelihood(args.file, args, args.model)


def assert_same(like, expected):
    theta = [PARAMETERS[name].typical for name in expected.names]
    assert like.names == expected.names
    np.testing.assert_allclose(like.pointwise(theta), expected.pointwise(theta), atol=1e-6)


@pytest.mark.parametrize("flags", CASES)
def test_a_flag_means_the_same_to_simulate_and_to_fit(cli, flags):
    Path("survey.py").write_text(SURVEY)
    Path("angles.csv").write_text("degrees,weight\n20,0\n60, 1  # a remark\n\n90 2\n")
    selection, options = CASES[flags]
    cli(f"simulate new.csv --n 30 --seed 1 {flags}")
    expected = simulate(30, 1, selection=selection, options=options)
    np.testing.assert_array_equal(read_catalog("new.csv").m, expected.m)
    like = likelihood_of(f"new.csv {flags}")
    assert_same(like, Likelihood(expected, "dual", selection, options=options))


def test_the_flags_of_a_mock(cli):
    flags = "--sample A --truth beta=3 --m-err 0.1 --w-err 0.02 --true-H0 74 --cz-range 5000,9000"
    cli(f"simulate new.csv --n 30 --seed {2**63} {flags}")
    settings = {"m_err": 0.1, "w_err": 0.02, "H0": 74, "cz_range": (5000, 9000)}
    expected = simulate(30, 2**63, sample="A", truth={"beta": 3}, **settings)
    like = likelihood_of("new.csv --mass-limit 5.736 --errors --joint --backend numpy --threads 1")
    assert like.catalog.truth == expected.truth
    assert (like.backend, like.threads) == ("numpy", 1)
    assert_same(like, Likelihood(expected, "dual", LIMIT, joint=True))


def test_a_mock_without_a_seed_names_the_one_that_repeats_it(cli):
    seed = cli("simulate a.csv --n 5").err.split()[-1].rstrip(".")
    cli(f"simulate b.csv --n 5 --seed {seed}")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_a_column_of_limits_is_cut_with_its_rows(cli, mock, capsys):
    limits = np.linspace(5.7, 6.2, len(mock))
    write_catalog(replace(mock, extra={"Depth": limits}), "deep.csv")
    kept = mock.m >= limits
    like = likelihood_of("deep.csv --mass-limit depth")
    assert_same(like, Likelihood(mock[kept], "dual", tfr.MassLimit(limits[kept])))
    assert f"cut {(~kept).sum()} of 400 rows, leaving {kept.sum()}." in capsys.readouterr().err


@pytest.mark.parametrize("bad", [np.nan, -99.0, 999.9])
def test_a_missing_limit_is_dropped_only_on_request(cli, mock, bad):
    write_catalog(replace(mock[:3], extra={"depth": np.array([5, bad, 5])}), "deep.csv")
    assert "sentinel in row 2:" in cli("fit deep.csv --mass-limit depth", status=2).err
    with pytest.warns(tfr.TfrWarning, match="dropped 1"):
        like = likelihood_of("deep.csv --mass-limit depth --drop-bad")
    np.testing.assert_array_equal(like.catalog.m, mock.m[[0, 2]])


def test_a_magnitude_limit_is_in_magnitudes(cli):
    cli("simulate new.csv --n 300 --seed 1 --mag-limit 16")
    magnitudes = np.genfromtxt("new.csv", delimiter=",", names=True)["mag"]
    assert 15.9 < magnitudes.max() <= 16
    assert len(likelihood_of("new.csv --mag-limit 15").catalog) == (magnitudes <= 15).sum()
    soft = likelihood_of("new.csv --mag-limit 15,width=0.25").selection
    assert (soft.limit, soft.width) == pytest.approx((-6, 0.1))
    found = cli("fit new.csv --mag-limit 16 --maximum --fix sigma_m=0.15 --json").json
    assert abs(found["parameters"]["M0"]["value"] + 21) < 4 * found["parameters"]["M0"]["error"]
    assert "use --mag-limit" in cli("fit new.csv --mass-limit 16", status=2).err


def test_a_users_error_names_its_line(cli):
    Path("survey.py").write_text("def chance(m, w):\n    return undefined\n")
    err = cli("fit mock.csv --selection survey:chance", status=2).err
    assert "survey:chance failed in line 2 of " in err
    assert "NameError" in err
