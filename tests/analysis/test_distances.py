"""Distances beside plain sums and closed forms, and on mocks whose true distances are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tfrcore as tfr
from tests.analysis import naive_distances as naive
from tfrcore.analysis import distances
from tfrcore.data.observables import SPEED_OF_LIGHT, distance_parameter
from tfrcore.model.options.flow import galactic_directions
from tfrcore.simulation import PAPER_LIMIT

FLUX = tfr.HIFluxLimit()
RELATION = {"gamma": 10.5, "beta": 3.33}


def likelihood(mock, model="dual", selection=PAPER_LIMIT, options=()):
    return tfr.Likelihood(mock, model, selection, options=options, method="direct", threads=1)


def d_and_error(table):
    return np.array([0.4 * (table["DM"] - 25), 0.4 * table["e_DM"]])


def galaxy(mock, row):
    columns = {**mock.columns, **mock.extra, "axis_ratio": mock.axis_ratio}
    return {name: values[row] for name, values in columns.items() if values is not None}


def sloping(w):
    return 5.8 + 0.5 * w


ERRORS = {"m_err": np.linspace(0, 0.2, 60), "w_err": np.linspace(0, 0.1, 60) * (np.arange(60) % 2)}
MASS_CASES = {
    "plain": (5.736, [], {}),
    "complete": (None, [], {}),
    "sloping limit": (sloping, [tfr.Outliers()], {}),
    "dust": (5.736, [tfr.Extinction()], {}),
    "curve that turns up": (5.736, [tfr.Curvature()], {"truth": {"beta_2": 0.5}}),
    "all traits": (5.736, [tfr.AxisRatios(), tfr.Covariate("x")], ERRORS | {"truth": {"c_x": 0.2}}),
}


@pytest.mark.parametrize("case", MASS_CASES)
def test_a_mass_limit_gives_the_plain_sums(case):
    limit, options, settings = MASS_CASES[case]
    selection = None if limit is None else tfr.MassLimit(limit)
    mock = tfr.simulate(60, 1, selection=selection, options=options, **settings)
    like = likelihood(mock, "dual", selection, options)
    found = d_and_error(distances(like, mock.truth, debias=False))
    for row in np.argsort(mock.m + mock.d)[[-20, -7]]:
        expected = naive.under_mass_limit(mock.truth, galaxy(mock, row), limit)
        assert found[:, row] == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("coupled", [False, True])
def test_a_flux_limit_gives_the_plain_sums(coupled):
    selection = tfr.HIFluxLimit(coupled=coupled)
    mock = tfr.simulate(1, 2, selection=selection)
    found = d_and_error(distances(likelihood(mock, "dual", selection), mock.truth, debias=False))
    expected = naive.under_flux_limit(mock.truth, galaxy(mock, 0), selection.at)
    assert found[:, 0] == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("coupled", [False, True])
def test_a_far_tail_is_that_of_the_joint_likelihood(coupled):
    """There the survey keeps only the most face-on discs, and every one of them must count."""
    selection = tfr.HIFluxLimit(coupled=coupled)
    mock = tfr.simulate(2000, 1, selection=selection, m_err=0.15)
    mock = mock[mock.w > -1.5]
    like = likelihood(mock, "dual", selection)
    table = distances(like, mock.truth, debias=False)
    for row in np.argsort(table["logdist_err"])[-3:]:
        d = naive.trial_distances(mock.truth, galaxy(mock, row))
        trials = replace(mock[np.full(len(d), row)], d=d, cz=None)
        joint = tfr.Likelihood(trials, "dual", selection, joint=True)
        ln_p = joint.pointwise([mock.truth[name] for name in joint.names])
        expected = naive.moments(d, np.exp(ln_p - ln_p.max()))
        assert d_and_error(table)[:, row] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("width", [0.0, 0.1])
def test_a_function_gives_what_the_same_limit_does(width):
    mock, limit = tfr.simulate(20, 1), tfr.MassLimit(5.735, width)
    tables = (
        distances(likelihood(mock, "dual", selection), mock.truth, debias=False)
        for selection in (limit, lambda m, w: limit(m, w))
    )
    np.testing.assert_allclose(*map(d_and_error, tables), atol=0.002)


@pytest.mark.parametrize("sigma_w", [0.001, 0.06])
def test_corrected_widths_give_the_classical_distance(sigma_w):
    options = [tfr.CorrectedWidths()]
    mock = tfr.simulate(30, 1, options=options)
    like = likelihood(mock, "inverse", options=options)
    table = distances(like, RELATION | {"sigma_w": sigma_w})
    np.testing.assert_allclose(table["DM"], 25 + 2.5 * (10.5 + 3.33 * mock.w - mock.m), atol=1e-4)
    np.testing.assert_allclose(table["e_DM"], 2.5 * 3.33 * sigma_w, rtol=1e-3)
    assert np.abs(stats.skewnorm.stats(table["logdist_alpha"], moments="s")).max() < 0.01


@pytest.mark.parametrize("sigma_w", [0.002, 0.05])
def test_the_inverse_model_adds_the_mean_projection(sigma_w):
    mock = tfr.simulate(30, 1)
    table = distances(likelihood(mock, "inverse"), RELATION | {"sigma_w": sigma_w})
    projection = (np.log(2) - 1) / np.log(10)  # the mean of log10 sin(inclination)
    expected = 10.5 + 3.33 * (mock.w - projection) - mock.m
    np.testing.assert_allclose(d_and_error(table)[0], expected, atol=0.003)


def test_the_inverse_model_follows_a_curve():
    options = [tfr.CorrectedWidths(), tfr.Curvature()]
    mock = tfr.simulate(30, 1, options=options)
    like = likelihood(mock, "inverse", None, options)
    d = d_and_error(distances(like, RELATION | {"sigma_w": 0.05, "beta_2": -1.0}))[0]
    # A flat prior in mass weighs each v by the slope, 3.33 - 2 v.
    v = mock.w[:, None] + 0.05 * np.linspace(-6, 6, 49)
    weights = stats.norm.pdf(v, mock.w[:, None], 0.05) * (3.33 - 2 * v)
    mass = np.average(10.5 + 3.33 * v - v**2, axis=1, weights=weights)
    np.testing.assert_allclose(d, mass - mock.m, atol=1e-3)


def test_the_inverse_model_under_a_flux_limit_gets_a_population():
    mock = tfr.simulate(1500, 1, sample="B", selection=FLUX)
    own = RELATION | {"sigma_w": 0.045}
    inverse = distances(likelihood(mock, "inverse", FLUX), own, catalog=mock[:50])
    dual = distances(likelihood(mock[:50], "dual", FLUX), mock.truth)
    pulls = (inverse["logdist"] - dual["logdist"]) / inverse["logdist_err_shared"]
    assert np.abs(pulls).max() < 4
    assert 0 < inverse.meta["ZP_ERR"] < 0.03


def test_the_forward_model_with_corrected_widths_gets_a_velocity_function():
    options = [tfr.CorrectedWidths()]
    mock = tfr.simulate(3000, 1, sample="A", options=options)
    with pytest.warns(tfr.TfrWarning, match="cancels"):
        like = likelihood(mock, "forward", options=options)
    values = RELATION | {"sigma_m": 0.15, "v_star": 0.9, "alpha": -0.3}  # as its prior left them
    found = distances(like, values, catalog=mock[:50])
    right = distances(likelihood(mock[:50], options=options), mock.truth)
    np.testing.assert_allclose(found["logdist"], right["logdist"], atol=0.01)


@pytest.mark.parametrize(
    ("model", "sample", "options"),
    [
        ("forward", "A", [tfr.InclinationCut(45)]),
        ("inverse", "B", [tfr.Extinction(), tfr.InclinationTable([20, 90], [1, 2])]),
    ],
)
def test_a_simpler_model_gives_the_dual_that_it_equals(model, sample, options):
    limits = tfr.MassLimit(np.linspace(5.6, 6.4, 20))
    mock = tfr.simulate(20, 1, sample=sample, selection=limits, options=options)
    like = likelihood(mock, model, limits, options)
    table = distances(like, {name: mock.truth[name] for name in like.names})
    last = likelihood(mock[-1:], "dual", tfr.MassLimit(6.4), options)
    assert table["DM"][-1] == pytest.approx(distances(last, mock.truth)["DM"][0], abs=0.005)


@pytest.fixture(scope="module")
def flowing():
    options = [tfr.Flow(), tfr.VelocityNoise(300)]
    mock = tfr.simulate(2000, 3, options=options)
    like = likelihood(mock, options=options)
    return like, distances(like, mock.truth, posterior=True)


def test_intervals_cover(flowing):
    like, table = flowing
    true = 25 + 2.5 * like.catalog.extra["d_true"]
    trials, density = np.array(table["DM_trials"]), np.array(table["DM_density"])
    below = np.trapezoid(density * (trials < true[:, None]), trials)
    assert np.mean(np.abs(below - 0.5) < 0.34) == pytest.approx(0.68, abs=0.04)
    np.testing.assert_allclose(np.trapezoid(density * trials, trials), table["DM"], atol=0.003)


def test_the_skew_normal_is_the_closest(flowing):
    for row in flowing[1][:5]:
        z = (row["DM"] - row["DM_trials"]) / row["e_DM"]
        alpha = np.linspace(-12, 3, 301)[:, None]
        mean, sigma = stats.skewnorm.mean(alpha), stats.skewnorm.std(alpha)
        fit = (np.log(sigma) + stats.skewnorm.logpdf(mean + sigma * z, alpha)) @ row["DM_density"]
        assert row["logdist_alpha"] == pytest.approx(alpha[fit.argmax(), 0], rel=0.03, abs=0.06)


def test_neither_redshift_nor_flow_enters_a_distance(flowing):
    like, table = flowing
    mock = like.catalog
    bare = tfr.Catalog(mock.m[:7], mock.w[:7], np.zeros(7), extra={"PGC": 10 + np.arange(7)})
    others = distances(like, mock.truth | {"V_x": 900.0}, catalog=bare)
    np.testing.assert_allclose(others["DM"], table["DM"][:7], atol=0.002)
    assert list(others["ID"]) == list(range(10, 17))
    assert all(np.isnan(others[name]).all() for name in ("RA", "zcmb", "logdist", "Vpec"))


@pytest.mark.parametrize("cosmology", [{"H0": 70}, {"H0": 75, "q0": 0.5}])
def test_a_perfect_relation_returns_each_velocity(cosmology):
    rng = np.random.default_rng(1)
    cosmic, u, w = rng.uniform(6000, 18000, 40), rng.normal(0, 60, 40), rng.uniform(-0.2, 0.2, 40)
    cz = cosmic + u * (1 + cosmic / SPEED_OF_LIGHT)
    m = 10.5 + 3.33 * w - distance_parameter(cosmic, **cosmology)
    catalog = tfr.Catalog(m, w, distance_parameter(cz, **cosmology), cz=cz)
    like = likelihood(catalog, "inverse", None, [tfr.CorrectedWidths()])
    table = distances(like, RELATION | {"sigma_w": 0.01})
    np.testing.assert_allclose(table["Vpec"], u, rtol=0.015, atol=0.5)
    assert table.meta["H0"] == pytest.approx(cosmology["H0"], abs=0.02)


def test_the_shared_error_is_the_scatter_over_the_fit():
    like = likelihood(tfr.simulate(3000, 1), "dual")
    best, some = tfr.maximize(like, bounds={"sigma_m": 0.15}), like.catalog[:12]
    table = distances(like, best, catalog=some)
    # These points have the fit's covariance, along other axes than the library takes.
    moves = np.linalg.cholesky(best.covariance).T
    ends = [
        distances(like, best.values | dict(zip(best.names, x, strict=True)), catalog=some)
        for x in [*(best.theta + moves), *(best.theta - moves)]
    ]
    above, below = np.split(np.array([found["logdist"] for found in ends]), 2)
    shifts = (above - below) / 2
    np.testing.assert_allclose(
        table["logdist_err_shared"], np.linalg.norm(shifts, axis=0), rtol=0.1
    )
    assert table.meta["ZP_ERR"] == pytest.approx(np.linalg.norm(shifts.mean(axis=1)), rel=0.1)


@pytest.mark.parametrize("options", [[], [tfr.CorrectedWidths()]], ids=["inclined", "corrected"])
def test_a_narrow_core_among_outliers_follows_gamma_in_full(options):
    """Without a selection, a change in gamma only slides each posterior."""
    options, truth = [*options, tfr.Outliers()], {"sigma_w": 0.02, "sigma_out": 0.3}
    mock = tfr.simulate(200, 1, options=options, truth=truth | {"sigma_m": 0.0})
    like = likelihood(mock, "inverse", options=options)
    values = {name: mock.truth[name] for name in like.names}
    best = tfr.Maximum(("gamma",), np.array([10.5]), np.array([[0.01**2]]), 0.0, values, {}, {})
    assert np.array(distances(like, best)["logdist_err_shared"]) == pytest.approx(0.005, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("selection", "options"),
    [(FLUX, []), (tfr.HIFluxLimit(coupled=True), [tfr.AxisRatios()])],
    ids=["plain", "coupled, with axis ratios"],
)
def test_a_flux_limit_leaves_no_mean_error(selection, options):
    count = 60_000
    cz, true = np.geomspace(4000, 15_000, count), 0.05 * (-1) ** np.arange(count)
    d = distance_parameter(cz)
    mock = tfr.simulate(count, 1, selection=selection, options=options, d=d - 2 * true)
    like = likelihood(replace(mock, cz=cz, d=d), "dual", selection, options)
    table = distances(like, mock.truth)
    error = np.array(table["logdist"]) - true
    fifths = error.reshape(5, -1)
    assert (np.abs(fifths.mean(axis=1)) < 3 * fifths.std(axis=1) / np.sqrt(count / 5)).all()
    assert abs(error.mean()) < 0.005
    assert np.mean(np.abs(error) < table["logdist_err"]) > 0.66
    assert np.mean(error**2) == pytest.approx(np.mean(table["logdist_err"] ** 2), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("cz", [4500.0, 15_000.0])
def test_a_flux_limit_returns_an_offset_at_full_size(cz):
    d = distance_parameter(np.full(6000, cz))
    mock = replace(tfr.simulate(len(d), 1, selection=FLUX, d=d), cz=np.full(len(d), cz))
    table = distances(likelihood(mock, "dual", FLUX), mock.truth, posterior=True)
    # The slope of an estimate's mean is its covariance with the score, which is far less noisy
    # than the difference between two mocks.
    moduli, ln_p = np.array(table["DM_trials"]), np.log(np.array(table["DM_density"]))
    true, slopes = 25 + 2.5 * d[0], np.gradient(ln_p, axis=1) / np.diff(moduli[:, :2])
    scores = np.array([np.interp(true, *each) for each in zip(moduli, slopes, strict=True)])
    terms = (np.array(table["DM"]) - true) * scores
    assert terms.mean() == pytest.approx(1, abs=3 * terms.std() / np.sqrt(len(d)))


@pytest.mark.parametrize(
    ("selection", "options"),
    [(FLUX, []), (tfr.MassLimit(sloping), []), (PAPER_LIMIT, [tfr.Extinction()])],
    ids=["flux", "sloping", "dust"],
)
def test_the_bias_is_the_mean_error_of_mock_galaxies(selection, options):
    count, cz = 3000, np.full(3000, 5000.0)
    mock = tfr.simulate(count, 1, selection=selection, options=options, d=distance_parameter(cz))
    table = distances(likelihood(replace(mock, cz=cz), "dual", selection, options), mock.truth)
    mean = table["logdist_mean"]
    taken = mean - table["logdist"] * table["logdist_response"]
    assert table.meta["DEBIASED"]
    assert taken == pytest.approx(mean.mean(), abs=3 * mean.std() / np.sqrt(count))


def test_a_debiased_distance_depends_on_no_other_galaxy():
    options = [tfr.AxisRatios()]
    mock = tfr.simulate(60, 1, selection=FLUX, options=options, **ERRORS)
    like = likelihood(mock, "dual", FLUX, options)
    together, alone = (distances(like, mock.truth, catalog=c) for c in (mock, mock[20:24]))
    gap = (together["logdist"][20:24] - alone["logdist"]) / alone["logdist_err"]
    assert np.abs(gap).max() < 0.05


@pytest.mark.parametrize("sigma_m", [0.15, 0.02])
def test_large_errors_in_mass_get_their_own_selection_and_shared_error(sigma_m):
    """The far tail of such a posterior must be divided by the Z of just as large an error."""
    m_err = np.random.default_rng(0).lognormal(-2.5, 0.6, 300)
    mock = tfr.simulate(300, 1, m_err=m_err, truth={"sigma_m": sigma_m})
    like, names = likelihood(mock), ("beta", "sigma_m")
    theta, covariance = np.array([mock.truth[name] for name in names]), np.diag([0.05, 0.01]) ** 2
    best = tfr.Maximum(names, theta, covariance, 0.0, mock.truth, {}, {})
    together = distances(like, best)
    for row in mock.m_err.argsort()[[0, 20, 150, *range(-6, 0)]]:
        alone = distances(like, best, catalog=mock[[row]])[0]
        assert together["logdist"][row] == pytest.approx(alone["logdist"], abs=0.01)
        for name in ("logdist_err", "logdist_err_shared"):
            assert together[name][row] == pytest.approx(alone[name], rel=0.15)


def test_a_covariate_changes_how_the_selection_moves_with_the_fit():
    options, x = [tfr.Covariate("x")], np.linspace(-1, 1, 40)
    mock = tfr.simulate(40, 1, selection=FLUX, options=options, truth={"c_x": 0.5}, extra={"x": x})
    like, values, sigma = likelihood(mock, "dual", FLUX, options), mock.truth, 0.04
    best = tfr.Maximum(("c_x",), np.array([0.5]), np.array([[sigma**2]]), 0.0, values, {}, {})
    table, above, below = (
        distances(like, fit, debias=False)
        for fit in (best, values | {"c_x": 0.5 + sigma}, values | {"c_x": 0.5 - sigma})
    )
    expected = np.abs(above["logdist"] - below["logdist"]) / 2
    np.testing.assert_allclose(table["logdist_err_shared"], expected, atol=0.05 * expected.max())


def test_a_debiased_distance_moves_with_the_fit():
    mock = tfr.simulate(12, 1, selection=FLUX)
    like, values, sigma = likelihood(mock, "dual", FLUX), mock.truth, 0.04
    theta, covariance = np.array([values["gamma"]]), np.array([[sigma**2]])
    table = distances(like, tfr.Maximum(("gamma",), theta, covariance, 0.0, values, {}, {}))
    above, below = (distances(like, values | {"gamma": theta[0] + x}) for x in (sigma, -sigma))
    expected = np.abs(above["logdist"] - below["logdist"]) / 2
    np.testing.assert_allclose(table["logdist_err_shared"], expected, rtol=0.1)


def test_a_sharp_relation_moves_with_its_slope_and_not_with_its_tables():
    mock = tfr.simulate(12, 1, selection=FLUX, truth={"sigma_m": 0.06, "sigma_w": 0.02})
    like, values, sigma = likelihood(mock, "dual", FLUX), mock.truth, 0.02
    theta, covariance = np.array([values["beta"]]), np.array([[sigma**2]])
    table = distances(like, tfr.Maximum(("beta",), theta, covariance, 0.0, values, {}, {}))
    # Ten errors apart, the change is far above what the tables' steps leave in each distance.
    above, below = (distances(like, values | {"beta": theta[0] + x * sigma}) for x in (5, -5))
    expected = np.abs(above["logdist"] - below["logdist"]) / 10
    np.testing.assert_allclose(table["logdist_err_shared"], expected, atol=0.1 * expected.max())


def test_a_bias_that_cannot_be_removed_is_announced():
    limit = tfr.MassLimit(sloping)
    mock = tfr.simulate(5, 1, selection=limit)
    like = likelihood(mock, "dual", limit)
    with pytest.warns(tfr.TfrWarning, match="Without redshifts"):
        bare = distances(like, mock.truth, catalog=replace(mock, cz=None))
    np.testing.assert_array_equal(bare["DM"], distances(like, mock.truth, debias=False)["DM"])
    assert not bare.meta["DEBIASED"]
    with pytest.warns(tfr.TfrWarning, match="too little"):
        distances(like, mock.truth, catalog=replace(mock, cz=np.geomspace(5e3, 6e4, 5)))


@pytest.mark.slow
def test_a_flow_is_reported_by_speed_and_direction():
    options = [tfr.CorrectedWidths(), tfr.Flow()]
    truth = {"V_x": 700.0, "V_y": 0.0, "V_z": 400.0, "sigma_w": 0.01}
    mock = tfr.simulate(300, 1, sample="B", options=options, truth=truth)
    result = tfr.fit(likelihood(mock, "inverse", None, options), 1, progress=False)
    flow = result.to_dict()["flow"]
    for name, true in {"speed": np.hypot(700, 400), "l": 0.0, "b": 29.7}.items():
        median, lower, upper = flow[name].values()
        offset = (median - true + 180) % 360 - 180
        assert abs(offset) < 2 * (upper - lower) < (200 if name == "speed" else 15)
    assert flow["p_no_flow"] < 1e-9
    assert "km/s towards l =" in result.summary()
    radial = np.array([700.0, 0, 400]) @ galactic_directions(mock.ra, mock.dec)
    table = distances(likelihood(mock, "inverse", None, options), result)
    assert np.polyfit(radial, table["Vpec"], 1)[0] == pytest.approx(1, abs=0.15)


def test_what_cannot_give_distances_is_refused():
    mock = tfr.simulate(20, 1)
    like, truth = likelihood(mock), mock.truth
    own_limits = likelihood(mock, selection=tfr.MassLimit(np.full(20, 5.7)))
    for arguments, keywords, cause in [
        ((like, RELATION), {}, "give the likelihood that was fitted"),
        ((like, truth | {"beta": np.nan}), {}, "no meaning"),
        ((like, truth | {"sigma_m": 0.0, "sigma_w": 0.0}), {}, "too extreme"),
        ((like, [10.5]), {}, "give what fit"),
        ((mock, truth), {}, "one sample's Likelihood"),
        ((like, truth), {"catalog": replace(mock, m=mock.m - 1)}, "below the selection"),
        ((like, truth), {"catalog": replace(mock, quantity="magnitude")}, "same quantity"),
        ((like, truth), {"selection": FLUX}, "same kind"),
        ((own_limits, truth), {"catalog": mock[:5]}, "its own limit"),
        ((like, truth), {"catalog": replace(mock, cz=None), "debias": True}, "give them cz"),
    ]:
        with pytest.raises(tfr.InputError, match=cause):
            distances(*arguments, **keywords)
