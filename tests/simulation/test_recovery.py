"""A mock with an effect gives back its truth when the likelihood models that effect."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import tfrcore as tfr
from tfrcore.fitting import maximize
from tfrcore.likelihood import Likelihood
from tfrcore.simulation import PAPER_LIMIT, simulate

N = 6000
CHANCE = 1e-3
_rng = np.random.default_rng(0)
M_ERR, W_ERR, LIMITS = (_rng.uniform(*ends, N) for ends in [(0, 0.3), (0, 0.08), (5.3, 6.2)])


def sloped(w):
    return 5.9 + 0.8 * w


def logistic(m, w):
    return expit((m - 5.8 - 0.5 * w) / 0.1)


NOISY = {"cz_range": (1500, 9000)}
# The simulator's arguments, and the likelihood's further ones.
CASES = {
    "plain": ({}, {}),
    "forward": ({"sample": "A"}, {"model": "forward"}),
    "inverse": ({"sample": "B"}, {"model": "inverse"}),
    "errors": ({"m_err": M_ERR, "w_err": W_ERR}, {}),
    "own limits": ({"selection": tfr.MassLimit(LIMITS)}, {}),
    "soft limit": ({"selection": tfr.MassLimit(5.736, 0.2)}, {}),
    "sloped limit": ({"selection": tfr.MassLimit(sloped)}, {}),
    "sloped inverse": ({"selection": tfr.MassLimit(sloped), "sample": "B"}, {"model": "inverse"}),
    "function": ({"selection": logistic, "n": 2000}, {}),
    "complete": ({"selection": None}, {}),
    "HI flux": ({"selection": tfr.HIFluxLimit()}, {}),
    "noise": ({"options": tfr.VelocityNoise(300), **NOISY}, {}),
    "fitted noise": ({"options": tfr.VelocityNoise(n=0, gaussian_in="d"), **NOISY}, {}),
    "extinction": ({"options": tfr.Extinction(), "n": 1500}, {}),
    "extinction forward": (
        {"options": tfr.Extinction(), "sample": "A", "n": 2000},
        {"model": "forward"},
    ),
    "extinction inverse": (
        {"options": tfr.Extinction(), "sample": "B", "n": 2000},
        {"model": "inverse"},
    ),
    "curvature": ({"options": tfr.Curvature()}, {}),
    "inclination cut": ({"options": tfr.InclinationCut(45)}, {}),
    "inclination table": ({"options": tfr.InclinationTable([10, 50, 90], [0, 1, 4])}, {}),
    "corrected widths": ({"options": tfr.CorrectedWidths()}, {}),
    "outliers": ({"options": tfr.Outliers(), "truth": {"f_out": 0.1}}, {}),
    "joint": ({}, {"joint": True}),
}
# Where ln L costs most, the fit starts at the truth and holds some parameters there.
HELD = {
    "function": ("sigma_m", "sigma_w", "v_star", "alpha"),
    "extinction": ("sigma_m", "sigma_w", "v_star", "alpha"),
    "extinction inverse": ("sigma_w",),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_truth_is_within_the_confidence_region(case):
    drawn, fitted = CASES[case]
    mock = simulate(**{"n": N, "seed": 1, **drawn})
    selection, options = drawn.get("selection", PAPER_LIMIT), drawn.get("options", ())
    like = Likelihood(mock, selection=selection, options=options, threads=1, **fitted)
    held = {name: mock.truth[name] for name in HELD.get(case, ())}
    truth = {name: mock.truth[name] for name in like.names}
    best = maximize(like, bounds=held, start=truth if held else None)
    # Wilks's ratio, because the dual model's errors are far from normal.
    excess = best.log_likelihood - like(list(truth.values()))
    assert 0 < 2 * excess < stats.chi2.isf(CHANCE, len(best.names))
    assert best.errors["gamma"] < 0.1
    for name in ("gamma", "beta"):
        assert abs(best.values[name] - mock.truth[name]) < 4 * best.errors[name]
