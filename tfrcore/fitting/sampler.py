"""Advance an emcee ensemble: a warm-up that tunes the moves, then a Markov chain with them frozen.

The moves are a function of the chain so far, and are tuned at fixed step numbers. So a `Sampler`
made from a saved chain takes exactly the steps that the one which saved it would have taken.
"""

from typing import Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.fitting.autocorrelation import autocorrelation_time
from tfrcore.fitting.chain import Chain, Settings
from tfrcore.fitting.maximum import find_peak
from tfrcore.fitting.prior import Posterior
from tfrcore.fitting.proposal import Proposal, points_wanted

_TUNING_STEPS = sorted(first << doublings for first in (10, 15) for doublings in range(30))
_SETTLED_TIMES = 6  # autocorrelation times that the last window of the warm-up must span
_START_ATTEMPTS = 100


def new_chain(settings: Settings) -> Chain:
    """Return an empty chain, seeded."""
    random = np.random.RandomState(np.random.MT19937(settings.seed))
    return Chain(np.zeros(settings.walkers), tuple(random.get_state()))


class Sampler:
    """Adds steps to a chain."""

    def __init__(self, posterior: Posterior, chain: Chain) -> None:
        self.posterior, self.chain = posterior, chain
        tuned = chain.warmup or max((n for n in _TUNING_STEPS if n < len(chain)), default=0)
        if tuned:
            self._tune(tuned)
        else:
            peak = find_peak(posterior, {}, precise=False)
            self._set_moves(Proposal(posterior.prior, *peak.bulk()), local_share=0.2)

    def step(self) -> None:
        """Move every walker once."""
        from emcee import State

        chain = self.chain
        if chain:
            position, log_prob = chain.positions[-1], chain.log_prob[-1]
        else:
            position, log_prob = self._start()
        if not chain.warmup and len(chain) in _TUNING_STEPS:
            self._tune(len(chain))
            position, log_prob = _rescue_stragglers(position, log_prob)
            if self._settled():
                chain.warmup = len(chain)
        state = State(position, log_prob, random_state=chain.random_state)
        state = self._ensemble.run_mcmc(state, 1, store=False, skip_initial_state_check=True)
        chain.positions.append(state.coords)
        chain.log_prob.append(state.log_prob)
        chain.accepted += (state.coords != position).any(axis=1)
        chain.random_state = state.random_state

    def _start(self) -> tuple[Floats, Floats]:
        random = np.random.RandomState()
        random.set_state(self.chain.random_state)
        position = np.empty((len(self.chain.accepted), len(self.posterior.prior.bounds)))
        log_prob = np.full(len(position), -np.inf)
        for _ in range(_START_ATTEMPTS):
            lost = np.isinf(log_prob)
            position[lost] = self._proposal.draw(int(lost.sum()), random)
            log_prob[lost] = self.posterior(position[lost])
            if np.isfinite(log_prob).all():
                self.chain.random_state = tuple(random.get_state())
                return position, log_prob
        raise InputError("ln L is -inf nearly everywhere around its maximum: narrow the bounds.")

    def _window(self, step: int) -> tuple[Floats, Floats]:
        """Return the part of the chain that the tuning at a step learns from."""
        return self.chain.between(step // 4, step)

    def _tune(self, step: int) -> None:
        positions, log_prob = self._window(step)
        fair = ~_straggling(log_prob, positions.shape[-1])
        proposal = Proposal.imitating(self.posterior.prior, positions[fair], log_prob[fair])
        # The worse the imitation has been doing, the more is left to differential evolution.
        moved = (positions[1:] != positions[:-1]).any(axis=2).mean()
        self._set_moves(proposal, local_share=float(np.clip(1 - 2 * moved, 0.1, 0.6)))

    def _settled(self) -> bool:
        positions, _ = self._window(len(self.chain))
        moves = (positions[1:] != positions[:-1]).any(axis=2).sum()
        mixed = len(positions) >= _SETTLED_TIMES * autocorrelation_time(positions).max()
        return bool(mixed and moves >= points_wanted(positions.shape[-1]))

    def _set_moves(self, proposal: Proposal, local_share: float) -> None:
        import emcee

        moves = [
            (emcee.moves.MHMove(proposal), 1 - local_share),
            (emcee.moves.DEMove(), local_share),
        ]
        shape = len(self.chain.accepted), len(proposal.prior.bounds)
        self._proposal = proposal
        self._ensemble: Any = emcee.EnsembleSampler(
            *shape, self.posterior, moves=moves, vectorize=True
        )
        # Unwrap it: emcee's wrapper prints to standard output on any exception, even Ctrl-C.
        self._ensemble.log_prob_fn = self.posterior


def _straggling(log_prob: Floats, ndim: int) -> Any:
    """Flag points too far below the others to be fair draws: for a Gaussian, one in a million."""
    return log_prob < np.median(log_prob) - (12 + ndim)


def _rescue_stragglers(position: Floats, log_prob: Floats) -> tuple[Floats, Floats]:
    """Move walkers that are stuck far below the others onto some of those others."""
    stuck = _straggling(log_prob, position.shape[1])
    source = np.arange(len(position))
    source[stuck] = source[~stuck][: stuck.sum()]
    return position[source], log_prob[source]
