"""The bootstrap: errors that follow from the galaxies themselves, and not from the model."""

import os
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tfrcore.analysis.report import percentiles, table, with_error, with_interval
from tfrcore.arguments import whole_number
from tfrcore.arrays import Floats
from tfrcore.campaigns.runner import Campaign, Outcome, Task, require_fits
from tfrcore.campaigns.store import Record
from tfrcore.errors import InputError
from tfrcore.fitting import maximize
from tfrcore.fitting.prior import Bounds, Posterior
from tfrcore.likelihood import Likelihood

_WHOLE = "whole"


@dataclass(frozen=True, eq=False)
class Bootstrap(Outcome):
    """The maxima of a resampled catalogue. ``result["gamma"]`` is one parameter's.

    Attributes
    ----------
    seed, fits, failures
        The campaign's seed, each resample's maximum as a dict, and why any failed.
    model : str
    n_galaxies : int
    whole : dict
        The maximum of the catalogue itself: its ``values``, and ``errors`` from the curvature.
    """

    model: str
    n_galaxies: int
    whole: Record

    def __getitem__(self, name: str) -> Floats:
        return np.array([found["values"][name] for found in self.fits.values()])

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """Each free parameter's ``value`` and ``curvature_error``, and the resamples' statistics.

        Those are their standard deviation ``error``, and ``median``, ``lower`` and ``upper``.
        """
        return {
            name: {
                "value": self.whole["values"][name],
                "curvature_error": self.whole["errors"][name],
                "error": float(self[name].std(ddof=1)) if len(self.fits) > 1 else None,
                **percentiles(self[name]),
            }
            for name in self.whole["names"]
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the statistics, in a form that JSON can hold."""
        return {
            "model": self.model,
            "n_galaxies": self.n_galaxies,
            "resamples": len(self.fits),
            "seed": self.seed,
            "parameters": self.parameters,
            "failures": self.failures,
        }

    def summary(self) -> str:
        """Return a table of the bootstrap's errors beside those from the curvature."""
        rows = [["parameter", "maximum, by curvature", "bootstrap error", "resamples, 68%"]]
        for name, found in self.parameters.items():
            best = with_error(found["value"], found["curvature_error"])
            spread = [f"{found['error']:#.2g}", with_interval(self[name])] if found["error"] else []
            rows.append([name, best, *(spread or ["-", "-"])])
        title = (
            f"{self.model} model, {self.n_galaxies:,} galaxies, {len(self.fits):,} resamples, "
            f"{len(self.failures):,} failed; seed {self.seed}"
        )
        return "\n".join([title, table(rows), *self._failure_lines()])


def bootstrap(
    like: Likelihood,
    resamples: int = 200,
    seed: int | None = None,
    *,
    bounds: Bounds | None = None,
    threads: int = 1,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Bootstrap:
    """Resample the galaxies with replacement, and find the maximum likelihood each time.

    Parameters
    ----------
    like : Likelihood
    resamples : int
        How many. Each one's seed depends only on `seed` and its own index.
    seed : int, optional
        Fixes the campaign. Without it one is drawn, or taken from the checkpoint.
    bounds : dict, optional
        As for `fit`.
    threads : int
        The threads of each fit, in place of the likelihood's own.
    executor, checkpoint, progress
        As for `calibrate`.

    Returns
    -------
    Bootstrap
    """
    count, campaign = whole_number("resamples", resamples, 2), Campaign(seed, checkpoint)
    settings = {
        "campaign": "bootstrap",
        "likelihood": like.describe(),
        "bounds": Posterior(like, bounds).prior.ranges,
    }
    seeds = {_WHOLE: None} | {f"resample {k}": campaign.seed_of(k) for k in range(count)}
    call = partial(_maximum, like, bounds, whole_number("threads", threads, 1))
    tasks = {name: Task(partial(call, own)) for name, own in seeds.items()}
    outcome = campaign.run(tasks, settings, executor, progress)
    if _WHOLE in outcome.failures:
        raise InputError(f"The fit of the whole catalogue failed: {outcome.failures[_WHOLE]}")
    whole = outcome.fits.pop(_WHOLE)
    require_fits(outcome)
    return Bootstrap(**vars(outcome), model=like.model, n_galaxies=len(like.catalog), whole=whole)


def _maximum(like: Likelihood, bounds: Bounds | None, threads: int, seed: int | None) -> Record:
    size = len(like.catalog)
    rows = (
        np.arange(size) if seed is None else np.random.default_rng(seed).integers(size, size=size)
    )
    selection = like.selection and like.selection.for_rows(rows)
    resampled = like.replace(catalog=like.catalog[rows], selection=selection, threads=threads)
    best = maximize(resampled, bounds=bounds)
    kept = ("names", "values", "errors", "log_likelihood", "at_bounds")
    return {name: getattr(best, name) for name in kept} | {"seed": seed}
