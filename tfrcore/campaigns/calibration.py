"""Calibration: simulate and fit many mocks, and measure the fits' bias and coverage."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from tfrcore.analysis.report import table, with_error
from tfrcore.arguments import whole_number
from tfrcore.backends import evaluated_elsewhere
from tfrcore.campaigns.runner import Campaign, Outcome, Task, require_fits
from tfrcore.campaigns.store import Record
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting import fit
from tfrcore.fitting.prior import Bounds, Posterior
from tfrcore.likelihood import Likelihood
from tfrcore.model.definition import define_model
from tfrcore.simulation.mock import simulate

_LEVELS = {"68": 0.68, "95": 0.95}


@dataclass(frozen=True, eq=False)
class Calibration(Outcome):
    """The fits of many mocks, and how they compare with the truth.

    Attributes
    ----------
    seed, fits, failures
        The campaign's seed, each mock's fit as a dict, and why any failed.
    model : str
    truth : dict
        The parameters that the mocks were drawn with.
    """

    model: str
    truth: dict[str, float]

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """Each free parameter's statistics over the finished mocks, converged or not.

        They are its ``truth``, the ``mean`` and ``scatter`` of its medians, their mean ``bias``
        with its standard error ``bias_error``, the ``mean_error`` that the fits claim, and
        ``coverage_68`` and ``coverage_95``. One that is undefined is None.
        """
        free = next(iter(self.fits.values()))["bounds"]
        return {name: self._statistics(name) for name in free}

    def to_dict(self) -> dict[str, Any]:
        """Return the statistics, in a form that JSON can hold."""
        return {
            "model": self.model,
            "mocks": len(self.fits),
            "unconverged": sum(not result["converged"] for result in self.fits.values()),
            "seed": self.seed,
            "parameters": self.parameters,
            "failures": self.failures,
        }

    def summary(self) -> str:
        """Return a table of each parameter's bias and coverage."""
        report, count = self.to_dict(), len(self.fits)
        rows = [["parameter", "truth", "mean bias", "scatter", "mean error", "68%", "95%"]]
        rows += [_row(name, found) for name, found in report["parameters"].items()]
        chance = " and ".join(
            f"{p:.0%} +/- {math.sqrt(p * (1 - p) / count):.1%}" for p in _LEVELS.values()
        )
        title = (
            f"{self.model} model, {count:,} mocks, {report['unconverged']:,} unconverged, "
            f"{len(self.failures):,} failed; seed {self.seed}"
        )
        note = f"Right intervals would cover the truth in {chance} of the mocks."
        return "\n".join([title, table(rows), note, *self._failure_lines()])

    def _statistics(self, name: str) -> dict[str, Any]:
        fits, truth = self.fits.values(), self.truth.get(name)
        medians = np.array([result["parameters"][name]["median"] for result in fits])
        intervals = {
            level: np.array([result["intervals"][level][name] for result in fits]).T
            for level in _LEVELS
        }
        scatter = float(medians.std(ddof=1)) if len(fits) > 1 else None
        return {
            "truth": truth,
            "mean": float(medians.mean()),
            "bias": None if truth is None else float(medians.mean() - truth),
            "bias_error": scatter and scatter / math.sqrt(len(fits)),
            "scatter": scatter,
            "mean_error": float(np.diff(intervals["68"], axis=0).mean() / 2),
            **{
                f"coverage_{level}": (
                    None if truth is None else float(np.mean((low <= truth) & (truth <= high)))
                )
                for level, (low, high) in intervals.items()
            },
        }


def calibrate(
    mocks: int = 200,
    seed: int | None = None,
    *,
    n: int = 10_000,
    model: str = "dual",
    mock: Mapping[str, Any] | None = None,
    likelihood: Mapping[str, Any] | None = None,
    errors: bool = True,
    bounds: Bounds | None = None,
    steps: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Calibration:
    """Simulate and fit many mocks, for each parameter's mean bias and its intervals' coverage.

    Parameters
    ----------
    mocks : int
        How many. Each one's seed depends only on `seed` and its own index.
    seed : int, optional
        Fixes the campaign. Without it one is drawn, or taken from the checkpoint.
    n : int
        The galaxies in each mock.
    model : {"dual", "forward", "inverse"}
        The model to fit.
    mock : dict, optional
        Further arguments of `simulate`, such as ``{"sample": "A", "options": [Outliers()]}``.
    likelihood : dict, optional
        Further arguments of `Likelihood`. It has one thread and the mock's selection and options
        unless told otherwise. Galaxies that its own selection excludes are cut, and counted.
    errors : bool
        Whether the fits use the mock's ``m_err`` and ``w_err``.
    bounds, steps
        As for `fit`.
    executor : concurrent.futures.Executor, optional
        Where to run the fits. By default they run here, one after another.
    checkpoint : path-like, optional
        A file that keeps each finished fit, and from which the campaign resumes.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Calibration
    """
    count, campaign = whole_number("mocks", mocks, 1), Campaign(seed, checkpoint)
    # Every default is spelt out, so that a checkpoint does not care which ones the caller gave.
    defaults = {name: each.default for name, each in signature(simulate).parameters.items()}
    del defaults["extra"]  # which the first release's checkpoints lack
    drawn = {**defaults, "n": n, **(mock or {})}
    if drawn["seed"] is not None:
        raise InputError("Each mock has a seed of its own: give seed to calibrate, not in mock.")
    inherited = {name: drawn[name] for name in ("selection", "options")}
    fitted = {"model": model, "threads": 1, **inherited, **(likelihood or {})}
    make = partial(_mock_likelihood, drawn, fitted, errors)
    # Each fit repeats the warnings.
    with warnings.catch_warnings(action="ignore", category=TfrWarning), evaluated_elsewhere():
        first = make(campaign.seed_of(0))  # so that bad arguments are refused once, and at once
    truth = dict(first.catalog.truth)
    settings = {
        "campaign": "calibrate",
        "mock": drawn | {"truth": truth},
        "likelihood": first.describe() | {"n_galaxies": None, "data_sha256": None},
        "errors": errors,
        "bounds": Posterior(first, bounds).prior.ranges,
        "steps": steps,
    }
    tasks = {
        f"mock {index}": Task(partial(_fit_mock, make, campaign.seed_of(index), bounds, steps))
        for index in range(count)
    }
    outcome = campaign.run(tasks, settings, executor, progress)
    require_fits(outcome)
    return Calibration(**vars(outcome), model=first.model, truth=truth)


def _mock_likelihood(drawn: Record, fitted: Record, errors: bool, seed: int) -> Likelihood:
    seeded: Record = {**drawn, "seed": seed}
    catalog = simulate(**seeded)
    if not errors:
        catalog = replace(catalog, m_err=None, w_err=None)
    selection = define_model("dual", fitted["selection"], ()).selection
    if selection and not (kept := selection.keeps(catalog)).all():
        message = f"The fit's selection cut {(~kept).sum():,} of the mock's {len(kept):,} galaxies."
        warnings.warn(message, TfrWarning, stacklevel=2)
        catalog = catalog[kept]
    return Likelihood(catalog, **fitted)


def _fit_mock(
    make: Callable[[int], Likelihood], seed: int, bounds: Bounds | None, steps: int | None
) -> Record:
    result = fit(make(seed), seed, bounds=bounds, steps=steps, progress=False)
    intervals = {
        label: {name: result.interval(name, level) for name in result.names}
        for label, level in _LEVELS.items()
    }
    return result.to_dict() | {"intervals": intervals}


def _row(name: str, found: Mapping[str, Any]) -> list[str]:
    def cell(key: str, style: str) -> str:
        return "-" if found[key] is None else format(found[key], style)

    known = found["bias"] is not None and found["bias_error"]
    bias = with_error(found["bias"], found["bias_error"], "+") if known else cell("bias", "+.2g")
    spreads = cell("scatter", "#.2g"), cell("mean_error", "#.2g")
    return [
        name,
        cell("truth", "g"),
        bias,
        *spreads,
        *(cell(f"coverage_{p}", ".1%") for p in _LEVELS),
    ]
