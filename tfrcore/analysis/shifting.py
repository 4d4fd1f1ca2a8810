"""Moment shifting: the inverse model on widths corrected for Eddington bias (section 7.1)."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tfrcore.analysis.bias import Schechter, eddington_bias
from tfrcore.analysis.influence import RELATION
from tfrcore.analysis.report import table, with_interval
from tfrcore.analysis.series import FitSeries, as_model
from tfrcore.arrays import Floats
from tfrcore.errors import InputError, TfrWarning, name_rows
from tfrcore.fitting import FitResult, Maximum
from tfrcore.fitting.prior import Bounds
from tfrcore.likelihood import Likelihood
from tfrcore.model.definition import define_model
from tfrcore.model.options import Curvature, Extinction

_TOLERANCE = 0.1  # standard errors
_LARGE_SHIFT = 0.5  # dex


@dataclass(frozen=True, eq=False)
class ShiftedFit:
    """The rounds of moment shifting.

    Attributes
    ----------
    sigma_m : float
        The mass scatter that was assumed, in dex.
    forward : FitResult
        The forward fit, which gave the mass function and the upper limit of `sigma_m`.
    rounds : tuple of FitResult
        The inverse fits. Round 0 has the widths as observed.
    settled : bool
        Whether the last round moved gamma and beta by under a tenth of their errors.
    """

    sigma_m: float
    forward: FitResult
    rounds: tuple[FitResult, ...]
    settled: bool

    @property
    def final(self) -> FitResult:
        """The last round, which is the result."""
        return self.rounds[-1]

    @property
    def converged(self) -> bool:
        """Whether the rounds settled, and the forward and the final chain converged."""
        return self.settled and self.forward.converged and self.final.converged

    def to_dict(self) -> dict[str, Any]:
        """Return the final fit as `FitResult.to_dict` does, with the fits that led to it."""
        return self.final.to_dict() | {
            "model": "shifted",
            "converged": self.converged,
            "sigma_m": self.sigma_m,
            "forward": self.forward.to_dict(),
            "rounds": [result.to_dict() for result in self.rounds],
        }

    def summary(self) -> str:
        """Return a table of the rounds."""
        names = list(self.final.to_dict()["parameters"])
        rows = [[str(k), *(with_interval(r[n]) for n in names)] for k, r in enumerate(self.rounds)]
        rows[-1][0] += " (final)"
        state = "converged" if self.converged else "NOT converged"
        return (
            f"shifted model, {self.final.n_galaxies:,} galaxies, {state}\n"
            f"{table([['round', *names], *rows])}\n"
            f"sigma_m = {self.sigma_m:g} assumed, and the forward model's upper limit is "
            f"{self.forward.median['sigma_m']:.3f}; seed {self.final.seed}"
        )


def shift_moments(
    like: Likelihood,
    sigma_m: float,
    seed: int | None = None,
    *,
    bounds: Bounds | None = None,
    max_rounds: int = 20,
    **settings: Any,
) -> ShiftedFit:
    """Correct the widths for the Eddington bias of a given mass scatter, and refit until steady.

    Parameters
    ----------
    like : Likelihood
        Gives the catalogue, the selection and the options. Its own model does not matter.
    sigma_m : float
        The mass scatter in dex. The catalogue's ``m_err``, if any, adds to it in quadrature.
    seed : int, optional
        Fixes every fit.
    bounds : dict, optional
        As for `fit`. Each model takes those of its own parameters.
    max_rounds : int
        The most corrections to make.
    **settings
        Passed to `fit`. A checkpoint ``run.h5`` becomes ``run.forward.h5``, ``run.round0.h5``, ...

    Warns
    -----
    TfrWarning
        If `sigma_m` exceeds the forward model's, or the rounds do not settle.
    """
    _check(like, sigma_m, max_rounds)
    catalog = like.catalog
    exact_masses = replace(catalog, m_err=None)  # the shifts stand in for these errors
    inverse = like.replace(model="inverse", catalog=exact_masses, joint=False)
    forward_like = as_model(like, "forward")
    series = FitSeries([forward_like, inverse], bounds, seed, settings)
    forward = series.fit(forward_like, "forward")
    if sigma_m > forward.median["sigma_m"]:
        _warn(
            f"sigma_m = {sigma_m:g} exceeds its upper limit, the forward model's "
            f"{forward.median['sigma_m']:.3f}: the widths will be over-corrected, so lower it."
        )

    # The maxima steer the rounds, because a median's sampling noise would never let them settle.
    rounds, best, settled = [series.fit(inverse, "round0")], series.maximize(inverse), False
    while not settled and len(rounds) <= max_rounds:
        shifts = _shifts(like, sigma_m, forward, best)
        if len(rounds) == 1 and (large := np.abs(shifts) > _LARGE_SHIFT).any():
            _warn(
                f"The widths of {name_rows(large)} (counting from 0) move by over {_LARGE_SHIFT} "
                "dex, too far for a first-order correction: check their masses and mass errors."
            )
        shifted = inverse.replace(catalog=replace(exact_masses, w=catalog.w + shifts))
        rounds.append(series.fit(shifted, f"round{len(rounds)}"))
        last, best = best, series.maximize(shifted, start=best.values)
        settled = all(
            abs(best.values[name] - last.values[name]) <= _TOLERANCE * best.errors[name]
            for name in RELATION
        )
    if not settled:
        _warn(f"Moment shifting has not settled by round {max_rounds}: allow more rounds.")
    return ShiftedFit(float(sigma_m), forward, tuple(rounds), settled)


def _shifts(like: Likelihood, sigma_m: float, forward: FitResult, inverse: Maximum) -> Floats:
    catalog = like.catalog
    galaxies, motions = define_model("inverse", None, like.options).galaxies(catalog)
    for move in motions:  # the mass function is of masses less any covariates, and in any flow
        galaxies = move(galaxies, inverse.values)
    knee = forward.median["v_star"] + inverse.values["gamma"]
    return eddington_bias(
        galaxies.mass + galaxies.shift,
        np.hypot(sigma_m, 0 if catalog.m_err is None else catalog.m_err),
        Schechter(knee, forward.median["alpha"]),
        beta=inverse.values["beta"],
        direction="inverse",
    )


def _check(like: Likelihood, sigma_m: float, max_rounds: int) -> None:
    if not 0 <= sigma_m < math.inf:
        raise InputError(f"sigma_m is {sigma_m}: give the mass scatter in dex, 0 or more.")
    if max_rounds < 1:
        raise InputError(f"max_rounds is {max_rounds}: give 1 or more.")
    if like.selection and like.selection.depends_on_width:
        raise InputError(
            "Moment shifting moves the widths away from a selection that may depend on them: "
            "give a MassLimit that does not, or use the dual model."
        )
    if any(isinstance(option, Curvature | Extinction) for option in like.options):
        raise InputError(
            "The shift's formula is for a straight relation without extinction: "
            "leave out those options, or use the dual model."
        )


def _warn(message: str) -> None:
    warnings.warn(message, TfrWarning, stacklevel=3)
