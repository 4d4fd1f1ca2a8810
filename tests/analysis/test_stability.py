import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import tfrcore as tfr
from tfrcore.analysis import check_stability
from tfrcore.analysis.subsamples import distance_shells, raised_cut
from tfrcore.simulation import simulate


def test_drifts_are_as_large_as_chance_says(sample_c):
    mocks = (simulate(1500, seed, sample="B") for seed in range(20))
    inverse = sample_c.replace(model="inverse", method="direct")
    checks = [check_stability(inverse.replace(catalog=mock)) for mock in mocks]
    for kind in ("cuts", "shells", "all"):
        chances = [check.p_values[kind]["both"] for check in checks]
        assert stats.kstest(chances, "uniform").pvalue > 0.001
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
    report = json.loads(json.dumps(right.to_dict()))
    assert [cut["n_galaxies"] for cut in report["cuts"]] == [
        tfr.HIFluxLimit(offset).keeps(mock).sum() for offset in (0.15, 0.3)
    ]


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
