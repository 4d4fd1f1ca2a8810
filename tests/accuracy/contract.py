"""The accuracy contract, and galaxies and parameters to hold a likelihood to it with."""

import json
from pathlib import Path

import numpy as np
import pytest

from tfrcore.likelihood.assembly import grid_obstacle
from tfrcore.model.parameters import PARAMETERS

REFERENCE = json.loads((Path(__file__).parents[1] / "fixtures/pointwise.json").read_text())
LIMIT = REFERENCE["mass_limit"]
ORDINARY = [0, 8, 26, 43]
OUTLIERS = [94, 95, 96, 97, 98]  # on the limit, and far to either side of the relation


def galaxies(rows=slice(None)):
    return {name: np.array(REFERENCE[name])[rows] for name in "mwd"}


def typical(names, **changes):
    return {name: PARAMETERS[name].typical for name in names} | changes


def draw(names, rng, least_scatter=0.001):
    """Draw parameters from the prior box, with extra weight on its faces and on small scatters."""
    values = {}
    for name in names:
        low, high = PARAMETERS[name].bounds
        values[name] = np.clip(low + (high - low) * rng.uniform(-0.15, 1.15), low, high)
        if name in ("sigma_m", "sigma_w"):
            small = np.exp(rng.uniform(np.log(low / 2), np.log(high)))
            values[name] = max(least_scatter, rng.choice([values[name], small]))
    return values


def allowance(exact):
    return 1e-6 * np.maximum(1, np.abs(exact))


def assert_exact(like, parameters, exact):
    """Hold each galaxy and the total to the contract, by every method that the model allows."""
    theta = [parameters[name] for name in like.names]
    np.testing.assert_array_less(np.abs(like.pointwise(theta) - exact), allowance(exact))
    for method in methods(like):
        assert abs(like.replace(method=method)(theta) - np.sum(exact)) < allowance(exact).sum()


def assert_agrees(like, p):
    """Hold the total to the contract, against the sum galaxy by galaxy."""
    theta = list(p.values())
    exact = like.replace(backend="numba").pointwise(theta)
    assert abs(like(theta) - exact.sum()) < allowance(exact).sum()


def assert_reproducible(like, sigmas_m, round_off):
    """Threads and history change no bit of some totals, and row order only `round_off`."""
    theta = np.array([list(typical(like.names, sigma_m=s).values()) for s in sigmas_m])
    totals = like(theta)
    assert like.replace(threads=3)(theta[::-1]).tolist() == totals[::-1].tolist()
    assert like.replace(catalog=like.catalog[::-1])(theta) == pytest.approx(totals, abs=round_off)


def methods(like):
    return ["direct"] if grid_obstacle(like.catalog, like._model) else ["direct", "grid"]
