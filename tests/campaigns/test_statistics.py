from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tfrcore import CorrectedWidths, InputError, MassLimit, Outliers, TfrWarning
from tfrcore.campaigns import Calibration, bootstrap, calibrate, fit_each
from tfrcore.fitting import fit, maximize
from tfrcore.likelihood import Likelihood
from tfrcore.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged:tfrcore.TfrWarning")

SHORT = {"steps": 12, "bounds": {"sigma_w": 0.045}, "progress": False}
QUICK = {"n": 200, "model": "inverse", "mock": {"sample": "B"}, **SHORT}


def test_bias_and_coverage_of_known_fits():
    def made_up(median):
        return {
            "converged": median < 3,
            "bounds": {"x": [-9, 9], "y": [-9, 9]},
            "parameters": {name: {"median": median} for name in "xy"},
            "intervals": {
                "68": dict.fromkeys("xy", (median - 1, median + 1)),
                "95": dict.fromkeys("xy", (median - 2, median + 2)),
            },
        }

    fits = {str(median): made_up(median) for median in (0.5, 1.5, 2.5, 5.5)}
    result = Calibration(1, fits, {"mock 4": "it broke"}, "dual", {"x": 1.0})
    assert result.parameters["x"] == pytest.approx(
        {
            "truth": 1.0,
            "mean": 2.5,
            "bias": 1.5,
            "scatter": (14 / 3) ** 0.5,
            "bias_error": (14 / 12) ** 0.5,
            "mean_error": 1.0,
            "coverage_68": 0.5,
            "coverage_95": 0.75,
        }
    )
    assert result.parameters["y"]["bias"] is result.parameters["y"]["coverage_68"] is None
    assert "4 mocks, 1 unconverged, 1 failed" in result.summary()
    assert "FAILED mock 4: it broke" in result.summary()


def test_a_mock_depends_only_on_the_seed_and_its_index(tmp_path):
    few = calibrate(1, 7, **QUICK, checkpoint=tmp_path / "fits")
    with ThreadPoolExecutor(2) as executor:
        more = calibrate(3, 7, **QUICK, executor=executor)
    assert few.fits["mock 0"] == more.fits["mock 0"]
    assert few.parameters["gamma"]["bias_error"] is None
    assert calibrate(3, **QUICK, checkpoint=tmp_path / "fits").to_dict() == more.to_dict()

    last = more.fits["mock 2"]
    like = Likelihood(simulate(200, last["seed"], sample="B"), "inverse", MassLimit(5.736))
    alone = fit(like, last["seed"], **SHORT)
    assert last["parameters"] == alone.to_dict()["parameters"]
    assert last["intervals"]["95"]["beta"] == np.percentile(alone["beta"], [2.5, 97.5]).tolist()


@pytest.mark.parametrize(
    "change",
    [
        {"n": 201},
        {"model": "dual"},
        {"steps": 13},
        {"bounds": {"sigma_w": 0.05}},
        {"mock": {"sample": "B", "truth": {"beta": 3.0}}},
        {"mock": {"sample": "B", "cz_range": (4000, 9000)}},
        {"likelihood": {"options": [Outliers()]}},
    ],
    ids=str,
)
def test_calibration_refuses_a_checkpoint_of_other_settings(tmp_path, change):
    calibrate(1, 7, **QUICK, checkpoint=tmp_path / "fits")
    with pytest.raises(InputError, match="other settings"):
        calibrate(1, 7, **QUICK | change, checkpoint=tmp_path / "fits")


def test_a_fit_with_a_higher_limit_says_what_it_cut():
    with pytest.warns(TfrWarning) as caught:
        result = calibrate(1, 7, **QUICK, likelihood={"selection": MassLimit(6.0)})
    (found,) = result.fits.values()
    below = (simulate(200, found["seed"], sample="B").m < 6).sum()
    assert found["n_galaxies"] == 200 - below
    assert f"cut {below} of the mock's 200" in str(caught[0].message)


def test_bad_arguments_are_refused_before_any_fit():
    with pytest.raises(InputError, match=r"^There is no parameter 'tau'"):
        calibrate(200, 1, **QUICK | {"bounds": {"tau": 1}})
    with pytest.raises(InputError, match="mocks is 0"):
        calibrate(0)


def test_the_bootstrap_finds_the_standard_error_of_a_mean():
    options = [CorrectedWidths()]
    catalog = simulate(300, 2, sample="B", options=options)
    like = Likelihood(catalog, "inverse", options=options)
    count, fixed = 100, {"beta": 3.33, "sigma_w": 0.02}  # too small a scatter fools the curvature
    found = bootstrap(like, count, 1, bounds=fixed, progress=False).parameters
    intercepts = catalog.m + catalog.d - 3.33 * catalog.w
    assert list(found) == ["gamma"]
    assert found["gamma"]["value"] == pytest.approx(intercepts.mean(), abs=1e-4)
    assert found["gamma"]["curvature_error"] == pytest.approx(3.33 * 0.02 / 300**0.5, rel=0.01)
    three_sigma = 3 / (2 * count) ** 0.5
    assert found["gamma"]["error"] == pytest.approx(intercepts.std() / 300**0.5, rel=three_sigma)


def test_each_galaxy_takes_its_limit_into_a_resample():
    limits = np.linspace(5.5, 6.3, 200)
    catalog = simulate(200, 3, selection=MassLimit(limits))
    like = Likelihood(catalog, "forward", MassLimit(limits), threads=1)
    fixed = {"beta": 3.33, "sigma_m": 0.2, "v_star": 0.3, "alpha": -1.27}
    last = bootstrap(like, 2, 1, bounds=fixed, progress=False).fits["resample 1"]
    rows = np.random.default_rng(last["seed"]).integers(200, size=200)
    alone = Likelihood(catalog[rows], "forward", MassLimit(limits[rows]), threads=1)
    assert last["values"] == maximize(alone, bounds=fixed).values


def test_a_list_gives_each_catalogue_its_own_fit(tmp_path):
    a, b = (Likelihood(simulate(200, seed), "inverse", threads=1) for seed in (1, 2))
    settings = {**SHORT, "checkpoint": tmp_path / "fits"}
    fit_each({"a": a}, 5, **settings)
    batch = fit_each({"b": b, "a": a}, 5, **settings)
    assert batch.fits == {"b": fit(b, 5, **SHORT).to_dict(), "a": fit(a, 5, **SHORT).to_dict()}
    with pytest.raises(InputError, match="a: data_sha256 was"):
        fit_each({"a": b}, 5, **settings)
