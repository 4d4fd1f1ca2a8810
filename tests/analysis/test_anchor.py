import json

import numpy as np
import pytest
from scipy import stats

import tfrcore as tfr
from tests.analysis.cheap import BRIEF, brief_chains, gaussian_fit
from tfrcore.analysis import at_anchor, compare_models, unbiased_anchor
from tfrcore.simulation import simulate


@brief_chains
def test_compare_finds_the_papers_biases_and_anchor(sample_c):
    comparison = compare_models(sample_c, seed=1, **BRIEF)
    forward, inverse, dual = comparison.results.values()
    assert not comparison.converged
    # Table 1 is another draw of the same size, hence twice the variance.
    for result, table in [(forward, (10.450, 3.164)), (inverse, (10.554, 3.593))]:
        for name, value in zip(("gamma", "beta"), table, strict=True):
            assert abs(result.median[name] - value) < 3 * np.sqrt(2) * result[name].std()
    assert forward.median["beta"] < dual.median["beta"] < inverse.median["beta"]

    anchor = comparison.anchor
    rise, tilt = (inverse.median[name] - forward.median[name] for name in ("gamma", "beta"))
    assert anchor.log_v0 == pytest.approx(2.5 - rise / tilt, abs=anchor.log_v0_error / 2)
    assert abs(anchor.gamma_0 - 10.5 - 3.33 * (anchor.log_v0 - 2.5)) < 3 * anchor.gamma_0_error
    report = json.loads(json.dumps(comparison.to_dict()))
    assert report["anchor"]["log_v0"] == pytest.approx(2.26, abs=0.05)
    assert comparison.summary().splitlines()[1].split() == ["parameter", *report["models"]]


def test_the_anchors_error_is_its_scatter_between_mocks(sample_c):
    anchors = [unbiased_anchor(sample_c.replace(catalog=simulate(4000, k))) for k in range(12)]
    values, errors = np.transpose([(a.log_v0, a.log_v0_error) for a in anchors])
    chi_square = np.sum(((values - values.mean()) / errors) ** 2)
    assert stats.chi2.ppf(0.001, 11) < chi_square < stats.chi2.isf(0.001, 11)


@pytest.mark.parametrize(
    ("rows", "changes", "bounds", "reason"),
    [
        (60, {}, {}, "slopes are too close"),
        (500, {}, {"beta": 3.3}, "slopes are too close"),
        (500, {"options": tfr.Curvature()}, {}, "straight relation"),
    ],
)
def test_says_when_there_is_no_anchor(sample_c, rows, changes, bounds, reason):
    like = sample_c.replace(catalog=sample_c.catalog[:rows], **changes)
    with pytest.warns(tfr.TfrWarning, match=reason):
        anchor = unbiased_anchor(like, bounds=bounds)
    assert anchor.to_dict()["log_v0"] is None
    assert reason in anchor.summary()


def test_a_new_anchor_keeps_the_relation_and_the_mass_function():
    old = gaussian_fit({"gamma": 10.5, "beta": 3.3, "v_star": 0.3, "alpha": -1.2}, alpha=-1.2)
    new = at_anchor(old, 2.2)
    np.testing.assert_allclose(new["gamma"] + 0.4 * new["beta"], old["gamma"] + 0.1 * old["beta"])
    np.testing.assert_allclose(new["gamma"] + new["v_star"], old["gamma"] + old["v_star"])
    assert new.names == old.names
    assert new.to_dict()["parameters"]["gamma"]["median"] == pytest.approx(9.51, abs=0.01)
    assert "-1.2 (fixed)" in new.summary()


def test_a_covariate_leaves_no_anchor(sample_c):
    with pytest.warns(tfr.TfrWarning, match="each value of a covariate"):
        assert unbiased_anchor(sample_c.replace(options=tfr.Covariate("d"))).log_v0 is None


def test_a_new_anchor_keeps_a_curve():
    powers = {"gamma": 10.5, "beta": 3.3, "beta_2": -0.5, "beta_3": 1.0}
    old = gaussian_fit({**powers, "v_star": 0.3})
    new = at_anchor(old, 2.2)
    for log_width in (1.8, 2.2, 2.4, 2.9):
        masses = [
            sum(fit[name] * (log_width - anchor) ** k for k, name in enumerate(powers))
            for fit, anchor in [(old, 2.5), (new, 2.2)]
        ]
        np.testing.assert_allclose(*masses)
    assert "v_star" not in new.names


def test_a_new_anchor_moves_each_samples_intercept_and_its_magnitude():
    catalog = tfr.Catalog([-6.0], [0.0], [4.0], quantity="magnitude")
    old = gaussian_fit({"gamma[a]": -1.5, "gamma[b]": -1.4, "beta": 3.0}, catalog=catalog)
    np.testing.assert_allclose(at_anchor(old, 2.3)["M0[b]"], old["M0[b]"] + 0.5 * old["beta"])


def test_what_cannot_be_anchored_is_refused():
    old = gaussian_fit({"gamma": 10.5, "beta[a]": 3.0, "beta[b]": 3.3})
    with pytest.raises(tfr.InputError, match="share gamma but not beta"):
        at_anchor(old, 2.2)
    with pytest.raises(tfr.InputError, match="anchor is 180"):
        at_anchor(old, 180)
    with pytest.raises(tfr.InputError, match="no samples"):
        at_anchor(old.median, 2.2)
