"""A list of catalogues, each fitted by itself."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

from tfrcore.analysis.report import table, with_error
from tfrcore.arguments import whole_number
from tfrcore.campaigns.runner import Campaign, Outcome, Task, require_fits
from tfrcore.campaigns.store import Record
from tfrcore.errors import InputError
from tfrcore.fitting import fit
from tfrcore.fitting.prior import Bounds
from tfrcore.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Batch(Outcome):
    """The fits of several catalogues.

    Attributes
    ----------
    seed : int
    fits : dict
        What `FitResult.to_dict` gives for each, by name.
    failures : dict
        Why any failed.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the seed, the fits and the failures, in a form that JSON can hold."""
        return dict(vars(self))

    def summary(self) -> str:
        """Return a table with a row for each catalogue."""
        names = list(dict.fromkeys(n for found in self.fits.values() for n in found["parameters"]))
        rows = [["catalogue", "galaxies", *names, "converged"]]
        for label, found in self.fits.items():
            cells = [_cell(found["parameters"].get(name)) for name in names]
            state = "yes" if found["converged"] else "NO"
            rows.append([label, f"{found['n_galaxies']:,}", *cells, state])
        title = f"Medians, with half the 68% interval; seed {self.seed}"
        return "\n".join([title, table(rows), *self._failure_lines()])


def fit_each(
    likelihoods: Mapping[str, Likelihood],
    seed: int | None = None,
    *,
    bounds: Bounds | None = None,
    steps: int | None = None,
    threads: int = 1,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Batch:
    """Fit several likelihoods, each by itself and as ``fit(like, seed)`` would.

    Parameters
    ----------
    likelihoods : dict of str to Likelihood
        By name. A checkpoint takes new names, but refuses other data under an old one.
    seed : int, optional
        Fixes every fit. Without it one is drawn, or taken from the checkpoint.
    bounds, steps
        As for `fit`.
    threads : int
        The threads of each fit, in place of the likelihood's own.
    executor, checkpoint, progress
        As for `calibrate`.

    Returns
    -------
    Batch
    """
    if not (isinstance(likelihoods, Mapping) and likelihoods):
        raise InputError("Give a dict of one likelihood or more, by name.")
    campaign, threads = Campaign(seed, checkpoint), whole_number("threads", threads, 1)
    settings = {"bounds": dict(bounds or {}), "steps": steps}
    tasks = {
        str(name): Task(partial(_fit, like, threads, campaign.seed, settings), like.describe())
        for name, like in likelihoods.items()
    }
    outcome = campaign.run(tasks, {"campaign": "batch", **settings}, executor, progress)
    require_fits(outcome)
    return Batch(**vars(outcome))


def _fit(like: Likelihood, threads: int, seed: int, settings: Record) -> Record:
    return fit(like.replace(threads=threads), seed, progress=False, **settings).to_dict()


def _cell(found: Mapping[str, float] | None) -> str:
    return with_error(found["median"], (found["upper"] - found["lower"]) / 2) if found else ""
