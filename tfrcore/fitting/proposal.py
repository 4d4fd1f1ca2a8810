"""An independence proposal that imitates the posterior, so that most of its draws are accepted.

Evaluations of the likelihood are the cost of a fit. A polynomial fitted to those already made is
nearly free, so it sifts the draws of a broad Student-t distribution before any is evaluated. The
Metropolis-Hastings test then makes the chain exact, however good or bad the imitation is.

Whatever reaches a walker's position is summed by einsum, which unlike BLAS adds in the same order
for any number of threads.
"""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.fitting.prior import Prior

_FREEDOM = 6  # the Student-t's degrees of freedom
_POINTS_PER_TERM = 1.5
_MOST_TERMS = 1000
_MOST_POINTS = 3000
_CEILING_QUANTILE = 0.99
_LEAST_CHANCE = 0.02  # of surviving the sieve, so that the proposal keeps the t's heavy tails
_CANDIDATES = 256


class Proposal:
    """A Student-t distribution in the prior's unit cube, cut to the cube and perhaps sifted."""

    def __init__(self, prior: Prior, centre: Floats, covariance: Floats) -> None:
        self.prior, self._centre = prior, centre
        self._root = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
        self._whitener = np.linalg.inv(self._root)
        self._polynomial: _Polynomial | None = None
        self._ceiling = 0.0  # the log weight above which every draw survives the sieve

    @classmethod
    def imitating(cls, prior: Prior, theta: Floats, log_prob: Floats) -> "Proposal":
        """Return a proposal like the posterior that the rows of `theta` were drawn from."""
        unit = prior.to_cube(theta)
        offsets = unit - unit.mean(axis=0)
        proposal = cls(
            prior, unit.mean(axis=0), np.einsum("ni,nj->ij", offsets, offsets) / len(unit)
        )
        distinct = np.sort(np.unique(theta, axis=0, return_index=True)[1])[-_MOST_POINTS:]
        if degree := _degree(theta.shape[1], len(distinct) / _POINTS_PER_TERM):
            white, log_student = proposal._student(theta[distinct])
            polynomial = _Polynomial(white, log_prob[distinct] - log_prob.mean(), degree)
            log_weights = polynomial(white) - log_student
            proposal._polynomial = polynomial
            proposal._ceiling = float(np.quantile(log_weights, _CEILING_QUANTILE))
        return proposal

    def __call__(self, position: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """Return new positions and their log Hastings ratios, as emcee's `MHMove` wants."""
        new = self.draw(len(position), random)
        log_density = np.add(*self._log_factors(np.vstack([position, new])))
        return new, log_density[: len(new)] - log_density[len(new) :]

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        """Return `count` independent parameter vectors."""
        found: list[Floats] = []
        while sum(map(len, found)) < count:
            normal = random.standard_normal((_CANDIDATES, len(self._centre)))
            radius = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (_CANDIDATES, 1)))
            unit = self._centre + radius * np.einsum("ij,nj->ni", self._root, normal)
            theta = self.prior.from_cube(unit[((unit > 0) & (unit < 1)).all(axis=1)])
            _, log_chance = self._log_factors(theta)
            found.append(theta[random.random_sample(len(theta)) < np.exp(log_chance)])
        return np.concatenate(found)[:count]

    def _log_factors(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the logs of the Student-t's density and of the chance of surviving the sieve."""
        white, log_student = self._student(theta)
        if self._polynomial is None:
            return log_student, np.zeros(len(theta))
        log_weight = self._polynomial(white) - log_student
        return log_student, np.clip(log_weight - self._ceiling, math.log(_LEAST_CHANCE), 0.0)

    def _student(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return whitened coordinates, and the log density per unit of the parameters."""
        white = np.einsum("ij,nj->ni", self._whitener, self.prior.to_cube(theta) - self._centre)
        in_cube = -(_FREEDOM + theta.shape[1]) / 2 * np.log1p((white**2).sum(axis=1) / _FREEDOM)
        jacobian = np.maximum(self.prior.stretch(theta), np.finfo(float).tiny)
        return white, in_cube + np.log(jacobian).sum(axis=1)


class _Polynomial:
    """A polynomial in several variables, fitted by least squares."""

    def __init__(self, points: Floats, heights: Floats, degree: int) -> None:
        self._degree = degree
        terms = self._terms(points)
        ridge = 1e-3 * np.eye(len(terms))
        self._coefficients = np.linalg.solve(terms @ terms.T + ridge, terms @ heights)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(np.einsum("k,kn->n", self._coefficients, self._terms(points)))

    def _terms(self, points: Floats) -> Floats:
        """Return every product of up to `degree` coordinates, with one column for each point."""
        factors = np.vstack([np.ones(len(points)), points.T])
        first, *others = _factor_indices(len(factors), self._degree)
        terms: Floats = factors[first]
        for indices in others:
            terms *= factors[indices]
        return terms


def points_wanted(ndim: int) -> int:
    """Return how many distinct points of the posterior make a good proposal."""
    terms = math.comb(ndim + _degree(ndim, math.inf), ndim)
    return max(400, math.ceil(_POINTS_PER_TERM * terms))


def _degree(ndim: int, most_terms: float) -> int:
    """Return the highest useful degree of a polynomial with no more terms than that, or 0."""
    limit = min(most_terms, _MOST_TERMS)
    return next((degree for degree in (3, 2) if math.comb(ndim + degree, ndim) <= limit), 0)


@cache
def _factor_indices(factors: int, degree: int) -> Ints:
    return np.array(list(combinations_with_replacement(range(factors), degree))).T
