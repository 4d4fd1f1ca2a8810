"""Advance the walkers by Metropolis-Hastings, with moves that a warm-up tunes and then freezes.

The moves are a function of the `Chain` so far, and are tuned at fixed step numbers. So a `Sampler`
made from a saved chain takes exactly the steps that the one which saved it would have taken.
"""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.fitting.autocorrelation import (
    FEWEST_STEPS,
    autocorrelation_time,
    holding_time,
    steps_needed,
)
from tfrcore.fitting.chain import Chain, Settings
from tfrcore.fitting.charts import CUBE, Charts
from tfrcore.fitting.maximum import find_peak
from tfrcore.fitting.mixture import Component, Mixture
from tfrcore.fitting.prior import Posterior
from tfrcore.fitting.proposal import Proposal, imitate
from tfrcore.fitting.ridge import find_ridge
from tfrcore.fitting.surrogate import points_wanted

_REVIEWS = [round(5 * 1.6**k) for k in range(40)]  # the steps at which the moves may be tuned
_FEWEST_POINTS = 100  # to tune them on
_START_ATTEMPTS = 100
# Independent proposals need not wait for the walkers. On the grid a call's fixed cost is that of
# several vectors, so steps share one. Slower likelihoods must answer a signal within one step.
_STEPS_A_CALL = 4


class _Offer(NamedTuple):
    """One step's proposal to each walker."""

    trial: Floats
    log_prob: Floats
    log_density: Floats  # of the proposal
    threshold: Floats  # that the log Metropolis-Hastings ratio must beat


def new_chain(settings: Settings) -> Chain:
    """Return an empty chain, seeded."""
    random = np.random.RandomState(np.random.MT19937(settings.seed))
    return Chain(np.zeros(settings.walkers), tuple(random.get_state()))


class Sampler:
    """Adds steps to a chain."""

    def __init__(self, posterior: Posterior, chain: Chain) -> None:
        self.posterior, self.chain = posterior, chain
        self._walkers, self._ndim = len(chain.accepted), len(posterior.prior.bounds)
        self._random = np.random.RandomState(0)
        self._random.set_state(chain.random_state)
        fewest = max(points_wanted(self._ndim), _FEWEST_POINTS)
        self._reviews = [step for step in _REVIEWS if step * self._walkers >= fewest]
        self._tuned = chain.warmup or max((n for n in self._reviews if n < len(chain)), default=0)
        self._local_share = 0.0
        self._together = _STEPS_A_CALL if getattr(posterior.like, "method", "") == "grid" else 1
        self._offers: list[_Offer] = []
        if self._tuned:
            self._tune()
        else:
            peak = find_peak(posterior, {}, precise=False)
            if not chain:
                chain.ridge = find_ridge(posterior.in_cube, peak, posterior.prior.squared)
            start = Component(1, CUBE, *self._charts.bulk(peak))
            self._proposal = Proposal(Mixture(self._charts, [start]))

    @property
    def _charts(self) -> Charts:
        return Charts(self.posterior.prior, self.chain.ridge)

    def step(self) -> None:
        """Move every walker once. The first step places them."""
        chain = self.chain
        warmup = chain.warmup
        if chain:
            position, log_prob = chain.positions[-1], chain.log_prob[-1]
            if len(chain) in self._reviews and self._worth_tuning():
                self._tuned, warmup = len(chain), 0
                self._tune()
                position, log_prob = _rescue_stragglers(position, log_prob)
            elif len(chain) in self._reviews:
                warmup = self._tuned  # so the steps that showed the moves to be good are kept
            if not self._offers:
                self._offers, self._log_density = self._propose(position)
            trial, trial_log_prob, log_density, threshold = self._offers.pop(0)
            moves = threshold < (trial_log_prob - log_density) - (log_prob - self._log_density)
            position = np.where(moves[:, None], trial, position)
            log_prob = np.where(moves, trial_log_prob, log_prob)
            self._log_density = np.where(moves, log_density, self._log_density)
            chain.accepted += moves
        else:
            position, log_prob = trial, trial_log_prob = self._start()
        chain.positions.append(position)
        chain.log_prob.append(log_prob)
        chain.trials.append(trial)
        chain.trial_log_prob.append(trial_log_prob)
        chain.warmups.append(warmup)
        if not self._offers:  # until then, a resumed run must draw the same offers again
            chain.random_state = tuple(self._random.get_state())

    def _start(self) -> tuple[Floats, Floats]:
        position = np.empty((self._walkers, self._ndim))
        log_prob = np.full(len(position), -np.inf)
        for _ in range(_START_ATTEMPTS):
            lost = np.isinf(log_prob)
            position[lost] = self._proposal.draw(int(lost.sum()), self._random)[0]
            log_prob[lost] = self.posterior(position[lost])
            if np.isfinite(log_prob).all():
                return position, log_prob
        raise InputError("ln L is -inf nearly everywhere around its maximum: narrow the bounds.")

    def _propose(self, position: Floats) -> tuple[list[_Offer], Floats]:
        """Return the offers of the next few steps, and the log density of offering `position`."""
        random, walkers, now = self._random, self._walkers, len(self.chain)
        together = 1 if self._local_share else self._together
        start = now - now % together
        first = max(start, 1, *(step for step in self._reviews if step <= now))
        stop = min([start + together, *(step for step in self._reviews if step > now)])
        if random.random_sample() < self._local_share:
            trials = position + self._differences()
            here = log_density = np.zeros(walkers)
        else:
            trials, log_density = self._proposal.draw((stop - first) * walkers, random)
            here = self._proposal.log_density(position)
        thresholds = -random.standard_exponential(len(trials))
        columns = trials, self.posterior(trials), log_density, thresholds
        steps = (slice(k * walkers, (k + 1) * walkers) for k in range(now - first, stop - first))
        return [_Offer._make(x[step] for x in columns) for step in steps], here

    def _differences(self) -> Floats:
        """Return differential evolution's moves, over a decade about the best for a Gaussian."""
        random, walkers = self._random, self._walkers
        first, second = self._past[random.randint(len(self._past), size=(2, walkers))]
        length = 2.38 / math.sqrt(2 * self._ndim) * 10 ** random.uniform(-0.7, 0.3, (walkers, 1))
        return np.asarray(length * (first - second))

    def _tune(self) -> None:
        step, chain = self._tuned, self.chain
        positions, log_prob = chain.between(step // 2, step)
        self._past = positions.reshape(-1, self._ndim)
        # The walkers' own places come last, so that even one that has long been stuck is known.
        known = (
            np.concatenate([*chain.trials[:step], positions[-1]]),
            np.concatenate([*chain.trial_log_prob[:step], log_prob[-1]]),
        )
        draws = self._past, log_prob.ravel()
        self._proposal = imitate(self._charts, known, draws, np.random.RandomState(step))
        # Once the imitation has had its chance, the worse it does, the more is left to local
        # moves. They need about 3 ndim steps for what one good proposal does.
        if step > FEWEST_STEPS / 2:
            self._local_share = float(np.clip(holding_time(positions) / self._ndim - 1, 0.0, 0.5))

    def _worth_tuning(self) -> bool:
        """Return whether better moves would save more steps than have been taken with these."""
        length, tuned = len(self.chain), self._tuned
        if not tuned:
            return True
        positions, _ = self.chain.between(tuned - 1)
        time = holding_time(positions)
        if len(positions) > FEWEST_STEPS / 3:
            time = max(time, min(autocorrelation_time(positions).max(), len(positions)))
        hoped = 1 + (time - 1) * tuned / length  # if the excess falls as the points grow
        saved = steps_needed(time, self._walkers) - steps_needed(hoped, self._walkers)
        return saved > length - tuned


def _rescue_stragglers(position: Floats, log_prob: Floats) -> tuple[Floats, Floats]:
    """Move walkers that are stuck far below the others onto some of those others."""
    stuck = log_prob < np.median(log_prob) - (12 + position.shape[1])  # a Gaussian's one in 1e6
    source = np.arange(len(position))
    source[stuck] = source[~stuck][: stuck.sum()]
    return position[source], log_prob[source]
