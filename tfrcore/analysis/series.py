"""Several related fits that share one seed, one set of bounds and one checkpoint name."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tfrcore.errors import InputError
from tfrcore.fitting import FitResult, Maximum, fit, maximize
from tfrcore.fitting.prior import Bounds, Posterior, Prior
from tfrcore.likelihood import Likelihood


class FitSeries:
    """Fits any of `likelihoods`, giving each the bounds of the parameters that it has."""

    def __init__(
        self,
        likelihoods: Iterable[Likelihood],
        bounds: Bounds | None,
        seed: int | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self._bounds, self._seed, self._settings = dict(bounds or {}), seed, dict(settings or {})
        names = dict.fromkeys(name for like in likelihoods for name in like.names)
        if unknown := [name for name in self._bounds if name not in names]:
            raise InputError(
                f"None of the models has a parameter {unknown[0]!r}: use {', '.join(names)}."
            )

    def fit(self, like: Likelihood, label: str) -> FitResult:
        """Sample a posterior. A checkpoint ``run.h5`` becomes ``run.<label>.h5``."""
        settings = dict(self._settings)
        if settings.get("checkpoint") is not None:
            path = Path(settings["checkpoint"])
            settings["checkpoint"] = path.with_name(f"{path.stem}.{label}{path.suffix}")
        result = fit(like, self._seed, bounds=self._bounds_of(like), **settings)
        self._seed = result.seed  # so that one drawn seed repeats the whole series
        return result

    def maximize(self, like: Likelihood, start: Mapping[str, float] | None = None) -> Maximum:
        """Find a maximum."""
        return maximize(like, bounds=self._bounds_of(like), start=start)

    def prior(self, like: Likelihood) -> Prior:
        """Return the prior of a likelihood's fits."""
        return Posterior(like, self._bounds_of(like)).prior

    def _bounds_of(self, like: Likelihood) -> Bounds:
        return {name: ends for name, ends in self._bounds.items() if name in like.names}


def as_model(like: Likelihood, model: str) -> Likelihood:
    """Return the likelihood of the same data, selection and options under another model."""
    return like if like.model == model else like.replace(model=model)
