"""Checking a backend against the NumPy one on a few galaxies, before it is trusted."""

import numpy as np

from tfrkernels.numpy import NumpyBackend
from tfrkernels.optional import (
    FIRST_SHAPE,
    KIND,
    LAYER,
    TILE,
    Blurs,
    Deposits,
    Gaussians,
    OptionalKernels,
    Ridge,
    Tracks,
    Windows,
    offers_them,
)
from tfrkernels.plans import BLOCK, TILE_ROWS, Backend, Convolutions, Floats, Grid, Points, Sums

_GAMMA, _BETA, _SIGMA_M, _KAPPA, _LN_X0, _TILT = 10.5, 3.3, 0.15, 7.6, -0.7, -2.0


def check_against_numpy(backend: Backend) -> None:
    """Raise RuntimeError if a backend's results differ from those of the NumPy backend."""
    difference = np.abs(_results(backend) - _results(NumpyBackend()))
    if offers_them(backend):
        further = _optional_results(backend) - _optional_results(NumpyBackend())
        difference = np.append(difference, np.abs(further))
    if not (difference < 1e-6).all():
        raise RuntimeError(
            f"its results disagree with the CPU's by {difference.max():.2g} on a few galaxies, "
            "so its build or its driver is at fault"
        )


def _results(backend: Backend) -> Floats:
    sums = _sums()
    results = backend.log_integrals(*sums), backend.totals(*sums), *backend.grid_totals(*_table())
    return np.concatenate([result.ravel() for result in results])


def _optional_results(backend: OptionalKernels) -> Floats:
    ramp = np.linspace(0, 1, BLOCK)
    points = np.array(
        [ramp - 0.5, 0.3 * np.cos(9 * ramp), 0.02 + ramp, 0.1 * ramp, 1.2 * ramp - 0.2]
    )
    scalars = np.array([0.0, _BETA, _TILT, _KAPPA, _LN_X0, -2.0, 1.0, 50.0, 0.0, 20.0])
    nodes = np.column_stack([ramp - 1, 0.2 * ramp, 3 * ramp - 3, 1 - ramp, np.sin(9 * ramp), ramp])
    rows, starts = np.arange(BLOCK), np.array([0, BLOCK])
    tracks = backend.track_sums(
        Tracks(points, rows, scalars, np.array([[1.0, 0.002]]), starts, nodes)
    )

    profile = np.exp(-(np.linspace(-3, 3, 10 * BLOCK)[None] ** 2))
    nodes = np.array([30 * ramp, 5 * ramp, -ramp, 1 + ramp])
    ridge = Ridge(nodes, starts, np.array([[0.05, 0.3]]), profile, 4 * BLOCK, BLOCK, 4 * BLOCK)
    table = backend.ridge_table(ridge)

    shapes = backend.deposits(Deposits(8 + 9 * ramp, 1 + ramp, np.array([0, 9, BLOCK]), 2 * BLOCK))
    places = np.zeros((LAYER + 1, BLOCK))
    places[:KIND], places[FIRST_SHAPE] = (-ramp, 2 * ramp, 20 + 5 * ramp, 2 - 2 * ramp), ramp
    band, errors = np.repeat([[0], [BLOCK // TILE]], BLOCK, 1), np.ones((2, BLOCK // TILE, BLOCK))
    series = np.array([[0, 0], [1, 0]]), shapes[None], np.zeros((0, 0))
    sums = backend.window_sums(Windows(places, rows, *series, table, band, errors))[0]

    normals = Gaussians(ramp, nodes, np.cos(nodes), 1 + ramp[:4], np.sin(nodes))
    blurs = Blurs(20 * ramp, 1 + ramp, 7 + ramp, table[0], 2, BLOCK)
    factors = backend.gaussian_sums(normals).ravel(), backend.blurred_rows(blurs).ravel()
    return np.concatenate([tracks.ravel(), table.ravel(), sums, *factors])


def _sums() -> tuple[Points, Sums]:
    ramp = np.linspace(0, 1, 2 * BLOCK).reshape(2, BLOCK)
    points = Points(
        *(9.5 + 1.5 * ramp, 0.3 * np.cos(9 * ramp), 0.01 * ramp, 1e-4 * ramp, 1e-8 * ramp),
        *((1 - 2 * ramp) / BLOCK, np.array([False, True]), np.zeros(2, dtype=np.int64)),
    )
    u = np.linspace(-1, 0.3, 40)
    nodes = np.column_stack([u, np.exp(-_KAPPA * u), _GAMMA - _BETA * u, u, -20 * u**2])
    scalars = [_SIGMA_M**2, 0.002, 9e4, 5e4, _BETA, _TILT, _KAPPA, _LN_X0, 2.0, 25.0]
    spans, centres = np.array([[[0, len(u)]]]), np.array([[-6.0]])
    return points, Sums(np.array([scalars]), np.array([[-0.3]]), spans, centres, nodes)


def _table() -> tuple[Grid, Convolutions]:
    rows, n, stride, step = np.arange(TILE_ROWS), 8 * BLOCK, 2, 0.0125
    weights = np.cos(np.arange(3.0 * TILE_ROWS * BLOCK)).reshape(3, TILE_ROWS, BLOCK) / BLOCK
    grid = Grid(
        *(rows >= 2, np.arange(TILE_ROWS + 1), 10.0 + 0.1 * rows),
        *(weights, np.ones((TILE_ROWS, BLOCK)), np.array([[0, BLOCK]])),
    )
    v = -0.8 + step * np.arange(n)[None]
    u = -0.3 - v[0, -1] + step * np.arange(n + (BLOCK - 1) * stride)[None]
    return grid, Convolutions(
        *(np.array([[_SIGMA_M, 0.2]]), np.zeros(1)),
        *(np.exp(_TILT * v - np.exp(_KAPPA * v + _LN_X0)), _GAMMA + _BETA * v),
        *(np.ones((1, TILE_ROWS)), 0.04 * np.exp(-20 * u**2)),
        stride=stride,
        relative_noise=1e-13,
    )
