"""The optional kernels on made-up arrays, against closed forms and plain sums."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from tfrcore.backends import choose_backend
from tfrkernels import optional as o
from tfrkernels.numpy import NumpyBackend


@pytest.mark.parametrize("b", [1e-3, 0.02, 0.25, 0.7, 0.72, 3.0, 12.0, 150.0])
def test_the_smoothed_cutoff(backend, b):
    """On the relation, with one node, T is a Gaussian's peak times the smoothed cutoff."""
    ln_x, z = np.linspace(-12 - 7 * b, 6 - 2 * np.log(b), 50), np.linspace(-12 - 8 / b, 12, 100_001)
    ln_terms = -(z**2) / 2 - np.exp(np.add.outer(ln_x, b * z).clip(None, 700))
    exact = logsumexp(ln_terms, axis=1) + np.log((z[1] - z[0]) / np.sqrt(2 * np.pi))
    points = np.array([ln_x, ln_x, *np.full((2, 50), 2 * b * b), np.full(50, -1.0)])
    scalars, rule = (
        np.array([0.0, 1, 0, 1, 0, 0, 0, 0, 0, o.DEPTH]),
        (np.array([0, 1]), np.zeros((1, 6))),
    )
    batch = o.Tracks(points, np.arange(50), scalars, np.array([[1.0, 0.0]]), *rule)
    found = choose_backend(backend, 1)[1].track_sums(batch)[0] + np.log(8 * np.pi * b * b) / 2
    np.testing.assert_allclose(found, exact, rtol=3e-8, atol=1e-7)


def test_deposits_sum_polynomials_as_their_rules_do(backend):
    place, weight = np.random.default_rng(0).uniform([[-5], [-1]], [[45], [1]], (2, 90))
    batch, kept = (
        o.Deposits(place, weight, np.array([0, 50, 50, 90]), 40),
        (place >= 7) & (place < 32),
    )
    found = choose_backend(backend, 1)[1].deposits(batch) @ (np.arange(40) / 30) ** 15
    parts = np.split(weight * kept * (place / 30) ** 15, [50, 50])
    np.testing.assert_allclose(found, [part.sum() for part in parts], atol=1e-12)


def test_gaussians_at_unsorted_places(backend):
    rng = np.random.default_rng(0)
    places, (centres, weights) = np.linspace(-3, 3, 48) ** 3 / 9, rng.normal(0, 2, (2, 5, 30))
    sigmas, layers = 10 ** rng.uniform(-2, 0.5, 5), rng.normal(size=(3, 30))
    terms = norm.pdf(places, centres[:, :, None], sigmas[:, None, None])
    batch = o.Gaussians(places, centres, weights, sigmas**2, layers)
    exact = np.einsum("lj,rj,rjk->lrk", layers, weights, terms)
    found = choose_backend(backend, 1)[1].gaussian_sums(batch)
    np.testing.assert_allclose(found, exact, rtol=1e-7, atol=1e-6)


def test_gaussians_keep_their_precision_below_every_centre(backend):
    places, centres, ones = np.linspace(-15, 0, 32), np.arange(0.0, 9.0)[None], np.ones((1, 9))
    batch = o.Gaussians(places, centres, ones, np.ones(1), ones)
    found = choose_backend(backend, 1)[1].gaussian_sums(batch)[0, 0]
    np.testing.assert_allclose(found, norm.pdf(places, centres.T).sum(axis=0), rtol=1e-7)


@pytest.mark.parametrize(("count", "pitch"), [(1, 1), (1, 32), (20, 1), (20, 3)])
def test_a_blurred_wave_is_damped_and_beyond_the_line_is_nothing(backend, count, pitch):
    rng, f = np.random.default_rng(0), 0.3 / pitch
    centres, variances, layers = rng.uniform([[30], [1.5], [7]], [[50], [9], [12]], (3, 9))
    centres[:2], layers[2] = (-1e12, 1e12), 0.0
    lines = (1 + np.arange(count)[:, None] ** 2) * np.cos(f * np.arange(80 * pitch + 32))
    batch = o.Blurs(centres, variances, layers, lines, pitch, 32)
    heights = (1 + layers**2 * (count > 1)) * np.exp(-((f * pitch) ** 2) * variances / 2)
    exact = heights[:, None] * np.cos(f * np.add.outer(pitch * centres, np.arange(32)))
    exact[:2] = 0.0
    np.testing.assert_allclose(choose_backend(backend, 1)[1].blurred_rows(batch), exact, atol=1e-5)


@pytest.mark.parametrize("terms", [1, 4])
@pytest.mark.parametrize(("layers", "tapped"), [(1, False), (22, False), (22, True)])
def test_unsorted_windows_and_their_errors(backend, terms, layers, tapped):
    rng, n = np.random.default_rng(0), 45
    low, high = [-30, 0, 17 - 40 * tapped, 0, 0, -1, -1, 8], [40, 4, 44, 4, 3, 1, 1, 13]
    places = rng.uniform(low, high, (n, 8)).T.copy()
    places[o.KIND], places[o.LAYER, ::5] = places[o.KIND] // 1, 0
    batch = o.Windows(
        *(places, rng.permutation(n)[:-2], np.array([[0, 0], [0, 1], [2, 0], [3, 2]])[:terms]),
        *(rng.random((3, terms, 36)), rng.random((layers, 108) if tapped else (0, 0))),
        *(rng.random((1 if tapped else layers, 48, 64)), np.repeat([[0], [12]], 16, axis=1)),
        rng.random((2, 12, 16)),
    )
    found, expected = (
        choose_backend(backend, 2)[1].window_sums(batch),
        NumpyBackend().window_sums(batch),
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-5)
