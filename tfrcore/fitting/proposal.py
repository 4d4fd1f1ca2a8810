"""An independence proposal that imitates the posterior, so that most of its draws are accepted.

Evaluations of the likelihood are the cost of a fit. A surrogate fitted to those already made is
nearly free, so it sifts the draws of a broad mixture before any is evaluated. The
Metropolis-Hastings test then makes the chain exact, however good or bad the imitation is, so the
constants here affect only its speed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.fitting.charts import Charts
from tfrcore.fitting.mixture import Mixture
from tfrcore.fitting.surrogate import Surrogate, points_wanted

_MOST_POINTS = 3000  # that a surrogate or a mixture learns from, unless it needs more
_AT_ONCE = 1024  # draws, so that their terms stay in the cache
_PILOT_DRAWS = 300  # for each dimension, and twice as many at each refit
_MOST_REFITS = 3
_AS_GOOD_AS_ZERO = 1e8  # a fall in ln L: some functions return -1e300 for what cannot be
_MOST_IMPOSSIBLE = 0.05  # of the points: more mean an edge, which no polynomial would see

# Of the mixture's draws, the share that survives the sieve.
_LEAST_YIELD = 0.005  # which bounds the cost of a proposal
_GOOD_YIELD = 0.2  # at which a refit would cost more time than it saves
# Of the proposals, the share that may be spent on each kind of caution.
_UNSIFTED = 0.02  # going wherever the mixture does, to keep its heavy tails
_EXPLORING = 0.3  # going where the surrogate is in doubt, to teach the next one

_CLIPPED = 0.01  # the share of the surrogate's mass that may lie above the sieve's ceiling
_HOLES = 0.1  # the share of the known points that a refit takes from where the mixture is thinnest
_MOST_EXCESS = 2.0  # of a log weight over the ceiling, lest a few draws decide a whole refit
_WILD = 10.0  # a doubt in ln L beyond which a place is ever less likely to be worth exploring


class Sieve(NamedTuple):
    """Each draw's chance of survival, from the range of its log weight: surrogate over mixture."""

    ceiling: float  # the log weight above which every draw survives
    survivors: float  # the share that does on the lower end of its range alone
    benefit: float  # the log chance that a draw gets, as far as its range allows

    @classmethod
    def fitted(cls, ranges: Floats, count: int) -> "Sieve":
        """Return a sieve for the (2, n) ranges of those of `count` draws that fell in the box."""
        top = ranges[0].max()
        weights = np.exp(np.sort(ranges[0]) - top)
        # The total weight that is left if each in turn is the ceiling.
        kept = weights.cumsum() + weights * np.arange(len(weights))[::-1]
        affordable = np.count_nonzero(kept >= _LEAST_YIELD * count * weights)
        at = min(int(np.searchsorted(kept, (1 - _CLIPPED) * kept[-1])), affordable - 1)
        if weights[at] == 0:  # too few draws have any weight to go by
            return cls(top, 1.0, 0.0)
        for benefit in np.arange(0.0, -8.0, -0.25):
            sieve = cls(top + math.log(weights[at]), kept[at] / weights[at] / count, benefit)
            total = np.exp(sieve.log_chance(ranges)).sum()
            if total * (1 - _EXPLORING - _UNSIFTED) <= sieve.survivors * count:
                break
        return sieve

    def log_chance(self, ranges: Floats) -> Floats:
        """Return the log chance of survival for each column."""
        low, high = ranges - self.ceiling
        plausible = np.clip(self.benefit - np.log1p((high - low) / _WILD), low, high)
        return np.asarray(np.clip(plausible, math.log(_UNSIFTED * self.survivors), 0.0))

    def resampled(self, ranges: Floats, count: int) -> Ints:
        """Return `count` columns, each as often as a mixture with no need of a sieve would draw."""
        excess = np.minimum(ranges[0] - self.ceiling, _MOST_EXCESS)
        total = np.exp(np.maximum(self.log_chance(ranges), excess)).cumsum()
        return np.asarray(total.searchsorted(np.linspace(0, total[-1], count, endpoint=False)))


class Proposal:
    """A mixture cut to the prior's box, and sifted if there is a surrogate."""

    def __init__(self, mixture: Mixture, sifting: tuple[Surrogate, Sieve] | None = None) -> None:
        self._mixture, self._sifting = mixture, sifting
        self.survivors = sifting[1].survivors if sifting else 1.0

    def draw(self, count: int, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """Return `count` independent parameter vectors, and their `log_density`."""
        draws, densities, missing = [], [], count
        while missing > 0:
            tries = math.ceil((missing + 2 * math.sqrt(missing)) / self.survivors)
            theta = self._mixture.draw(min(tries, _AT_ONCE), random)
            log_mixture, log_chance = self._log_factors(theta)
            survive = random.random_sample(len(theta)) < np.exp(log_chance)
            draws.append(theta[survive])
            densities.append((log_mixture + log_chance)[survive])
            missing -= len(draws[-1])
        return np.concatenate(draws)[:count], np.concatenate(densities)[:count]

    def chances(self, count: int, random: np.random.RandomState) -> Floats:
        """Make `count` unsifted draws, and return the chances of those that are in the box."""
        return np.exp(self._log_factors(self._mixture.draw(count, random))[1])

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density of the draws, times the share of candidates that survive."""
        return np.asarray(np.add(*self._log_factors(theta)))

    def _log_factors(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the logs of the mixture's density and of the chance of surviving the sieve."""
        log_mixture = self._mixture.log_density(theta)
        if self._sifting is None:
            return log_mixture, np.zeros(len(theta))
        surrogate, sieve = self._sifting
        return log_mixture, sieve.log_chance(surrogate(theta) - log_mixture)


def imitate(
    charts: Charts,
    known: tuple[Floats, Floats],
    draws: tuple[Floats, Floats],
    random: np.random.RandomState,
) -> Proposal:
    """Return a proposal like a posterior, from points and their log posteriors.

    `known` may lie anywhere, with the latest last. `draws` are roughly from the posterior itself.
    """
    ndim = len(charts.prior.bounds)
    theta, log_prob = known
    distinct = np.sort(np.unique(theta, axis=0, return_index=True)[1])
    possible = log_prob > np.median(draws[1]) - _AS_GOOD_AS_ZERO
    distinct = distinct[possible[distinct]]
    theta, log_prob = theta[distinct], log_prob[distinct]
    # A Gaussian's draws scatter by sqrt(ndim / 2) in ln L. A depth of 1 is 2 more than twice that.
    depth = np.maximum(np.median(draws[1]) - log_prob, 0) / (2 + math.sqrt(2 * ndim))
    typical = draws[0][:: 1 + len(draws[0]) // _MOST_POINTS]
    near = theta[(depth < 1) | (depth <= np.median(depth))][-len(typical) :]
    mixture = Mixture.fitted(charts, np.vstack([near, typical]), random)
    if 2 * len(theta) < points_wanted(ndim) or 1 - possible.mean() > _MOST_IMPOSSIBLE:
        return Proposal(mixture)

    # Of too many points, the surrogate takes the latest, and those that are both high and rare.
    most, log_mixture = (
        max(_MOST_POINTS, points_wanted(ndim)),
        _in_parts(mixture.log_density, theta),
    )
    worth = log_prob / 2 - log_mixture
    worth[-most // 3 :] = np.inf
    best = np.sort(np.argsort(-worth, kind="stable")[:most])
    surrogate = Surrogate(charts, theta[best], log_prob[best], 1 / (1 + depth[best] ** 2), random)

    # The surrogate can teach the mixture far more than the points could, and for nothing.
    refitted: list[Proposal] = []
    for refit in range(_MOST_REFITS + 1):
        count = _PILOT_DRAWS * (ndim + 1) << refit
        pilot = mixture.draw(count, random)
        ranges = _in_parts(surrogate, pilot) - _in_parts(mixture.log_density, pilot)
        sieve = Sieve.fitted(ranges, count)
        refitted.append(Proposal(mixture, (surrogate, sieve)))
        if sieve.survivors >= _GOOD_YIELD or refit == _MOST_REFITS:
            break
        # Walkers stick where the mixture falls short, so those places count for more.
        shortfall = log_prob - _in_parts(mixture.log_density, theta)
        holes = theta[shortfall > np.quantile(shortfall, 1 - _HOLES)]
        wanted = sieve.resampled(ranges, min(count // 2, 2 * _MOST_POINTS))
        mixture = Mixture.fitted(charts, np.vstack([pilot[wanted], typical, holes]), random)
    return max(reversed(refitted), key=lambda proposal: proposal.survivors)


def _in_parts(function: Callable[[Floats], Floats], theta: Floats) -> Floats:
    return np.hstack([function(part) for part in np.array_split(theta, 1 + len(theta) // _AT_ONCE)])
