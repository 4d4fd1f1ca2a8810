"""The evidence against closed forms and direct integration, and what it refuses to compare."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import tfrcore as tfr
from tests.fitting.targets import (
    Target,
    banana,
    correlated_covariance,
    gaussian,
    hyperbola,
    quiet_fit,
)
from tfrcore.analysis import Evidence, evidence
from tfrcore.analysis.density import densities_of
from tfrcore.cli import main

LIMIT = tfr.MassLimit(5.736)


def assert_close(found, log_z):
    assert found.error < 0.05
    assert abs(found.log_z - log_z) < 4 * found.error


@cache
def curved():
    return banana(0.5), quiet_fit(banana(0.5)), math.log(2 * math.pi * 0.5 / (16 * 45))


def test_a_gaussian_in_many_dimensions_costs_less_than_its_fit():
    covariance = correlated_covariance(12)
    target = gaussian(np.ones(12), covariance)
    result = quiet_fit(target)
    fitted = len(target.asked)
    log_z = np.linalg.slogdet(2 * math.pi * covariance)[1] / 2 - 12 * math.log(100)
    assert_close(evidence(target, result, seed=1), log_z)
    assert len(target.asked) - fitted < fitted / 4


def test_a_posterior_on_its_bounds_with_a_fixed_parameter():
    target = Target(
        lambda s, f, c: c - (s / 0.05) ** 2 / 2 - 300 * f, sigma_m=(0, 0.3), f_out=(0, 0.5), c=7
    )
    log_z = 7 + math.log(0.05 * math.sqrt(math.pi / 2) / 0.3 / (300 * 0.5))
    assert_close(evidence(target, quiet_fit(target)), log_z)


def test_a_thin_curved_ridge():
    log_z = math.log((2 * math.pi) ** 1.5 * 0.15 * 0.01**2 / (2.9 * 12 * 15))
    assert_close(evidence(hyperbola(), quiet_fit(hyperbola())), log_z)


@pytest.mark.slow
def test_the_error_is_the_scatter_about_the_truth():
    """Each has a fit of its own, because part of the error is its chain's."""
    target, _, log_z = curved()
    found = [evidence(target, quiet_fit(target, seed=seed), seed) for seed in range(16)]
    chi2 = sum(((each.log_z - log_z) / each.error) ** 2 for each in found)
    assert 1e-3 < stats.chi2.cdf(chi2, 16) < 1 - 1e-3


def test_a_seed_fixes_the_draws():
    target, result, log_z = curved()
    assert evidence(target, result, 3) == evidence(target, result, 3) != evidence(target, result, 4)
    assert_close(evidence(target, result, 3), log_z)


def test_galaxies_against_direct_integration():
    like = tfr.Likelihood(tfr.simulate(60, 1), "inverse", LIMIT, threads=1)
    result = quiet_fit(like, bounds={"sigma_w": 0.06})
    steps = (np.arange(40) + 0.5) / 40
    values = like([(10 + g, 2.5 + 2 * b, 0.06) for g in steps for b in steps])
    assert_close(evidence(like, result), special.logsumexp(values) - math.log(len(values)))


def test_a_poor_or_foreign_fit_is_not_taken_in_silence():
    target, result, _ = curved()
    with pytest.warns(tfr.TfrWarning, match="not converged"):
        evidence(target, quiet_fit(target, steps=30))
    for like, fitted, message in [
        (target, quiet_fit(target, steps=2), "too short"),
        (banana(0.4), result, "differs by"),
        (gaussian(np.zeros(1), np.eye(1)), result, "The fit is of"),
        (target, tfr.maximize(target, bounds=target.bounds), "needs samples"),
    ]:
        with pytest.raises(tfr.InputError, match=message):
            evidence(like, fitted)


@cache
def dual():
    mock = tfr.simulate(40, 1)
    return tfr.Likelihood(replace(mock, m_gas=mock.m - 0.3), "dual", LIMIT, backend="numpy")


def pretend(log_z, like):
    return Evidence(log_z, 0.01, densities_of(like))


def test_models_of_one_density_are_compared():
    backwards = dual().catalog[np.arange(40)[::-1]]
    options = [tfr.Outliers(), tfr.Covariate("cz")]
    other = dual().replace(model="forward", options=options, catalog=backwards)
    better, worse = pretend(5.0, other), pretend(2.0, dual())
    assert (better - worse, max(worse, better), better.density) == (3.0, better, "m")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "inverse"}, "of m, and the other of w"),
        ({"joint": True}, "other of m and w"),
        ({"selection": tfr.HIFluxLimit(offset=-9)}, "other of m and m_gas"),
        ({"catalog": tfr.simulate(40, 2)}, "different galaxies"),
    ],
)
def test_densities_of_different_things_are_refused(change, message):
    with pytest.raises(tfr.InputError, match=message):
        pretend(0.0, dual()) - pretend(0.0, dual().replace(**change))


@pytest.mark.slow
def test_a_covariates_bayes_factor_is_the_savage_dickey_ratio():
    """A model without the covariate is conditional on it too, with a coefficient of zero."""
    mock = tfr.simulate(60, 1)
    mock = replace(mock, extra={"x": np.random.default_rng(1).normal(size=60)})
    without = tfr.Likelihood(mock, "inverse", threads=1)
    wider = without.replace(options=tfr.Covariate("x"))
    fixed = {"gamma": 10.55, "beta": 3.5}
    null, free = (
        evidence(like, quiet_fit(like, bounds=fixed | own))
        for like, own in ((without, {}), (wider, {"c_x": (-0.2, 0.2)}))
    )
    sigmas, slopes = 0.001 + 0.099 * (np.arange(30) + 0.5) / 30, np.linspace(-0.2, 0.2, 21)
    marginal = special.logsumexp([wider([(10.55, 3.5, s, c) for s in sigmas]) for c in slopes], 1)
    ratio = marginal[10] - special.logsumexp(marginal, b=1 / 20)
    assert abs(null - free - ratio) < 4 * math.hypot(null.error, free.error)


def test_a_model_that_is_given_what_it_predicts_is_refused():
    circular = dual().replace(options=tfr.Covariate("m"))
    for like in circular, tfr.Combined({"a": dual(), "b": circular}):
        with pytest.raises(tfr.InputError, match="predicts m and also takes it"):
            evidence(like, curved()[1])


def test_samples_are_compared_whatever_their_labels():
    inverse = dual().replace(model="inverse")
    one, other = (
        tfr.Combined({"a": dual(), "b": inverse}),
        tfr.Combined({"x": inverse, "y": dual()}),
    )
    assert pretend(1.0, one) - pretend(0.0, other) == 1.0
    with pytest.raises(tfr.InputError, match="cannot be compared"):
        pretend(1.0, one) - pretend(0.0, dual())


def test_the_command_reports_it(tmp_path, capsys):
    tfr.write_catalog(catalog := tfr.simulate(60, 1), path := tmp_path / "mock.csv")
    words = ["fit", str(path), "--model=inverse", "--seed=1", "--evidence", "--json"]
    assert main(words) == 0
    found = json.loads(capsys.readouterr().out)["evidence"]
    like = tfr.Likelihood(catalog, "inverse")
    expected = evidence(like, quiet_fit(like, 2), 2)
    assert found["density"] == "w"
    assert abs(found["log_z"] - expected.log_z) < 4 * math.hypot(found["error"], expected.error)
    assert main([*words, "--maximum"]) == 2
