import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import tfrcore as tfr
from tests.analysis.cheap import BRIEF, brief_chains
from tfrcore.analysis import hubble_constant
from tfrcore.analysis.calibrators import WithDistanceErrors
from tfrcore.fitting.combined import catalogs_of
from tfrcore.simulation import simulate

pytestmark = brief_chains


@pytest.fixture(scope="module")
def zero_point(sample_c):
    limit, mpc = tfr.MassLimit(7.0), np.random.default_rng(1).uniform(10, 40, 5000)
    mock = simulate(5000, 2, d=2 * np.log10(mpc), selection=limit)
    return sample_c.replace(catalog=mock, selection=limit)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [67, 74])
def test_mocks_give_back_their_hubble_constant(sample_c, zero_point, truth):
    redshift = sample_c.replace(catalog=simulate(10_000, truth, H0=truth))
    result = hubble_constant(redshift, zero_point, seed=1, progress=False)
    assert result.samples.std() < 0.6
    assert abs(result.median - truth) < 3 * result.samples.std()
    assert json.loads(json.dumps(result.to_dict()))["H0"]["median"] == pytest.approx(result.median)
    assert f"H0 = {result.median:.2f}" in result.summary()


def test_the_assumed_value_cancels_and_a_wrong_one_is_noticed(sample_c, zero_point):
    catalog = replace(sample_c.catalog, d=sample_c.catalog.d + 2 * np.log10(70 / 85))
    redshift = sample_c.replace(catalog=catalog)
    result = hubble_constant(redshift, zero_point, 1, assumed=85, separate=["v_star"], **BRIEF)
    assert result.median == pytest.approx(70, abs=1.8)
    assert "v_star[zero_point]" in result.fit.names
    with pytest.raises(tfr.TfrWarning, match=r"made with H0 = 85\.0"):
        hubble_constant(redshift, zero_point)


def test_samples_in_the_wrong_order_are_noticed(sample_c, zero_point):
    with pytest.raises(tfr.TfrWarning, match="comes second"):
        hubble_constant(zero_point, sample_c)


def test_a_covariate_must_be_shared(sample_c, zero_point):
    far, near = (like.replace(options=tfr.Covariate("d")) for like in (sample_c, zero_point))
    for other, separate in ((zero_point, ()), (near, "c_d")):
        with pytest.raises(tfr.InputError, match="do not share c_d"):
            hubble_constant(far, other, separate=separate)


def test_separate_slopes_are_refused(sample_c, zero_point):
    with pytest.raises(tfr.InputError, match="one slope"):
        hubble_constant(sample_c, zero_point, separate="beta")


@pytest.fixture(scope="module")
def gaussian_pair():
    """Edge-on widths and scatter in one axis: each intercept is then a weighted mean."""
    rng = np.random.default_rng(1)

    def catalog(n, mu_err):
        w, d = rng.uniform(-0.2, 0.2, n), rng.uniform(2, 3, n)
        m = 10.5 + 3.0 * w - d + rng.normal(0, 0.06, n)
        return tfr.Catalog(m, w, d + 0.4 * rng.normal(0, mu_err, n))

    mu_err = rng.uniform(0, 0.8, 40)
    return catalog(300, 0.0), catalog(40, mu_err), mu_err


def straight(catalog, model):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With corrected widths")
        return tfr.Likelihood(catalog, model, options=[tfr.CorrectedWidths()], threads=1)


# Each gives a scatter of 0.06 dex in mass, about a flat velocity function.
FLAT = {"v_star": 3.0, "alpha": -1.0}
KNOWN = {
    "inverse": {"sigma_w": 0.02},
    "forward": {"sigma_m": 0.06, **FLAT},
    "dual": {"sigma_m": 0.048, "sigma_w": 0.012, **FLAT},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With corrected widths")
@pytest.mark.parametrize("model", KNOWN)
def test_distance_errors_give_the_weighted_mean_and_its_error(gaussian_pair, model):
    far, near, mu_err = gaussian_pair
    pair = straight(far, model), straight(near, model)
    settings = {"bounds": {"beta": 3.0, **KNOWN[model]}, "progress": False, "mu_err": mu_err}
    weights = 1 / (0.06**2 + (0.4 * mu_err) ** 2)
    far_gamma, near_gamma = (c.m + c.d - 3.0 * c.w for c in (far, near))
    excess = far_gamma.mean() - np.average(near_gamma, weights=weights)
    for common in (0.0, 0.1):
        result = hubble_constant(*pair, 1, common_mu_err=common, **settings)
        error = np.sqrt(0.06**2 / len(far) + 1 / weights.sum() + (0.4 * common) ** 2)
        found = 2 * np.log10(result.samples / 70)
        assert found.mean() == pytest.approx(excess, abs=0.1 * error)
        assert found.std() == pytest.approx(error, rel=0.05)
    assert result.to_dict()["common_mu_err"] == 0.1
    assert "common error of 0.1 mag" in result.summary()


def test_errors_reach_each_part_through_its_own_slope_and_add_to_those_it_has():
    v = np.linspace(-0.3, 0.3, 60)
    curved = tfr.Catalog(10.5 + 3 * v - 2 * v**2 - 3, v, np.full(60, 3.0), w_err=np.full(60, 0.01))
    inverse = tfr.Likelihood(curved, "inverse", options=[tfr.CorrectedWidths(), tfr.Curvature()])
    dual = tfr.Likelihood(simulate(20, 1, m_err=0.1), selection=tfr.MassLimit(5.736))
    parts = tfr.Combined({"a": inverse, "b": dual}, separate="beta_2")
    exact = tfr.Combined({"redshift": dual, "zero_point": parts}, separate="gamma")
    mu_err = np.linspace(0.1, 0.3, 80)
    held = {"gamma[zero_point]": 10.5, "beta": 3, "beta_2": -2, "sigma_w": 0.04, **FLAT}
    both = WithDistanceErrors(exact, "zero_point", mu_err, held)
    first, second = catalogs_of(both.likelihoods["zero_point"])
    expected = np.hypot(0.01, 0.4 * mu_err[:60] / (3 - 4 * v))
    np.testing.assert_allclose(first.w_err, expected, rtol=1e-5)
    np.testing.assert_allclose(second.m_err, np.hypot(0.1, 0.4 * mu_err[60:]))
    assert both.names == exact.names


def test_a_checkpoint_holds_to_its_own_errors_and_serves_any_common_one(gaussian_pair, tmp_path):
    far, near, mu_err = gaussian_pair
    pair = straight(far, "inverse"), straight(near, "inverse")
    settings = {"checkpoint": tmp_path / "h0.h5", **BRIEF}
    first = hubble_constant(*pair, mu_err=mu_err, **settings)
    again = hubble_constant(*pair, mu_err=mu_err, common_mu_err=0.2, **settings)
    np.testing.assert_array_equal(again.fit.samples, first.fit.samples)
    with pytest.raises(tfr.InputError, match="its likelihood mu_err"):
        hubble_constant(*pair, mu_err=mu_err / 2, **settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu_err": [0.1, 0.2]}, "each of the 5,000 zero-point galaxies"),
        ({"mu_err": np.ma.masked_less(np.linspace(0, 1, 5000), 1e-4)}, "mu_err is nan in row 0"),
        ({"mu_err": 99}, "mu_err is 99: .* magnitudes"),
        ({"common_mu_err": -0.1}, "common_mu_err is -0.1"),
        ({"common_mu_err": "some"}, "one number of magnitudes"),
    ],
)
def test_bad_distance_errors_are_named(sample_c, zero_point, arguments, message):
    with pytest.raises(tfr.InputError, match=message):
        hubble_constant(sample_c, zero_point, **arguments)
