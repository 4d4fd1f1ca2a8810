"""Denominators galaxy by galaxy, as sums of two factors over true widths that start at its limit.

About a straight relation without dimming, the chance of passing then varies so little between
galaxies that its logarithm is a short series, in the limit and the variance.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.chebyshev import (
    Series,
    fit_series,
    in_pieces,
    last_terms,
    on_mesh,
)
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.factors.discs import Discs
from tfrcore.likelihood.quadrature.factors.passing import (
    Limits,
    contour_span,
    has_factor,
    passing,
    probed_errors,
)
from tfrcore.likelihood.quadrature.factors.true_widths import (
    BEYOND_AN_END,
    Sharpest,
    in_blocks,
    lowest_width,
)
from tfrcore.likelihood.quadrature.layers import unfloored_error
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.reuse import TooSharpError
from tfrcore.model.relation import Relation
from tfrcore.model.selection.chance import Chance, breadth_of
from tfrkernels.optional import GAUSSIAN_DEPTH, VAR_Y, W, Y

LimitsAt = Callable[[Floats], Limits]  # from rows of limits, and of ln of whole variances in mass

_SPREAD = math.log(4)  # the range of ln variance in one series
_SERIES_FROM = 250  # galaxies: about as many as a series takes samples
_FRINGE = 50  # galaxies of the highest variance, which cost less singly than in a series
# A guess at the terms, which a series may lengthen: a few, and more for each unit of either trait.
_FEWEST_TERMS, _TERMS_A_UNIT = 5, np.array([5.5, 4])
_MOST_SAMPLES = 1500
_PIECES = 8, 1  # of the traits' ranges: in each, the limit needs a third of the terms
# Of the last two terms that are sampled, and of any that a piece drops, each times its importance.
# A few such leave a galaxy's error below the 7e-7 at which it goes to the tables.
_LAST_TERMS, _DROPPED_TERM = 2e-7, 3e-8
_LEAST_CHANCE = 1e-100  # stands in for zero, which has no logarithm
_LONGEST = 224  # true widths, beyond which a table is the cheaper
_AT_ONCE = 700  # galaxies, whose rows stay in the cache


class _Chances(NamedTuple):
    """Some galaxies' ln chances of passing, as ``basis.T @ series``, and their errors."""

    galaxies: slice
    basis: Floats
    series: Floats
    errors: Floats  # a row for each galaxy, or one for all


def serves_each(relation: Relation, chance: Chance) -> bool:
    """Return whether `ln_of_each` can serve, and is likely to be quicker than a table."""
    scattered = relation.sigma_m > 0 and relation.sigma_w > 0
    bent = relation.dimming or relation.curvature
    # A table is dear if it needs layers, or a series in the variance too.
    pays = bool(relation.view or np.any(breadth_of(chance)))
    return (
        pays and scattered and has_factor(chance) and not (bent or unfloored_error(relation.view))
    )


def ln_of_each(
    density: Density, places: Floats, traits: Floats, limits_at: LimitsAt
) -> tuple[Floats, Floats]:
    """Return ln D and its error, for places and their `traits` as `limits_at` takes them.

    Where the factors do not serve, the error is infinite.
    """
    ln_d, errors = np.full((2, places.shape[1]), np.inf)
    for rows in _by_variance(traits[1], traits[0].argsort()):
        with suppress(ArithmeticError):  # such parameters are left to the tables
            own = places.take(rows, axis=1), traits.take(rows, axis=1)
            ln_d[rows], errors[rows] = _ln_of_group(density, *own, limits_at)
    return ln_d, errors


def _by_variance(ln_variance: Floats, rows: Ints) -> Iterator[Ints]:
    """Part some rows into those of like variance. The last few go together, however unlike."""
    while len(rows) >= _SERIES_FROM:
        own = ln_variance[rows]
        near = own <= min(own.min() + _SPREAD, np.partition(own, -_FRINGE)[-_FRINGE])
        yield rows[near]
        rows = rows[~near]
    if len(rows):
        yield rows


def _ln_of_group(
    density: Density, places: Floats, traits: Floats, limits_at: LimitsAt
) -> tuple[Floats, Floats]:
    """Return ln D and its error, for places in the order of their limits."""
    relation, sharpest = density.relation, Sharpest.of(density, places)
    step, highest = sharpest.step(density, relation.beta), sharpest.highest(density)
    low, starts, moved = _lattices(density, places, np.exp(traits[1]))
    counts = (highest - starts) / step + 1
    v: Floats = step * np.arange(float(in_blocks(counts.max(), _LONGEST)))
    discs = Discs(density, v, moved, sharpest, finer=0)
    # But for a galaxy's own factor, ln phi is two more terms of the series.
    ln_phi = np.array([relation.tilt * v, -np.exp(relation.kappa * v)])
    of_phi = np.array([np.ones(len(starts)), np.exp(relation.kappa * starts + relation.ln_x0)])

    sums, offsets = np.empty((len(starts), 2)), relation.beta * (low + v)
    find = _by_series if len(starts) >= _SERIES_FROM else _singly
    for chances in find(density, offsets, traits, limits_at):
        some, n = chances.galaxies, in_blocks(counts[chances.galaxies].max())
        basis = np.concatenate([chances.basis, of_phi[:, some]])
        terms = product(basis.T, np.concatenate([chances.series, ln_phi])[:, :n])
        np.exp(terms, out=terms)
        terms *= discs.showing(n, some)
        sums[some] = _with_errors(terms, chances.errors[..., :n])
    total = np.maximum(sums[:, 0], 1e-300)
    error = np.abs(sums[:, 1]) + discs.left_out * np.exp(ln_phi[0]).sum()
    return np.log(total * step) + relation.tilt * starts, error / total


def _lattices(density: Density, places: Floats, var_m: Floats) -> tuple[float, Floats, Floats]:
    """Return where lattices start, from the true width of a limit and for each place.

    The places are returned too, with their widths measured from those starts.
    """
    moved, at_limits = places.copy(), density.relation.width_at(places[Y])
    moved[Y], moved[VAR_Y] = density.relation.gamma, var_m  # every limit is now at a width of 0
    moved[W] -= at_limits
    low = lowest_width(density, moved)
    moved[W] -= low
    return low, at_limits + low, moved


def _with_errors(terms: Floats, errors: Floats) -> Floats:
    """Return each row's sum and its error, given the terms' relative errors: its own, or shared."""
    shares = np.ones((*errors.shape, 2))
    shares[..., 1] = errors
    shares[..., [0, -1], 1] += BEYOND_AN_END
    return product(terms, shares) if errors.ndim == 1 else np.einsum("gk,gks->gs", terms, shares)


def _ln_chances(
    density: Density, offsets: Floats, traits: Floats, limits_at: LimitsAt
) -> tuple[Floats, Floats]:
    """Return ln of the chance of passing at some offsets from each limit, and its error."""
    limits = limits_at(traits)
    limits.places[Y] = 0.0
    span = contour_span(limits, offsets, float(limits.places[VAR_Y].min()), depth=GAUSSIAN_DEPTH)
    sums = passing(density.kernels, offsets, limits, span, probed=True)
    chance = np.maximum(sums[0], _LEAST_CHANCE)
    errors = probed_errors(limits, (sums[1:] / chance).swapaxes(1, 2)).T
    # What the kernels may leave out of any chance is allowed for once, in `Discs.left_out`.
    return np.log(chance), errors * (errors * chance > math.exp(-GAUSSIAN_DEPTH))


def _singly(
    density: Density, offsets: Floats, traits: Floats, limits_at: LimitsAt
) -> Iterator[_Chances]:
    ln_chances, errors = _ln_chances(density, offsets, traits, limits_at)
    yield _Chances(slice(None), np.eye(len(errors)), ln_chances, errors)


def _by_series(
    density: Density, offsets: Floats, traits: Floats, limits_at: LimitsAt
) -> Iterator[_Chances]:
    box, samples, errors = _sampled(density, offsets, traits, limits_at)
    pieces, x = box.located(traits, _PIECES)
    series = in_pieces(samples, _PIECES, (len(samples) // 2 + 2, samples.shape[1]))
    sizes = np.abs(series)
    kept = (sizes * _importance(samples)).max(axis=3) > _DROPPED_TERM
    kept[:, 0, 0] = True
    errors = errors + np.einsum("npq,npqk->nk", 1.0 - kept, sizes)
    first, second = chebvander(x, max(map(np.max, kept.nonzero()[1:]))).swapaxes(1, 2)
    for piece, (start, stop) in enumerate(pairwise(pieces.searchsorted(range(len(kept) + 1)))):
        p, q = kept[piece].nonzero()
        for some in (slice(k, min(k + _AT_ONCE, stop)) for k in range(start, stop, _AT_ONCE)):
            basis = first[p, some] * second[q, some]
            yield _Chances(some, basis, series[piece, p, q], errors[piece])


def _sampled(
    density: Density, offsets: Floats, traits: Floats, limits_at: LimitsAt
) -> tuple[Series, Floats, Floats]:
    """Return the traits' box, ln of the chances on a mesh that resolves them, and their errors."""
    rules_errors = []

    def ln_chances(nodes: Floats) -> Floats:
        ln_chance, errors = _ln_chances(density, offsets, nodes, limits_at)
        rules_errors.append(errors.max(axis=0))
        return ln_chance

    def weighed(ln_chance: Floats) -> Floats:
        return np.asarray(ln_chance * _importance(ln_chance))

    terms = np.ceil(_FEWEST_TERMS + _TERMS_A_UNIT * np.ptp(traits, axis=1)).astype(int).tolist()
    sample = partial(on_mesh, ln_chances)
    if not (found := fit_series(sample, traits, terms, _LAST_TERMS, _MOST_SAMPLES, weighed)):
        raise TooSharpError("no series follows the chances")
    return found[0], found[1], rules_errors[-1] + last_terms(found[1])


def _importance(ln_chance: Floats) -> Floats:
    """Return for each offset the most that any chance there is of its own highest."""
    return np.asarray(np.exp((ln_chance - ln_chance.max(axis=2, keepdims=True)).max(axis=(0, 1))))
