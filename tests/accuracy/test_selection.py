"""Selections that need their own normalising integral."""

from functools import cache

import numpy as np
import pytest
from scipy.special import expit, log_ndtr, ndtr

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import LIMIT, assert_exact, draw, galaxies, typical

MASSES = [-3, 3, 5, LIMIT, 6, 6.6, 7, 8, 9, 12]
FUNCTIONS = {
    "logistic": lambda m, w: expit((m - LIMIT - 0.5 * w) / 0.1),
    "staircase": lambda m, w: 0.4 * (m >= LIMIT) + 0.6 * (m > 6.6) * (w < 0.2),
    "window": lambda m, w: (m >= LIMIT) * (m < 7) * (w > -0.8) * np.clip(1 - w, 0, 1),
}


def rising_limit(w):
    return 5.3 + 0.5 * w + 0.5 * np.maximum(w, 0)


def ln(chance):
    return np.log(np.maximum(chance, 1e-300)) - 1e300 * (chance == 0)


def parameters(like, point):
    if point == "typical":
        return typical(like.names)
    return draw(like.names, np.random.default_rng(point), least_scatter=0.03)


@cache
def function_case(model, name, point, effects=()):
    function, g = FUNCTIONS[name], galaxies([43] if tfr.Extinction() in effects else [8, 43, 96])
    if "errors" in effects:
        g["w_err" if model == "inverse" else "m_err"] = np.array([0.05, 0.2, 0.01])
    options = [option for option in effects if option != "errors"]
    like = tfr.Likelihood(tfr.Catalog(**g), model, function, options=options)
    p = parameters(like, point)
    if model == "inverse":
        return like, p, naive.inverse_selected(g, p, lambda k, w: ln(function(g["m"][k], w)))
    ln_p = naive.selected(g, p, lambda k, m: ln(function(m, g["w"][k])), MASSES)
    return like, p, ln_p + ln(function(g["m"], g["w"]))


@pytest.mark.parametrize("point", ["typical", 0, 1])
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("model", ["forward", "inverse"])
def test_a_function_of_the_users(model, name, point, backend):
    like, p, exact = function_case(model, name, point)
    assert_exact(like.replace(backend=backend), p, exact)


@pytest.mark.parametrize("effect", ["errors", tfr.Extinction(), tfr.Curvature()], ids=str)
@pytest.mark.parametrize("model", ["forward", "inverse"])
def test_a_function_with_other_options(model, effect, backend):
    like, p, exact = function_case(model, "logistic", "typical", (effect,))
    assert_exact(like.replace(backend=backend), p, exact)


@pytest.mark.parametrize("point", ["typical", 0, 1])
@pytest.mark.parametrize("width", [0.0, 0.05])
def test_a_function_that_is_a_limit_in_the_dual_model(width, point, backend):
    g = galaxies([8, 95, 96])

    def function(m, w):
        return ndtr((m - LIMIT) / width) if width else m >= LIMIT

    like = tfr.Likelihood(tfr.Catalog(**g), "dual", function, backend=backend)
    p = parameters(like, point)
    assert_exact(like, p, naive.conditional(g, p, LIMIT, width))


@pytest.mark.parametrize("model", ["forward", "dual"])
def test_a_limit_that_depends_on_width(model, backend):
    g = galaxies([8, 43, 96])
    like = tfr.Likelihood(tfr.Catalog(**g), model, tfr.MassLimit(rising_limit), backend=backend)
    p = typical(like.names)
    assert_exact(like, p, naive.conditional(g, p, rising_limit(g["w"])))


@cache
def width_limit_case(limit, width, point, options):
    g = galaxies([43] if tfr.Extinction() in options else [8, 43, 96])
    like = tfr.Likelihood(tfr.Catalog(**g), "inverse", tfr.MassLimit(limit, width), options=options)
    p = parameters(like, point)

    def ln_chance(k, w):
        margin = g["m"][k] - limit(w)
        return log_ndtr(margin / width) if width else ln(1.0 * (margin >= 0))

    return like, p, naive.inverse_selected(g, p, ln_chance)


def falling_limit(w):
    return 5.4 - 0.5 * w


@pytest.mark.parametrize("point", ["typical", 0])
@pytest.mark.parametrize(
    ("limit", "width", "options"),
    [
        (rising_limit, 0.0, ()),
        (rising_limit, 0.1, ()),
        (falling_limit, 0.0, ()),
        (rising_limit, 0.0, (tfr.Outliers(),)),
        (rising_limit, 0.0, (tfr.Extinction(),)),
    ],
)
def test_the_inverse_model_normalises_over_width(limit, width, options, point, backend):
    like, p, exact = width_limit_case(limit, width, point, options)
    assert_exact(like.replace(backend=backend), p, exact)


def alfalfa_limit(w):
    log_w = w + 2.5
    return np.log10(2.356e5 * 1.33) + np.where(log_w < 2.5, 0.5 * log_w - 1.14, log_w - 2.39)


@cache
def gas_case(model, degree, point, errors):
    g = galaxies([8] if model == "dual" else [8, 26, 43])
    m_gas = g["m"] - np.array([0.7, 0.02, 0.3])[: len(g["m"])]
    if errors:
        g["m_err"] = np.array([0.05, 0.7, 0.01])
    like = tfr.Likelihood(tfr.Catalog(**g, m_gas=m_gas), model, tfr.HIFluxLimit(degree=degree))
    p = parameters(like, point)
    if model == "inverse":
        kept = lambda k, w: ln(1.0 * (m_gas[k] >= alfalfa_limit(w)))  # noqa: E731
        return like, p, naive.inverse_selected(g, p, kept)

    def mean(mass):
        return sum(p[f"r_{power}"] * (mass - 10) ** power for power in range(degree + 1))

    def ln_chance(k, m):
        stars = np.maximum(10 ** (m - alfalfa_limit(g["w"][k])) - 1, 1e-300)
        return log_ndtr((np.log10(stars) - mean(m + g["d"][k])) / p["sigma_r"])

    r = np.log10(10 ** (g["m"] - m_gas) - 1)
    ln_r = naive.ln_normal(r - mean(g["m"] + g["d"]), p["sigma_r"])
    return like, p, ln_r + naive.selected(g, p, ln_chance, [4, 5.5, 6, 7, 8, 10, 14])


@pytest.mark.parametrize(
    "case",
    [
        ("dual", 1, "typical", False),
        ("inverse", 1, "typical", False),
        ("forward", 1, "typical", True),
        *(("forward", 1 + point % 2, point, False) for point in range(4)),
    ],
    ids=str,
)
def test_selection_on_hi_flux(case, backend):
    like, p, exact = gas_case(*case)
    assert_exact(like.replace(backend=backend), p, exact)
