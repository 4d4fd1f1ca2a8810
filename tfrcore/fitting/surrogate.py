"""A sparse polynomial that predicts ln L from the values already computed.

It starts as a quadratic. Then it takes on whichever products of one of its terms and one more
factor best explain what is left. So it reaches high degrees in the few parameters that need them.
"""

import math
from functools import partial

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.fitting.charts import Charts

_POINTS_PER_TERM = 2.5
_GOOD_ENOUGH = 0.05  # rms error in ln L, at which 97% of proposals are accepted
_CAUTION = 4.0  # standard errors of the fit: the terms that it lacks err more than noise would
_HARMLESS = 1.5  # a doubt in ln L: a peak that is false by so little wastes few proposals
_ABOVE_TOP = 1.0  # the most by which a prediction may beat every ln L that was seen
_MOST_ADDED = 500  # terms
_GROWTH = 0.2  # of the number of terms, in one round
_SHORTLIST = 4  # candidates that are examined for each term that is added
_PROBES = 6  # random vectors, whose mean square estimates a length to 30%
_PATIENCE = 3  # rounds without a better prediction
_PILE = (
    1e-3  # of a range: logits spread out its ends down to this, as a parameter may pile up there
)
_NEGLIGIBLE = 1e-10  # of a term's squared length: with less outside the others' span, it is in it


class Surrogate:
    """A fit to `heights` at the rows of `theta`, by least squares with these `weights`."""

    def __init__(
        self,
        charts: Charts,
        theta: Floats,
        heights: Floats,
        weights: Floats,
        random: np.random.RandomState,
    ) -> None:
        self._charts, self._top, ndim = charts, heights.max(), theta.shape[1]
        raw = self._coordinates(theta)
        mean = partial(np.average, axis=2, weights=weights**2, keepdims=True)
        self._centre = mean(raw)
        self._spread = np.sqrt(mean((raw - self._centre) ** 2))
        correlation = np.cov(raw[0] / self._spread[0], aweights=weights**2, ddof=0)
        self._whitener = np.linalg.inv(np.linalg.cholesky(correlation + 1e-10 * np.eye(ndim)))

        # Each generation of terms is an array of earlier terms, and one of factors to multiply by.
        first, second = np.triu_indices(ndim)
        self._generations = [(np.zeros(ndim, dtype=int), np.arange(ndim)), (1 + first, second)]
        self._grow(self._factors(theta), weights * (heights - self._top), weights, random)

    def __call__(self, theta: Floats) -> Floats:
        """Return a cautious and a hopeful prediction of ln L at each row, as (2, n).

        Away from its points a polynomial has false peaks. There the same fit to noise is large too.
        """
        fits = self._coefficients @ self._terms(self._factors(theta))
        doubt = np.sqrt(np.mean(fits[1:] ** 2, axis=0))
        low = np.minimum(fits[0], _ABOVE_TOP) - np.maximum(doubt - _HARMLESS, 0)
        high = np.minimum(fits[0] + doubt, _ABOVE_TOP)
        return np.asarray(self._top + np.array([low, high]))

    def _factors(self, theta: Floats) -> Floats:
        """Return uncorrelated coordinates, each parameter's own, and its logit made bounded."""
        straight, own, logits = (self._coordinates(theta) - self._centre) / self._spread
        return np.vstack([self._whitener @ straight, own, 2 * np.tanh(logits / 2)])

    def _coordinates(self, theta: Floats) -> Floats:
        """Return the points in the straightened cube, in the cube, and as logits: (3, ndim, n)."""
        prior = self._charts.prior
        unit, share = prior.to_cube(theta).T, ((theta - prior.low) / (prior.high - prior.low)).T
        logits = np.log((share + _PILE) / (1 + _PILE - share))
        return np.array([self._charts.straighten(unit)[0], unit, logits])

    def _terms(self, factors: Floats) -> Floats:
        terms = np.empty((1 + sum(len(new) for new, _ in self._generations), factors.shape[1]))
        terms[0], end = 1.0, 1
        for parents, multipliers in self._generations:
            np.multiply(terms[parents], factors[multipliers], out=terms[end : end + len(parents)])
            end += len(parents)
        return terms

    def _grow(
        self, factors: Floats, heights: Floats, weights: Floats, random: np.random.RandomState
    ) -> None:
        """Add generations, and keep as many as best predict each point from the others."""
        terms = weights * self._terms(factors)
        basis = _orthonormal(terms)
        most = min(len(heights) / _POINTS_PER_TERM, len(terms) + _MOST_ADDED)
        errors = []
        while True:
            residuals = _outside(basis, heights)
            left_out = residuals / np.maximum(1 - np.einsum("kn,kn->n", basis, basis), 1e-6)
            # Errors above 2 all cost alike: the proposal is refused.
            errors.append(np.sqrt(np.minimum(left_out**2, 4.0).sum() / (weights**2).sum()))
            stale = len(errors) - 1 - int(np.argmin(errors))
            if errors[-1] < _GOOD_ENOUGH or len(terms) >= most or stale == _PATIENCE:
                break
            parents, multipliers = _best_products(terms, factors, basis, residuals, random)
            if not len(parents):
                break
            self._generations.append((parents, multipliers))
            new = terms[parents] * factors[multipliers]
            terms = np.vstack([terms, new])
            basis = np.vstack([basis, _orthonormal(_outside(basis, _outside(basis, new)))])
        del self._generations[len(self._generations) - stale :]
        count = 1 + sum(len(new) for new, _ in self._generations)
        noise = _CAUTION * min(errors) * random.standard_normal((count, _PROBES))
        targets = np.column_stack([basis[:count] @ heights, noise])
        self._coefficients = np.linalg.solve(basis[:count] @ terms[:count].T, targets).T


def points_wanted(ndim: int) -> int:
    """Return how many evaluations a surrogate wants for its quadratic. Half as many will do."""
    return math.ceil(_POINTS_PER_TERM * math.comb(ndim + 2, 2))


def _best_products(
    terms: Floats, factors: Floats, basis: Floats, residuals: Floats, random: np.random.RandomState
) -> tuple[Ints, Ints]:
    """Return the terms and factors whose products remove most of the residuals."""
    # A product removes (product . residuals)^2 over its squared length outside the basis. Random
    # probes estimate that length for all products at once, and a shortlist is then treated exactly.
    probes = _outside(basis, random.standard_normal((_PROBES, len(residuals))))
    overlap, *probed = (terms @ (factors * vector).T for vector in (residuals, *probes))
    lengths = np.mean(np.square(probed), axis=0) + _NEGLIGIBLE * (terms**2 @ (factors**2).T)
    wanted = max(round(_GROWTH * len(terms)), 8)
    shortlist = np.argsort(-(overlap**2 / lengths), axis=None)[: _SHORTLIST * wanted]
    parents, multipliers = np.unravel_index(np.sort(shortlist), overlap.shape)

    products = terms[parents] * factors[multipliers]
    products = _outside(basis, products / np.linalg.norm(products, axis=1, keepdims=True))
    gram, overlap, chosen = products @ products.T, products @ residuals, []
    for _ in range(wanted):
        lengths = gram.diagonal()
        gains = np.where(lengths > _NEGLIGIBLE, overlap**2 / np.maximum(lengths, _NEGLIGIBLE), 0)
        if gains[best := gains.argmax()] == 0:
            break
        chosen.append(best)
        along = gram[best] / gram[best, best]
        gram, overlap = gram - np.outer(along, gram[best]), overlap - along * overlap[best]
    return parents[chosen], multipliers[chosen]


def _outside(basis: Floats, vectors: Floats) -> Floats:
    """Return what is left of vectors outside the span of some orthonormal rows."""
    return vectors - (vectors @ basis.T) @ basis


def _orthonormal(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows.T)[0].T)
