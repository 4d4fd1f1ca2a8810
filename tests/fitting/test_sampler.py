"""The sampler against distributions known in closed form."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from tests.fitting.targets import (
    Target,
    banana,
    correlated_covariance,
    gaussian,
    hyperbola,
    quiet_fit,
)
from tfrcore.fitting.autocorrelation import autocorrelation_time
from tfrcore.fitting.driver import _settings
from tfrcore.fitting.prior import Posterior
from tfrcore.fitting.sampler import Sampler, new_chain

LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


def assert_uniform(result, ranks):
    """Exact CDF values of the samples must be uniform, within 4.5 errors of the chain's size."""
    effective = result.chain[result.burn_in :, :, 0].size / result.autocorr.max()
    assert effective >= 2000
    shares = (np.asarray(ranks)[:, None] < LEVELS).mean(axis=0)
    assert np.all(np.abs(shares - LEVELS) < 4.5 * np.sqrt(LEVELS * (1 - LEVELS) / effective))


@pytest.mark.parametrize("ndim", [1, 6, 14])
def test_gaussian(ndim):
    mean, covariance = np.linspace(-3, 7, ndim), correlated_covariance(ndim)
    target = gaussian(mean, covariance)
    result = quiet_fit(target)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (result.samples - mean).T)
    assert result.converged
    for column in white:
        assert_uniform(result, stats.norm.cdf(column))
    assert_uniform(result, stats.chi2.cdf((white**2).sum(axis=0), ndim))
    assert len(target.asked) < 8000


def test_truncated_gaussian_and_exponential():
    target = Target(
        lambda x, y, z: -(x**2) / 2 - 300 * y - (z - x) ** 2 * 50, x=(0.5, 9), y=(0, 1), z=(-9, 9)
    )
    result = quiet_fit(target)
    assert_uniform(result, stats.truncnorm.cdf(result["x"], 0.5, 9))
    assert_uniform(result, stats.expon.cdf(300 * result["y"]))
    assert_uniform(result, stats.norm.cdf(10 * (result["z"] - result["x"])))
    low, high = np.transpose(list(target.bounds.values()))
    assert np.all((target.asked >= low) & (target.asked <= high))


@pytest.mark.parametrize("method", ["direct", "grid"])  # on the grid, steps share a call
def test_curved(method):
    target = banana(bend=0.5)
    target.method = method
    result = quiet_fit(target)
    assert_uniform(result, stats.norm.cdf(result["x"]))
    assert_uniform(result, stats.norm.cdf(2 * (result["y"] - 0.5 * result["x"] ** 2)))


def test_a_thin_curved_ridge_costs_little_more_than_a_gaussian():
    target = hyperbola()
    result = quiet_fit(target)
    for normal in target.normals(*result.samples.T):
        assert_uniform(result, stats.norm.cdf(normal))
    assert len(target.asked) < 8000


def test_a_ridges_chart_is_undone_and_has_the_jacobian_of_its_differences():
    posterior = Posterior(hyperbola(), hyperbola().bounds)
    chain = new_chain(_settings(posterior, 1, None))
    Sampler(posterior, chain)
    ridge, unit = chain.ridge, np.random.default_rng(0).random((3, 50))
    straight, log_stretch = ridge.straighten(unit)
    assert ridge.bend(straight) == pytest.approx(unit)
    steps = 1e-7 * np.eye(3)[:, :, None]
    slopes = [(ridge.straighten(unit + h)[0] - ridge.straighten(unit - h)[0]) / 2e-7 for h in steps]
    assert np.linalg.slogdet(np.transpose(slopes))[1] == pytest.approx(log_stretch, abs=1e-5)


def test_scatters_have_flat_priors_though_they_are_proposed_as_variances():
    """Only the sum of the variances is known, so the angle around the arc is uniform."""
    target = Target(
        lambda a, b: -(((a**2 + b**2 - 0.04) / 0.002) ** 2) / 2, sigma_m=(0, 0.3), sigma_w=(0, 0.3)
    )
    result = quiet_fit(target)
    a, b = result.samples.T
    assert_uniform(result, np.arctan2(a, b) / (np.pi / 2))
    assert_uniform(result, stats.norm.cdf(a**2 + b**2, 0.04, 0.002))
    assert result.autocorr.max() < 10


def test_posterior_that_fills_the_prior():
    bounds = {"sigma_m": (0.001, 0.3), "sigma_w": (0.001, 0.1)} | dict.fromkeys("abcd", (-1, 1))
    result = quiet_fit(Target(lambda *columns: 0 * columns[0], **bounds))
    for name, (low, high) in bounds.items():
        assert_uniform(result, (result[name] - low) / (high - low))


def test_heavy_tails_that_no_polynomial_imitates():
    result = quiet_fit(
        Target(lambda x, y: -2 * np.log1p(x**2 / 3) - np.abs(y), x=(-99, 99), y=(-30, 50))
    )
    assert_uniform(result, stats.t.cdf(result["x"], 3))
    assert_uniform(result, stats.laplace.cdf(result["y"]))


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 21))]
)
def test_a_funnel(seed):
    """Like outliers that are not there: the broader they are, the fewer there can be."""

    def function(f, s, *others):
        mean = f * (s / 0.1) ** 2
        return -20 * mean - ((np.array(others) - mean) ** 2).sum(axis=0) / 2 / 0.05**2

    target = Target(function, f=(0, 0.5), s=(0.03, 0.6), **dict.fromkeys("abcd", (-9, 9)))
    result = quiet_fit(target, seed=seed)
    s = np.linspace(0.03, 0.6, 10_001)
    mass = integrate.cumulative_trapezoid(-np.expm1(-1000 * s**2) / s**2, s, initial=0)
    rate = 20 * (result["s"] / 0.1) ** 2
    assert_uniform(result, np.interp(result["s"], s, mass / mass[-1]))
    assert_uniform(result, stats.truncexpon.cdf(rate * result["f"], rate / 2))
    assert_uniform(result, stats.norm.cdf(result["a"], rate * result["f"] / 20, 0.05))
    assert len(target.asked) < 25_000


@pytest.mark.parametrize(("edge", "zero"), [(1, -np.inf), (-2.5, -1e300)])
def test_zero_density_inside_the_prior(edge, zero):
    target = Target(lambda x, y: np.where(x > edge, -(x**2 + y**2) / 2, zero), x=(-9, 9), y=(-9, 9))
    result = quiet_fit(target)
    assert_uniform(result, stats.truncnorm.cdf(result["x"], edge, 9))
    assert_uniform(result, stats.norm.cdf(result["y"]))


def test_a_walker_trapped_far_below_the_peak_is_freed_in_the_warmup():
    def function(x):
        return np.logaddexp(-((x / 1e-4) ** 2) / 2, -25 - (((x - 40) / 1e-3) ** 2) / 2)

    target = Target(function, x=(-50, 50))
    posterior = Posterior(target, target.bounds)
    chain = new_chain(_settings(posterior, 1, None))
    sampler = Sampler(posterior, chain)
    sampler.step()
    chain.positions[-1][0], chain.log_prob[-1][0] = 40.0, -25.0
    while not chain.warmup:
        sampler.step()
    assert chain.positions[1][0] == pytest.approx(40, abs=0.01)
    assert np.abs(chain.positions[-1]).max() < 1e-3


def autoregressive(time, steps):
    memory = (time - 1) / (time + 1)
    noise = np.random.default_rng(0).normal(size=(steps + 20 * time, 32, 1))
    return signal.lfilter([1], [1, -memory], noise, axis=0)[-steps:]


@pytest.mark.parametrize("time", [1, 5, 40])
def test_autocorrelation_time_of_an_autoregressive_series(time):
    assert autocorrelation_time(autoregressive(time, 5000)) == pytest.approx(time, rel=0.1)


def test_a_short_chain_does_not_look_mixed():
    assert autocorrelation_time(autoregressive(1000, 100)) > 50


def test_a_stuck_walker_gives_infinity_not_nan():
    chain = autoregressive(2, 500)
    chain[:, 3] = 0.1
    assert autocorrelation_time(chain) == np.inf
