"""What `fit` promises around the sampler: priors, seeds, stopping, warnings and good manners."""

import io
import json
import random
import subprocess
import sys

import emcee
import numpy as np
import pytest

from tests.fitting.targets import Target, banana, quiet_fit
from tfrcore import Catalog, InputError, TfrWarning
from tfrcore.fitting import fit


def relation(gamma=10.5, beta=3.3):
    def function(g, b, s):
        return (
            -(((g - gamma) / 0.01) ** 2 + ((b - beta) / 0.05) ** 2 + ((s - 0.05) / 0.002) ** 2) / 2
        )

    target = Target(function, gamma=None, beta=None, sigma_w=None)
    target.bounds = None
    return target


@pytest.fixture(scope="module")
def result():
    return fit(relation(), 1, progress=False)


def test_defaults_are_the_papers_priors(result):
    assert result.bounds == {"gamma": (10, 11), "beta": (2.5, 4.5), "sigma_w": (0.001, 0.1)}


def test_the_chain_is_fifty_times_long_by_emcees_own_measure(result):
    assert result.converged is True
    assert len(result.chain) > 50 * emcee.autocorr.integrated_time(result.chain, tol=0).max()
    assert result.burn_in > 2 * result.autocorr.max()
    assert np.array_equal(result.log_prob[-1], relation()(result.chain[-1]))


def test_reports_agree_with_the_samples(result):
    lower, median, upper = np.percentile(result.samples[:, 1], [16, 50, 84])
    report = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    expected = {"median": median, "lower": lower, "upper": upper}
    assert report["parameters"]["beta"] == pytest.approx(expected, rel=1e-14)
    assert result.interval("beta", 0.95) == pytest.approx((3.3 - 0.098, 3.3 + 0.098), abs=0.01)
    row = next(line for line in result.summary().splitlines() if line.startswith("beta"))
    assert list(map(float, row.split()[1:])) == pytest.approx([median, lower, upper], abs=1e-4)


def test_a_number_fixes_a_parameter():
    target = relation()
    result = quiet_fit(target, bounds={"beta": 3.25, "gamma": (10.4, 10.6)}, steps=30)
    assert result.names == ("gamma", "sigma_w")
    assert set(target.asked[:, 1]) == set(result["beta"]) == {3.25}
    assert list(result.median) == ["gamma", "beta", "sigma_w"]
    assert result.to_dict()["fixed"] == {"beta": 3.25}
    assert "fixed" in result.summary()


@pytest.mark.parametrize("steps", [1, 2, 45])
def test_the_step_limit_returns_unconverged_samples(steps):
    with pytest.warns(TfrWarning, match="not converged"):
        result = fit(relation(), 1, max_steps=steps, progress=False)
    assert result.chain.shape == (steps, 32, 3)
    assert result.converged is False
    assert result.median["gamma"] == pytest.approx(10.5, abs=0.01)
    assert "NOT converged" in result.summary()
    json.dumps(result.to_dict(), allow_nan=False)


def test_steps_fixes_the_length_beyond_convergence(result):
    longer = fit(relation(), 1, steps=len(result.chain) + 7, progress=False)
    assert np.array_equal(longer.chain[:-7], result.chain)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"beta": (2.5, 3.3)}, "beta is pressed against its upper bound 3.3"),
        ({"gamma": (10.6, 11)}, "gamma is pressed against its lower bound 10.6"),
    ],
)
def test_a_pressed_bound_is_named(bounds, message):
    with pytest.warns(TfrWarning, match=message) as caught:
        fit(relation(), 1, bounds=bounds, progress=False)
    assert len(caught) == 1


def test_a_bound_three_errors_away_is_not_pressed():
    assert fit(relation(), 1, bounds={"beta": (2.5, 3.45)}, progress=False).at_bounds == {}


def test_magnitudes_have_their_own_priors_and_report_m0():
    target = relation(gamma=-(-21.5 + 25) / 2.5)
    target.catalog = Catalog(m=[-5.4], w=[0.0], d=[4.0], quantity="magnitude")
    result = fit(target, 1, progress=False)
    expected = {"median": -21.5, "lower": -21.525, "upper": -21.475}
    assert result.to_dict()["parameters"]["M0"] == pytest.approx(expected, abs=0.004)
    assert "M0" in result.summary()


def test_each_seed_repeats_and_differs_from_the_others():
    seeds = [0, 2**32 - 1, 2**32, 2**63, np.uint64(2**63)]
    chains = [quiet_fit(banana(), seed, steps=12).chain.tobytes() for seed in seeds]
    assert len(set(chains)) == 4
    assert chains[3] == chains[4]


def test_a_drawn_seed_is_reported():
    first = quiet_fit(banana(), None, steps=3)
    assert np.array_equal(quiet_fit(banana(), first.seed, steps=3).chain, first.chain)


def test_global_random_state_is_neither_used_nor_changed():
    def state():
        return repr(np.random.get_state()), random.getstate()  # noqa: NPY002

    before = state()
    first = quiet_fit(banana(), steps=25)
    assert state() == before
    np.random.random()  # noqa: NPY002
    assert np.array_equal(quiet_fit(banana(), steps=25).chain, first.chain)


def test_a_batch_log_gets_few_plain_lines(capsys):
    fit(relation(), 1)
    out, err = capsys.readouterr()
    assert out == ""
    assert 1 <= len(err.splitlines()) <= 2
    assert "\r" not in err


def test_a_terminal_gets_a_bar(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    fit(relation(), 1)
    assert "\rSampling" in terminal.getvalue()


def test_the_bar_leaves_no_thread_and_no_start_method():
    code = """
import multiprocessing, threading
from tfrcore.fitting.progress import _bar
for report in _bar(0):
    report(1, 2)
assert multiprocessing.get_start_method(allow_none=True) is None
assert threading.active_count() == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_an_error_in_the_likelihood_passes_through_without_printing(capsys):
    def function(x):
        if len(target.calls) > 20:
            raise ZeroDivisionError
        return -(x**2)

    target = Target(function, x=(-9, 9))
    with pytest.raises(ZeroDivisionError):
        quiet_fit(target)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": {"gama": (1, 2)}}, "no parameter 'gama'"),
        ({"bounds": {"beta": (4, 3)}}, "low < high"),
        ({"bounds": {"beta": (3, np.inf)}}, "finite"),
        ({"bounds": {"beta": "wide"}}, "bounds of beta"),
        ({"bounds": {"beta": 0}}, "meaning"),
        ({"bounds": {"sigma_w": (-0.1, 0.1)}}, "meaning"),
        ({"bounds": {"gamma": 10, "beta": 3, "sigma_w": 0.1}}, "nothing to fit"),
        ({"bounds": [(10, 11)]}, "give a dict"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"steps": 0}, "steps is 0"),
        ({"walkers": 5}, "6 or more"),
        ({"checkpoint_every": np.nan}, "checkpoint_every"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit(relation(), **settings)


@pytest.mark.parametrize(
    ("like", "message"),
    [
        (np.sum, "not a likelihood"),
        (Target(lambda x: x, x=None), "no default prior for x"),
        (Target(lambda x: x * np.nan, beta=None), "is nan at"),
        (Target(lambda x: x - np.inf, beta=None), "-inf wherever"),
        (Target(lambda x: 0.0, beta=None), "batch"),
    ],
)
def test_bad_likelihoods_are_refused(like, message):
    with pytest.raises(InputError, match=message):
        fit(like, progress=False)
