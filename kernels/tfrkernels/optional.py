"""Six further hot loops, which a backend may offer. The conventions are those of `plans`.

`Tracks` gives the density of mass and width about a straight relation at any points, as one sum
over inclination. `Ridge` gives it on a lattice, far faster. `Windows` integrates such a table
against each galaxy's errors and selection, which `Deposits` puts on the lattice. `Gaussians` and
`Blurs` give the factors of such integrals, where they part into one in mass and one in width.
"""

import math
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np

from tfrkernels.plans import BLOCK, Floats, Ints
from tfrkernels.stencils import lagrange_basis

# Rows of `Tracks.points`.
Y, W, VAR_Y, VAR_W, SEEN = range(5)
# Columns of `Tracks.nodes`.
DROP, DIMMING, LN_WEIGHT, LOOK, PROBE_REAL, PROBE_IMAGINARY = range(6)
# Items of `Tracks.scalars`.
GAMMA, BETA, TILT, KAPPA, LN_X0, LN_FLOOR, LN_HEIGHT, SHARPNESS, CUMULATIVE, FALL = range(10)
# Rows of `Ridge.nodes`, and columns of `Ridge.components`.
CENTRE, PLACE, LN_HEIGHT_OF, RIDGE_LAYERS = range(4)
RIDGE_SHARPNESS, LEAN = range(2)
# Rows of `Windows.places`.
ALONG, VAR_ALONG, ACROSS, VAR_ACROSS, KIND, FIRST_SHAPE, SECOND_SHAPE, LAYER = range(8)

DEPTH = 20.0  # e-folds below the largest term: a hundred terms that small add 2e-7 at most
RIDGE_DEPTH = DEPTH + 8  # with room for the profile to favour a lighter node
GAUSSIAN_DEPTH = DEPTH + 12  # with room for a sum that lies far down its terms' tails
LN_LEAST_GAUSSIAN = -200.0  # products of two such are no denormals, which would be slow
STEPS_A_SIGMA = 3.2  # at which a stencil interpolates a Gaussian to 5e-8
SAMPLED_FROM = 1.15  # steps^2: a narrower Gaussian aliases by more than 1e-8
REACH = 7.0  # standard deviations, beyond which a Gaussian holds 1e-12
TILE = 4  # steps: the side of the squares in which a table's errors are given


class Tracks(NamedTuple):
    """Points, each of which sums along a track of nodes, for each component of a mixture.

    For one point, one component and one of that component's nodes::

        y, x    = Y - GAMMA + DIMMING, W - DROP
        var_w   = VAR_W + the component's variance
        var     = VAR_Y + BETA^2 var_w
        v, s^2  = (BETA y var_w + x VAR_Y) / var, VAR_Y var_w / var
        term    = fraction exp(LN_WEIGHT) N(y - BETA x; sqrt(var)) phi_s(v) match

    phi_s is ``exp(TILT v - exp(KAPPA v + LN_X0))`` smoothed by a Gaussian of variance s^2::

        b, X     = KAPPA s, exp(KAPPA (v + TILT s^2) + LN_X0)
        ln phi_s = TILT v + (TILT s)^2 / 2 + cutoff.ln_smoothed(b^2, ln X)

    `match` is 1 where SHARPNESS is zero or SEEN is negative. Elsewhere it is
    ``exp(LN_FLOOR) + exp(LN_HEIGHT) (g(LOOK) + g(-LOOK) + g(2 - LOOK))``, with
    ``g(q) = exp(-SHARPNESS (SEEN - q)^2)``. SEEN and LOOK are at most 1.

    If CUMULATIVE is 1, phi is flat and N is replaced by ``Phi((BETA x - y) / sqrt(var))``.

    Terms more than FALL e-folds below the largest may be left out. To find them, a backend may
    rely on the logarithms of the terms being smooth over four nodes.

    Attributes
    ----------
    points : (5, any)
    rows : (n,) int
        The points that are wanted. Neighbours should need the same nodes.
    scalars : (10,)
    components : (components, 2)
        Each one's fraction and variance.
    starts : (components + 1,) int
        Where each one's nodes begin.
    nodes : (nodes, 6)
        DROP and DIMMING rise along a track, and no LN_WEIGHT is positive.
    """

    points: Floats
    rows: Ints
    scalars: Floats
    components: Floats
    starts: Ints
    nodes: Floats


class Ridge(NamedTuple):
    """A table in which each diagonal is a convolution of one profile. Places are in its steps.

    For an entry in row k and column ``k + u``, summed over the components and their nodes::

        weight = exp(LN_HEIGHT_OF - RIDGE_SHARPNESS (CENTRE - u)^2)
        table[l, k, k + u] += weight * layer l * profile(origin + k + PLACE + LEAN * u)

    A profile is interpolated by `window`, with no variance. Weights more than `RIDGE_DEPTH`
    e-folds below a component's largest on that diagonal, or below exp(-600), may be left out.

    Attributes
    ----------
    nodes : (3 + layers, n)
    starts : (components + 1,) int
        Where each one's nodes begin, in multiples of `BLOCK`.
    components : (components, 2)
    profiles : (components, length)
        They reach at least ``2 BLOCK`` beyond any place that any node asks for.
    origin, rows, columns : int
    """

    nodes: Floats
    starts: Ints
    components: Floats
    profiles: Floats
    origin: int
    rows: int
    columns: int


class Deposits(NamedTuple):
    """Quadrature rules to move onto a lattice: each sums ``weight * window(place, 0)``.

    Attributes
    ----------
    place, weight : (nodes,)
        Nodes whose windows would leave the lattice are left out.
    starts : (rules + 1,) int
        Where each rule's nodes begin.
    length : int
    """

    place: Floats
    weight: Floats
    starts: Ints
    length: int


class Windows(NamedTuple):
    """A table, and galaxies that each sum a window of it. Places are in steps of the table.

    `window` turns a place and a variance into weights on the lattice. For one galaxy::

        shape[j] = sum_n T_p(FIRST_SHAPE) T_q(SECOND_SHAPE) shapes[KIND, n, j], p, q = orders[n]
        a        = shape convolved with window(ALONG, VAR_ALONG), and cut to the table's rows
        z        = window(LAYER, 0), cut to the layers, or 1 if there is only one
        e[x]     = sum_lk z[l] a[k] table[l, k, x]
        sum      = sum_x b[x] e[x],    with b = window(ACROSS, VAR_ACROSS)

    with Chebyshev's polynomials T. Its error is estimated tile by tile. With A and B the sums of
    ``|a|`` and ``|b|`` over each tile::

        E[X]     = sum_K A[K] errors[0, K, X] + (A[K] > 0) errors[1, K, X]
        error    = sum_X B[X] E[X] + (|b e| at both ends of b, if that is a sampled Gaussian)

    If there are taps, they have the layers in place of the table, and b may leave its columns.
    Then ``e[x]`` is replaced by ``sum_lj z[l] taps[l, j] e[x + j]``, and E likewise, by the sums of
    the blended taps' sizes over each tile.

    Attributes
    ----------
    places : (8, any)
    rows : (n,) int
        The galaxies that are wanted. Neighbours should have nearly the same windows.
    orders : (terms, 2) int
        The first are both 0.
    shapes : (kinds, terms, length)
    taps : (layers, length), or (0, 0)
        They reach from any window to the last column.
    table : (layers, rows, columns)
        Like all those lengths, its sides are multiples of `TILE`.
    band : (2, columns / TILE) int
        Each tile of columns' first tile that is not negligible, and one past its last. Entries
        outside may be left out.
    errors : (2, rows / TILE, columns / TILE)
    """

    places: Floats
    rows: Ints
    orders: Ints
    shapes: Floats
    taps: Floats
    table: Floats
    band: Ints
    errors: Floats

    @property
    def widest(self) -> int:
        """No window spans more steps than this."""
        variance = max(self.places[VAR_ALONG].max(), self.places[VAR_ACROSS].max())
        return max(2 * math.ceil(REACH * math.sqrt(variance)), BLOCK)


class Gaussians(NamedTuple):
    """Rows, each a weighted sum of normal densities at the same places.

    Summed over the nodes j::

        sums[l, r, k] += layers[l, j] weights[r, j] N(places[k] - centres[r, j]; variances[r])

    A term may be left out if its weight is `GAUSSIAN_DEPTH` e-folds below another in its row, or if
    its exponential has fallen by as many. Below all the centres, that fall counts from the one of
    the lowest centre. An exponent below `LN_LEAST_GAUSSIAN` may be raised to that.

    Attributes
    ----------
    places : (n,)
        A multiple of `BLOCK` of them.
    centres, weights : (rows, nodes)
    variances : (rows,)
    layers : (layers, nodes)
    """

    places: Floats
    centres: Floats
    weights: Floats
    variances: Floats
    layers: Floats


class Blurs(NamedTuple):
    """Rows, each the mean of some stretches of a line, weighted by a normal density.

    Stretch x has n entries, and starts at ``pitch * x``. Summed over all that the line holds::

        line       = sum_l z[l] lines[l], with z = window(layers[r], 0) cut to the lines
        out[r, k] += N(x - centres[r]; variances[r]) line[pitch * x + k]

    If there is only one line, z is 1. Stretches whose weight has fallen by more than
    `GAUSSIAN_DEPTH` e-folds may be left out.

    Attributes
    ----------
    centres, variances, layers : (rows,)
    lines : (lines, length)
    pitch, n : int
        Like the length, n is a multiple of `BLOCK`.
    """

    centres: Floats
    variances: Floats
    layers: Floats
    lines: Floats
    pitch: int
    n: int

    @property
    def stretches(self) -> int:
        """How many a line holds."""
        return (len(self.lines[0]) - self.n) // self.pitch + 1


class OptionalKernels(Protocol):
    """What a backend may offer beyond `plans.Backend`. Results are NumPy arrays."""

    def track_sums(self, batch: Tracks) -> Floats:
        """Return ln of each sum, and the squared size of the probe's mean over it: (2, n)."""

    def ridge_table(self, batch: Ridge) -> Floats:
        """Return the table, with shape (layers, rows, columns)."""

    def deposits(self, batch: Deposits) -> Floats:
        """Return the lattice's weights, with shape (rules, length)."""

    def window_sums(self, batch: Windows) -> Floats:
        """Return each galaxy's sum, and an estimate of its error: (2, n)."""

    def gaussian_sums(self, batch: Gaussians) -> Floats:
        """Return the sums, with shape (layers, rows, n)."""

    def blurred_rows(self, batch: Blurs) -> Floats:
        """Return the rows, with shape (rows, n)."""


_KERNELS = [name for name in vars(OptionalKernels) if not name.startswith("_")]


def offers_them(backend: object) -> TypeGuard[OptionalKernels]:
    """Return whether a backend has all the optional kernels."""
    return all(hasattr(backend, name) for name in _KERNELS)


BASIS = np.ascontiguousarray(lagrange_basis(BLOCK).T)  # a row for each power


def window(place: float, variance: float) -> tuple[int, Floats]:
    """Return the first node and the weights that average a function over a Gaussian.

    A wide Gaussian is sampled. A narrow one averages the polynomial through `BLOCK` nodes.
    """
    cell = math.floor(place)
    if variance >= SAMPLED_FROM:
        half = math.ceil(REACH * math.sqrt(variance))
        x = np.arange(cell + 1 - half, cell + 1 + half) - place
        return cell + 1 - half, np.exp(-(x**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    moments = [1.0, place - cell - 0.5]
    for power in range(2, BLOCK):
        moments.append(moments[1] * moments[-1] + (power - 1) * variance * moments[-2])
    return cell + 1 - BLOCK // 2, np.einsum("p,pk->k", moments, BASIS)
