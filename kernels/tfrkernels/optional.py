"""Three further hot loops, which a backend may offer. The conventions are those of `plans`.

`Tracks` gives the density of mass and width about a straight relation at any points, as one sum
over inclination. `Ridge` gives it on a lattice, far faster. `Windows` integrates such a table
against each galaxy's selection and errors.
"""

import math
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from tfrkernels.plans import BLOCK, Floats, Ints

# Rows of `Tracks.points`.
Y, W, VAR_Y, VAR_W, SEEN = range(5)
# Columns of `Tracks.nodes`. The layers take all from LAYERS on.
DROP, DIMMING, LN_WEIGHT, LOOK, LAYERS = range(5)
# Items of `Tracks.scalars`.
BETA, TILT, KAPPA, LN_X0, LN_FLOOR, LN_HEIGHT, SHARPNESS, CUMULATIVE = range(8)
# Rows of `Ridge.nodes`, and columns of `Ridge.components`.
CENTRE, PLACE, LN_HEIGHT_OF, RIDGE_LAYERS = range(4)
RIDGE_SHARPNESS, LEAN = range(2)
# Rows of `Windows.places`.
ALONG, VAR_ALONG, ACROSS, VAR_ACROSS, FIRST_SHAPE, SECOND_SHAPE, LAYER = range(7)

DEPTH = 20.0  # e-folds below the largest term: a hundred terms that small add 2e-7 at most
RIDGE_DEPTH = DEPTH + 8  # with room for the profile to favour a lighter node
WIDEST_FITTED = 0.5  # the largest b^2 for which `CORRECTION` holds
SAMPLED_FROM = 1.15  # steps^2: a narrower Gaussian aliases by more than 1e-8
REACH = 7.0  # standard deviations, beyond which a Gaussian holds 1e-12


class Tracks(NamedTuple):
    """Points, each of which sums along a track of nodes, for each component of a mixture.

    For one point, one component and one of that component's nodes::

        y, x    = Y + DIMMING, W - DROP
        var_w   = VAR_W + the component's variance
        var     = VAR_Y + BETA^2 var_w
        v, s^2  = (BETA y var_w + x VAR_Y) / var, VAR_Y var_w / var
        term    = fraction exp(LN_WEIGHT) N(y - BETA x; sqrt(var)) phi_s(v) match

    phi_s is ``exp(TILT v - exp(KAPPA v + LN_X0))`` smoothed by a Gaussian of variance s^2::

        b, X     = KAPPA s, exp(KAPPA (v + TILT s^2) + LN_X0)
        L        = LambertW(b^2 X),    t = 1 / (1 + L)
        ln phi_s = TILT v + (TILT s)^2 / 2 - X exp(-L) (1 + L / 2) + ln(t) / 2 + R(b^2, t)

    `correction` gives R. `match` is 1 where SHARPNESS is zero or SEEN is negative. Elsewhere it is
    ``exp(LN_FLOOR) + exp(LN_HEIGHT) (g(LOOK) + g(-LOOK) + g(2 - LOOK))``, with
    ``g(q) = exp(-SHARPNESS (SEEN - q)^2)``. SEEN and LOOK are at most 1.

    If CUMULATIVE is 1, phi is flat and N is replaced by ``Phi((BETA x - y) / sqrt(var))``.

    Terms more than `DEPTH` e-folds below the largest may be left out. To find them, a backend may
    rely on the logarithms of the terms being smooth over four nodes.

    Attributes
    ----------
    points : (5, n)
        n is a multiple of `BLOCK`. Neighbours should need the same nodes.
    scalars : (8,)
    components : (components, 2)
        Each one's fraction and variance.
    starts : (components + 1,) int
        Where each one's nodes begin.
    nodes : (nodes, 4 + layers)
    """

    points: Floats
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


class Windows(NamedTuple):
    """A table, and galaxies that each sum a window of it. Places are in steps of the table.

    `window` turns a place and a variance into weights on the lattice. For galaxy g::

        shape[j] = sum_n T_p(FIRST_SHAPE) T_q(SECOND_SHAPE) shapes[kind[g], n, j], p, q = orders[n]
        a        = shape convolved with window(ALONG, VAR_ALONG), and cut to the table's rows
        b        = window(ACROSS, VAR_ACROSS), which lies within the table's columns
        z        = window(LAYER, 0), or layer 0 alone where LAYER is negative
        e[x]     = sum_lk z[l] a[k] table[l, k, x]
        sum      = sum_x b[x] e[x]

    with Chebyshev's polynomials T. If there are taps, they have the layers in place of the table:
    b is convolved with ``sum_l z[l] taps[l]``, and cut to the columns of `roughness`. ACROSS may
    then be negative. Entries outside a column's `band` are negligible, and may be left out.

    The relative error is estimated at the column c of the largest ``|b e|``, from the `BLOCK`
    columns of b that lie most evenly about it::

        error = sum_k |a[k]| roughness[c, k] + floor[c, first row of a]
                + sum_p |PROBES[p] . e[those columns]|
        doubt = error * max(1 / |e[c]|, max |b[those columns]| / |sum|)

    A sampled Gaussian without taps takes the first of those two alone. Then what was cut off is
    added, over the sum: with taps the first and the last term, and with a sampled Gaussian what its
    first and its last weight each contribute.

    Attributes
    ----------
    places : (7, n)
    kind : (n,) int
    orders : (terms, 2) int
        In which p never falls.
    shapes : (kinds, terms, length)
        `length` is a multiple of `BLOCK`.
    taps : (layers, length), or (0, 0)
        They reach from any window to the last column.
    band : (columns, 2) int
        The first row of each column that matters, and one past the last. Neither ever falls.
    table : (layers, rows, columns)
        `BLOCK` columns follow the last of any window.
    roughness, floor : (columns - BLOCK, rows + BLOCK)
        The further rows are zero.
    """

    places: Floats
    kind: Ints
    orders: Ints
    shapes: Floats
    taps: Floats
    band: Ints
    table: Floats
    roughness: Floats
    floor: Floats

    @property
    def widest(self) -> float:
        """About the most steps that any window spans."""
        return (
            2 * REACH * math.sqrt(max(self.places[VAR_ALONG].max(), self.places[VAR_ACROSS].max()))
        )


class OptionalKernels(Protocol):
    """What a backend may offer beyond `plans.Backend`. Results are NumPy arrays."""

    def track_sums(self, batch: Tracks) -> Floats:
        """Return ln of each point's sum, then each layer's mean over its terms: (1 + layers, n)."""

    def ridge_table(self, batch: Ridge) -> Floats:
        """Return the table, with shape (layers, rows, columns)."""

    def window_sums(self, batch: Windows) -> Floats:
        """Return each galaxy's sum, and its doubt: (2, n)."""


def offers_them(backend: object) -> TypeGuard[OptionalKernels]:
    """Return whether a backend has all the optional kernels."""
    return all(hasattr(backend, name) for name in ("track_sums", "ridge_table", "window_sums"))


def _lagrange_basis(size: int) -> Floats:
    """Return each node's polynomial in the distance from the middle cell's centre, lowest first."""
    nodes = np.arange(size) - (size - 1) / 2
    others = [np.delete(nodes, k) for k in range(size)]
    pairs = zip(nodes, others, strict=True)
    return np.array([polynomial.polyfromroots(rest) / np.prod(x - rest) for x, rest in pairs])


def difference(order: int) -> Floats:
    """Return the weights of a finite difference, scaled to the error of a stencil of that size."""
    binomials = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)])
    return np.asarray(binomials * (math.comb(order, order // 2) / 4.0**order))


BASIS = np.ascontiguousarray(_lagrange_basis(BLOCK).T)  # a row for each power
# The highest even and odd differences that fit in a stencil, so that no sign change hides an
# error. They stand in for the 16th, and take its scale.
PROBES = np.array([np.append(difference(14) / 4, 0.0), difference(15) / 2])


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


def correction(b2: Floats, t: Floats) -> Floats:
    """Return R, what Laplace's method leaves out of ln phi_s, by the trapezoid rule.

    With ``c = b sqrt(t)``, it is the ln of the integral over z of
    ``exp(-t z^2 / 2 - (1 - t) (exp(c z) - 1 - c z) / c^2) / sqrt(2 pi)``.
    """
    c = np.sqrt(b2 * t)
    step, total = correction_step(c), np.ones_like(c)
    for side in (step, -step):
        z, term = side, total
        while term.max(initial=0) > math.exp(-DEPTH):
            cz = np.minimum(c * z, 100)
            term = np.exp(-t * z**2 / 2 - (1 - t) * (np.expm1(cz) - cz) / c**2)
            z, total = z + side, total + term
    return np.asarray(np.log(total * step / math.sqrt(2 * math.pi)))


def correction_step(c: Floats) -> Floats:
    """Return a step that integrates a unit Gaussian, and exp(-exp(c z)), to 1e-9."""
    return np.asarray(0.9 / np.sqrt(1 + 4 * c * c))


def _fit_correction(t_terms: int = 15, b2_terms: int = 8) -> Floats:
    """Return R / b^2 to 2e-8, as coefficients of powers of 2 t - 1 (rows) and of b^2 (columns)."""
    x, b2 = chebyshev.chebpts1(t_terms), WIDEST_FITTED * (chebyshev.chebpts1(b2_terms) + 1) / 2
    values = correction(*np.meshgrid(b2, (x + 1) / 2)) / b2
    by_t = np.linalg.solve(polynomial.polyvander(x, t_terms - 1), values)
    return np.ascontiguousarray(np.linalg.solve(polynomial.polyvander(b2, b2_terms - 1), by_t.T).T)


CORRECTION = _fit_correction()
