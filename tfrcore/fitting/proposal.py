"""An independence proposal that imitates the posterior, so that most of its draws are accepted.

Evaluations of the likelihood are the cost of a fit. A polynomial fitted to those already made is
nearly free, so it sifts the draws of a broad Student-t distribution before any is evaluated. The
Metropolis-Hastings test then makes the chain exact, however good or bad the imitation is.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.fitting.prior import Prior

_FREEDOM = 10  # the Student-t's degrees of freedom
_POINTS_PER_TERM = 1.5
_MOST_TERMS = 1000
_MOST_POINTS = 3000
_CEILING_QUANTILE = 0.95
_LEAST_CHANCE = 0.02  # of surviving the sieve, so that the proposal keeps the t's heavy tails
_CANDIDATES = 256


@dataclass(frozen=True)
class StudentProposal:
    """A Student-t distribution in the prior's unit cube, cut to the cube."""

    prior: Prior
    centre: Floats
    root: Floats  # the Cholesky factor of its scale matrix

    def draw(self, count: int, random: np.random.RandomState) -> Floats:
        """Return `count` independent parameter vectors."""
        found: list[Floats] = []
        while sum(map(len, found)) < count:
            found.append(self._candidates(random))
        return np.concatenate(found)[:count]

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density per unit of the parameters themselves, up to a constant."""
        radius_squared = (self.whiten(theta) ** 2).sum(axis=1)
        stretch = np.maximum(self.prior.stretch(theta), np.finfo(float).tiny)
        in_cube = -(_FREEDOM + len(self.centre)) / 2 * np.log1p(radius_squared / _FREEDOM)
        return np.asarray(in_cube + np.log(stretch).sum(axis=1))

    def whiten(self, theta: Floats) -> Floats:
        """Return the coordinates in which the distribution is round and of unit scale."""
        offsets = self.prior.to_cube(theta) - self.centre
        return np.asarray(np.einsum("ij,nj->ni", np.linalg.inv(self.root), offsets))

    def _candidates(self, random: np.random.RandomState) -> Floats:
        normal = random.standard_normal((_CANDIDATES, len(self.centre)))
        radius = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (_CANDIDATES, 1)))
        unit = self.centre + radius * np.einsum("ij,nj->ni", self.root, normal)
        return self.prior.from_cube(unit[((unit > 0) & (unit < 1)).all(axis=1)])


@dataclass(frozen=True)
class SiftedProposal(StudentProposal):
    """The same, thinned by rejection toward the exponential of a polynomial."""

    degree: int
    coefficients: Floats
    ceiling: float = 0.0  # the log weight above which every draw survives

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density per unit of the parameters themselves, up to a constant."""
        return super().log_density(theta) + self._log_chance(theta)

    def log_weight(self, theta: Floats) -> Floats:
        """Return the log of the imitated posterior over the Student-t."""
        imitation = np.einsum(
            "k,kn->n", self.coefficients, _monomials(self.whiten(theta), self.degree)
        )
        return np.asarray(imitation - super().log_density(theta))

    def _log_chance(self, theta: Floats) -> Floats:
        return np.clip(self.log_weight(theta) - self.ceiling, math.log(_LEAST_CHANCE), 0.0)

    def _candidates(self, random: np.random.RandomState) -> Floats:
        theta = super()._candidates(random)
        return theta[random.random_sample(len(theta)) < np.exp(self._log_chance(theta))]


def points_wanted(ndim: int) -> int:
    """Return how many distinct points of the posterior make a good proposal."""
    terms = max(_term_count(ndim, degree) for degree in _degrees(ndim, _MOST_TERMS))
    return max(400, math.ceil(_POINTS_PER_TERM * terms))


def imitate(prior: Prior, theta: Floats, log_prob: Floats) -> StudentProposal:
    """Return a proposal like the posterior that the rows of `theta` were drawn from."""
    unit = prior.to_cube(theta)
    centre = unit.mean(axis=0)
    # einsum, unlike BLAS, adds in the same order for any number of threads.
    covariance = np.einsum("ni,nj->ij", unit - centre, unit - centre) / len(unit)
    root = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
    student = StudentProposal(prior, centre, root)
    distinct = np.sort(np.unique(theta, axis=0, return_index=True)[1])[-_MOST_POINTS:]
    degree = max(_degrees(len(centre), min(len(distinct) / _POINTS_PER_TERM, _MOST_TERMS)))
    if degree < 2:
        return student
    terms = _monomials(student.whiten(theta[distinct]), degree)
    heights = log_prob[distinct] - log_prob.mean()
    coefficients = np.linalg.solve(terms @ terms.T + 1e-3 * np.eye(len(terms)), terms @ heights)
    sifted = SiftedProposal(prior, centre, root, degree, coefficients)
    ceiling = np.quantile(sifted.log_weight(theta[distinct]), _CEILING_QUANTILE)
    return replace(sifted, ceiling=float(ceiling))


def _degrees(ndim: int, most_terms: float) -> list[int]:
    return [0, *(degree for degree in (2, 3) if _term_count(ndim, degree) <= most_terms)]


def _term_count(ndim: int, degree: int) -> int:
    return math.comb(ndim + degree, degree)


def _monomials(points: Floats, degree: int) -> Floats:
    """Return every product of up to `degree` coordinates, with one column for each point."""
    factors = np.vstack([np.ones(len(points)), points.T])
    first, *others = _factor_indices(len(factors), degree)
    terms = factors[first]
    for indices in others:
        terms *= factors[indices]
    return terms


@cache
def _factor_indices(factors: int, degree: int) -> Ints:
    return np.array(list(combinations_with_replacement(range(factors), degree))).T
