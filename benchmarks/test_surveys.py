"""The models of real surveys, in units of one plain direct evaluation that is timed in turn."""

import statistics
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import tfrcore as tfr
from tfrcore.benchmark.cases import LIMIT, Case, proposals

pytestmark = pytest.mark.filterwarnings("ignore:._err is above")


def logistic(m, w):
    return expit((m - LIMIT - 0.5 * w) / 0.05)


def uneven_errors(n):
    """Return errors with the median and the 99th percentile of ALFALFA's, and a few absurd ones."""
    rng = np.random.default_rng(0)
    m_err, w_err = rng.lognormal(np.log(0.035), 0.67, n), rng.lognormal(np.log(0.022), 0.93, n)
    m_err[:: n // 4] = 3.0, 27.0, 1.0, 0.5
    return {"m_err": m_err, "w_err": np.minimum(w_err, 1.1)}


SURVEY = [tfr.Outliers(), tfr.VelocityNoise(300)]
STEP, FLUX, COUPLED = tfr.MassLimit(LIMIT), tfr.HIFluxLimit(), tfr.HIFluxLimit(coupled=True)
MODELS = {  # the selection, the options, and whether there are errors
    "extinction": (STEP, [tfr.Extinction()], False),
    "function": (logistic, [], False),
    "flux": (FLUX, [], False),
    "flux-errors": (FLUX, [], True),
    "survey": (FLUX, SURVEY, True),
    "survey-extinction": (FLUX, [*SURVEY, tfr.Extinction()], True),
    "survey-coupled": (COUPLED, SURVEY, True),
    "survey-coupled-ratios": (COUPLED, [*SURVEY, tfr.AxisRatios()], True),
    "flow": (STEP, [tfr.Flow()], False),
    "survey-flow": (FLUX, [*SURVEY, tfr.Flow()], True),
    "noise": (STEP, [tfr.VelocityNoise(300)], False),
    "noise-flow": (STEP, [tfr.VelocityNoise(300), tfr.Flow()], False),
}


def likelihood(name, galaxies):
    selection, options, has_errors = MODELS[name]
    errors = uneven_errors(galaxies) if has_errors else {}
    # An absurd error is a fault in its column: the galaxy itself lies among the others.
    drawn = {column: np.minimum(values, 0.4) for column, values in errors.items()}
    catalog = tfr.simulate(galaxies, seed=1, selection=selection, options=options, **drawn)
    return tfr.Likelihood(replace(catalog, **errors), "dual", selection, options=options, threads=1)


def seconds_a_vector(like, theta):
    start = time.perf_counter()
    like(theta)
    return (time.perf_counter() - start) / len(theta)


@pytest.mark.parametrize(("galaxies", "rounds"), [(10_000, 12), (100_000, 3)])
@pytest.mark.parametrize("name", MODELS)
def test_survey(benchmark, report, name, galaxies, rounds):
    likes = likelihood(name, galaxies), Case(method="direct").likelihood()
    batches = [proposals("dual", like.names, 8) for like in likes]
    ratios = []

    def both():
        own, unit = map(seconds_a_vector, likes, map(next, batches))
        ratios.append(own / unit)

    benchmark.pedantic(both, rounds=rounds, warmup_rounds=1)
    report(8, f"{statistics.median(ratios[1:]):.1f} units; the time includes one more")
