"""One evaluation of ln L: 10,000 galaxies of sample C, and 16 fresh vectors a call."""

import numpy as np
import pytest

import tfrcore as tfr
from tfrcore.benchmark.cases import LIMIT, Case
from tfrcore.model.parameters import MODELS

ROUNDS = {"direct": 30, "grid": 300}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ROUNDS)
def test_plain(time_likelihood, method, model, threads):
    time_likelihood(Case(model, method=method, threads=threads).likelihood(), ROUNDS[method])


def test_a_million_galaxies(time_likelihood):
    time_likelihood(Case(galaxies=1_000_000).likelihood(), ROUNDS["grid"])


def rising_limit(w):
    return LIMIT + 0.5 * w


_rng = np.random.default_rng(0)
ERRORS = {"m_err": _rng.uniform(0.02, 0.1, 10_000), "w_err": _rng.uniform(0.005, 0.04, 10_000)}
OPTIONS = {
    "errors": ERRORS,
    "limits": {"selection": tfr.MassLimit(_rng.uniform(5.6, 5.9, 10_000))},
    "limit-of-width": {"selection": tfr.MassLimit(rising_limit)},
    "soft-limit": {"selection": tfr.MassLimit(LIMIT, width=0.1)},
    "curvature": {"options": tfr.Curvature()},
    "inclination-cut": {"options": tfr.InclinationCut(45)},
    "inclination-table": {"options": tfr.InclinationTable([0, 30, 60, 90], [0, 1, 2, 1])},
    "corrected-widths": {"options": tfr.CorrectedWidths()},
    "outliers": {"options": tfr.Outliers()},
    "joint": {},
}


@pytest.mark.parametrize("option", OPTIONS)
def test_option(time_likelihood, option):
    catalog = tfr.simulate(10_000, seed=1, **OPTIONS[option])
    arguments = {name: value for name, value in OPTIONS[option].items() if name not in ERRORS}
    like = Case(method="auto").likelihood(catalog, joint=option == "joint", **arguments)
    time_likelihood(like, ROUNDS[like.method] // 3)
