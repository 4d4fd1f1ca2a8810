"""The grid method on whole catalogues, against the direct sums that the other tests verify."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import tfrcore as tfr
from tests.accuracy.contract import (
    LIMIT,
    OUTLIERS,
    assert_agrees,
    draw,
    galaxies,
    typical,
)
from tfrcore import backends
from tfrcore.likelihood.plain import integrals, steps
from tfrcore.model.parameters import MODELS
from tfrkernels.numba import NumbaBackend
from tfrkernels.stencils import Axis

pytestmark = pytest.mark.filterwarnings("ignore:With corrected widths")

SETUPS = {
    "plain": {},
    "soft": {"selection": tfr.MassLimit(LIMIT, 0.1)},
    "outliers": {"options": [tfr.Outliers()]},
    "cut": {"options": [tfr.InclinationCut(30)]},
    "corrected": {"options": [tfr.CorrectedWidths()]},
    "curve": {"options": [tfr.Curvature(), tfr.Outliers()]},
    "gas": {"selection": tfr.HIFluxLimit(), "options": [tfr.Outliers()]},
    "coupled": {"selection": tfr.HIFluxLimit(coupled=True)},
    "flow": {"options": [tfr.Flow()]},
    "flow-gas": {"selection": tfr.HIFluxLimit(), "options": [tfr.Flow(), tfr.Outliers()]},
}


@cache
def mock(setup="plain", n=2500):
    catalog = tfr.simulate(n, seed=2, **SETUPS[setup])
    if setup != "plain":
        return catalog
    gross = galaxies(OUTLIERS)
    return tfr.Catalog(**{name: np.append(catalog.columns[name], gross[name]) for name in "mwd"})


def likelihood(model, backend, setup="plain", **arguments):
    arguments = {"selection": tfr.MassLimit(LIMIT), "method": "grid"} | SETUPS[setup] | arguments
    return tfr.Likelihood(mock(setup), model, backend=backend, **arguments)


@pytest.mark.parametrize(
    ("model", "setup"),
    [
        (model, setup)
        for model in MODELS
        for setup in SETUPS
        if (model, setup) not in [("inverse", "curve"), ("inverse", "coupled")]
    ],
)
def test_near_the_truth_the_tables_give_the_total(model, setup, backend, monkeypatch):
    like = likelihood(model, backend, setup)
    if model != "inverse" or "gas" not in setup:  # whose denominators are always summed directly
        monkeypatch.delattr(integrals.Integrals, "total")
    assert_agrees(like, typical(like.names))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", MODELS)
def test_anywhere_in_the_prior_box(model, seed, backend):
    like = likelihood(model, backend)
    assert_agrees(like, draw(like.names, np.random.default_rng(seed), least_scatter=0.03))


def test_a_curve_that_turns_up_again_among_the_narrow_widths(backend):
    like = likelihood("dual", backend, "curve")
    assert_agrees(like, typical(like.names, beta=3.1, alpha=-0.6, beta_2=1.25, f_out=0.25))


def test_the_fold_at_the_bottom_of_a_curve_is_resolved(backend):
    like = likelihood("dual", backend, "curve")
    sharp = {
        "gamma": 10.0,
        "beta": 4.06,
        "sigma_w": 0.1,
        "v_star": -0.9,
        "alpha": 0.0,
        "beta_2": 3.0,
    }
    assert_agrees(like, typical(like.names, **sharp, f_out=0.25, sigma_out=0.3))


@pytest.mark.parametrize(
    ("model", "limit", "theta"),
    [
        ("forward", tfr.MassLimit(LIMIT), [10.9846, 4.5, 0.2891, -0.5665, 0, 0.001, 0.03]),
        ("forward", None, [10.9075, 4.497, 0.3, -1, -0.6831, 0.001, 0.2]),
        ("dual", tfr.MassLimit(LIMIT), [10.6, 4.344, 0.15, 0.005, -0.937, -2, 0.001, 0.177]),
    ],
)
def test_rare_outliers_that_take_over_beyond_the_cutoff(model, limit, theta, backend):
    like = likelihood(model, backend, "outliers", selection=limit)
    assert_agrees(like.replace(catalog=tfr.simulate(2500, seed=3)), dict(enumerate(theta)))


@pytest.mark.parametrize("count", [1500, 2500])
def test_a_table_of_inclinations_with_a_deep_trough(count):
    flux, table = (
        tfr.HIFluxLimit(),
        tfr.InclinationTable([0, 20, 21, 60, 61, 90], [1, 1, 0.01, 0.01, 3, 3]),
    )
    like = tfr.Likelihood(tfr.simulate(count, seed=1, selection=flux), "dual", flux, options=table)
    theta = [10.942, 2.718, 0.19, 0.032, 0.287, -0.281, -0.351, 0.966, 0.282]
    assert_agrees(like, dict(enumerate(theta)))


@pytest.mark.parametrize("c_x", [0.0, 0.3, -3.0, 1e4])
@pytest.mark.parametrize("model", MODELS)
def test_a_covariate_may_move_galaxies_by_any_amount(model, c_x, backend):
    x = np.random.default_rng(0).normal(0.3, 0.2, len(mock())) * (1e-3 if c_x > 1 else 1)
    catalog, limit = replace(mock(), extra={"x": x}), tfr.MassLimit(LIMIT, 0.1)
    like = tfr.Likelihood(
        catalog, model, limit, options=tfr.Covariate("x"), method="grid", backend=backend
    )
    assert_agrees(like, typical(like.names, c_x=c_x))


def test_summed_stencils_interpolate_a_polynomial_and_estimate_no_error(backend):
    rng, sums = np.random.default_rng(0), np.zeros((3, 20, 32))
    x, y = rng.uniform(3, 16, 500), rng.uniform(3, 28, 500)
    x[:2], y[:2] = (3, 16 - 1e-9), (28 - 1e-9, 3)  # whose stencils reach the table's corners

    def quintic(x, y):
        return (x / 20 - 0.3) ** 5 * (y / 32 + 0.1) ** 5

    add_stencils = backends.planning_routine(backends.choose_backend(backend)[1], "add_stencils")
    add_stencils(Axis(2 * x + 10, 0.5, 5), Axis(y, 1.0, 0), -1.0, sums)
    totals = (sums * quintic(*np.indices(sums.shape[1:]))).sum(axis=(1, 2))
    assert totals == pytest.approx([-quintic(x, y).sum(), 0, 0], abs=1e-12)


def test_a_grid_that_is_too_coarse_is_noticed(backend, monkeypatch):
    monkeypatch.setattr(steps, "_STEP", 1.0)
    like = likelihood("dual", backend)
    assert_agrees(like, typical(like.names))


@pytest.mark.parametrize("setup", ["plain", "curve"])
def test_a_backend_with_only_three_methods_gets_the_same_tables(setup, monkeypatch):
    monkeypatch.setattr(backends, "_registry", dict(backends._registry))
    numba, vectors = NumbaBackend(1), []

    def grid_totals(grid, batch):
        vectors.extend(batch.phi)
        return numba.grid_totals(grid, batch)

    methods = {"log_integrals": numba.log_integrals, "totals": numba.totals}
    tfr.register_backend("three", lambda *_: SimpleNamespace(grid_totals=grid_totals, **methods))
    like = likelihood("dual", "three", setup)
    changes = {}, {"sigma_m": 0.004}, {"sigma_w": 0.0}, {"sigma_w": 0.002}
    theta = [list(typical(like.names, **change).values()) for change in changes]
    vectors.clear()
    assert like(theta) == pytest.approx(like.replace(backend="numba")(theta), abs=1e-6)
    assert len(vectors) >= len(theta) - (setup == "curve")


@pytest.mark.parametrize("changes", [{"sigma_m": 0.001}, {"sigma_m": 0}, {"sigma_w": 0}], ids=str)
def test_the_tables_serve_when_one_scatter_vanishes(changes, monkeypatch):
    like = likelihood("dual", "numba").replace(catalog=tfr.simulate(500, seed=2))
    monkeypatch.delattr(integrals.Integrals, "total")
    assert_agrees(like, typical(like.names, **{"sigma_m": 0.2, "sigma_w": 0.06} | changes))


def scattered(names, count):
    centre = np.array(list(typical(names).values()))
    return centre * (
        1 + np.random.default_rng(0).normal(size=(count, len(names))) * 0.3 / (1 + centre**2)
    )


@pytest.mark.parametrize("setup", ["plain", "outliers", "gas", "flow"])
@pytest.mark.parametrize("method", ["direct", "grid"])
def test_batch_threads_and_history_change_no_bit(method, setup, backend):
    rows = slice(None) if method == "grid" else slice(-20, None)
    like = likelihood("dual", backend, setup, method=method, threads=1).replace(
        catalog=mock(setup)[rows]
    )
    theta = scattered(like.names, 6)
    together = like(theta)
    assert np.isfinite(together).all()
    other = like.replace(threads=3)
    assert [other(row) for row in theta[::-1]] == together[::-1].tolist()
    assert other(np.tile(theta, (2, 1))[3:]).tolist() == np.tile(together, 2)[3:].tolist()


@pytest.mark.parametrize("method", ["direct", "grid"])
@pytest.mark.parametrize("model", MODELS)
def test_row_order_changes_only_round_off(model, method, backend):
    like = likelihood(model, backend, method=method)
    order = np.random.default_rng(0).permutation(len(like.catalog))
    shuffled, theta = like.replace(catalog=like.catalog[order]), scattered(like.names, 1)[0]
    assert shuffled(theta) == pytest.approx(like(theta), abs=1e-8)
    assert shuffled.pointwise(theta) == pytest.approx(like.pointwise(theta)[order], abs=1e-12)
