import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tests.fitting.targets import Target, correlated_covariance, gaussian
from tfrcore import InputError
from tfrcore.fitting import maximize
from tfrcore.fitting.newton import _best_move


@pytest.mark.parametrize("ndim", [1, 6, 14])
def test_gaussian(ndim):
    mean, covariance = np.linspace(-3, 7, ndim), correlated_covariance(ndim)
    target = gaussian(mean, covariance)
    best = maximize(target, bounds=target.bounds)
    assert best.theta == pytest.approx(mean, abs=1e-6)
    assert best.covariance == pytest.approx(covariance, rel=1e-4)
    assert len(target.asked) < 1000


def test_jumps_of_a_thousandth_do_not_spoil_the_errors():
    covariance = correlated_covariance(6)
    smooth = gaussian(np.ones(6), covariance)
    rough = Target(lambda *p: smooth.function(*p) + 1e-3 * (p[0] > 1.01), **smooth.bounds)
    best = maximize(rough, bounds=rough.bounds)
    errors = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(best.theta - 1) < 0.05 * errors)
    assert list(best.errors.values()) == pytest.approx(errors, rel=0.03)


def test_mean_and_scatter_of_a_normal_sample():
    data = np.random.default_rng(1).normal(10.3, 0.07, 400)

    def function(mean, sigma):
        return -len(data) * (
            np.log(sigma) + (data.var() + (data.mean() - mean) ** 2) / sigma**2 / 2
        )

    best = maximize(Target(function, gamma=None, sigma_m=None))
    errors = {"gamma": data.std() / 400**0.5, "sigma_m": data.std() / 800**0.5}
    assert best.values == pytest.approx({"gamma": data.mean(), "sigma_m": data.std()}, abs=3e-5)
    assert best.errors == pytest.approx(errors, rel=0.01)
    assert best.log_likelihood == pytest.approx(function(data.mean(), data.std()), abs=1e-4)


def test_a_curved_valley_from_a_far_start():
    target = Target(
        lambda x, y: -100 * (100 * (y - x**2) ** 2 + (1 - x) ** 2), x=(-5, 5), y=(-5, 5)
    )
    best = maximize(target, bounds=target.bounds, start={"x": -1.2, "y": 1})
    assert target.asked[0] == pytest.approx([-1.2, 1])
    assert best.theta == pytest.approx([1, 1], abs=0.005)


def test_a_maximum_on_a_bound_is_the_conditional_one():
    target = gaussian(np.zeros(2), np.array([[1, 0.99], [0.99, 1]]))
    best = maximize(target, bounds={"p0": (2, 9), "p1": (-9, 9)})
    assert best.theta == pytest.approx([2, 1.98], abs=1e-4)
    assert best.at_bounds == {"p0": "lower"}
    assert target.asked[:, 0].min() >= 2


def test_the_best_move_within_bounds_is_scipys():
    random = np.random.default_rng(0)
    for ndim in [1, 3, 9] * 30:
        matrix, target = random.normal(size=(ndim + 2, ndim)), 3 * random.normal(size=ndim + 2)
        low = random.uniform(-1, 0.5, ndim)
        high = low + random.uniform(0.1, 2, ndim)
        expected = lsq_linear(matrix, target, (low, high), method="bvls", tol=1e-14).x
        found = _best_move(matrix.T @ target, matrix.T @ matrix, low, high)
        assert found == pytest.approx(expected, abs=1e-9)


def test_a_parameter_that_stops_mattering_on_a_bound():
    target = Target(
        lambda g, f, s: -(((g - 10.4) / 0.01) ** 2) / 2 - 900 * f * s,
        gamma=None,
        f_out=None,
        sigma_out=None,
    )
    best = maximize(target)
    assert best.values["f_out"] == 0
    assert best.values["gamma"] == pytest.approx(10.4, abs=1e-5)
    assert best.errors["gamma"] == pytest.approx(0.01, rel=1e-3)
    assert 0 < best.errors["sigma_out"] < 0.6


def test_fixed_parameters_are_reported_with_no_error():
    target = gaussian(np.zeros(2), np.array([[1, 0.6], [0.6, 1]]))
    best = maximize(target, bounds={"p0": 1, "p1": (-9, 9)})
    assert best.names == ("p1",)
    assert best.values == pytest.approx({"p0": 1, "p1": 0.6})
    assert best.errors == pytest.approx({"p0": 0, "p1": 0.8})


@pytest.mark.parametrize("start", [{"q": 1}, {"p0": np.nan}, [1.0]])
def test_a_bad_start_is_refused(start):
    target = gaussian(np.zeros(1), np.eye(1))
    with pytest.raises(InputError, match="start"):
        maximize(target, bounds=target.bounds, start=start)


@pytest.mark.parametrize(("scatter", "least_asked"), [(0.07, 0.02), (0.0, 0.001)])
def test_a_scatter_nears_its_bound_only_if_the_maximum_is_there(scatter, least_asked):
    def function(mean, sigma):
        variance = sigma**2 + 0.02**2
        return -200 * (np.log(variance) + (scatter**2 + 0.02**2 + (mean - 10.45) ** 2) / variance)

    target = Target(function, gamma=None, sigma_m=None)
    best = maximize(target)
    assert best.values["sigma_m"] == pytest.approx(max(scatter, 0.001), rel=1e-3)
    assert best.at_bounds == ({} if scatter else {"sigma_m": "lower"})
    assert target.asked[:, 1].min() >= least_asked
