import json
import pickle

import numpy as np
import pytest

import tfrcore as tfr

LIMIT = tfr.MassLimit(5.736)
TRUTH = np.array([10.5, 3.33, 0.15, 0.045, 0.3, -1.27])


@pytest.fixture(scope="module")
def catalog():
    return tfr.simulate(600, seed=1)


@pytest.fixture(params=["direct", "grid"])
def like(request, catalog):
    return tfr.Likelihood(catalog, selection=LIMIT, method=request.param)


def test_names(catalog):
    def names(model, **arguments):
        return " ".join(tfr.Likelihood(catalog, model, LIMIT, **arguments).names)

    assert names("dual") == "gamma beta sigma_m sigma_w v_star alpha"
    assert names("forward") == "gamma beta sigma_m v_star alpha"
    assert names("inverse") == "gamma beta sigma_w"
    assert names("inverse", options=tfr.Extinction()) == "gamma beta sigma_w v_star alpha tau"
    assert names("dual", options=[tfr.Outliers(), tfr.Curvature()]).endswith("sigma_out beta_2")


def test_shapes(like):
    assert type(like(TRUTH.tolist())) is float
    assert like(TRUTH[None]).shape == (1,)
    assert like(np.empty((0, 6))).shape == (0,)
    assert like(np.tile(TRUTH, (300, 1))).tolist() == [like(TRUTH)] * 300
    assert like.pointwise([TRUTH, TRUTH]).shape == (2, 600)
    for theta in TRUTH[:5], TRUTH[None, None], 1.0, "abcdef":
        with pytest.raises(tfr.InputError, match="give 6 values"):
            like(theta)


@pytest.mark.parametrize(
    "change",
    [{2: -0.1}, {3: -1e-9}, {0: np.nan}, {4: np.inf}, {1: 0.0}, {1: -3.0}, {2: 0.0, 3: 0.0}],
    ids=str,
)
def test_meaningless_parameters_spoil_only_their_own_row(like, change):
    bad = TRUTH.copy()
    bad[list(change)] = list(change.values())
    assert like([bad, TRUTH]).tolist() == [-np.inf, like(TRUTH)]
    assert (like.pointwise(bad) == -np.inf).all()


@pytest.mark.filterwarnings("ignore::tfrcore.TfrWarning")
@pytest.mark.parametrize("value", [-1e300, -1e5, -40.0, 1e-300, 1e-9, 40.0, 1e5])
def test_wild_parameters_give_no_nan_and_no_error(like, value):
    like = like.replace(catalog=like.catalog[:16])
    theta = np.where(np.eye(6), value, TRUTH)
    assert (like(theta) < np.inf).all()


def test_parameters_too_extreme_to_integrate_are_not_passed_over_in_silence(like):
    with pytest.warns(tfr.TfrWarning, match="too extreme"):
        assert like([10.5, 3.33, 1e-9, 1e-9, 0.3, -1.27]) == -np.inf


def test_the_callers_floating_point_rules_change_nothing(like):
    expected = like(TRUTH)
    with np.errstate(all="raise"):
        assert like.replace()(TRUTH) == expected


def test_it_pickles_and_prints_nothing(like, capfd):
    assert pickle.loads(pickle.dumps(like))(TRUTH) == like(TRUTH)
    assert capfd.readouterr() == ("", "")


def test_auto_chooses_by_size_and_options(catalog):
    def method(catalog, **arguments):
        return tfr.Likelihood(catalog, selection=LIMIT, **arguments).method

    assert method(catalog) == method(catalog, options=tfr.Extinction()) == "grid"
    assert method(catalog[:50]) == method(catalog, options=tfr.VelocityNoise()) == "direct"


def test_the_description_tells_data_and_models_apart(like):
    others = like.replace(catalog=like.catalog[1:]), like.replace(selection=tfr.MassLimit(5.7))
    assert (
        len({json.dumps(each.describe()) for each in (like, like.replace(threads=1), *others)}) == 3
    )


def test_galaxies_below_the_limit_are_counted(catalog):
    below = np.count_nonzero(catalog.m < 6)
    with pytest.raises(tfr.InputError, match=rf"{below} of the 600 .*selection\.keeps"):
        tfr.Likelihood(catalog, selection=tfr.MassLimit(6.0))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"model": "both"}, "no model 'both'"),
        ({"method": "fft"}, "no method 'fft'"),
        ({"backend": "opencl"}, "no backend 'opencl'.*'numba'"),
        ({"threads": 0}, "positive whole number"),
        ({"selection": 5.736}, "give MassLimit"),
        ({"selection": tfr.MassLimit([5.0, 5.1])}, "2 mass limits for 600 galaxies"),
        ({"selection": lambda m, w: m}, "between 0 and 1"),
        ({"selection": tfr.HIFluxLimit()}, "needs gas masses"),
        ({"options": ["outliers"]}, "not a model option"),
        ({"options": [tfr.InclinationCut(45), tfr.CorrectedWidths()]}, "same effect"),
        ({"options": [tfr.Extinction(), tfr.CorrectedWidths()]}, "no longer carry"),
        (
            {"options": [tfr.Covariate("cz"), tfr.Extinction()], "method": "grid"},
            "move each galaxy",
        ),
        ({"options": tfr.VelocityNoise(300), "method": "grid"}, "its own scatter"),
        ({"options": tfr.VelocityNoise(), "model": "inverse"}, "takes to be exact"),
        ({"options": [tfr.Extinction(), tfr.Curvature()], "model": "inverse"}, "no inverse"),
        ({"joint": True, "model": "inverse"}, "velocity function"),
        ({"joint": True, "selection": None}, "give a mass limit"),
        ({"joint": True, "options": tfr.Curvature()}, "diverges"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(catalog, arguments, reason):
    with pytest.raises(tfr.InputError, match=reason):
        tfr.Likelihood(catalog, **{"selection": LIMIT} | arguments)


@pytest.mark.parametrize(
    ("model", "errors", "message"),
    [
        ("dual", {"m_err": [0.1, 27.0]}, "m_err is above 1 dex, and up to 27, in row 1 "),
        ("dual", {"w_err": [0.9, 0.01]}, "w_err is above 0.5 dex"),
        ("forward", {"w_err": [0.01, 0.01]}, "leaves out w_err"),
        ("inverse", {"m_err": [0.1, 0.1]}, "leaves out m_err"),
    ],
)
def test_errors_that_are_absurd_or_left_out_get_a_warning(model, errors, message):
    catalog = tfr.Catalog([6.0, 6.1], [0.0, -0.1], [4.0, 4.2], **errors)
    with pytest.warns(tfr.TfrWarning, match=message):
        tfr.Likelihood(catalog, model, LIMIT)


@pytest.mark.parametrize(
    ("model", "option", "message"),
    [
        ("dual", tfr.VelocityNoise(300), "over half the redshift in row 1 "),
        ("forward", tfr.CorrectedWidths(), "v_star and alpha will only return their priors"),
    ],
)
def test_an_option_that_cannot_do_its_work_gets_a_warning(model, option, message):
    with pytest.warns(tfr.TfrWarning, match=message):
        tfr.Likelihood(tfr.Catalog([6.0, 8.0], [0.0, -0.5], [4.0, 1.0]), model, options=option)


def test_a_selection_function_may_compute_nan_in_a_branch_it_discards(catalog):
    def ln_l(root):
        return tfr.Likelihood(catalog[:5], selection=lambda m, w: np.minimum(root(m - 5.7), 1))(
            TRUTH
        )

    careful = ln_l(lambda x: np.sqrt(np.maximum(x, 0)))
    assert ln_l(lambda x: np.where(x > 0, np.sqrt(x), 0)) == careful > -np.inf


def test_an_impossible_galaxy_has_no_outlier_probability():
    catalog = tfr.Catalog(m=[6, 6, 7.5], w=[0, 0.6, 0.3], d=[4, 4, 4.5])
    like = tfr.Likelihood(catalog, "inverse", options=[tfr.Curvature(2.0), tfr.Outliers()])
    with pytest.raises(tfr.InputError, match="give row 2 "):
        like.outlier_probability([10.5, 3, 0.05, -2, 0.05, 0.2])
    assert like.outlier_probability([[10.5, 3, 0.05, 0, 0, 0.2]]).tolist() == [[0, 0, 0]]
