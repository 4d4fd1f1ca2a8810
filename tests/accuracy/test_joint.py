"""The joint likelihood under selections that depend on width."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import allowance, assert_exact, galaxies, typical
from tests.accuracy.test_selection import FUNCTIONS, alfalfa_limit, rising_limit


@cache
def limit_case(options):
    g = galaxies([8, 43])
    limit = tfr.MassLimit(rising_limit)
    like = tfr.Likelihood(tfr.Catalog(**g), "forward", limit, options=options, joint=True)
    p = typical(like.names)

    def ln_kept(k, w, true):
        return log_ndtr((true - rising_limit(w) - g["d"][k]) / p["sigma_m"])

    return like, p, naive.joint(g, p, ln_kept, [-12, -4, -2, -1, -0.5, 0, 0.5, 1])


@pytest.mark.parametrize("options", [(), (tfr.Extinction(),)])
def test_a_limit_that_rises_with_width(options, backend):
    like, p, exact = limit_case(options)
    assert_exact(like.replace(backend=backend), p, exact)


def gauss(edges):
    x, weights = leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + half * (1 + x)).ravel(), (half * weights).ravel()


@pytest.mark.parametrize(
    "selection", [tfr.HIFluxLimit(), tfr.HIFluxLimit(coupled=True), FUNCTIONS["window"]]
)
def test_the_density_of_widths_integrates_to_one(selection):
    """The joint density over the conditional one is p(w | d)."""
    edges = [-0.8, -0.4, 0, 0.3, 0.6, 1 - 1e-9]
    w, weight = gauss(
        [-7, -4, -2.5, -1.7, -1.2, *edges] if selection is not FUNCTIONS["window"] else edges
    )
    one = np.ones(len(w))
    m_gas = alfalfa_limit(w) + 0.1 if isinstance(selection, tfr.HIFluxLimit) else 6 * one
    catalog = tfr.Catalog(m_gas + 0.3, w, 4.2 * one, 0.05 * one, 0.03 * one, m_gas=m_gas)
    like = tfr.Likelihood(catalog, "dual", selection, options=tfr.VelocityNoise(300))
    theta = list(typical(like.names).values())
    ln_p = like.replace(joint=True).pointwise(theta) - like.pointwise(theta)
    assert np.exp(ln_p) @ weight == pytest.approx(1, abs=1e-6)


def test_many_galaxies_get_the_values_that_few_do():
    selection = tfr.HIFluxLimit()
    catalog = tfr.simulate(600, seed=4, selection=selection)
    catalog = replace(catalog, w_err=np.random.default_rng(0).uniform(0, 0.03, 600))
    like = tfr.Likelihood(catalog, "dual", selection, joint=True)
    theta = list(typical(like.names).values())
    few = like.replace(catalog=catalog[:3]).pointwise(theta)
    np.testing.assert_array_less(np.abs(like.pointwise(theta)[:3] - few), allowance(few))


def test_a_selection_that_keeps_every_faint_galaxy_is_explained():
    like = tfr.Likelihood(tfr.Catalog(**galaxies([8])), "forward", lambda m, w: 0.5, joint=True)
    with pytest.warns(tfr.TfrWarning, match="endlessly many faint galaxies"):
        assert like(list(typical(like.names).values())) == -np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:._err is above")
def test_absurd_errors_draw_the_denominator_far_out():
    """A constant limit that is given as a function takes the general route."""
    catalog = tfr.Catalog(**galaxies([8, 43]), m_err=[27.0, 0.0], w_err=[0.0, 1.1])
    like = tfr.Likelihood(catalog, "dual", tfr.MassLimit(lambda w: 5.7), joint=True)
    p = typical(like.names)
    assert_exact(like, p, like.replace(selection=tfr.MassLimit(5.7)).pointwise(list(p.values())))
