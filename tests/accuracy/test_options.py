"""Each option against a naive integral, alone and combined, and against the plain model."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.special import log_ndtr

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import LIMIT, assert_exact, draw, galaxies, typical
from tests.accuracy.quadrature import ln_integral
from tfrcore.model.parameters import MODELS

ROWS = [8, 43, 96]
DEGREES, WEIGHTS = [10, 30, 70, 85], [0, 1, 2, 0.5]
PRIORS = {
    "cut": (tfr.InclinationCut(45), (lambda a: np.sin(a) * 2**0.5, np.radians([45, 90]))),
    "table": (
        tfr.InclinationTable(DEGREES, WEIGHTS),
        (
            lambda a: np.interp(np.degrees(a), DEGREES, WEIGHTS) / np.radians(88.75),
            np.radians(DEGREES),
        ),
    ),
    "corrected": (tfr.CorrectedWidths(), None),
}
OPTIONS = {"dust": tfr.Extinction(), "curve": tfr.Curvature(), "outliers": tfr.Outliers()}
EFFECTS = [
    *("errors", "dust", "curve", "outliers", *PRIORS),
    *("errors outliers", "cut outliers", "errors dust table", "curve outliers errors"),
]
EFFECTS_ON_MASS = ["limits", "soft", "joint", "joint soft errors", "joint dust", "curve dust"]
CASES = [
    *itertools.product(MODELS, EFFECTS),
    *itertools.product(["forward", "dual"], EFFECTS_ON_MASS),
]


def with_errors(g, model):
    errors = {"m_err": np.array([0.01, 0.08, 0.6]), "w_err": np.array([0.2, 0.004, 0.03])}
    errors.pop({"forward": "w_err", "inverse": "m_err"}.get(model), None)
    return g | errors


pytestmark = pytest.mark.filterwarnings("ignore:With corrected widths")


@cache
def option_case(model, effects, point):
    effects = effects.split()
    g = with_errors(galaxies(ROWS), model) if "errors" in effects else galaxies(ROWS)
    limit = np.array([6.5, 5.0, 5.75]) if "limits" in effects else LIMIT
    width, joint = 0.1 * ("soft" in effects), "joint" in effects
    options, prior = [OPTIONS[name] for name in effects if name in OPTIONS], naive.ISOTROPIC
    for name in PRIORS.keys() & effects:
        option, prior = PRIORS[name]
        options.append(option)
    like = tfr.Likelihood(
        tfr.Catalog(**g), model, tfr.MassLimit(limit, width), options=options, joint=joint
    )
    p = typical(like.names)
    if point == "random":
        p = draw(like.names, np.random.default_rng(CASES.index((model, " ".join(effects)))), 0.02)
    if model != "inverse":
        return like, p, naive.conditional(g, p, limit, width, prior, joint)
    if "beta_2" in p:  # keep every mass within the parabola's range
        p["beta_2"] = np.clip(p["beta_2"], -0.8, 0.8)
    return like, p, naive.inverse(g, p, prior)


@pytest.mark.parametrize("point", ["typical", "random"])
@pytest.mark.parametrize(("model", "effects"), CASES)
def test_against_a_naive_integral(model, effects, point, backend):
    like, p, exact = option_case(model, effects, point)
    assert_exact(like.replace(backend=backend), p, exact)


def test_a_cubic_relation(backend):
    g = galaxies(ROWS)
    options = [tfr.Curvature(3)]
    like = tfr.Likelihood(
        tfr.Catalog(**g), "forward", tfr.MassLimit(LIMIT), options=options, backend=backend
    )
    p = typical(like.names, beta_3=2.0)
    assert_exact(like, p, naive.conditional(g, p, LIMIT))


def test_a_dusty_galaxy_below_the_whole_curve(backend):
    g = {"m": np.array([6.0]), "w": np.array([-0.55]), "d": np.array([2.0])}
    options = [tfr.Curvature(), tfr.Extinction()]
    like = tfr.Likelihood(
        tfr.Catalog(**g), "forward", tfr.MassLimit(LIMIT), options=options, backend=backend
    )
    p = typical(like.names, gamma=10.9, beta=2.5, sigma_m=0.1, beta_2=3.0, tau=0.3)
    assert_exact(like, p, naive.conditional(g, p, LIMIT))


def test_a_faint_wide_galaxy_that_only_the_falling_branch_explains(backend):
    g = {"m": np.array([6.0]), "w": np.array([0.4]), "d": np.array([3.5])}
    like = tfr.Likelihood(
        tfr.Catalog(**g), "forward", tfr.MassLimit(LIMIT), options=tfr.Curvature(), backend=backend
    )
    p = typical(like.names, beta=2.5, sigma_m=0.03, v_star=1.0, beta_2=-3.0)
    assert_exact(like, p, naive.conditional(g, p, LIMIT))


def test_a_mass_beyond_the_top_of_the_curve_is_impossible_for_the_inverse_model(backend):
    catalog = tfr.Catalog(m=[6.0, 7.5], w=[0.0, 0.3], d=[4.0, 4.5])
    like = tfr.Likelihood(catalog, "inverse", options=[tfr.Curvature()], backend=backend)
    ln_p = like.pointwise([10.5, 3.0, 0.05, -2.0])  # the curve tops out at 11.625
    assert np.isfinite(ln_p[0])
    assert ln_p[1] == -np.inf


@pytest.mark.parametrize("model", ["forward", "dual"])
def test_a_complete_sample(model, backend):
    g, p = galaxies(ROWS), typical(MODELS[model])
    like = tfr.Likelihood(tfr.Catalog(**g), model, backend=backend)
    assert_exact(like, p, naive.conditional(g, p, -50.0))


@pytest.mark.parametrize("fitted", [True, False])
def test_velocity_noise_against_the_integral_over_true_distance(fitted, backend):
    g, cz, n = galaxies([8, 43]), np.array([9000.0, 2500.0]), -0.5
    noise = tfr.VelocityNoise(None if fitted else 400, n=n, gaussian_in="d")
    catalog = tfr.Catalog(**g, cz=cz)
    like = tfr.Likelihood(catalog, "forward", tfr.MassLimit(LIMIT), options=noise, backend=backend)
    p = typical(like.names, sigma_cz=400)

    def over_distance(ln_g):
        def integrand(k, d):
            ln_joint = naive.ln_population(
                lambda j, mass: ln_g(k[j], mass - d[j]), g["w"][k], 0.0 * k, p, naive.ISOTROPIC
            )
            sigma_d = 2 / np.log(10) * 400 / cz[k]
            return ln_joint + (3 + n) * np.log(10) * d / 2 + naive.ln_normal(g["d"][k] - d, sigma_d)

        return ln_integral(integrand, 2, [2, 4, 6])

    top = over_distance(lambda k, m: naive.ln_normal(g["m"][k] - m, p["sigma_m"]))
    bottom = over_distance(lambda k, m: log_ndtr((m - LIMIT) / p["sigma_m"]))
    assert_exact(like, p, top - bottom)


SWITCHED_OFF = {
    "errors": ({}, {}),
    "limits": ({"selection": tfr.MassLimit(np.full(100, LIMIT))}, {}),
    "limit of width": ({"selection": tfr.MassLimit(lambda w: LIMIT)}, {}),
    "function": ({"selection": lambda m, w: m >= LIMIT}, {}),
    "noise": ({"options": tfr.VelocityNoise()}, {"sigma_cz": 0}),
    "dust": ({"options": tfr.Extinction()}, {"tau": 0}),
    "curve": ({"options": tfr.Curvature(4)}, {"beta_2": 0}),
    "cut": ({"options": tfr.InclinationCut(1e-4)}, {}),
    "no outliers": ({"options": tfr.Outliers()}, {"f_out": 0}),
    "narrow outliers": ({"options": tfr.Outliers()}, {"sigma_out": 0}),
}


@pytest.mark.parametrize(
    ("model", "effect"),
    [case for case in itertools.product(MODELS, SWITCHED_OFF) if case != ("inverse", "noise")],
)
@pytest.mark.filterwarnings("ignore:A velocity noise of")
def test_an_option_switched_off_gives_the_plain_model(model, effect, backend):
    arguments, off = SWITCHED_OFF[effect]
    g = galaxies(slice(None) if effect == "limits" else slice(90, 100))
    plain = tfr.Likelihood(tfr.Catalog(**g), model, tfr.MassLimit(LIMIT), backend=backend)
    if effect == "errors":
        arguments = {"catalog": tfr.Catalog(**g, m_err=0 * g["m"], w_err=0 * g["m"])}
    like = plain.replace(**arguments)
    p = typical(like.names, **off) | ({"beta_3": 0, "beta_4": 0} if effect == "curve" else {})
    assert_exact(like, p, plain.pointwise([p[name] for name in plain.names]))


@pytest.mark.parametrize("model", MODELS)
def test_outlier_probabilities_follow_from_bayes_rule(model, backend):
    g = galaxies([8, 43, 96])
    like = tfr.Likelihood(tfr.Catalog(**g), model, options=tfr.Outliers(), backend=backend)
    p = typical(like.names)

    def ln_density(q):
        if model == "inverse":
            return naive.inverse(g, q)
        return naive.ln_t(g["m"] + g["d"], np.arange(3), g, q)

    broad = p | {"f_out": 0, "sigma_w": np.hypot(p.get("sigma_w", 0), p["sigma_out"])}
    expected = p["f_out"] * np.exp(ln_density(broad) - ln_density(p))
    assert like.outlier_probability(list(p.values())) == pytest.approx(expected, rel=2e-6)
    assert expected[0] < 0.1 < 0.99 < expected[2]
