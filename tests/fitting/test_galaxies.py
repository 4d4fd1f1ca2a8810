"""Fits of real likelihoods: the survey's reference values, mocks, and the version 1 checkpoint."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.fitting.targets import quiet_fit
from tfrcore import Catalog, InputError, MassLimit
from tfrcore.data.reading import read_catalog
from tfrcore.fitting import load_result, maximize
from tfrcore.likelihood import Likelihood
from tfrcore.simulation import simulate

FIXTURES = Path(__file__).parents[1] / "fixtures"
LIMIT = MassLimit(5.736)

# Values, errors and ln L from an independent code, for ALFALFA-SDSS above the limit.
REFERENCE = {
    "forward": ([10.2834, 3.0301, 0.2281, 0.4605, -1.2644], [46, 329, 37, 368, 388], 1734.390),
    "inverse": ([10.3962, 3.4800, 0.0757], [42, 318, 10], 5335.803),
    "dual": (
        [10.3878, 3.5133, 0.0843, 0.0680, 0.4544, -1.3392],
        [105, 680, 160, 21, 355, 322],
        1796.974,
    ),
}


def mock_likelihood(n, sample="C", model="dual"):
    return Likelihood(simulate(n, 1, sample=sample), model, LIMIT, threads=1)


@pytest.mark.parametrize("model", REFERENCE)
def test_the_surveys_reference_fits(data_dir, model):
    values, last_digits, log_likelihood = REFERENCE[model]
    errors = 1e-4 * np.array(last_digits)
    catalog = read_catalog(data_dir / "alfalfa-sdss.csv")
    best = maximize(Likelihood(catalog[LIMIT.keeps(catalog)], model, LIMIT, threads=1))
    assert np.all(np.abs(best.theta - values) < 0.02 * errors + 5e-5)
    assert list(best.errors.values()) == pytest.approx(errors, rel=0.02, abs=5e-5)
    assert best.log_likelihood == pytest.approx(log_likelihood, abs=0.005)


def test_the_dual_model_mixes_fast_where_a_scatter_vanishes():
    like = mock_likelihood(10_000, "B")
    result = quiet_fit(like)
    assert result.converged
    assert result.autocorr.max() < 10
    assert maximize(like).log_likelihood >= result.log_prob.max()
    for name in ("gamma", "beta"):
        assert abs(result.median[name] - like.catalog.truth[name]) < 4 * result[name].std()


def test_a_small_catalogue_agrees_with_integration_over_the_prior():
    like = mock_likelihood(30, model="inverse")
    result = quiet_fit(like)
    low, high = np.transpose(list(result.bounds.values()))
    points = np.random.default_rng(0).uniform(low, high, (6000, 3))
    log_weights = like(points)
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(points, axis=0, weights=weights)
    variance = np.average((points - mean) ** 2, axis=0, weights=weights)
    error = np.sqrt(1 / 2000 + (weights**2).sum() / weights.sum() ** 2)
    assert np.all(np.abs(result.samples.mean(axis=0) - mean) < 4 * error * np.sqrt(variance))
    assert result.samples.std(axis=0) == pytest.approx(np.sqrt(variance), rel=3 * error)


@pytest.mark.slow
def test_the_chain_does_not_depend_on_the_thread_count():
    like = mock_likelihood(2000)
    one, two = (quiet_fit(like.replace(threads=n), steps=35).chain for n in (1, 2))
    assert np.array_equal(one, two)


def test_a_checkpoint_of_other_galaxies_or_another_selection_is_refused(tmp_path):
    catalog, path = simulate(200, 1), tmp_path / "run.h5"
    like = Likelihood(catalog, "forward", MassLimit(lambda w: 5.7 + 0 * w), threads=1)
    quiet_fit(like, steps=2, checkpoint=path)
    for change in ({"catalog": simulate(200, 2)}, {"selection": MassLimit(lambda w: 5.6 + 0 * w)}):
        with pytest.raises(InputError, match="other data or settings"):
            quiet_fit(like.replace(**change), steps=4, checkpoint=path)
    assert len(quiet_fit(like, steps=4, checkpoint=path).chain) == 4


def test_a_version_1_checkpoint_loads_and_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint-v1.h5", tmp_path)
    saved = load_result(path)
    assert (saved.model, saved.seed, saved.names) == ("inverse", 1, ("gamma", "sigma_w"))
    assert (saved.fixed, saved.chain.shape) == ({"beta": 3.33}, (40, 4, 2))
    like = Likelihood(version_1_catalog(), "inverse", threads=1)
    resumed = quiet_fit(like, bounds=saved.fixed, walkers=4, steps=45, checkpoint=path)
    assert np.array_equal(resumed.chain[:40], saved.chain)


def version_1_catalog():
    """Galaxies whose every value is exact in binary, so that their hash is the same anywhere."""
    k = np.arange(32)
    return Catalog(m=6 + k / 32, w=(k - 20) / 128 + (k * 5 % 8 - 4) / 32, d=np.full(32, 4.0))
