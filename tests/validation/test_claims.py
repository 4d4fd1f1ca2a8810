"""Small versions of docs/validation.md. tests/analysis has the anchor, moment shifting and H0."""

import numpy as np
import pytest
from scipy import stats

import tfrcore as tfr
from benchmarks.validation import options, scaling, simulator, table1
from benchmarks.validation.common import biases, chance_of_truth, likelihood
from tfrcore.analysis import empirical_bias

CHANCE = 1e-3


@pytest.mark.parametrize(("column", "sample"), list(enumerate(table1.SIZES)))
def test_table_1(column, sample):
    mock = tfr.simulate(table1.SIZES[sample], seed=1, sample=sample)
    for model in ("forward", "inverse"):
        best = tfr.maximize(likelihood(mock, model))
        for name, published in table1.PAPER[model].items():
            value, error = published[column]
            if (sample, name) == ("A", "sigma_m"):  # the paper's is four errors above the truth
                value, error = mock.truth[name], 0
            assert abs(best.values[name] - value) < 3 * np.hypot(error, best.errors[name])


def test_the_dual_model_is_unbiased_and_its_errors_are_its_scatter():
    mocks = [tfr.simulate(10_000, seed) for seed in range(12)]
    found = np.array([biases(tfr.maximize(likelihood(mock)), mock.truth) for mock in mocks])
    for bias, error in found.transpose(1, 2, 0):
        assert abs(bias.mean()) < 3 * error.mean() / np.sqrt(len(mocks))
        low, high = stats.chi2.interval(1 - CHANCE, len(mocks))
        assert low < np.sum((bias / error) ** 2) < high


def test_the_dual_model_finds_the_truth_of_a_mock_that_is_not_ours():
    like, truth = likelihood(simulator.brute_force(30_000, seed=1)), tfr.simulate(1).truth
    assert chance_of_truth(like, tfr.maximize(like), truth) > CHANCE


@pytest.mark.parametrize("model", scaling.LEFT_OUT)
def test_biases_grow_about_as_the_variance_left_out(model):
    scatters = scaling.LEFT_OUT[model][1] * np.array([2 / 3, 5 / 3])
    found = np.array([scaling.bias_at(model, s, 30_000, k) for k, s in enumerate(scatters)])
    assert found[-1, :, 0] == pytest.approx(empirical_bias(model, scatters[-1]), rel=0.2)
    exponent, error = scaling.power_law(scatters, *found[:, 0].T)
    assert error < 0.2
    assert 1.8 - 3 * error < exponent < 2 + 3 * error


def test_an_effect_biases_the_fit_only_when_ignored():
    off, on = options.off_and_on(options.Case("Width-dependent limit", 20_000, options.SLOPED))
    for like, biased in [(off, True), (on, False)]:
        bias, error = biases(tfr.maximize(like), on.catalog.truth)[0]
        assert (abs(bias) > 3 * error) == biased
