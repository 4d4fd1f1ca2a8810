"""Run a fit from start to finish: its settings, when it stops, and what it warns of."""

import math
import os
import secrets
import warnings
from contextlib import nullcontext
from numbers import Real

from tfrcore.arguments import whole_number
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting.autocorrelation import (
    CONVERGED_TIMES,
    FEWEST_STEPS,
    autocorrelation_time,
    steps_needed,
)
from tfrcore.fitting.chain import Chain, Settings
from tfrcore.fitting.combined import (
    LogLikelihood,
    base_name,
    catalogs_of,
    description_of,
    model_of,
    quantity_of,
)
from tfrcore.fitting.interruption import deferred_signals
from tfrcore.fitting.prior import Bounds, Posterior
from tfrcore.fitting.progress import announce, show_progress
from tfrcore.fitting.result import FitResult
from tfrcore.fitting.sampler import Sampler, new_chain
from tfrcore.fitting.storage import Storage


def fit(
    like: LogLikelihood,
    seed: int | None = None,
    *,
    bounds: Bounds | None = None,
    steps: int | None = None,
    max_steps: int = 20_000,
    walkers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 60.0,
    progress: bool = True,
) -> FitResult:
    """Sample a likelihood's posterior under flat priors, until the chain has converged.

    Parameters
    ----------
    like : Likelihood
        Or `Combined`, or any callable with ``.names`` that maps an (n, ndim) batch to n values of
        ln L.
    seed : int, optional
        Fixes the whole run. Without it one is drawn, or taken from the checkpoint.
    bounds : dict, optional
        ``(low, high)`` in place of a parameter's default prior, or one number to fix it.
    steps : int, optional
        Take exactly this many steps, the warm-up included, instead of stopping on convergence.
    max_steps : int
        Without `steps`, give up after this many and return the samples marked unconverged.
    walkers : int, optional
        The size of the ensemble: 32, or more for over 15 free parameters.
    checkpoint : path-like, optional
        An HDF5 file to save the run to, and to resume it from if it exists.
    checkpoint_every : float
        Seconds between saves. The run is also saved at its end, on SIGTERM and on Ctrl-C.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    FitResult

    Warns
    -----
    TfrWarning
        If the chain has not converged, or the posterior is pressed against a bound.
    """
    posterior = Posterior(like, bounds)
    settings = _settings(posterior, seed, walkers)
    limit = (
        whole_number("max_steps", max_steps, 1)
        if steps is None
        else whole_number("steps", steps, 1)
    )
    if not (isinstance(checkpoint_every, Real) and checkpoint_every >= 0):
        raise InputError(f"checkpoint_every is {checkpoint_every!r}: give 0 seconds or more.")
    storage = None if checkpoint is None else Storage(checkpoint, checkpoint_every)
    saved = storage.resume(posterior, settings, any_seed=seed is None) if storage else None
    settings, chain = saved or (settings, new_chain(settings))
    if saved:
        announce(progress, f"Found {len(chain):,} steps in {checkpoint}.")

    goal = _Goal(chain, limit, exact=steps is not None)
    if not goal.reached():
        with storage.writing() if storage else nullcontext():
            _run(posterior, settings, goal, storage, progress)
    result = FitResult(settings, chain, limit)
    for message in _doubts(result):
        warnings.warn(f"{message} (Model: {result.model}.)", TfrWarning, stacklevel=2)
    return result


class _Goal:
    """When a chain is long enough. That depends on the chain alone, never on the clock."""

    def __init__(self, chain: Chain, limit: int, *, exact: bool) -> None:
        self.chain, self._limit, self._exact = chain, limit, exact
        self._needed = 2 * FEWEST_STEPS

    @property
    def expected(self) -> int:
        """The best guess at the final length."""
        return self._limit if self._exact else min(max(self._needed, len(self.chain)), self._limit)

    def reached(self) -> bool:
        """Return whether to stop."""
        length, warmup = len(self.chain), self.chain.warmup
        if length >= self._limit:
            return True
        spacing = 1 << max(length.bit_length() - 5, 0)  # look after each 3 to 6% of growth
        if self._exact or not warmup or length - warmup < FEWEST_STEPS or length % spacing:
            return False
        positions, _ = self.chain.between(warmup)
        kept = steps_needed(autocorrelation_time(positions).max(), positions.shape[1])
        self._needed = warmup + math.ceil(min(kept, self._limit))
        return length >= self._needed


def _run(
    posterior: Posterior, settings: Settings, goal: _Goal, storage: Storage | None, progress: bool
) -> None:
    chain = goal.chain
    with show_progress(progress, len(chain)) as report:
        sampler = Sampler(posterior, chain)
        while not goal.reached():  # it repeats only if a signal's own handler lets the run go on
            with deferred_signals() if storage else nullcontext(list[int]()) as received:
                while not (received or goal.reached()):
                    sampler.step()
                    report(len(chain), goal.expected)
                    if storage and storage.due:
                        storage.save(settings, chain)
                if storage:
                    storage.save(settings, chain)
                if received:
                    announce(progress, f"Saved step {len(chain):,}. Run again to resume.")


def _settings(posterior: Posterior, seed: int | None, walkers: int | None) -> Settings:
    like, fewest = posterior.like, max(2 * len(posterior.prior.bounds), 4)
    return Settings(
        model=model_of(like),
        quantity=quantity_of(like),
        n_galaxies=sum(map(len, catalogs_of(like))),
        likelihood=description_of(like),
        prior=posterior.prior,
        seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
        walkers=max(32, fewest + 2)
        if walkers is None
        else whole_number("walkers", walkers, fewest),
    )


def _doubts(result: FitResult) -> list[str]:
    doubts = []
    if not result.converged:
        longest = result.autocorr.max()
        length = f" (of about {longest:.3g} steps)" if math.isfinite(longest) else ""
        doubts.append(
            f"The chain has not converged by step {len(result.chain):,}: after its warm-up, it "
            f"does not span {CONVERGED_TIMES} autocorrelation times{length}. Allow more steps."
        )
    for name, sides in result.at_bounds.items():
        ends = dict(zip(("lower", "upper"), result.bounds[name], strict=True))
        where = " and its ".join(f"{side} bound {ends[side]:g}" for side in sides)
        vanishes = base_name(name).startswith(("sigma_", "f_", "tau")) and ends["lower"] <= 0.001
        cure = (
            "it is consistent with zero, so quote an upper limit"
            if vanishes and sides == ("lower",)
            else "the prior shapes the result, so widen the bounds or fix the parameter"
        )
        doubts.append(f"The posterior of {name} is pressed against its {where}: {cure}.")
    return doubts
