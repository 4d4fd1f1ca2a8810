import numpy as np
import pytest

from tests.fitting.targets import Target
from tfrcore import Catalog, InputError
from tfrcore.fitting import Combined, fit, maximize


def sample(gamma, beta, error=0.01):
    return Target(
        lambda g, b: -((g - gamma) ** 2 + (b - beta) ** 2) / error**2 / 2, gamma=None, beta=None
    )


@pytest.fixture
def pair():
    return {"far": sample(10.4, 3.30), "near": sample(10.6, 3.35, error=0.02)}


def test_it_is_the_sum_over_samples(pair):
    both = Combined(pair, separate=("gamma",))
    assert both.names == ("gamma[far]", "beta", "gamma[near]")
    assert both([10.41, 3.31, 10.6]) == pytest.approx(-(1 + 1 + 0 + 4) / 2)
    assert both(np.array([[10.41, 3.31, 10.6], [10.4, 3.3, 10.6]])) == pytest.approx([-3, -3.125])


def test_shared_parameters_take_the_weighted_mean(pair):
    result = fit(Combined(pair, separate="gamma"), 1, progress=False)
    expected = {"gamma[far]": 10.4, "beta": (4 * 3.30 + 3.35) / 5, "gamma[near]": 10.6}
    assert result.median == pytest.approx(expected, abs=0.002)
    assert result["beta"].std() == pytest.approx(0.02 / 5**0.5, rel=0.06)
    assert result.bounds["gamma[near]"] == (10, 11)


def test_a_samples_own_bounds_beat_those_of_the_base_name(pair):
    bounds = {"gamma[near]": (10.7, 11), "gamma": (10.45, 10.5)}
    best = maximize(Combined(pair, separate=("gamma",)), bounds=bounds)
    assert best.theta == pytest.approx([10.45, 3.31, 10.7])


def test_one_sample_can_be_set_apart(pair):
    three = Combined(pair | {"other": sample(10.4, 3.3)}, separate=("gamma[near]",))
    assert three.names == ("gamma", "beta", "gamma[near]")


def test_bad_combinations_are_refused(pair):
    with pytest.raises(InputError, match="'sigma'"):
        Combined(pair, separate=("sigma",))
    with pytest.raises(InputError, match="dict"):
        Combined(list(pair.values()))
    with pytest.raises(InputError, match="2 values"):
        Combined(pair)([1, 2, 3])
    for like, quantity in zip(pair.values(), ("mass", "magnitude"), strict=True):
        like.catalog = Catalog(m=[5.0], w=[0.0], d=[4.0], quantity=quantity)
    with pytest.raises(InputError, match="one quantity"):
        Combined(pair)
