import json
from dataclasses import replace

import numpy as np
import pytest

import tfrcore as tfr
from tests.analysis.cheap import BRIEF, brief_chains
from tfrcore.analysis import shift_moments
from tfrcore.fitting import load_result, maximize

pytestmark = brief_chains


@pytest.fixture(scope="module")
def shifted(sample_c):
    return shift_moments(sample_c, 0.15, seed=1, **BRIEF)


def test_the_right_scatter_removes_the_bias(shifted):
    assert shifted.settled
    assert 3 <= len(shifted.rounds) <= 7
    first, final = shifted.rounds[0], shifted.final
    for name, truth in {"gamma": 10.5, "beta": 3.33}.items():
        assert first.median[name] - truth > 5 * first[name].std()
        assert abs(final.median[name] - truth) < 3 * final[name].std()


def test_the_result_is_a_fixed_point_of_the_papers_equation(shifted, sample_c):
    mass_function, final, c = shifted.forward.median, shifted.final, sample_c.catalog
    knee = mass_function["v_star"] + final.median["gamma"]
    slope = mass_function["alpha"] + 1 - 10 ** (c.m + c.d - knee)
    corrected = replace(c, w=c.w - np.log(10) / final.median["beta"] * 0.15**2 * slope)
    again = maximize(sample_c.replace(model="inverse", catalog=corrected))
    for name in again.names:
        assert again.values[name] == pytest.approx(final.median[name], abs=0.5 * again.errors[name])


def test_a_covariate_is_taken_off_the_masses_first(sample_c):
    few, x = sample_c.catalog[:500], np.linspace(0, 1, 500)
    heavier = replace(few, m=few.m + 0.5 * x, extra={"x": x})
    selection = tfr.MassLimit(sample_c.selection.limit + 0.5 * x)
    like = sample_c.replace(catalog=heavier, selection=selection, options=tfr.Covariate("x"))
    known = {"v_star": 0.3, "alpha": -1.27}
    plain = shift_moments(sample_c.replace(catalog=few), 0.15, 1, bounds=known, **BRIEF).final
    final = shift_moments(like, 0.15, 1, bounds=known | {"c_x": 0.5}, **BRIEF).final
    assert abs(final.median["gamma"] - plain.median["gamma"]) < plain["gamma"].std() / 2


def test_reports(shifted):
    report = json.loads(json.dumps(shifted.to_dict()))
    assert (report["model"], report["n_galaxies"], report["converged"]) == (
        "shifted",
        10_000,
        False,
    )
    assert report["parameters"] == report["rounds"][-1]["parameters"]
    assert f"{len(shifted.rounds) - 1} (final)" in shifted.summary()


def test_too_much_scatter_and_too_few_rounds_are_warned_of(sample_c):
    with pytest.warns(tfr.TfrWarning) as caught:
        result = shift_moments(sample_c, 0.25, seed=1, max_rounds=1, **BRIEF)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "exceeds its upper limit" in messages
    assert "has not settled" in messages
    assert not result.settled


def test_mass_errors_add_in_quadrature_and_every_fit_is_saved(sample_c, shifted, tmp_path):
    like = sample_c.replace(catalog=replace(sample_c.catalog, m_err=np.full(10_000, 0.12)))
    bounds = {name: shifted.forward.median[name] for name in ("alpha", "v_star")}
    result = shift_moments(like, 0.09, bounds=bounds, checkpoint=tmp_path / "run.h5", **BRIEF)
    assert result.final.median["gamma"] == pytest.approx(shifted.final.median["gamma"], abs=0.005)
    assert len(list(tmp_path.iterdir())) == len(result.rounds) + 1
    assert load_result(tmp_path / "run.round1.h5").seed == result.forward.seed


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"sigma_m": np.nan}, "sigma_m is nan"),
        ({}, {"bounds": {"tau": 1}}, "parameter 'tau'"),
        ({"options": tfr.Curvature()}, {}, "straight relation"),
        ({"selection": tfr.MassLimit(lambda w: 0.1 * w)}, {}, "moves the widths"),
    ],
)
def test_what_cannot_be_shifted_is_refused(sample_c, changes, arguments, message):
    with pytest.raises(tfr.InputError, match=message):
        shift_moments(sample_c.replace(**changes), **{"sigma_m": 0.15, **arguments})
