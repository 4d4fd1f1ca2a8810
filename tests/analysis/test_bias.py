import numpy as np
import pytest
from scipy import stats

import tfrcore as tfr
from tests.simulation.naive import from_table
from tfrcore.analysis import Schechter, eddington_bias, empirical_bias, hubble_bias, malmquist_bias

GRID = np.linspace(8, 12.5, 4000)
MASS_FUNCTION = 10 ** (-0.27 * (GRID - 10.8)) * np.exp(-(10 ** (GRID - 10.8)))


def assert_mean(draws, expected, allowance=0.0):
    error = stats.sem(draws)
    assert abs(draws.mean() - expected) < 4 * error + allowance
    assert abs(expected) > 8 * error  # so that a missing or reversed bias would show


@pytest.mark.parametrize("limit", [9.7, 10.0, 10.4])
def test_malmquist_bias_matches_monte_carlo(limit):
    measured = np.random.default_rng(1).normal(10, 0.2, 200_000)
    assert_mean(10 - measured[measured > limit], malmquist_bias(10, limit, 0.2))


def test_malmquist_bias_is_stable_in_both_tails():
    depth = np.array([50, 1e3, 1e8])
    mills_series = depth + 1 / depth - 2 / depth**3 + 10 / depth**5
    np.testing.assert_allclose(malmquist_bias(0, 0.1 * depth, 0.1), -0.1 * mills_series, rtol=1e-11)
    assert malmquist_bias(3, 0, 0.1) == pytest.approx(-0.1 * stats.norm.pdf(30), rel=1e-11, abs=0)
    np.testing.assert_array_equal(malmquist_bias([1e3, np.inf], 0, 0.1), 0)


def test_malmquist_bias_without_scatter():
    np.testing.assert_array_equal(malmquist_bias([9, 11], 10, 0), [-1, 0])


@pytest.mark.parametrize("direction", ["forward", "inverse"])
@pytest.mark.parametrize("mass", [9.5, 10.9])
def test_eddington_bias_matches_monte_carlo(direction, mass):
    rng = np.random.default_rng(1)
    masses = from_table(rng, GRID, MASS_FUNCTION, 1_000_000)
    scattered = masses + rng.normal(0, 0.1, len(masses))
    near = np.abs(scattered - mass) < 0.1
    true, measured = masses[near], scattered[near]

    def exact(y):  # the density of the measured masses, by quadrature
        grid = np.linspace(y.min() - 1e-3, y.max() + 1e-3, 100)
        return np.interp(y, grid, stats.norm.pdf(grid[:, None], GRID, 0.1) @ MASS_FUNCTION)

    if direction == "inverse":
        value, sigma, offset = measured, 0.1, (measured - true) / 3.33
        schechter, density = Schechter(10.8, -1.27), exact
    else:
        value, sigma, offset = (measured - 10.5) / 3.33, 0.1 / 3.33, measured - true
        schechter, density = Schechter(0.3, -1.27, 3.33), lambda v: exact(10.5 + 3.33 * v)
    biases = [
        eddington_bias(value, sigma, distribution, beta=3.33, direction=direction).mean()
        for distribution in (density, schechter)
    ]
    assert_mean(offset, biases[0])
    # Scatter bends a Schechter function's log slope by a part in (sigma ln 10)^2 (10^x - 1/2).
    assert_mean(offset, biases[1], allowance=0.06 * abs(biases[1]))


def test_eddington_bias_of_uniform_counts_is_the_classic_value():
    bias = eddington_bias(15.0, 0.2, lambda magnitude: 10 ** (0.6 * magnitude))
    assert bias == pytest.approx(-0.6 * np.log(10) * 0.2**2)


def test_empirical_power_laws():
    assert empirical_bias("forward", 0.05) == pytest.approx((-0.058, -0.246))
    assert empirical_bias("inverse", 0.3) == pytest.approx((0.060 * 2**1.8, 0.237 * 2**1.8))


def test_hubble_bias():
    assert hubble_bias(0.06) == pytest.approx(4.84, abs=0.005)
    assert hubble_bias(2 * np.log10(74 / 67), H0=67, linear=False) == pytest.approx(7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: malmquist_bias(10, 9, -0.1), "scatter is negative"),
        (lambda: empirical_bias("dual", 0.1), "no direction 'dual'"),
        (lambda: eddington_bias(1, 0.1, np.exp, beta=0), "beta is 0"),
        (lambda: eddington_bias(1, 0.1, stats.norm.logpdf), "not its logarithm"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(tfr.InputError, match=message):
        call()
