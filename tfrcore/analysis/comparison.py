"""The three models side by side on one catalogue."""

from dataclasses import dataclass
from typing import Any

from tfrcore.analysis.anchor import Anchor, at_anchor, find_anchor
from tfrcore.analysis.report import table, with_interval
from tfrcore.analysis.series import FitSeries, as_model
from tfrcore.fitting import FitResult
from tfrcore.fitting.prior import Bounds
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import MODELS


@dataclass(frozen=True, eq=False)
class Comparison:
    """The fits of the three models.

    Attributes
    ----------
    results : dict of str to FitResult
        Under ``"forward"``, ``"inverse"`` and ``"dual"``.
    anchor : Anchor
    """

    results: dict[str, FitResult]
    anchor: Anchor

    @property
    def converged(self) -> bool:
        """Whether every chain converged."""
        return all(result.converged for result in self.results.values())

    def to_dict(self) -> dict[str, Any]:
        """Return each fit under ``models``, and the ``anchor``, in a form that JSON can hold."""
        return {
            "n_galaxies": self.results["dual"].n_galaxies,
            "converged": self.converged,
            "models": {model: result.to_dict() for model, result in self.results.items()},
            "anchor": self.anchor.to_dict(),
        }

    def summary(self) -> str:
        """Return a table with a column for each model, and the anchor."""
        fits, dual = self.results.values(), self.results["dual"]
        rows = [["parameter", *self.results]]
        for name in dual.to_dict()["parameters"]:
            rows.append([name, *(with_interval(f[name]) if name in f else "" for f in fits)])
        if (log_v0 := self.anchor.log_v0) is not None and 0 < log_v0 < 4:
            rows.append(["gamma_0", *(with_interval(at_anchor(f, log_v0)["gamma"]) for f in fits)])
        rows.append(["converged", *("yes" if f.converged else "NO" for f in fits)])
        title = f"{dual.n_galaxies:,} galaxies; medians with 68% intervals; seed {dual.seed}"
        return "\n".join([title, table(rows), self.anchor.summary()])


def compare_models(
    like: Likelihood, seed: int | None = None, *, bounds: Bounds | None = None, **settings: Any
) -> Comparison:
    """Fit the forward, inverse and dual models, and find the unbiased anchor.

    Parameters
    ----------
    like : Likelihood
        Gives the catalogue, the selection and the options, which must suit all three models.
    seed : int, optional
        Fixes every fit.
    bounds : dict, optional
        As for `fit`. Each model takes those of its own parameters.
    **settings
        Passed to `fit`. A checkpoint ``run.h5`` becomes ``run.forward.h5`` and so on.
    """
    models = {model: as_model(like, model) for model in MODELS}
    series = FitSeries(models.values(), bounds, seed, settings)
    results = {model: series.fit(each, model) for model, each in models.items()}
    return Comparison(results, find_anchor(models["forward"], models["inverse"], series))
