"""The result of a fit: its chain, and the samples and percentiles that follow from it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.observables import gamma_to_magnitude
from tfrcore.errors import InputError
from tfrcore.fitting.autocorrelation import CONVERGED_TIMES, autocorrelation_time
from tfrcore.fitting.bulk_flow import COMPONENTS, flow_line, flow_of_samples
from tfrcore.fitting.chain import Chain, Settings
from tfrcore.fitting.combined import base_name

# A posterior is pressed against a bound when this share of it lies within this many standard
# deviations of the bound. A Gaussian is, once the bound is within 1.8 of them from its peak.
_PRESSED_SHARE, _PRESSED_REACH = 0.025, 0.25


class FitResult:
    """Samples of a posterior. ``result["gamma"]`` is one parameter's.

    Attributes
    ----------
    names : tuple of str
        The free parameters, in the order of the last axis of `samples` and `chain`.
    samples : ndarray, shape (n, ndim)
        The chain after burn-in and thinning, with the walkers pooled.
    converged : bool
        Whether the chain after its warm-up is 50 autocorrelation times long.
    chain : ndarray, shape (steps, walkers, ndim)
        Every step, from the first.
    log_prob : ndarray, shape (steps, walkers)
        ln L at each of those points.
    autocorr : ndarray, shape (ndim,)
        Each parameter's autocorrelation time in steps. It is infinite if a walker never moved.
    burn_in, thin : int
        `samples` holds the steps ``chain[burn_in::thin]``.
    bounds, fixed : dict
        The prior: each free parameter's range, and each fixed one's value.
    seed : int
        The seed that repeats the run, also when none was given.
    model, quantity : str
        The likelihood's model, and whether its catalogue holds masses or magnitudes.
    n_galaxies : int
        The size of its catalogue, or of all of them.
    """

    def __init__(self, settings: Settings, chain: Chain, steps: int | None = None) -> None:
        self.model, self.quantity = settings.model, settings.quantity
        self.n_galaxies, self.seed = settings.n_galaxies, settings.seed
        self.bounds, self.fixed = dict(settings.prior.bounds), dict(settings.prior.fixed)
        self.names = tuple(self.bounds)
        self._all_names = tuple(settings.prior.ranges)
        self.chain, self.log_prob = chain.between(0, steps)

        length = len(self.chain)
        warmup = chain.warmups[length - 1]
        first = warmup or length // 2
        self.autocorr = autocorrelation_time(self.chain[first:])
        longest = float(self.autocorr.max())
        self.converged = warmup > 0 and length - first >= CONVERGED_TIMES * longest
        longest = min(longest, (length - first - 1) / 4)  # a short chain keeps half its steps
        self.burn_in, self.thin = first + int(2 * longest), max(int(longest / 2), 1)
        self.samples = self.chain[self.burn_in :: self.thin].reshape(-1, len(self.names))

    def __getitem__(self, name: str) -> Floats:
        if name in self.names:
            return self.samples[:, self.names.index(name)]
        if name in self.fixed:
            return np.full(len(self.samples), self.fixed[name])
        if name in self._magnitudes:
            return gamma_to_magnitude(self[self._magnitudes[name]])
        raise KeyError(f"There is no parameter {name!r}: use {', '.join(self._reported)}.")

    def __contains__(self, name: str) -> bool:
        return name in self._reported

    def __repr__(self) -> str:
        return f"<FitResult: {self._headline()}>"

    @cached_property
    def median(self) -> dict[str, float]:
        """Every parameter's median, fixed ones too, in the likelihood's order."""
        return {name: float(np.median(self[name])) for name in self._all_names}

    @cached_property
    def at_bounds(self) -> dict[str, tuple[str, ...]]:
        """Each parameter pressed against its prior, with ``"lower"``, ``"upper"`` or both."""
        pressed = {}
        for name, ends in self.bounds.items():
            near = np.abs(self[name][:, None] - ends) < _PRESSED_REACH * self[name].std()
            shares = zip(("lower", "upper"), near.mean(axis=0), strict=True)
            if sides := tuple(side for side, share in shares if share > _PRESSED_SHARE):
                pressed[name] = sides
        return pressed

    def interval(self, name: str, level: float = 0.68) -> tuple[float, float]:
        """Return a parameter's central credible interval.

        Parameters
        ----------
        name : str
        level : float
            The probability inside it. The default gives the 16th and 84th percentiles.
        """
        if not 0 < level < 1:
            raise InputError(f"The level is {level}: give a probability, such as 0.95.")
        lower, upper = np.percentile(self[name], [50 - 50 * level, 50 + 50 * level])
        return float(lower), float(upper)

    def to_dict(self) -> dict[str, Any]:
        """Return the percentiles and diagnostics, in a form that JSON can hold."""
        longest = float(self.autocorr.max())
        return {
            "model": self.model,
            "n_galaxies": self.n_galaxies,
            "converged": self.converged,
            "parameters": {name: self._percentiles(name) for name in self._reported},
            "fixed": dict(self.fixed),
            "bounds": {name: list(ends) for name, ends in self.bounds.items()},
            "at_bounds": {name: list(sides) for name, sides in self.at_bounds.items()},
            "seed": self.seed,
            "steps": len(self.chain),
            "walkers": self.chain.shape[1],
            "n_samples": len(self.samples),
            "autocorrelation_time": longest if math.isfinite(longest) else None,
            **self._flows,
        }

    def summary(self) -> str:
        """Return a table of each parameter's median, and its 16th and 84th percentiles."""
        rows = [("parameter", "median", "16%", "84%", ""), *map(self._row, self._reported)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), note]).rstrip()
            for name, *numbers, note in rows
        ]
        steps, walkers, _ = self.chain.shape
        footer = (
            f"{len(self.samples):,} samples from {steps:,} steps of {walkers} walkers; "
            f"autocorrelation time {self.autocorr.max():.1f}; seed {self.seed}"
        )
        flows = (flow_line(flow, label) for label, flow in self._flows.items())
        return "\n".join([self._headline(), *lines, *flows, footer])

    @property
    def _flows(self) -> dict[str, dict[str, Any]]:
        """The speed and direction of any bulk flow, or of each sample's own."""
        flows = {}
        for name in self._all_names:
            if base_name(name) in COMPONENTS:
                label = name.removeprefix(base_name(name))
                parts = [c + label if c + label in self else c for c in COMPONENTS]
                if all(part in self for part in parts):
                    flows[f"flow{label}"] = np.column_stack([self[part] for part in parts])
        return {label: flow_of_samples(vectors) for label, vectors in flows.items()}

    @property
    def _magnitudes(self) -> dict[str, str]:
        """The absolute magnitudes to report, each with the intercept that it comes from."""
        intercepts = [name for name in self._all_names if base_name(name) == "gamma"]
        wanted = intercepts if self.quantity == "magnitude" else []
        return {name.replace("gamma", "M0", 1): name for name in wanted}

    @property
    def _reported(self) -> tuple[str, ...]:
        return (*self._all_names, *self._magnitudes)

    def _percentiles(self, name: str) -> dict[str, float]:
        lower, upper = self.interval(name)
        return {"median": float(np.median(self[name])), "lower": lower, "upper": upper}

    def _headline(self) -> str:
        size = f", {self.n_galaxies:,} galaxies" if self.n_galaxies else ""
        return f"{self.model} model{size}, {'converged' if self.converged else 'NOT converged'}"

    def _row(self, name: str) -> tuple[str, str, str, str, str]:
        median, lower, upper = self._percentiles(name).values()
        if lower == upper:
            return name, f"{median:g}", "", "", "" if name in self.names else "fixed"
        digits = max(2 - math.floor(math.log10((upper - lower) / 2)), 0)
        sides = self.at_bounds.get(name)
        note = f"against its {' and '.join(sides)} bound" if sides else ""
        return name, f"{median:.{digits}f}", f"{lower:.{digits}f}", f"{upper:.{digits}f}", note
