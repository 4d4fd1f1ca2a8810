"""Each galaxy's denominator from two factors, against the tables that the other tests verify."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tfrcore as tfr
from tests.accuracy.contract import LIMIT, allowance, assert_reproducible, draw, typical
from tfrcore.likelihood import integrator
from tfrcore.likelihood.quadrature.factors import each, passing
from tfrcore.likelihood.quadrature.normaliser import Normaliser

pytestmark = pytest.mark.filterwarnings("ignore::tfrcore.errors.TfrWarning")

OUTLIERS, RATIOS, NOISE = tfr.Outliers(), tfr.AxisRatios(), tfr.VelocityNoise()
CASES = {
    "flow": (tfr.HIFluxLimit(), [NOISE, tfr.Flow(), tfr.InclinationCut(30), RATIOS]),
    "coupled": (tfr.HIFluxLimit(coupled=True), [OUTLIERS, NOISE, RATIOS]),
    "corrected": (tfr.HIFluxLimit(degree=0, coupled=True), [tfr.CorrectedWidths()]),
    "soft": (tfr.MassLimit(LIMIT, 0.1), [RATIOS]),
    "complete": (None, [RATIOS]),
}


@cache
def mock(name, n=500):
    """Return galaxies whose errors have long tails, of which a few are absurd."""
    selection, options = CASES[name]
    rng = np.random.default_rng(0)
    errors = {"m_err": rng.lognormal(-3.3, 0.6, n), "w_err": rng.lognormal(-3.8, 0.9, n)}
    selection = selection or tfr.MassLimit(LIMIT)
    catalog = tfr.simulate(n, seed=1, selection=selection, options=options, **errors)
    if name != "complete":  # whose lattice has no limit to end it
        errors["m_err"][:2], errors["w_err"][2:4] = (27.0, 3.0), (1.1, 9.0)
    if RATIOS in options:
        errors["axis_ratio"] = np.where(np.arange(n) % 9, catalog.axis_ratio, np.nan)
    return replace(catalog, **errors)


def likelihood(name, **arguments):
    selection, options = CASES[name]
    like = tfr.Likelihood(mock(name), "dual", selection, options=options, method="direct")
    return like.replace(**{"backend": "numba"} | arguments)


def assert_agrees_with_tables(like, values):
    ln_p = like.pointwise(list(values.values()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(integrator, "serves_each", lambda relation, chance: False)
        exact = like.replace(backend="numba").pointwise(list(values.values()))
    np.testing.assert_array_less(np.abs(ln_p - exact), allowance(exact))


@pytest.fixture
def left_over(sizes_of_calls):
    """How many galaxies each call of the tables and panels was given."""
    return sizes_of_calls(Normaliser, "__call__", lambda _, density, places, *rest: places.shape[1])


@pytest.mark.parametrize("name", CASES)
def test_near_the_truth_the_factors_serve_nearly_all(name, backend, left_over):
    like = likelihood(name, backend=backend)
    assert_agrees_with_tables(like, typical(like.names))
    assert sum(left_over[:-1]) < 0.03 * len(like.catalog)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CASES)
def test_on_the_way_to_the_edge_of_the_prior_box(name, seed):
    like = likelihood(name)
    near, far = typical(like.names), draw(like.names, np.random.default_rng(seed), 0.02)
    for share in 0.25, 0.5, 1.0:
        assert_agrees_with_tables(like, {k: near[k] + share * (far[k] - near[k]) for k in near})


@pytest.mark.parametrize(
    "changes",
    [{"sigma_m": 0.04}, {"sigma_m": 0.04, "sigma_w": 0.15}, {"f_q": 0.0}, {"sigma_q": 0.02}],
    ids=str,
)
def test_several_series_a_long_stride_and_sharp_evidence(changes):
    like = likelihood("coupled", catalog=mock("coupled", 900))
    assert_agrees_with_tables(like, typical(like.names, **changes))


def test_galaxies_that_share_a_limit_and_their_errors(left_over):
    catalog = tfr.simulate(300, seed=1, d=np.full(300, 4.0), options=[RATIOS])
    like = tfr.Likelihood(catalog, "dual", tfr.MassLimit(LIMIT), options=[RATIOS])
    assert_agrees_with_tables(like, typical(like.names))
    assert left_over == [300]


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (passing, "_STEP", 3.0),
        (each, "_DROPPED_TERM", 1e-3),
        (each, "lowest_width", lambda density, places: -0.05),
    ],
    ids=["a long step", "a short series", "a short lattice"],
)
def test_a_flawed_rule_is_noticed(monkeypatch, module, name, value):
    like = likelihood("coupled")
    monkeypatch.setattr(module, name, value)
    assert_agrees_with_tables(like, typical(like.names))
    monkeypatch.setattr(integrator, "TOLERANCE", 1e9)
    with pytest.raises(AssertionError):
        assert_agrees_with_tables(like, typical(like.names))


def test_threads_and_history_change_no_bit_and_row_order_only_round_off():
    assert_reproducible(likelihood("coupled", threads=1), (0.15, 0.1, 0.2), round_off=1e-6)


def test_a_total_of_thousands_takes_fewer_terms_but_keeps_the_contract():
    like = likelihood("coupled", catalog=mock("coupled", 2500))
    theta = list(typical(like.names).values())
    assert like(theta) == pytest.approx(like.pointwise(theta).sum(), abs=3e-7 * 2500)
