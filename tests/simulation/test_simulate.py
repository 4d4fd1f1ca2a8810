import numpy as np
import pytest

import tfrcore as tfr
from tests.simulation import naive
from tfrcore.simulation import simulate


@pytest.mark.parametrize("n", [1, 7, 40_001])
def test_gives_exactly_the_number_asked_for(n):
    mock = simulate(n, 1)
    assert len(mock) == len(np.unique(mock.m)) == n
    assert mock.m.min() >= 5.736
    assert 4000 <= mock.cz.min() <= mock.cz.max() <= 18000


@pytest.mark.parametrize("seed", [0, 2**32 - 1, 2**63])
def test_the_seed_fixes_everything(seed):
    first, again, other = simulate(50, seed), simulate(50, seed), simulate(50, seed + 1)
    np.testing.assert_array_equal(first.m, again.m)
    np.testing.assert_array_equal(first.w, again.w)
    assert not np.isin(first.m, other.m).any()


def test_presets_have_the_truth_of_table_1():
    shared = {"gamma": 10.5, "beta": 3.33, "v_star": 0.3, "alpha": -1.27}
    for sample, sigma_m, sigma_w in [("A", 0.15, 0), ("B", 0, 0.045), ("C", 0.15, 0.045)]:
        truth = simulate(1, 1, sample=sample).truth
        assert truth == {**shared, "sigma_m": sigma_m, "sigma_w": sigma_w}


def test_hidden_values_explain_a_mock_without_scatter():
    truth = {"sigma_m": 0, "sigma_w": 0, "tau": 1.2, "beta_2": -0.3}
    mock = simulate(500, 1, options=[tfr.Extinction(), tfr.Curvature()], truth=truth, H0=74)
    v, angle = mock.extra["v_true"], np.radians(mock.extra["inclination"])
    np.testing.assert_allclose(mock.extra["M_true"], 10.5 + 3.33 * v - 0.3 * v**2)
    np.testing.assert_allclose(mock.w, v + np.log10(np.sin(angle)), atol=1e-12)
    np.testing.assert_allclose(mock.d, naive.distance(mock.cz, 70))
    np.testing.assert_allclose(mock.extra["d_true"], naive.distance(mock.cz, 74))
    corrected = mock.m - 0.2 * 1.2 * np.log10(1 - np.sin(angle) ** 2)
    np.testing.assert_allclose(corrected + mock.extra["d_true"], mock.extra["M_true"], atol=1e-5)


def test_corrected_widths_are_edge_on():
    mock = simulate(100, 1, sample="A", options=tfr.CorrectedWidths())
    np.testing.assert_array_equal(mock.w, mock.extra["v_true"])


def test_a_deep_selection_reaches_below_the_papers_sampling_range():
    mock = simulate(2000, 1, selection=tfr.MassLimit(1.0))
    assert np.mean(3.33 * mock.extra["v_true"] - 0.3 < -3.5) > 0.5


def test_a_complete_sample_without_mass_scatter_ends_in_mass():
    mock = simulate(5000, 1, sample="B", selection=None)
    assert 7.3 <= (mock.m + mock.d).min() < 7.31


def test_magnitudes():
    mock = simulate(
        200, 1, truth={"gamma": -1.5}, selection=tfr.MassLimit(-6.264), quantity="magnitude"
    )
    assert mock.quantity == "magnitude"
    assert mock.m.mean() + 12 == pytest.approx(simulate(5000, 2).m.mean(), abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n is 0"),
        ({"n": 2.5}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"sample": "D"}, "no sample 'D'"),
        ({"truth": {"tau": 1}}, "no parameter 'tau'"),
        ({"truth": {"sigma_m": -0.1}}, "true sigma_m"),
        ({"truth": {"gamma": np.nan}}, "true gamma"),
        ({"m_err": [0.1, 0.2]}, "each of 10 galaxies"),
        ({"w_err": -0.1}, "w_err has"),
        ({"H0": 0}, "H0 is 0"),
        ({"cz_range": (9000, 4000)}, "cz_range"),
        ({"d": 3.0, "H0": 67}, "no redshifts"),
        ({"d": 3.0, "options": tfr.VelocityNoise()}, "no redshifts"),
        ({"selection": tfr.MassLimit([5.0, 6.0])}, "2 mass limits for 10"),
        ({"selection": tfr.MassLimit(15)}, "No galaxy can pass"),
        ({"selection": lambda m, w: 0 * m}, "No galaxy can pass"),
        ({"options": [tfr.Extinction(), tfr.CorrectedWidths()]}, "Extinction depends"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(tfr.InputError, match=message):
        simulate(**{"n": 10, **arguments})
