"""Coupled gas, axis ratios, covariates and flows: their mocks, and the truth that they give back.

A score test at the truth stands for a fit, at one evaluation for each parameter.
"""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import stats

import tfrcore as tfr
from tests.simulation import naive
from tfrcore.analysis.influence import scores
from tfrcore.data.observables import SPEED_OF_LIGHT, distance_parameter
from tfrcore.model.definition import define_model
from tfrcore.model.parameters import PARAMETERS
from tfrcore.simulation import PAPER_LIMIT, simulate
from tfrcore.simulation.lookalike import draw_lookalike

N = 4000
CHANCE = 1e-3
SAMPLE = {"dual": "C", "forward": "A", "inverse": "B"}
COUPLED = tfr.HIFluxLimit(coupled=True)
NEAR = {"cz_range": (2000, 8000)}
# The simulator's arguments, and a wrong value that the mock must rule out.
CASES = {
    "coupling": ({"selection": COUPLED}, {"r_res": 0.0}),
    "axis ratios": ({"options": [tfr.AxisRatios()]}, {"sigma_q": 0.15}),
    "covariate": ({"options": [tfr.Covariate("x")], "truth": {"c_x": 0.2}}, {"c_x": 0.15}),
    "redshift": ({"options": [tfr.Covariate("d")], "truth": {"c_d": 0.05}}, {"c_d": 0.04}),
    "flow": ({"options": [tfr.Flow("vpec")], **NEAR}, {"V_y": 0.0}),
}
EVERYTHING = {
    "selection": COUPLED,
    "options": [
        *(tfr.AxisRatios(), tfr.Covariate("x"), tfr.Flow("vpec")),
        *(tfr.VelocityNoise(300), tfr.Outliers()),
    ],
    "truth": {"c_x": 0.2},
    "m_err": 0.1,
    "w_err": 0.02,
    **NEAR,
}


def likelihood(mock, drawn, model="dual"):
    selection, options = drawn.get("selection", PAPER_LIMIT), drawn.get("options", ())
    return tfr.Likelihood(mock, model, selection, options=options, threads=1)


def chance_of(like, **changes):
    """Rao's test of the truth in all parameters, or of that with some changes."""
    steps = {name: 1e-6 * np.ptp(PARAMETERS[name].bounds) for name in like.names}
    slopes = scores(like, {**like.catalog.truth, **changes}, steps)
    chi2 = slopes.sum(axis=0) @ np.linalg.lstsq(slopes, np.ones(len(slopes)), rcond=None)[0]
    return stats.chi2.sf(chi2, len(steps))


@pytest.mark.parametrize(
    ("case", "model"), [(c, m) for c in CASES for m in SAMPLE if (c, m) != ("coupling", "inverse")]
)
def test_a_mock_allows_its_truth_and_rules_out_another(case, model):
    drawn, wrong = CASES[case]
    like = likelihood(simulate(N, 1, sample=SAMPLE[model], **drawn), drawn, model)
    assert chance_of(like) > CHANCE > chance_of(like, **wrong)


@pytest.mark.parametrize("drawn", [EVERYTHING, {"selection": COUPLED, "options": tfr.Extinction()}])
def test_options_together(drawn):
    assert chance_of(likelihood(simulate(1000, 1, **drawn), drawn)) > CHANCE


@pytest.mark.parametrize("model", SAMPLE)
def test_a_cut_on_axis_ratio_and_unknown_ratios_need_no_further_option(model):
    drawn = {"options": tfr.AxisRatios()}
    mock = simulate(N, 2, sample=SAMPLE[model], **drawn)
    cut = mock[mock.axis_ratio < 0.7]
    assert chance_of(likelihood(cut, drawn, model)) > CHANCE > chance_of(likelihood(cut, {}, model))
    mixed = replace(mock, axis_ratio=np.where(np.arange(N) % 2, mock.axis_ratio, np.nan))
    assert chance_of(likelihood(mixed, drawn, model)) > CHANCE


def test_a_lookalike_has_its_rows_ratios_covariates_flow_and_corrections():
    drawn = EVERYTHING | {"options": EVERYTHING["options"][:4]}
    mock = simulate(N, 1, **drawn)
    mock = mock[mock.axis_ratio < 0.7]
    full = np.ones(len(mock))
    # Far larger than a survey's, so that a mock which ignored them would show it.
    corrections = {"_stretch": 1.3 * full, "_turbulence": 80 * full, "_gas_offset": 0.3 * full}
    ratios = np.where(np.arange(len(mock)) % 4, mock.axis_ratio, np.nan)
    mock = replace(mock, axis_ratio=ratios, **corrections)
    model = define_model("dual", COUPLED, drawn["options"])
    twin = draw_lookalike(mock, np.arange(len(mock)), model, mock.truth, np.random.default_rng(1))
    twin = replace(mock, **{name: twin[name] for name in ("m", "w", "d", "m_gas")})
    assert not COUPLED(twin.m_gas, twin.w).all()
    assert chance_of(likelihood(twin, drawn)) > CHANCE


def test_a_flow_and_a_trend_with_redshift_select_as_drawing_everything_would():
    c = naive.population(250_000, lowest_x=-4.5)
    cosmic = (c["cz"] - 3000) / (1 + 3000 / SPEED_OF_LIGHT)
    m = c["m"] + naive.distance(c["cz"]) - naive.distance(cosmic) + 3e-5 * c["cz"]
    options = [tfr.Flow("vpec"), tfr.Covariate("cz")]
    truth = {"V_x": 0, "V_y": 0, "V_z": 0, "c_cz": 3e-5}
    mock = simulate(N, 1, options=options, truth=truth, extra={"vpec": 3000})
    for drawn, expected in ((mock.m, m), (mock.cz, c["cz"])):
        assert stats.ks_2samp(drawn, expected[m >= PAPER_LIMIT.limit]).pvalue > CHANCE


def test_true_distances_follow_the_flow():
    template = np.linspace(-500, 500, 300)
    flow = {"options": tfr.Flow("vpec"), "truth": {"beta_flow": 0.5}, "extra": {"vpec": template}}
    mock = simulate(300, 1, H0=74, **flow)
    sky = SkyCoord(mock.ra, mock.dec, unit="deg")
    apex = SkyCoord(u=100, v=-250, w=-150, frame="galactic", representation_type="cartesian")
    u = np.linalg.norm([100, 250, 150]) * np.cos(sky.separation(apex).rad) + 0.5 * template
    np.testing.assert_allclose(mock.extra["u_true"], u, atol=1e-6)
    cosmic = (1 + mock.cz / SPEED_OF_LIGHT) / (1 + u / SPEED_OF_LIGHT) - 1
    np.testing.assert_allclose(
        mock.extra["d_true"], distance_parameter(SPEED_OF_LIGHT * cosmic, H0=74)
    )
    assert stats.kstest(np.sin(sky.dec.rad), "uniform", (-1, 2)).pvalue > CHANCE


@pytest.mark.parametrize(("name", "unit"), [("cz", 1e4), ("x", 1e10), ("x", 1e-3)])
def test_a_covariate_may_have_any_scale(name, unit):
    drawn = {"options": tfr.Covariate(name), "truth": {f"c_{name}": 0.2 / unit}}
    mock = simulate(1000, 1, sample="B", extra={"x": np.linspace(0, unit, 1000)}, **drawn)
    best = tfr.maximize(likelihood(mock, drawn, "inverse"))
    value, error = best.values[f"c_{name}"] * unit, best.errors[f"c_{name}"] * unit
    assert abs(value - 0.2) < 4 * error < 0.2


@pytest.mark.parametrize(
    ("drawn", "message"),
    [
        ({"options": tfr.Flow(), "d": 3.0}, "no redshifts"),
        ({"options": tfr.Covariate("cz"), "d": 3.0}, "no redshifts"),
        ({"options": tfr.Flow(), "cz_range": (100, 5000)}, "start cz_range above"),
        ({"options": tfr.Covariate("w")}, "draws w with each galaxy"),
        ({"options": tfr.Covariate("m_err")}, "give m_err"),
        ({"extra": {"cz": 1.0}}, "its own cz"),
        ({"extra": {"x": [1.0, 2.0]}}, "one for each of 50"),
        ({"extra": {"x": np.nan}}, "NaN"),
    ],
)
def test_what_cannot_be_drawn_is_refused(drawn, message):
    with pytest.raises(tfr.InputError, match=message):
        simulate(50, 1, **drawn)
