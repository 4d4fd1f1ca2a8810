"""The arrays that a backend receives, and what it must compute from them.

Every likelihood is made of integrals over the true edge-on width v,

    I = integral of phi(v) G((mu(v) - mass) / sigma) K(w - v) dv,

where mu is the relation, phi the velocity function and K the distribution of ``u = w - v``.
G is a normal density of standard deviation sigma, or for a *cumulative* integral the normal
distribution function Phi. The planner chooses nodes and weights that make the sums below equal
these integrals, so a backend makes no decision about accuracy.

Arrays are C-contiguous float64, int64 or bool. `Points` and `Grid` never change once made, so a
backend may keep copies of them, keyed by identity. A row of a batch must give the same bits
whatever else is in the batch, and on any number of threads.
"""

import ctypes
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

BLOCK = 16  # points in a block, and columns in a tile of a grid
TILE_ROWS = 4
Z_REACH = 11.0
LEAST_VARIANCE = 1e-300

# Columns of `Sums.scalars`.
VAR_M, VAR_W, NOISE_VAR, NOISE_SHIFT, BETA, TILT, KAPPA, LN_X0, V_MAX, DEPTH = range(10)
# Columns of `Sums.nodes`. The weight's polynomial takes all from LN_WEIGHT on.
U, FALLOFF, OFFSET, LN_WEIGHT = range(4)


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """Return an array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + 7)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) % 64 // 8
    return spare[start : start + size].reshape(shape)


@dataclass(frozen=True, eq=False)
class Points:
    """Where integrals are wanted, in blocks of `BLOCK` similar points.

    Attributes
    ----------
    mass, w : (blocks, BLOCK)
    var_m, var_w : (blocks, BLOCK)
        Each point's own variances.
    noise : (blocks, BLOCK)
        A further variance in mass, which NOISE_VAR scales. The planner leaves both at zero.
    weight : (blocks, BLOCK)
        The point's factor in the total. Padding repeats a real point, with weight zero.
    cumulative : (blocks,) bool
    group : (blocks,) int
        Blocks of one group share their nodes.
    """

    mass: Floats
    w: Floats
    var_m: Floats
    var_w: Floats
    noise: Floats
    weight: Floats
    cumulative: Mask
    group: Ints


class Sums(NamedTuple):
    """A batch of parameter vectors for the direct method.

    For one row of `scalars` and one point, over the nodes j of the point's group::

        sigma = sqrt(VAR_M + var_m + NOISE_VAR * noise)
        x     = ln(VAR_W + var_w + LEAST_VARIANCE) - centre
        v_j   = w - U_j
        z_j   = (BETA * w + OFFSET_j + bend(v_j) - mass - NOISE_SHIFT * noise) / sigma
        a_j   = polyval(node j from LN_WEIGHT on, x) - exp(KAPPA * w + LN_X0) * FALLOFF_j
        ln I  = TILT * w + ln sum_j exp(a_j) * G(z_j)

    with ``G(z) = exp(-z^2 / 2) / (sigma sqrt(2 pi))``, or ``Phi(z)`` in a cumulative block, and
    ``bend(v) = v^2 polyval(curvature, v)``. Polynomials have their highest power first.

    Two kinds of term are negligible and may be left out: those with ``v_j > V_MAX``, and those
    whose bound ``a_j - z_j^2 / 2`` lies more than DEPTH below the point's highest bound. In a
    cumulative block the bound has ``min(z_j, 0)`` for z_j. The planner sets V_MAX so that the first
    kind are of the second too. Leaving those out must not depend on a block's other points.

    Attributes
    ----------
    scalars : (batch, 10)
    curvature : (batch, degree - 1)
    spans : (batch, groups, 2) int
        The first node of each group, and one past its last. U rises within a span,
        unless V_MAX is infinite.
    centres : (batch, groups)
    nodes : (nodes, 3 + coefficients)
    """

    scalars: Floats
    curvature: Floats
    spans: Ints
    centres: Floats
    nodes: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A table's rows, and the weights that turn its logarithm into totals.

    Attributes
    ----------
    cumulative : (rows,) bool
        An even number of plain rows come first. Within each kind, masses rise.
    first_source : (rows + 1,) int
        Row a sums the sources from ``first_source[a]`` up to ``first_source[a + 1]``. The planner
        gives each row one source, of weight 1, and a backend may rely on that.
    source_mass : (sources,)
    weights : (3, rows, columns)
        Three sets of weights: for the total, and for two estimates of its error.
        `rows` is a multiple of `TILE_ROWS`, and `columns` of `BLOCK`.
    demand : (rows, columns)
        How many times its row's noise an entry must exceed to be trusted. It is zero exactly
        where the entry is not needed.
    tile_spans : (rows / TILE_ROWS, 2) int
        For each `TILE_ROWS` rows, the first needed column and one past the last.
    """

    cumulative: Mask
    first_source: Ints
    source_mass: Floats
    weights: Floats
    demand: Floats
    tile_spans: Ints


class Convolutions(NamedTuple):
    """A batch of parameter vectors for the grid method, on a lattice of n true widths.

    For one vector, with G as in `Sums` and sigma taken by the kind of the row::

        F[a, j]  = phi[j] * sum_s source_weight[s] * G((mu[j] - source_mass[s]) / sigma)
        I[a, b]  = sum_j F[a, j] * taps[b * stride + n - 1 - j]
        noise[a] = floor + relative_noise * max_j F[a, j] + F[a, 0] + F[a, n - 1]

    G may be rounded to 0, and Phi to 1, beyond ``|z| = Z_REACH``. Otherwise errors must stay below
    `relative_noise` of the row's peak. An entry is trusted if ``I > demand * noise``. The totals
    are sums of ``weights * ln I`` over the entries that are needed and trusted. The planner
    replaces the needed entries that are not trusted by direct sums.

    Attributes
    ----------
    sigma : (batch, 2)
        For plain rows, and for cumulative ones.
    floor : (batch,)
    phi, mu : (batch, n)
        n is a multiple of `BLOCK`.
    source_weight : (batch, sources)
    taps : (batch, n + (columns - 1) * stride)
    stride : int
        Lattice steps in one step between columns.
    relative_noise : float
    """

    sigma: Floats
    floor: Floats
    phi: Floats
    mu: Floats
    source_weight: Floats
    taps: Floats
    stride: int
    relative_noise: float


class Backend(Protocol):
    """The hot loops. Results are NumPy arrays."""

    def log_integrals(self, points: Points, batch: Sums) -> Floats:
        """Return ln I of every point, with shape (batch, blocks, BLOCK), to 1e-7."""

    def totals(self, points: Points, batch: Sums) -> Floats:
        """Return the sums of ``weight * ln I``, with shape (batch,)."""

    def grid_totals(self, grid: Grid, batch: Convolutions) -> tuple[Floats, Mask]:
        """Return the (batch, 3) totals, and the (batch, rows, columns) untrusted entries."""
