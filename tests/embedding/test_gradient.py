"""The gradient against formulas and naive integrals, at edges, and across changes of plan."""

import numpy as np
import pytest

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import LIMIT, ORDINARY, galaxies, typical
from tfrcore.likelihood.meshes.mesh import Mesh
from tfrcore.likelihood.plain.grid import GridTotal

pytestmark = pytest.mark.filterwarnings("ignore:With corrected widths")


def vector(like, **changes):
    return np.array(list(typical(like.names, **changes).values()))


def normal(x, sigma):
    return np.exp(-((x / sigma) ** 2) / 2) / sigma


def mixture_gradient(catalog, theta):
    """With corrected widths, the inverse model is a mixture of two normals. Take a complex step."""
    gamma, beta, sigma_w, f_out, sigma_out = (theta + 1e-40j * np.eye(5)).T[:, :, None]
    x = catalog.w - (catalog.m + catalog.d - gamma) / beta
    broad = normal(x, np.sqrt(sigma_w**2 + sigma_out**2))
    return np.log((1 - f_out) * normal(x, sigma_w) + f_out * broad).imag.sum(axis=1) * 1e40


@pytest.mark.parametrize("method", ["direct", "grid"])
@pytest.mark.parametrize(
    "changes",
    [{}, {"f_out": 0.0}, {"f_out": 1e-9}, {"f_out": 1e-3}, {"f_out": 1.0}, {"sigma_out": 0.0}],
    ids=str,
)
def test_against_a_formula_up_to_the_edges(changes, method):
    options = [tfr.CorrectedWidths(), tfr.Outliers()]
    catalog = tfr.simulate(2500, seed=1, options=options, sample="B")
    catalog = catalog[np.abs(catalog.w - (catalog.m + catalog.d - 10.5) / 3.33) < 0.35]
    like = tfr.Likelihood(catalog, "inverse", options=options, method=method)
    theta = vector(like, sigma_w=0.06, **changes)
    exact = mixture_gradient(catalog, theta)
    assert like.gradient(theta) == pytest.approx(exact, rel=1e-4, abs=0.02)


def extrapolated(function, theta, step):
    """Return the change over a step, to fourth order."""
    near, far = (function(theta + k * step) - function(theta - k * step) for k in (1, 2))
    return (8 * near - far) / 12


@pytest.mark.parametrize("options", [[], [tfr.Curvature()]], ids=str)
def test_against_a_naive_integral(options):
    g = galaxies(ORDINARY[:2])
    like = tfr.Likelihood(tfr.Catalog(**g), "forward", tfr.MassLimit(LIMIT), options=options)
    theta = vector(like)
    step = 1e-3 * np.cos(np.arange(len(theta)))

    def exact(at):
        return naive.conditional(g, dict(zip(like.names, at, strict=True)), LIMIT).sum()

    assert like.gradient(theta) @ step == pytest.approx(extrapolated(exact, theta, step), rel=1e-4)


SETUPS = {
    "gas": {"selection": tfr.HIFluxLimit(coupled=True), "options": [tfr.Outliers()]},
    "shapes": {"options": [tfr.AxisRatios(), tfr.Extinction()]},
    "motions": {"options": [tfr.Flow(), tfr.VelocityNoise()]},
}


@pytest.mark.parametrize("setup", SETUPS)
def test_every_parameter_has_a_step_that_suits_it(setup):
    arguments = {"selection": tfr.MassLimit(LIMIT)} | SETUPS[setup]
    like = tfr.Likelihood(tfr.simulate(40, seed=1, **arguments), **arguments)
    theta = vector(like)
    steps = np.diag(0.003 * np.where(np.abs(theta) > 10.6, theta, np.minimum(np.abs(theta), 1)))
    changes = extrapolated(like, theta, steps)
    assert steps @ like.gradient(theta) == pytest.approx(changes, rel=2e-4, abs=1e-6)


def test_the_units_of_a_covariate_do_not_matter():
    g, colour = galaxies(ORDINARY), np.array([0.3, -1.0, 0.8, -0.1])
    slopes = []
    for unit in (1.0, 1e5):
        catalog = tfr.Catalog(**g, extra={"colour": colour * unit})
        like = tfr.Likelihood(catalog, "dual", options=tfr.Covariate("colour"))
        slopes.append(like.gradient(vector(like, c_colour=0.1 / unit))[-1] / unit)
    assert slopes[1] == pytest.approx(slopes[0], rel=1e-6)


def test_a_batch_has_its_rows_gradients_and_nan_where_there_is_none():
    like = tfr.Likelihood(tfr.Catalog(**galaxies(ORDINARY)), "dual", tfr.MassLimit(LIMIT))
    changes = {}, {"sigma_w": 0.0}, {"beta": -1}, {"gamma": np.nan}, {"sigma_m": 0, "sigma_w": 0}
    theta = np.array([vector(like, **change) for change in changes])
    slopes = like.gradient(theta)
    np.testing.assert_array_equal(slopes, [like.gradient(row) for row in theta])
    assert np.isfinite(slopes[:2]).all()
    assert np.isnan(slopes[2:]).all()
    assert slopes[1, 3] == pytest.approx(0, abs=1e-3)  # ln L is even in a scatter
    assert like.gradient(theta[:0]).shape == (0, 6)


@pytest.mark.parametrize(
    "selection", [tfr.MassLimit(LIMIT), tfr.HIFluxLimit()], ids=["convolved", "meshed"]
)
def test_no_jump_where_the_table_changes(selection, monkeypatch):
    like = tfr.Likelihood(tfr.simulate(4000, seed=1, selection=selection), "dual", selection)
    column, tables = like.names.index("sigma_m"), []
    sums, total = GridTotal._sums, Mesh.total
    monkeypatch.setattr(GridTotal, "_sums", lambda *a: tables.append(a[-1][0]) or sums(*a))
    monkeypatch.setattr(Mesh, "total", lambda *a: tables.append(a[0].size) or total(*a))

    def table_at(sigma_m):
        like(vector(like, sigma_m=sigma_m))
        return tables[-1]

    low, high = 0.08, 0.18
    first = table_at(low)
    assert table_at(high) != first
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if table_at(middle) == first else (low, middle)

    # The scan passes from pairs on one side, through those that straddle the change, to the other.
    offsets = np.linspace(-3e-4, 3e-4, 9) + 1e-6
    theta = np.array([vector(like, sigma_m=low + offset) for offset in offsets])
    slopes = like.gradient(theta)[:, column]
    smooth = np.polynomial.Polynomial.fit(offsets, slopes, 2)
    one_error_away = np.sqrt(-smooth.deriv()(0))
    assert np.abs(slopes - smooth(offsets)).max() < 2e-4 * one_error_away
    jump = np.diff(like([vector(like, sigma_m=end) for end in (low, high)]))[0]
    assert abs(jump) / np.ptp(offsets) > 2e-4 * one_error_away  # which plain differences would show
