"""The simulator draws the same distribution as drawing everything and cutting."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import tfrcore as tfr
from tests.simulation import naive
from tfrcore.simulation import envelope, simulate

N = 15_000
CHANCE = 1e-4  # for each of some 200 comparisons


def views(c):
    return {
        "m": c["m"],
        "w": c["w"],
        "d_true": c["d_true"],
        "M_true": c["M_true"],
        "inclination": c["inclination"],
        "mass scatter": np.round(c["m"] + c["d_true"] - c["M_true"], 9),
        "width scatter": np.round(c["w"] - c["v_true"], 9),
        "cz": c["cz"],
    }


def assert_same(mock, expected):
    assert len(expected["m"]) > 3000
    drawn = views({**mock.columns, **mock.extra})
    for name, values in views(expected).items():
        assert stats.ks_2samp(drawn[name], values, method="asymp").pvalue > CHANCE, name


def sloped(w):
    return 5.5 + 0.8 * w


def window(m, w):
    return 0.6 * expit((m - 5.3 - 0.5 * w) / 0.1) * (m < 6.5) * (np.abs(w + 0.3) > 0.05)


def step(m, w):
    return m >= 5.736


def table(angle):
    return np.interp(np.degrees(angle), [10, 40, 80], [0, 3, 1], right=0)


EFFECTS = {"tau": 1.0, "beta_2": -0.4, "f_out": 0.2, "sigma_out": 0.3}
NEARBY = {"cz_range": (300, 1500)}
# The simulator's arguments, the naive population's, and the naive chance of selection.
CASES = {
    "A": ({"sample": "A"}, {"sigma_w": 0}, step),
    "B": ({"sample": "B"}, {"sigma_m": 0}, step),
    "C": ({}, {}, step),
    "nearby": (NEARBY, {**NEARBY, "lowest_x": -5}, step),
    "H0": ({"H0": 90}, {"H0": 90}, step),
    "errors": (
        {"m_err": 0.4, "w_err": 0.06},
        {"sigma_m": np.hypot(0.15, 0.4), "sigma_w": 0.075},
        step,
    ),
    "soft": ({"selection": tfr.MassLimit(5.7, 0.3)}, {}, lambda m, w: ndtr((m - 5.7) / 0.3)),
    "sloped": ({"selection": tfr.MassLimit(sloped)}, {"lowest_x": -5}, lambda m, w: m >= sloped(w)),
    "function": ({"selection": window}, {"lowest_x": -5}, window),
    "complete": ({"selection": None}, {"lowest_x": -4.5}, lambda m, w: w >= -3.2 / 3.33),
    "noise": (
        {"options": tfr.VelocityNoise(500, n=0), "cz_range": (1000, 3000)},
        {"sigma_cz": 500, "n": 0, "cz_range": (1000, 3000), "lowest_x": -7, "size": 10**6},
        step,
    ),
    "steep": ({"options": tfr.VelocityNoise(0, n=-3)}, {"n": -3}, step),
    "effects": (
        {"options": [tfr.Extinction(), tfr.Curvature(), tfr.Outliers()], "truth": EFFECTS},
        EFFECTS,
        step,
    ),
    "cut": (
        {"options": tfr.InclinationCut(45)},
        {"inclinations": lambda angle: np.sin(angle) * (angle > np.pi / 4)},
        step,
    ),
    "table": (
        {"options": tfr.InclinationTable([10, 40, 80], [0, 3, 1])},
        {"inclinations": table},
        step,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_drawing_everything(case):
    arguments, settings, chance = CASES[case]
    everything = naive.population(**{"size": 250_000, **settings})
    luck = np.random.default_rng(1).random(len(everything["m"]))
    expected = naive.cut(everything, luck < chance(everything["m"], everything["w"]))
    assert_same(simulate(N, 2, **arguments), expected)


def test_hi_flux_selection_matches_drawing_everything():
    c = naive.population(600_000, lowest_x=-5)
    mass = c["m"] + naive.distance(c["cz"])
    ratio = np.random.default_rng(1).normal(-0.2 + 0.9 * (mass - 10), 0.4)
    gas, log_w = c["m"] - np.log10(1 + 10**ratio), c["w"] + 2.5
    flux_limit = np.where(log_w < 2.5, 0.5 * log_w - 1.14, log_w - 2.39)
    kept = gas >= flux_limit + np.log10(2.356e5 * 1.33)
    mock = simulate(N, 2, selection=tfr.HIFluxLimit())
    assert_same(mock, naive.cut(c, kept))
    assert stats.ks_2samp(mock.m - mock.m_gas, (c["m"] - gas)[kept]).pvalue > CHANCE


def test_each_galaxy_is_drawn_under_its_own_limit_and_errors():
    # The first two are alike enough to share their proposals.
    kinds = [(5.0, 0.0), (5.12, 0.1), (5.9, 0.4)]
    limit, m_err = np.tile(kinds, (N, 1)).T
    mock = simulate(3 * N, 2, selection=tfr.MassLimit(limit), m_err=m_err)
    for k, (own_limit, own_error) in enumerate(kinds):
        everything = naive.population(400_000, sigma_m=np.hypot(0.15, own_error))
        assert_same(mock[k::3], naive.cut(everything, everything["m"] >= own_limit))


def test_given_distances_are_true_and_keep_their_order():
    cz = np.tile([9000.0, 1500.0], N)
    mock = simulate(2 * N, 2, d=naive.distance(cz))
    assert mock.cz is None
    np.testing.assert_array_equal(mock.d, naive.distance(cz))
    np.testing.assert_array_equal(mock.d, mock.extra["d_true"])
    for k in range(2):
        c = naive.population(200_000, cz_range=(cz[k], cz[k]), lowest_x=-4.5)
        assert stats.ks_2samp(mock.m[k::2], c["m"][c["m"] >= 5.736]).pvalue > CHANCE


def test_noise_gaussian_in_d_has_the_closed_form():
    noise = tfr.VelocityNoise(600, n=0, gaussian_in="d")
    mock = simulate(N, 2, selection=None, options=noise, cz_range=(2000, 5000))
    sigma_d = 2 / naive.LN10 * 600 / mock.cz
    normal = (mock.extra["d_true"] - mock.d - 3 * naive.LN10 / 2 * sigma_d**2) / sigma_d
    assert stats.kstest(normal, "norm").pvalue > CHANCE


@pytest.mark.parametrize("case", CASES)
def test_the_envelope_bounds_every_proposal(case, monkeypatch):
    """A chance above one would lose galaxies too subtly for the comparisons above."""
    arguments, _, selection = CASES[case]
    proposals, propose = [], envelope.Envelope.propose

    def recording(self, rng, size):
        proposals.append(propose(self, rng, size))
        return proposals[-1]

    monkeypatch.setattr(envelope.Envelope, "propose", recording)
    mock = simulate(5000, 3, **arguments)
    x, weight = (np.concatenate([getattr(p, name) for p in proposals]) for name in ("x", "weight"))
    order = np.argsort(x)
    kept = order[np.searchsorted(x[order], 3.33 * mock.extra["v_true"] - 0.3 - 1e-13)]
    assert 0.5 < (weight[kept] * selection(mock.m, mock.w)).max() <= 1
    assert len(x) < 12 * len(mock)
