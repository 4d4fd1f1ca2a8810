from functools import cache

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import (
    LIMIT,
    ORDINARY,
    OUTLIERS,
    REFERENCE,
    allowance,
    assert_exact,
    draw,
    galaxies,
    typical,
)
from tfrcore.model.parameters import MODELS


def likelihood(g, model, backend, **arguments):
    return tfr.Likelihood(
        tfr.Catalog(**g), model, tfr.MassLimit(LIMIT), backend=backend, **arguments
    )


def named(case):
    return dict(zip(MODELS[case["model"]], case["theta"], strict=True))


def naive_ln_p(g, model, p):
    return naive.inverse(g, p) if model == "inverse" else naive.conditional(g, p, LIMIT)


each_reference = pytest.mark.parametrize(
    "case", REFERENCE["cases"], ids=lambda case: f"{case['model']}{case['theta']}"
)


@each_reference
def test_the_reference_values(case, backend):
    like = likelihood(galaxies(), case["model"], backend)
    assert_exact(like, named(case), np.array(case["pointwise"]))


@each_reference
def test_the_naive_quadrature_gives_the_reference_values_too(case):
    exact = np.array(case["pointwise"])[[0, 95]]
    error = naive_ln_p(galaxies([0, 95]), case["model"], named(case)) - exact
    np.testing.assert_array_less(np.abs(error), allowance(exact) / 30)


@cache
def random_case(model, seed):
    rng = np.random.default_rng(seed)
    g, p = galaxies([rng.integers(94), rng.choice(OUTLIERS), 99]), draw(MODELS[model], rng)
    g["w"][-1], g["m"][-1] = rng.uniform(-1.6, 0.7), LIMIT + rng.exponential(0.5)
    return g, p, naive_ln_p(g, model, p)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("model", MODELS)
def test_anywhere_in_the_prior_box(model, seed, backend):
    g, p, exact = random_case(model, seed)
    assert_exact(likelihood(g, model, backend), p, exact)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("model", MODELS)
def test_densities_integrate_to_one(model, seed, backend):
    rng = np.random.default_rng(seed)
    p = draw(MODELS[model], rng, least_scatter=0.02)
    low, high = (-5.0, 1.4) if model == "inverse" else (LIMIT, LIMIT + 5.5)
    edges = low + (high - low) * np.append(0, np.geomspace(1e-6, 0.01, 20))
    edges = np.append(edges, np.linspace(edges[-1], high, 150)[1:])
    nodes, weights = leggauss(8)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + nodes)).ravel()
    g = {"m": 6.0 + 0 * x, "w": rng.uniform(-0.6, 0.1) + 0 * x, "d": rng.uniform(3.6, 4.6) + 0 * x}
    g["w" if model == "inverse" else "m"] = x
    density = np.exp(likelihood(g, model, backend).pointwise(list(p.values())))
    assert density @ (half * weights).ravel() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_dual_model_tends_to_the_forward_one(seed, backend):
    p = draw(MODELS["forward"], np.random.default_rng(seed), least_scatter=0.02)
    g = galaxies(ORDINARY + OUTLIERS)
    forward, dual = naive.conditional(g, p, LIMIT), likelihood(g, "dual", backend)
    for sigma_w in 1e-6, 0.0:
        assert_exact(dual, p | {"sigma_w": sigma_w}, forward)
    coarse, fine = (
        np.abs(dual.pointwise([(p | {"sigma_w": s})[name] for name in dual.names]) - forward).max()
        for s in (2e-4, 1e-4)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)


@cache
def appendix_b_case(seed):
    p = draw(MODELS["dual"], np.random.default_rng(100 + seed))
    return p, naive.appendix_b(galaxies([8, 96]), p, LIMIT)


@pytest.mark.parametrize("seed", range(4))
def test_appendix_b_agrees(seed, backend):
    assert_exact(likelihood(galaxies([8, 96]), "dual", backend), *appendix_b_case(seed))


def test_no_scatter_in_mass(backend):
    g, p = galaxies([8, 26]), typical(MODELS["dual"])
    exact = naive.conditional(g, p | {"sigma_m": 1e-6}, LIMIT)
    assert_exact(likelihood(g, "dual", backend), p | {"sigma_m": 0.0}, exact)
