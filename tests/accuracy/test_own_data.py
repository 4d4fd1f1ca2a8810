"""The options that read further data of each galaxy, against naive integrals."""

from functools import cache

import numpy as np
import pytest

import tfrcore as tfr
from tests.accuracy import naive
from tests.accuracy.contract import LIMIT, assert_exact, draw, galaxies, typical
from tests.accuracy.test_selection import alfalfa_limit, ln, rising_limit
from tfrcore.data.observables import distance_parameter
from tfrcore.model.parameters import MODELS

ROWS = [8, 43, 96]
RATIOS = np.array([0.93, np.nan, 0.22])


def parameters(like, point):
    if point == "typical":
        return typical(like.names)
    return draw(like.names, np.random.default_rng(point), least_scatter=0.02)


def one_by_one(g, function):
    return np.concatenate([function({k: v[[j]] for k, v in g.items()}) for j in range(len(g["w"]))])


@cache
def axis_ratio_case(model, limit, options, point):
    g = galaxies(ROWS) | {"axis_ratio": RATIOS}
    options = [tfr.AxisRatios(), *options]
    like = tfr.Likelihood(tfr.Catalog(**g), model, tfr.MassLimit(limit), options=options)
    p = parameters(like, point)

    def exact(one):
        prior = naive.given_axis_ratio(one["axis_ratio"][0], p)
        if model != "inverse":
            return naive.conditional(one, p, limit, prior=prior)
        if not callable(limit):
            return naive.inverse(one, p, prior)
        return naive.inverse_selected(one, p, lambda k, w: ln(1.0 * (one["m"] >= limit(w))), prior)

    return like, p, one_by_one(g, exact)


@pytest.mark.parametrize(
    "case",
    [
        *((model, LIMIT, (), point) for model in MODELS for point in ("typical", 0, 1)),
        *(
            (model, LIMIT, (tfr.Extinction(), tfr.Outliers()), 2)
            for model in ("forward", "inverse")
        ),
        ("forward", LIMIT, (tfr.Curvature(),), "typical"),
        ("inverse", rising_limit, (), "typical"),
        ("inverse", rising_limit, (tfr.Outliers(),), 3),
    ],
)
def test_axis_ratios(case, backend):
    like, p, exact = axis_ratio_case(*case)
    assert_exact(like.replace(backend=backend), p, exact)


@cache
def coupled_case(model, options, changes):
    g = galaxies([8] if model == "dual" else [8, 43])
    g |= {"m_gas": g["m"] - np.array([0.7, 0.1])[: len(g["m"])], "m_err": 0.05 + 0 * g["m"]}
    like = tfr.Likelihood(tfr.Catalog(**g), model, tfr.HIFluxLimit(coupled=True), options=options)
    p = typical(like.names, **dict(changes))
    return like, p, naive.coupled_gas(g, p, alfalfa_limit(g["w"]))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(("dual", (), ()), marks=pytest.mark.slow),
        ("forward", (), ()),
        ("forward", (tfr.Extinction(),), (("r_res", -6.0), ("r_1", 2.5))),
        # The boundary of selection turns back, and then never leaves the certain side.
        ("forward", (), (("r_res", 2.0), ("r_1", -1.0), ("sigma_m", 0.3), ("sigma_r", 0.2))),
    ],
)
def test_coupled_gas(case, backend):
    like, p, exact = coupled_case(*case)
    assert_exact(like.replace(backend=backend), p, exact)


@pytest.mark.parametrize("model", ["dual", "forward"])
@pytest.mark.filterwarnings("ignore:.* leaves out")
def test_coupled_gas_whose_folded_contour_cancels(model):
    """So narrow a range of inclinations leaves only masses that nearly never pass."""
    flux, cut = tfr.HIFluxLimit(coupled=True), tfr.InclinationCut(80)
    mock = tfr.simulate(120, seed=3, selection=flux, options=[cut], m_err=0.4, w_err=0.02)
    like = tfr.Likelihood(mock, model, flux, options=[cut])
    p = typical(like.names, sigma_m=0.22, r_0=0.48, r_1=-1, sigma_r=0.05, r_res=1.35)
    ln_p = like.pointwise(list(p.values()))
    assert np.isfinite(ln_p).all()
    rows = np.argsort(mock.w - 0.3 * (flux.at(mock.w) + mock.d))[[0]]
    g = {name: getattr(mock, name)[rows] for name in ("m", "w", "d", "m_gas", "m_err", "w_err")}
    exact = naive.coupled_gas(g, p, alfalfa_limit(g["w"]), (np.sin, cut.knots))
    assert ln_p[rows] == pytest.approx(exact, rel=1e-6)


def test_the_inverse_model_says_that_it_leaves_the_coupling_out():
    catalog = tfr.Catalog([6.5], [0.0], [4.0], m_gas=[6.2])
    with pytest.warns(tfr.TfrWarning, match="leaves the coupling out"):
        assert (
            tfr.Likelihood(catalog, "inverse", tfr.HIFluxLimit(coupled=True)).names[-1] == "sigma_w"
        )


def exact_ln_p(g, p, model):
    return naive.inverse(g, p) if model == "inverse" else naive.conditional(g, p, LIMIT)


@pytest.mark.parametrize("other", [(), (tfr.Curvature(),)])
@pytest.mark.parametrize("model", MODELS)
def test_covariates_give_each_galaxy_its_own_intercept(model, other, backend):
    g, extra = galaxies(ROWS), {"x": np.array([0.3, -1.0, 2.0]), "y": np.array([1, 0, 1])}
    options = [tfr.Covariate("x"), tfr.Covariate("y"), *other]
    catalog = tfr.Catalog(**g, extra=extra)
    like = tfr.Likelihood(catalog, model, tfr.MassLimit(LIMIT), options=options, backend=backend)
    p = typical(like.names, c_x=-0.2, c_y=0.1)

    def exact(one):
        return exact_ln_p(
            one, p | {"gamma": p["gamma"] - 0.2 * one["x"][0] + 0.1 * one["y"][0]}, model
        )

    assert_exact(like, p, one_by_one(g | extra, exact))


@pytest.mark.parametrize("model", MODELS)
def test_a_flow_moves_each_distance(model, backend):
    # The north Galactic pole, the Galactic centre, and l = 90 degrees on the plane.
    sky = {"ra": [192.85948, 266.40499, 318.00439], "dec": [27.12825, -28.93617, 48.32964]}
    g, cz, template = galaxies(ROWS), np.array([9e3, 3e3, 5e3]), np.array([100.0, -300.0, 50.0])
    catalog = tfr.Catalog(**g, **sky, cz=cz, extra={"u": template})
    like = tfr.Likelihood(
        catalog, model, tfr.MassLimit(LIMIT), options=tfr.Flow("u"), backend=backend
    )
    p = typical(like.names, V_x=400, V_y=-200, V_z=30, beta_flow=0.5)
    u, c = np.array([30, 400, -200]) + 0.5 * template, 299_792.458
    cosmic = c * ((1 + cz / c) / (1 + u / c) - 1)
    g["d"] = g["d"] + distance_parameter(cosmic) - distance_parameter(cz)
    assert_exact(like, p, exact_ln_p(g, p, model))


@pytest.mark.parametrize("model", MODELS)
def test_the_flux_limit_applies_to_what_was_observed(model):
    g = galaxies([8, 43])
    g["m_gas"], stretch = g["m"] - 0.2, np.array([1.03, 1.05])
    undo = {"_stretch": stretch, "_turbulence": [26.0] * 2, "_gas_offset": 2 * np.log10(stretch)}
    like = tfr.Likelihood(tfr.Catalog(**g, **undo), model, tfr.HIFluxLimit())
    p = typical(like.names)

    def limit(k, w):
        observed = np.log10(np.hypot(10 ** (w + 2.5), 26) * stretch[k]) - 2.5
        return alfalfa_limit(observed) - 2 * np.log10(stretch[k])

    if model == "inverse":
        exact = naive.inverse_selected(g, p, lambda k, w: ln(1.0 * (g["m_gas"][k] >= limit(k, w))))
    else:  # each galaxy has the limit of an uncorrected one, raised by its own amount
        raised = limit(np.arange(2), g["w"]) - alfalfa_limit(g["w"])
        plain = [
            like.replace(catalog=tfr.Catalog(**g), selection=tfr.HIFluxLimit(x)) for x in raised
        ]
        exact = np.diag([each.pointwise(list(p.values())) for each in plain])
    assert_exact(like, p, exact)


@pytest.mark.parametrize(
    ("option", "cure"),
    [
        (tfr.AxisRatios(), "give the catalogue axis_ratio"),
        (tfr.Covariate("colour"), "needs a column 'colour'"),
        (tfr.Covariate("name"), "needs numbers"),
        (tfr.Covariate("gappy"), "has none in row 1"),
        (tfr.Flow(), "has no cz or ra or dec"),
    ],
)
def test_missing_data_are_refused(option, cure):
    extra = {"name": ["a", "b", "c"], "gappy": [0.0, np.nan, 1.0]}
    with pytest.raises(tfr.InputError, match=cure):
        tfr.Likelihood(tfr.Catalog(**galaxies(ROWS), extra=extra), options=option)


def test_a_checkpoint_tells_apart_only_the_data_that_a_model_reads():
    def descriptions(*options):
        catalogs = (tfr.Catalog(**galaxies(ROWS), axis_ratio=r) for r in (RATIOS, RATIOS[::-1]))
        return [tfr.Likelihood(catalog, options=options).describe() for catalog in catalogs]

    assert descriptions()[0] == descriptions()[1]
    assert descriptions(tfr.AxisRatios())[0] != descriptions(tfr.AxisRatios())[1]
