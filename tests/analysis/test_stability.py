import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import tfrcore as tfr
from tfrcore.analysis import check_stability
from tfrcore.analysis.influence import scores
from tfrcore.analysis.subsamples import distance_shells, raised_cut
from tfrcore.simulation import simulate


@pytest.mark.slow
def test_drifts_are_as_large_as_chance_says(sample_c):
    mocks = (simulate(1500, seed, sample="B") for seed in range(20))
    inverse = sample_c.replace(model="inverse", method="direct")
    checks = [check_stability(inverse.replace(catalog=mock)) for mock in mocks]
    for kind in ("cuts", "shells", "all"):
        chances = [check.p_values[kind]["both"] for check in checks]
        assert stats.kstest(chances, "uniform").pvalue > 0.001
    assert stats.kstest([c.score_test.p_value for c in checks], "uniform").pvalue > 0.001
    # Errors added as if the fits were independent would be twice too large, and fail this.
    pulls = [c.cuts[0].drifts["beta"] / c.cuts[0].drift_errors["beta"] for c in checks]
    assert 0.001 < stats.chi2.cdf(np.sum(np.square(pulls)), len(pulls)) < 0.999


def test_a_wrong_selection_is_caught_and_the_right_one_passes(sample_c):
    flux = tfr.HIFluxLimit()
    mock = simulate(12_000, 1, selection=flux)
    held = {"sigma_m": 0.15, "sigma_w": 0.045}
    wrong = check_stability(sample_c.replace(catalog=mock[mock.m >= 5.736]), bounds=held, shells=0)
    assert wrong.p_value < 1e-4
    assert "NOT stable" in wrong.summary()
    right = check_stability(sample_c.replace(catalog=mock, selection=flux), bounds=held, shells=0)
    assert right.stable
    assert right.score_test is None
    report = json.loads(json.dumps(right.to_dict()))
    assert [cut["n_galaxies"] for cut in report["cuts"]] == [
        tfr.HIFluxLimit(offset).keeps(mock).sum() for offset in (0.15, 0.3)
    ]


def tilted(catalog, by):
    """Raise gamma by `by` dex from each third in distance to the next."""
    shell = np.argsort(np.argsort(catalog.d)) * 3 // len(catalog)
    return replace(catalog, d=catalog.d + by * shell), shell


@pytest.mark.parametrize(
    ("model", "bounds"),
    [
        ("inverse", {}),
        ("dual", {}),
        ("dual", {"beta": 3.33, "alpha": -1.27}),
        ("dual", {"gamma": 10.52}),
        ("dual", {"sigma_m": (0.17, 0.3)}),
    ],
)
def test_the_score_test_agrees_with_a_fit_of_each_shells_gamma(sample_c, model, bounds):
    catalog, shell = tilted(simulate(6000, 1, sample="B" if model == "inverse" else "C"), 0.02)
    like = sample_c.replace(catalog=catalog, model=model)
    check = check_stability(like, cuts=[], bounds=bounds)
    test = check.score_test
    assert ("sigma_m" in bounds) == ("sigma_m" in check.whole.at_bounds)

    # Only the differences between the shells are tested, and not whether a bound or gamma is right.
    held = {name: bounds[name] for name in bounds if name not in ("gamma", "sigma_m")}
    shells = {str(k): like.replace(catalog=catalog[shell == k]) for k in range(3)}
    apart = tfr.maximize(tfr.Combined(shells, separate="gamma"), bounds=held)
    gain = apart.log_likelihood - tfr.maximize(like, bounds=held).log_likelihood
    assert np.sqrt(test.chi2) == pytest.approx(np.sqrt(2 * gain), abs=0.3)
    assert test.p_value == pytest.approx(np.exp(-test.chi2 / 2))
    from_mean = np.array([[n == f"gamma[{k}]" for n in apart.names] for k in range(3)], float)
    from_mean -= from_mean.mean(axis=0)
    errors = np.sqrt(np.diag(from_mean @ apart.covariance @ from_mean.T))
    np.testing.assert_allclose(test.errors, errors, rtol=0.1)
    np.testing.assert_allclose(test.offsets, from_mean @ apart.theta, atol=0.3 * errors.max())
    assert json.loads(json.dumps(check.to_dict()))["score_test"]["chi2"] == test.chi2


def test_a_drift_that_only_the_score_test_sees_is_not_called_stable(sample_c):
    check = check_stability(sample_c.replace(catalog=tilted(sample_c.catalog, -0.03)[0]), cuts=[])
    test = check.score_test
    assert np.all(np.abs(np.subtract(test.offsets, [0.03, 0, -0.03])) < 3 * np.array(test.errors))
    assert test.p_value < 0.01 < check.p_value
    assert "with distance is NOT" in check.summary()


def test_parameters_that_the_data_ignore_leave_the_score_test_as_it_is(sample_c):
    like = sample_c.replace(catalog=sample_c.catalog[:1500], model="inverse")
    plain = check_stability(like, cuts=[])
    idle = check_stability(like.replace(options=[tfr.Outliers()]), cuts=[], bounds={"f_out": 0})
    assert idle.score_test.chi2 == pytest.approx(plain.score_test.chi2, abs=0.05)


def test_refits_reach_the_maxima_for_under_half_the_evaluations(sample_c, monkeypatch):
    counts = Counter()

    def count(name):
        method = getattr(tfr.Likelihood, name)

        def counted(like, theta):
            counts[name] += len(np.atleast_2d(theta)) * (
                name == "pointwise" or like is not sample_c
            )
            return method(like, theta)

        monkeypatch.setattr(tfr.Likelihood, name, counted)

    count("__call__")
    count("pointwise")
    check = check_stability(sample_c, cuts=[0.15, 0.3], shells=0)
    spent = counts.copy()
    assert spent["pointwise"] == 3 * (len(sample_c.names) + 1)
    for refit, by in zip(check.cuts, (0.15, 0.3), strict=True):
        limit = tfr.MassLimit(5.736 + by)
        part = sample_c.catalog[limit.keeps(sample_c.catalog)]
        best = tfr.maximize(sample_c.replace(catalog=part, selection=limit))
        for name, error in refit.errors.items():
            assert refit.values[name] == pytest.approx(best.values[name], abs=0.05 * error)
            assert error == pytest.approx(best.errors[name], rel=0.1)
    assert spent["__call__"] < (counts - spent)["__call__"] / 2


def test_a_refit_goes_all_the_way_to_a_bound(sample_c):
    like = sample_c.replace(catalog=simulate(10_000, 4))
    middle = distance_shells(like.catalog, like.selection, 3)[1]
    best = tfr.maximize(like.replace(catalog=like.catalog[middle.rows]))
    refit = check_stability(like, cuts=[]).shells[1]
    assert refit.at_bounds == best.at_bounds == {"sigma_m": "lower"}
    assert refit.errors["gamma"] == pytest.approx(best.errors["gamma"], rel=0.1)


def test_a_score_is_taken_on_the_side_that_has_a_density(sample_c):
    like = sample_c.replace(catalog=sample_c.catalog[:50], model="inverse", options=tfr.Outliers())
    at = {"gamma": 10.5, "beta": 3.3, "sigma_w": 0.06, "f_out": 0.0, "sigma_out": 0.2}
    narrow, broad = like.pointwise([list((at | {"f_out": f}).values()) for f in (0.0, 1.0)])
    found = scores(like, at, {"f_out": -1e-6})[:, 0]
    np.testing.assert_allclose(found, np.exp(broad - narrow) - 1, atol=1e-3)
    with pytest.raises(tfr.InputError, match="both sides of f_out"):
        scores(like, at, {"f_out": 2.0})


def test_a_fixed_slope_does_not_drift(sample_c):
    check = check_stability(sample_c.replace(model="inverse"), bounds={"beta": 3.5})
    assert check.p_values["all"]["beta"] == 1
    assert check.p_value == pytest.approx(check.p_values["all"]["gamma"])
    assert "3.5 (fixed)" in check.summary()


@pytest.mark.parametrize(
    "selection",
    [
        tfr.MassLimit(5.7, width=0.2),
        tfr.MassLimit(lambda w: 5.9 + 0.8 * w),
        tfr.model.selection.SelectionFunction(lambda m, w: expit((m - 5.8 - w / 2) / 0.2)),
        None,
    ],
)
def test_a_raised_cut_leaves_a_sample_of_the_raised_selection(selection):
    mock = simulate(10_000, 1, selection=selection)
    luck = np.random.default_rng(2).random(len(mock))
    part, smaller = (raised_cut(mock, selection, by, luck) for by in (0.15, 0.3))
    assert smaller.rows.sum() < part.rows.sum() < len(mock)
    assert part.rows[smaller.rows].all()
    fresh = simulate(10_000, 3, selection=part.selection)
    if selection is None:  # it has no cut in width
        fresh = fresh[fresh.w >= mock.w.min()]
    assert stats.ks_2samp(mock.m[part.rows], fresh.m, method="asymp").pvalue > 0.001


def test_subsamples_keep_each_galaxys_own_limit():
    limits = np.linspace(5.5, 6.0, 900)
    selection = tfr.MassLimit(limits)
    mock = simulate(900, 1, selection=selection)
    cut = raised_cut(mock, selection, 0.2, np.zeros(900))
    np.testing.assert_array_equal(cut.selection.limit, (limits + 0.2)[mock.m >= limits + 0.2])
    for shell in distance_shells(mock, selection, 3):
        assert shell.rows.sum() == 300
        np.testing.assert_array_equal(shell.selection.limit, limits[shell.rows])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cuts": [-0.1]}, "above 0 dex"),
        ({"shells": 1}, "shells is 1"),
        ({"cuts": [], "shells": 0}, "at least one cut"),
        ({"cuts": [3]}, "'limit \\+3' has 0 of"),
    ],
)
def test_bad_arguments_are_named(sample_c, arguments, message):
    with pytest.raises(tfr.InputError, match=message):
        check_stability(sample_c, **arguments)
