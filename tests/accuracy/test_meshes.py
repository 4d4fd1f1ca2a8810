"""Totals from a mesh, against the sums galaxy by galaxy that the other tests verify."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import expit

import tfrcore as tfr
from tests.accuracy.contract import LIMIT, assert_agrees, assert_reproducible, draw, typical
from tfrcore.likelihood import assembly
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.meshes import mesh, meshed
from tfrcore.likelihood.meshes.gauss import GaussRule
from tfrcore.likelihood.quadrature import density
from tfrcore.likelihood.quadrature.factors import passing

pytestmark = pytest.mark.filterwarnings("ignore::tfrcore.errors.TfrWarning")

DUST, OUTLIERS, NOISE = tfr.Extinction(), tfr.Outliers(), tfr.VelocityNoise(300)
CASES = {  # the model, the selection, the options, and whether there are errors
    "survey": ("dual", tfr.HIFluxLimit(), [OUTLIERS, NOISE], True),
    "coupled": ("dual", tfr.HIFluxLimit(coupled=True), [OUTLIERS, NOISE, DUST], True),
    "curve": ("dual", tfr.HIFluxLimit(), [tfr.Curvature(), tfr.InclinationCut(30)], True),
    "soft": ("dual", tfr.MassLimit(LIMIT, 0.1), [DUST], True),
    "complete": ("dual", None, [DUST, NOISE], False),
    "dust": ("dual", tfr.MassLimit(LIMIT), [DUST], False),
    "forward": ("forward", tfr.HIFluxLimit(), [], False),
    "function": ("dual", lambda m, w: expit((m - LIMIT - w / 2) / 0.05), [], False),
}


@cache
def mock(name, n=4000):
    """Return galaxies whose errors have long tails, and of which a few are absurd."""
    _, selection, options, has_errors = CASES[name]
    rng = np.random.default_rng(0)
    errors = {"m_err": rng.lognormal(-3.3, 0.6, n), "w_err": rng.lognormal(-3.8, 0.9, n)}
    errors = errors if has_errors else {}
    selection = selection or tfr.MassLimit(LIMIT)
    catalog = tfr.simulate(n, seed=1, selection=selection, options=options, **errors)
    if has_errors:
        errors["m_err"][:2], errors["w_err"][2] = (27.0, 3.0), 1.1
    return replace(catalog, **errors)


def likelihood(name, backend="numba", **arguments):
    model, selection, options, _ = CASES[name]
    like = tfr.Likelihood(mock(name), model, selection, options=options, backend=backend)
    assert like.method == "grid"
    return like.replace(**arguments)


@pytest.fixture
def tabled(sizes_of_calls):
    """How many galaxies each call of the tables and panels was given."""
    return sizes_of_calls(Integrator, "ln_above", lambda _, galaxies, vector: len(galaxies.w))


@pytest.mark.parametrize("name", CASES)
def test_near_the_truth_a_mesh_gives_the_total(name, backend, tabled):
    like = likelihood(name, backend)
    p = typical(like.names)
    tabled.clear()
    like(list(p.values()))
    assert sum(tabled) < (2000 if name in ("forward", "function") else 1)
    assert_agrees(like, p)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [name for name in CASES if name != "curve"])
def test_on_the_way_to_the_edge_of_the_prior_box(name, seed):
    like = likelihood(name)
    near, far = typical(like.names), draw(like.names, np.random.default_rng(seed), 0.02)
    for share in 0.2, 0.5, 1.0:
        assert_agrees(like, {key: near[key] + share * (far[key] - near[key]) for key in near})


@pytest.mark.parametrize("name", ["survey", "soft"])
def test_a_scatter_in_width_far_above_that_in_mass(name, tabled):
    like = likelihood(name)
    p = typical(like.names, sigma_m=0.04, sigma_w=0.1 if name == "survey" else 0.2)
    like(list(p.values()))
    assert sum(tabled) < 5
    assert_agrees(like, p)


@pytest.mark.slow
def test_an_absurd_error_whose_chance_ends_far_beyond_the_heaviest_disc():
    like = likelihood("survey")
    assert_agrees(like, typical(like.names, r_0=-2.0, r_1=0.6, sigma_r=0.2))
    assert_agrees(like, typical(like.names, r_0=2.0, r_1=1.3, sigma_r=0.2))


@pytest.mark.parametrize(
    "changes", [{"sigma_m": 0.0}, {"sigma_w": 0.0}, {"v_star": -1}, {"gamma": 7.0}], ids=str
)
def test_parameters_that_are_beyond_the_factors(changes):
    like = likelihood("dust")
    assert_agrees(like, typical(like.names, **changes))


def assert_saved_by(monkeypatch, module, allowed):
    """The survey's total keeps the contract, but not once a check allows any error."""
    like = likelihood("survey")
    assert_agrees(like, typical(like.names))
    monkeypatch.setattr(module, allowed, np.inf)
    with pytest.raises(AssertionError):
        assert_agrees(like, typical(like.names))


def test_a_mesh_that_is_too_coarse_is_noticed(monkeypatch):
    traits = [trait._replace(nodes=max(trait.nodes // 2, 3)) for trait in mesh._TRAITS]
    monkeypatch.setattr(mesh, "_TRAITS", traits)
    assert_saved_by(monkeypatch, meshed, "_ALLOWED_THE_MESH")


def test_a_rule_that_is_too_coarse_is_noticed(monkeypatch):
    monkeypatch.setattr(passing, "_STEP", 3.0)
    monkeypatch.setattr(meshed, "_ALLOWED_THE_MESH", np.inf)  # which would notice too
    assert_saved_by(monkeypatch, meshed, "_ALLOWED_THE_RULES")


def test_a_step_in_inclination_that_is_too_long_is_noticed(monkeypatch):
    monkeypatch.setattr(density, "aliased_step", lambda depth: 2.5)
    assert_saved_by(monkeypatch, assembly, "_ALLOWED_A_NUMERATOR")


def test_errors_of_a_few_values_need_a_node_each(tabled):
    m_err, w_err = np.resize([0.0, 0.1], 4000), np.resize([0.0, 0.02, 0.05], 4000)
    like = likelihood("survey", catalog=replace(mock("survey"), m_err=m_err, w_err=w_err))
    like(list(typical(like.names).values()))
    assert not tabled
    assert_agrees(like, typical(like.names))


@pytest.mark.parametrize("column", ["d", "w"])
def test_one_axis_alone_stays_short(column):
    same = {"d": np.full(1500, 4.0)} if column == "d" else {}
    catalog = tfr.simulate(1500, seed=1, selection=tfr.MassLimit(LIMIT), options=[DUST], **same)
    like = likelihood("dust", catalog=replace(catalog, **same or {"w": np.zeros(1500)}))
    meshes = mesh.Sample(
        like._connect().parts.vector(typical(like.names)).galaxies._replace(mass=catalog.d), 0
    ).meshes()
    assert meshes[-1].size < 300
    assert_agrees(like, typical(like.names))
    assert_agrees(like, typical(like.names, sigma_m=0.03, sigma_w=0.01))


@pytest.mark.parametrize("count", [1, 2, 30])
def test_the_grid_can_be_asked_of_any_few_galaxies(count):
    like = likelihood("survey", catalog=mock("survey")[:count], method="grid")
    assert_agrees(like, typical(like.names))


def test_threads_and_history_change_no_bit_and_row_order_only_round_off():
    assert_reproducible(likelihood("survey", threads=1), (0.15, 0.05, 0.2), round_off=1e-5)


def test_the_gradient_is_that_of_the_direct_sum():
    like = likelihood("survey")
    theta = list(typical(like.names).values())
    assert like.gradient(theta) == pytest.approx(
        like.replace(method="direct").gradient(theta), abs=0.1
    )


def test_a_gauss_rule_sums_polynomials_and_knows_its_error():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-1, 1, 3000), rng.integers(0, 3, 3000)
    points = np.array([x, x / 2 + rng.uniform(-1, 1, 3000), z])
    rule = GaussRule(points, [6, 12, 5])
    assert [len(nodes) for nodes in rule.nodes] == [6, 12, 3]

    def polynomial(x, y, z):
        return x**3 * y**7 * 2.0**z + y

    def wave(x, y, z):
        return np.cos(2 * x + y) + z

    total, error = rule.sum(polynomial(*np.ix_(*rule.nodes)))
    assert (total, error) == pytest.approx((polynomial(*points).sum(), 0), abs=1e-8)
    total, error = rule.sum(wave(*np.ix_(*rule.nodes)))
    assert error / 100 < abs(total - wave(*points).sum()) < error


def test_a_large_mesh_gives_blas_nothing_to_share_among_its_threads(sizes_of_calls):
    """They would spin between the calls, on the cores that the kernels need."""
    rule = GaussRule(np.random.default_rng(0).uniform(-1, 1, (4, 2000)), [24, 20, 20, 12])
    sizes = sizes_of_calls(np, "matmul", lambda a, b: a.shape[-2] * b.shape[-2] * b.shape[-1])
    assert rule.sum(sum(np.ix_(*rule.nodes)))[1] < 1e-6
    assert max(sizes) <= 2**18
