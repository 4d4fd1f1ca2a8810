import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tfrcore as tfr
from tfrcore.analysis import goodness_of_fit
from tfrcore.fitting import maximize
from tfrcore.simulation import PAPER_LIMIT, simulate


def chance(test):
    return stats.chi2.sf(test.chi_square, test.dof)


@pytest.mark.parametrize(("model", "lacking"), [("forward", "sigma_w"), ("inverse", "sigma_m")])
def test_a_biased_model_fits_the_counts_all_the_same(sample_c, model, lacking):
    like = sample_c.replace(model=model)
    best = maximize(like)
    test = goodness_of_fit(like, best, seed=1)
    assert abs(best.values["gamma"] - 10.5) > 5 * best.errors["gamma"]
    assert 0.001 < chance(test) < 0.999
    assert test.parameters[lacking] == 0
    assert test.parameters.items() >= best.values.items()
    assert test.dof == np.isfinite(test.residuals).sum() - 5
    assert json.loads(json.dumps(test.to_dict()))["reduced_chi_square"] == test.reduced_chi_square
    assert f"{test.reduced_chi_square:.2f}" in test.summary()


N = 3000
OWN = np.random.default_rng(0).uniform(0, 1, N)
SURVEYS = {
    "own limits and errors": {"selection": tfr.MassLimit(5 + 2 * OWN), "m_err": 0.4 * OWN},
    "HI flux": {"selection": tfr.HIFluxLimit(), "options": tfr.Outliers()},
    "noise": {"options": tfr.VelocityNoise(500, n=0, gaussian_in="d"), "cz_range": (1500, 4000)},
    "coupling, ratios and a covariate": {
        "selection": tfr.HIFluxLimit(coupled=True),
        "options": [tfr.AxisRatios(), tfr.Covariate("x")],
        "truth": {"c_x": 0.3},
    },
    "complete": {"selection": None},
}


@pytest.mark.parametrize("survey", SURVEYS)
def test_the_mock_follows_the_catalogues_own_survey(sample_c, survey):
    given = {"selection": PAPER_LIMIT, "options": (), **SURVEYS[survey]}
    mock = simulate(N, 1, **given)
    if survey == "complete":
        mock = mock[mock.w > -0.7]
    if mock.axis_ratio is not None:
        mock = mock[mock.axis_ratio < 0.6]
    mock = replace(mock, cz=None)  # as if the file held only distances
    like = sample_c.replace(catalog=mock, selection=given["selection"], options=given["options"])
    assert 0.001 < chance(goodness_of_fit(like, mock.truth, seed=2, factor=10)) < 0.999


def test_a_wrong_inclination_prior_is_caught(sample_c):
    like = sample_c.replace(catalog=simulate(N, 1, options=tfr.InclinationCut(45)))
    assert chance(goodness_of_fit(like, maximize(like), seed=1, factor=5)) < 1e-10


def test_bad_arguments_are_named(sample_c):
    truth, few = sample_c.catalog.truth, sample_c.replace(catalog=sample_c.catalog[:20])
    for like, best, more, message in [
        (sample_c, {"gamma": 10.5}, {}, "likelihood that was fitted"),
        (sample_c, {**truth, "sigma_m": -1}, {}, "no meaning"),
        (sample_c, truth, {"factor": 0}, "factor is 0"),
        (few, truth, {}, "too few"),
    ]:
        with pytest.raises(tfr.InputError, match=message):
            goodness_of_fit(like, best, **more)
