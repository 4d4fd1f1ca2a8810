"""Mocks like ALFALFA with every effect of a survey: bias, coverage, and each omission's cost."""

import sys
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

import tfrcore as tfr
from benchmarks.validation.common import RELATION, header, likelihood, mean, row
from tfrcore.data.catalog import observed_width
from tfrcore.data.observables import SPEED_OF_LIGHT
from tfrcore.fitting.prior import Posterior
from tfrcore.model.definition import define_model
from tfrcore.simulation.lookalike import draw_lookalike

GALAXIES = 15_000
TURBULENCE = 26.0  # km/s
SELECTION = tfr.HIFluxLimit(coupled=True)
OPTIONS = {
    "Axis ratios": tfr.AxisRatios(),
    "Covariate": tfr.Covariate("colour"),
    "Outliers": tfr.Outliers(),
    "Velocity noise": tfr.VelocityNoise(300),
}
# Near the fits of docs/alfalfa.md. The colour is made up, and adds 0.05 dex of scatter.
TRUTH = {
    **{"gamma": 10.27, "beta": 3.0, "sigma_m": 0.13, "sigma_w": 0.04, "v_star": 0.55},
    **{"alpha": -1.35, "r_0": 0.14, "r_1": 1.07, "sigma_r": 0.37, "r_res": -2.5},
    **{"q_0": 0.2, "sigma_q": 0.1, "f_q": 0.15, "c_colour": 0.05, "f_out": 0.2, "sigma_out": 0.14},
}
STEP = 1e-6  # of each prior's range, for the scores
SETTLED = 0.1  # in ln L: the last step promises less, so it moves nothing by half an error
CURVATURE_SEED = 1000
MOST_STEPS = 30


def survey_rows():
    """Return the redshifts, errors, ratios, colours and corrections that all the mocks share."""
    rng = np.random.default_rng(0)
    errors = {"m_err": rng.uniform(0.02, 0.08, GALAXIES), "w_err": rng.uniform(0, 0.03, GALAXIES)}
    survey = {"selection": SELECTION, "options": OPTIONS.values(), "cz_range": (4000, 15000)}
    rows = tfr.simulate(GALAXIES, rng, truth=TRUTH, **errors, **survey)
    stretch, turbulence = 1 + rows.cz / SPEED_OF_LIGHT, np.full(GALAXIES, TURBULENCE)
    return replace(
        rows, _stretch=stretch, _turbulence=turbulence, _gas_offset=2 * np.log10(stretch)
    )


def draw(rows, seed):
    """Return a corrected catalogue, whose limit applied to the observed widths and fluxes."""
    model, rng = define_model("dual", SELECTION, OPTIONS.values()), np.random.default_rng([1, seed])
    drawn = draw_lookalike(rows, np.arange(len(rows)), model, TRUTH, rng)
    return replace(rows, **{name: drawn[name] for name in ("m", "w", "m_gas")})


def survey_model(mock, without=None):
    """Return the right likelihood, or that of a user who left something out."""
    stretch, turbulence, gas_offset = mock.corrections
    if without == "Rest frame":
        gas = mock.m_gas + gas_offset
        m = np.log10(10**mock.m - 10**mock.m_gas + 10**gas)
        undone = {"_turbulence": TURBULENCE * 10**stretch, "_stretch": None, "_gas_offset": None}
        mock = replace(mock, m=m, w=mock.w + stretch, m_gas=gas, **undone)
    elif without == "Turbulence":
        mock = replace(mock, w=observed_width(mock.w, 0 * stretch, turbulence), _turbulence=None)
    elif without == "Errors":
        mock = replace(mock, m_err=None, w_err=None)
    selection = replace(SELECTION, coupled=without != "Coupling")
    options = [option for label, option in OPTIONS.items() if label != without]
    return likelihood(mock, selection=selection, options=options)


def scores_at(like, prior, point):
    """Return the slopes of each galaxy's ln p at a point of the prior's unit cube."""
    shifts = np.copysign(STEP, 0.5 - point)
    ln_p = like.pointwise(prior.from_cube(np.vstack([point, point + np.diag(shifts)])))
    return (ln_p[1:] - ln_p[0]).T / shifts


def maximum(like, start):
    """Return the maximum and the errors of gamma and beta, by Newton's steps.

    The outer product of the galaxies' scores stands for the curvature, which saves most of
    `maximize`'s evaluations.
    """
    prior = Posterior(like, None).prior
    point = prior.to_cube(np.array([start[name] for name in like.names]))
    for _ in range(MOST_STEPS):
        scores = scores_at(like, prior, point)
        # A variance may fall only by degrees, since the step overshoots it.
        room = np.where(prior.squared, -0.8 * point, -point), 1 - point
        move = lsq_linear(scores, np.ones(len(scores)), room, method="bvls").x
        point = np.clip(point + move, 0, 1)
        if scores.sum(axis=0) @ move / 2 < SETTLED:
            errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))) * (prior.high - prior.low)
            return dict(zip(like.names, prior.from_cube(point), strict=True)), errors[:2]
    raise RuntimeError(f"{like} did not settle in {MOST_STEPS} steps.")


def first_steps(rows, mocks):
    """Yield each mock's first Newton step from the truth in gamma and beta, and its errors.

    All take their curvature from one further mock, so that each needs only two slopes.
    """
    like = survey_model(draw(rows, CURVATURE_SEED))
    prior = Posterior(like, None).prior
    point = prior.to_cube(np.array([TRUTH[name] for name in like.names]))
    scores = scores_at(like, prior, point)
    directions = np.linalg.inv(scores.T @ scores)[:2] * (prior.high - prior.low)[:2, None]
    sizes = STEP / np.abs(directions).max(axis=1, keepdims=True)
    vectors = prior.from_cube(np.vstack([point, point + sizes * directions]))
    for seed in range(mocks):
        ln_p = survey_model(draw(rows, seed)).pointwise(vectors)
        terms = (ln_p[1:] - ln_p[0]) / sizes
        yield terms.sum(axis=1), np.linalg.norm(terms, axis=1)


def relation(values):
    """Return gamma and beta."""
    return np.array([values[name] for name in RELATION])


def coverage(rows, mocks=100):
    """Print the bias and the coverage of one step from the truth."""
    biases, errors = np.transpose(list(first_steps(rows, mocks)), (1, 2, 0))
    header("Parameter", "Mean bias", "Scatter", "Mean error", "68% coverage", "95% coverage")
    for name, bias, error in zip(RELATION, biases, errors, strict=True):
        covered = (f"{np.mean(np.abs(bias) < reach * error):.0%}" for reach in (0.994, 1.96))
        row(f"`{name}`", mean(bias), f"{bias.std(ddof=1):.2g}", f"{error.mean():.2g}", *covered)


def maxima(rows, mocks=3):
    """Print the offsets of some mocks' maxima from the truth, beside their first steps."""
    header("Mock", "First step", "Maximum", "Its errors")
    for seed, (step, _) in enumerate(first_steps(rows, mocks)):
        best, errors = maximum(survey_model(draw(rows, seed)), TRUTH)
        row(seed, *np.round([step, relation(best) - relation(TRUTH), errors], 4))


def omissions(rows):
    """Print how far each omission moves one mock's maximum, and how it changes the errors."""
    mock = draw(rows, 0)
    right, errors = maximum(survey_model(mock), TRUTH)
    header("Left out", "Shift of `gamma`", "Shift of `beta`", "Errors, over the right model's")
    for without in ("Coupling", "Rest frame", "Turbulence", *OPTIONS, "Errors"):
        wrong, claimed = maximum(survey_model(mock, without), right)
        shifts = (f"{shift:+.3f}" for shift in relation(wrong) - relation(right))
        row(without, *shifts, ", ".join(f"{ratio:.1f}" for ratio in claimed / errors))


if __name__ == "__main__":
    for table in (coverage, maxima, omissions):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table(survey_rows())
