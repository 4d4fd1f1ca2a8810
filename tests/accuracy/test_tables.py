"""Denominators from tables, against the adaptive panels that the other tests verify."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import beta as beta_function
from scipy.special import expit

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import LIMIT, allowance, assert_exact, draw, galaxies, typical
from tests.accuracy.test_selection import FUNCTIONS, falling_limit, rising_limit
from tfrcore.likelihood import integrator
from tfrcore.likelihood.quadrature import density, normaliser
from tfrkernels.numpy import NumpyBackend

pytestmark = pytest.mark.filterwarnings("ignore:.* leaves out", "ignore:._err is above")

DUST, OUTLIERS, RATIOS = tfr.Extinction(), tfr.Outliers(), tfr.AxisRatios()
CASES = {
    "dust": ("dual", tfr.MassLimit(LIMIT), [DUST]),
    "complete": ("forward", None, [DUST, tfr.InclinationCut(30)]),
    "function": ("dual", FUNCTIONS["staircase"], [OUTLIERS]),
    "survey": ("dual", tfr.HIFluxLimit(degree=2), [OUTLIERS, tfr.VelocityNoise(), DUST]),
    "coupled": ("dual", tfr.HIFluxLimit(coupled=True), [OUTLIERS, RATIOS]),
    "dusty ratios": ("forward", tfr.MassLimit(LIMIT, 0.1), [DUST, RATIOS]),
    "curve": ("dual", tfr.HIFluxLimit(), [tfr.Curvature(), RATIOS, tfr.Covariate("d")]),
    "dusty curve": ("forward", tfr.MassLimit(LIMIT), [tfr.Curvature(), DUST, OUTLIERS]),
    "inverse": ("inverse", tfr.MassLimit(falling_limit), [OUTLIERS]),
    "dusty inverse": ("inverse", tfr.MassLimit(rising_limit), [DUST]),
}


@cache
def survey():
    """Galaxies whose errors have long tails, and of which a few are absurd."""
    rng, n = np.random.default_rng(0), 250
    errors = {"m_err": rng.lognormal(-3.3, 0.6, n), "w_err": rng.lognormal(-3.8, 1.0, n)}
    catalog = tfr.simulate(n, seed=1, selection=tfr.HIFluxLimit(), **errors)
    errors["m_err"][0], errors["w_err"][1] = 27.0, 1.1
    ratio = np.hypot(0.2, 0.98 * np.cos(np.radians(catalog.extra["inclination"])))
    return replace(
        catalog, **errors, axis_ratio=np.where(rng.random(n) < 0.1, np.nan, ratio.clip(0, 1))
    )


def likelihood(name, backend="numba"):
    model, selection, options = CASES[name]
    kept = np.ones(len(survey()), bool)
    if selection:
        kept = selection.keeps(survey()) if hasattr(selection, "keeps") else survey().m >= LIMIT
    return tfr.Likelihood(survey()[kept], model, selection, options=options, backend=backend)


@pytest.fixture(autouse=True)
def without_factors(monkeypatch):
    monkeypatch.setattr(integrator, "serves_each", lambda relation, chance: False)


@pytest.fixture
def by_panels(sizes_of_calls):
    """How many galaxies each call of the adaptive panels was given."""
    return sizes_of_calls(normaliser, "by_panels", lambda density, places, *rest: places.shape[1])


def assert_agrees_with_panels(like, theta, *further):
    ln_p, catalog = like.pointwise(theta), like.catalog
    assert np.isfinite(ln_p).all()
    rows = [0, 1, 2, 3, catalog.w.argmin(), catalog.w.argmax(), catalog.w_err.argsort()[-4]]
    rows += further
    exact = like.replace(catalog=catalog[rows], backend="numba").pointwise(theta)
    np.testing.assert_array_less(np.abs(ln_p[rows] - exact), allowance(exact))


@pytest.mark.parametrize("name", CASES)
def test_near_the_truth_one_table_serves_nearly_all(name, backend, by_panels, monkeypatch):
    if name == "dusty ratios":  # whose layers pay only for thousands of galaxies
        monkeypatch.setattr(normaliser, "_ENTRIES_A_GALAXY", 20_000)
    like = likelihood(name, backend)
    assert_agrees_with_panels(like, list(typical(like.names).values()))
    assert sum(by_panels[:-1]) < 0.05 * len(like.catalog)


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
@pytest.mark.parametrize("name", [name for name in CASES if "curve" not in name])
def test_anywhere_in_the_prior_box(name, seed):
    like = likelihood(name)
    assert_agrees_with_panels(like, list(draw(like.names, np.random.default_rng(seed)).values()))


def test_a_folded_contour_far_down_the_cutoff():
    theta = [10.92, 2.66, 0.103, 0.03, -1, 0, 2, -1, 0.69, 3.48, 0.017, 0.57, 0.25, 0.069, 0.36]
    assert_agrees_with_panels(likelihood("coupled"), theta, 22, 90, 130)


@pytest.mark.parametrize("factors", [False, True])
@pytest.mark.parametrize(("r_1", "sigma_r", "r_res"), [(-1, 0.21, 0.23), (-0.84, 0.26, 0.3)])
def test_the_bend_where_a_coupled_contour_levels_off(factors, r_1, sigma_r, r_res, monkeypatch):
    monkeypatch.setattr(integrator, "serves_each", lambda relation, chance: factors)
    flux = tfr.HIFluxLimit(coupled=True)
    mock = tfr.simulate(120, seed=3, selection=flux, m_err=0.4, w_err=0.02)
    theta = [10.24, 3.45, 0.177, 0.034, 0.47, -1.14, 0.31, r_1, sigma_r, r_res]
    assert_agrees_with_panels(tfr.Likelihood(mock, "dual", flux), theta, *range(48, 58))


@pytest.mark.parametrize(
    "theta",
    [
        [10.259, 3.078, 0.08, 0.028, 0.499, -1.11, 0.306, 1.948, 0.73, -1.0, 0.225, 4.0],
        [10.262, 3.49, 0.223, 0.028, 0.523, -1.601, 0.796, 0.462, 0.65, -0.965, 0.446, 0.94],
    ],
)
def test_the_tight_folds_of_a_cubic_contour(theta):
    like = tfr.Likelihood(survey()[2:], "dual", tfr.HIFluxLimit(degree=3, coupled=True))
    assert_agrees_with_panels(like, theta, *range(4, 16))


@pytest.mark.filterwarnings("ignore::tfrcore.errors.TfrWarning")
def test_a_limit_far_beyond_the_table_costs_no_memory():
    catalog = survey()[survey().m >= LIMIT]
    catalog = replace(catalog, extra={"x": 1.0 * (np.arange(len(catalog)) == 5)})
    like = tfr.Likelihood(catalog, "dual", tfr.MassLimit(LIMIT), options=[DUST, tfr.Covariate("x")])
    near, far = (like.pointwise(list(typical(like.names, c_x=c).values())) for c in (0, -30))
    np.testing.assert_allclose(np.delete(far, 5), np.delete(near, 5), atol=1e-6)
    assert not np.isnan(like(list(typical(like.names, c_x=-9e5).values())))


def test_a_chance_that_is_nowhere_within_the_table():
    like = tfr.Likelihood(survey(), "dual", tfr.HIFluxLimit())
    assert_agrees_with_panels(
        like, list(typical(like.names, r_0=2, r_1=1.5, sigma_r=0.05).values())
    )


def test_errors_that_differ_only_by_round_off():
    flux = np.random.default_rng(0).lognormal(size=len(survey()))
    nearly, equal = (
        tfr.Likelihood(replace(survey(), m_err=m_err), "dual", tfr.HIFluxLimit(coupled=True))
        for m_err in (np.log10(1.2 * flux) - np.log10(flux), np.full(len(flux), np.log10(1.2)))
    )
    for sigma_m in np.linspace(0.1, 0.2, 8):
        theta = list(typical(equal.names, sigma_m=sigma_m).values())
        np.testing.assert_allclose(nearly.pointwise(theta), equal.pointwise(theta), atol=1e-6)


def test_far_outside_the_prior_box_nothing_fills_the_memory_or_hangs():
    like = likelihood("dust")
    sharp, broad = (typical(like.names, gamma=3, sigma_m=s, sigma_w=s) for s in (1e-7, 9e5))
    assert_agrees_with_panels(like, list(sharp.values()))
    with pytest.warns(tfr.TfrWarning):
        assert like(list(broad.values())) == -np.inf


def test_a_sum_that_was_cut_short_is_not_taken_for_a_negligible_one(monkeypatch):
    like = likelihood("inverse").replace(catalog=survey()[[3]])
    theta = [10.68, 2.9, 0.001, 0.5, 0.39]
    exact = like.pointwise(theta)
    monkeypatch.setattr(density, "_extremes", lambda residual, _: np.abs(residual).argmin()[None])
    np.testing.assert_array_less(np.abs(like.pointwise(theta) - exact), allowance(exact))


@pytest.mark.parametrize("flaw", [0.0, 0.5])
def test_a_function_is_interpolated_in_width_only_if_it_is_smooth(flaw, monkeypatch):
    def chance(m, w):
        return expit((m - 5.8 - w / 2) / 0.05) * (1 - flaw * (np.abs(w + 0.1) < 0.005))

    like = tfr.Likelihood(tfr.simulate(2500, seed=1, selection=chance), "dual", chance)
    theta, sizes, original = [10.5, 3.33, 0.15, 0.045, 0.3, -1.27], [], normaliser.sampled_shapes

    def counted(kernels, chance, *arguments):
        sizes.append(len(np.unique(chance.keys)))
        return original(kernels, chance, *arguments)

    monkeypatch.setattr(normaliser, "sampled_shapes", counted)
    total = like(theta)
    assert (max(sizes) == 2500) == bool(flaw)
    ln_p = like.pointwise(theta)
    assert abs(total - ln_p.sum()) < allowance(ln_p).sum()


@pytest.mark.parametrize("sigma_w", [0.001, 0.1])
def test_dust_with_next_to_no_scatter_in_mass(sigma_w):
    g = galaxies([8, 96])
    like = tfr.Likelihood(tfr.Catalog(**g), "dual", tfr.MassLimit(LIMIT), options=DUST)
    p = typical(like.names, sigma_m=0.001, sigma_w=sigma_w)
    assert_exact(like, p, naive.conditional(g, p, LIMIT))


@pytest.mark.parametrize("w_err", [3.0, 9.0])
def test_an_absurd_error_in_width_that_draws_on_the_faint_end(w_err):
    """Over so broad a Gaussian, phi is its power law alone, and an inclination only scales it."""
    g = galaxies([8]) | {"w_err": np.array([w_err])}
    like = tfr.Likelihood(tfr.Catalog(**g), "dual", options=[DUST])
    p = typical(like.names, tau=0.0, alpha=-1.3)
    vector = like._connect().parts.vector(p)
    anchored = like._model.selection_on_mass.anchored(vector.galaxies)
    tilt = (p["alpha"] + 1) * p["beta"] * np.log(10)
    by_inclination = beta_function(0.5, 1 - tilt / (2 * np.log(10))) / 2
    exact = tilt * g["w"] + tilt**2 * (w_err**2 + p["sigma_w"] ** 2) / 2 + np.log(by_inclination)
    assert like._connect().parts.integrator.ln_above(anchored, vector) == pytest.approx(exact)


def test_a_function_hundreds_of_scatters_from_the_relation():
    g = galaxies([8, 95, 96, 97])
    like = tfr.Likelihood(tfr.Catalog(**g), "dual", lambda m, w: m >= LIMIT)
    p = typical(like.names, sigma_m=0.001, sigma_w=0.001, gamma=10.0, v_star=-1.0)
    assert_exact(like, p, naive.conditional(g, p, LIMIT))


@pytest.mark.parametrize("name", ["function", "coupled"])
def test_threads_and_history_change_no_bit(name):
    like = likelihood(name).replace(threads=1)
    theta = np.array(list(typical(like.names).values())) * [[1.0], [1.02], [0.99]]
    assert like.replace(threads=3)(theta[::-1]).tolist() == like(theta)[::-1].tolist()


def test_a_backend_with_only_the_three_methods_runs_every_option(monkeypatch):
    class Three:
        log_integrals, totals = NumpyBackend.log_integrals, NumpyBackend.totals
        grid_totals = NumpyBackend.grid_totals

    monkeypatch.setattr(tfr.backends, "_registry", dict(tfr.backends._registry))
    tfr.register_backend("three", lambda threads, device: Three())
    like = likelihood("survey")
    theta = list(typical(like.names).values())
    assert like.replace(backend="three")(theta) == like(theta)


@pytest.mark.parametrize("rows", [slice(None), slice(3)])
def test_a_function_whose_tail_is_round_off(rows):
    def noisy(m, w):
        return 0.5 + np.tanh((m - 5.8 - w / 2) / 0.1) / 2

    def smooth(m, w):
        return expit((m - 5.8 - w / 2) / 0.05)

    catalog = tfr.simulate(200, seed=1, selection=smooth)[rows]
    theta = [10.5, 3.33, 0.15, 0.045, 0.3, -1.27]
    exact = tfr.Likelihood(catalog, "dual", smooth).pointwise(theta)
    like = tfr.Likelihood(catalog, "dual", noisy)
    np.testing.assert_array_less(np.abs(like.pointwise(theta) - exact), allowance(exact))
    # Far down the cutoff the round-off is all that there is, and no split resolves it.
    assert np.isfinite(like.replace(catalog=catalog[:3])([10.0, 2.5, 0.02, 0.01, -1.0, -1.27]))
