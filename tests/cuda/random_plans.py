"""Random plans that use every field of the backends' contract."""

import numpy as np

from tfrkernels import plans
from tfrkernels.plans import BLOCK, TILE_ROWS, Convolutions, Grid, Points, Sums

GROUPS = 3


def random_points(blocks=21):
    rng = np.random.default_rng(1)
    shape = blocks, BLOCK
    w = rng.uniform(-0.5, 0.3, shape)
    return Points(
        mass=10.5 + 3.3 * w + rng.normal(0.3, 0.5, shape),
        w=w,
        var_m=rng.uniform(0, 0.01, shape),
        var_w=rng.uniform(0, 0.001, shape),
        noise=rng.uniform(0, 1e-7, shape),
        weight=rng.choice([-1.0, 0.0, 1.0, 2.5], shape),
        cumulative=rng.random(blocks) < 0.5,
        group=rng.integers(GROUPS, size=blocks),
    )


def random_sums(vectors=5, bends=2, coefficients=3):
    rng = np.random.default_rng(2)
    scalars = np.empty((vectors, 10))
    for column, limits in {
        plans.VAR_M: (0.001, 0.03),
        plans.VAR_W: (0.001, 0.003),
        plans.NOISE_VAR: (0, 1e5),
        plans.NOISE_SHIFT: (0, 1e5),
        plans.BETA: (3, 3.6),
        plans.TILT: (-2, 2),
        plans.KAPPA: (5, 8),
        plans.LN_X0: (-3, -1),
        plans.V_MAX: (2, 3),
        plans.DEPTH: (25, 30),
    }.items():
        scalars[:, column] = rng.uniform(*limits, vectors)

    lengths = rng.integers(20, 60, (vectors, GROUPS))
    ends = lengths.cumsum().reshape(lengths.shape)
    u = np.concatenate([np.linspace(-1, 0.2, length) for length in lengths.flat])
    beta, kappa = scalars[:, [plans.BETA, plans.KAPPA]].repeat(lengths.sum(axis=1), axis=0).T
    ln_weight = rng.normal(size=(len(u), coefficients))
    return Sums(
        scalars=scalars,
        curvature=rng.normal(0, 0.3, (vectors, bends)),
        spans=np.stack([ends - lengths, ends], axis=-1),
        centres=rng.normal(-6, 0.2, lengths.shape),
        nodes=np.column_stack([u, np.exp(-kappa * u), 10.5 - beta * u, ln_weight]),
    )


def random_grid(rows=12, columns=48):
    rng = np.random.default_rng(3)
    sources = rng.integers(1, 4, rows)
    demand = rng.choice([0.0, 1e6, 1e7], (rows, columns))
    return Grid(
        cumulative=np.arange(rows) >= rows // 2,
        first_source=np.concatenate([[0], sources.cumsum()]),
        source_mass=rng.uniform(9, 11, sources.sum()),
        weights=rng.normal(size=(3, rows, columns)) * (demand > 0),
        demand=demand,
        tile_spans=np.tile([0, columns], (rows // TILE_ROWS, 1)),
    )


def random_convolutions(grid, vectors=5, n=160, stride=3):
    """The taps are narrow, so that many entries of a row are lost in its noise."""
    rng = np.random.default_rng(4)
    v = np.linspace(-1.2, 0.9, n)
    lag = np.arange(n + (grid.demand.shape[1] - 1) * stride) - (n - 1)
    taps = np.exp(-0.5 * (lag / rng.uniform(2, 6, (vectors, 1))) ** 2)
    return Convolutions(
        sigma=rng.uniform(0.1, 0.2, (vectors, 2)),
        floor=10 ** rng.uniform(-16, -12, vectors),
        phi=np.exp(-v - np.exp(rng.uniform(6, 8, (vectors, 1)) * (v - 0.3))),
        mu=10.5 + rng.uniform(3, 3.6, (vectors, 1)) * v,
        source_weight=rng.uniform(0.5, 2, (vectors, len(grid.source_mass))),
        taps=taps / taps.sum(axis=1, keepdims=True),
        stride=stride,
        relative_noise=1e-13,
    )
