"""The stability check: a model with the right selection gives one relation in every subsample."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import chdtrc

from tfrcore.analysis.influence import RELATION, expected_influence, scores, steps_at
from tfrcore.analysis.refitting import Estimate, refit_from
from tfrcore.analysis.report import table, with_error
from tfrcore.analysis.score_test import ScoreTest, score_test
from tfrcore.analysis.subsamples import Subsample, distance_shells, raised_cut
from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.fitting import Maximum, maximize
from tfrcore.fitting.prior import Bounds, Posterior
from tfrcore.likelihood import Likelihood
from tfrcore.simulation.mock import Seed, random_generator

_LEVEL = 0.01
_FEWEST = 100  # galaxies in a subsample, and left out of it, for the errors to be nearly normal
_FIXED_GAMMA_STEP = 1e-4  # dex: far below any galaxy's scatter, and far above the error of ln p


@dataclass(frozen=True)
class Refit:
    """The maximum for one subsample. The dicts hold ``"gamma"`` and ``"beta"``.

    Attributes
    ----------
    label : str
    n_galaxies : int
    values, errors : dict
    drifts, drift_errors : dict
        The change from the whole sample, and its standard deviation by chance alone.
    at_bounds : dict
        ``"lower"`` or ``"upper"`` for each parameter that lies on a bound.
    """

    label: str
    n_galaxies: int
    values: dict[str, float]
    errors: dict[str, float]
    drifts: dict[str, float]
    drift_errors: dict[str, float]
    at_bounds: dict[str, str]


@dataclass(frozen=True)
class Stability:
    """How gamma and beta drift across subsamples, against what chance allows.

    Attributes
    ----------
    whole : Refit
    cuts, shells : tuple of Refit
    p_values : dict
        For ``"cuts"``, ``"shells"`` and ``"all"``: the chance of so large a drift under a right
        model, in ``"gamma"``, in ``"beta"`` and in ``"both"``.
    score_test : ScoreTest or None
        The sharper test of gamma alone across the shells, if there are any.
    """

    whole: Refit
    cuts: tuple[Refit, ...]
    shells: tuple[Refit, ...]
    p_values: dict[str, dict[str, float]]
    score_test: ScoreTest | None

    @property
    def p_value(self) -> float:
        """The chance of all the refits' drifts together."""
        return self.p_values["all"]["both"]

    @property
    def stable(self) -> bool:
        """Whether `p_value` is 0.01 or more."""
        return self.p_value >= _LEVEL

    def to_dict(self) -> dict[str, Any]:
        """Return the refits and the chances, in a form that JSON can hold."""
        parts = {name: list(map(asdict, getattr(self, name))) for name in ("cuts", "shells")}
        return {"stable": self.stable, "p_value": self.p_value, **asdict(self), **parts}

    def summary(self) -> str:
        """Return a table of the refits, the chances of their drifts, and the verdict."""
        rows = [["sample", "galaxies", "gamma", "drift", "beta", "drift", ""]]
        for refit in (self.whole, *self.cuts, *self.shells):
            cells = [refit.label, f"{refit.n_galaxies:,}"]
            for name in RELATION:
                drift, error = refit.drifts[name], refit.drift_errors[name]
                cells.append(with_error(refit.values[name], refit.errors[name]))
                cells.append(with_error(drift, error, "+") if error else "")
            rows.append(
                [*cells, f"at a bound: {', '.join(refit.at_bounds)}" * bool(refit.at_bounds)]
            )
        chances = [["chance of the drift", *RELATION, "both"]]
        chances += [
            [kind, *(f"{p:.2g}" for p in ps.values())] for kind, ps in self.p_values.items()
        ]
        parts = [table(rows), table(chances)]
        if self.score_test:
            parts.append(self.score_test.summary(shell.label for shell in self.shells))
        return "\n\n".join([*parts, self._verdict()])

    def _verdict(self) -> str:
        chance = f"chance (p = {self.p_value:.2g})"
        if not self.stable:
            return f"NOT stable: the drift is beyond {chance}."
        if self.score_test and self.score_test.p_value < _LEVEL:
            return (
                f"The refits' drift is within {chance}, but that of gamma alone with distance "
                f"is NOT (p = {self.score_test.p_value:.2g})."
            )
        return f"Stable: the drift is within {chance}."


def check_stability(
    like: Likelihood,
    *,
    cuts: Iterable[float] = (0.15, 0.3),
    shells: int = 3,
    bounds: Bounds | None = None,
    seed: Seed = 0,
) -> Stability:
    """Refit at nested cuts and in shells of distance, and test the drift of gamma and beta.

    The subsamples share galaxies, so their fits are correlated. The test allows for that. The
    shells also get a score test of gamma alone, which sees a far smaller drift with distance.

    Parameters
    ----------
    like : Likelihood
    cuts : iterable of float
        How far to raise the limit, in dex. A complete sample or a function S has no limit, and
        is cut in ``m`` to keep the fraction ``10^(-1.5 cut)``.
    shells : int
        How many shells of equal numbers to make. 0 makes none.
    bounds : dict, optional
        As for `fit`.
    seed : int
        Fixes which galaxies a raised soft limit drops. Nothing else is random.
    """
    nested, apart = _subsamples(like, sorted(set(cuts)), shells, seed)
    whole = maximize(like, bounds=bounds)
    steps = steps_at(whole, Posterior(like, bounds).prior)
    # The shells can differ in gamma even if it is fixed, so its score is always found.
    columns = scores(like, whole.values, {"gamma": _FIXED_GAMMA_STEP} | steps)
    by_gamma, whole_scores = columns[:, 0], columns[:, -len(steps) :]
    own = expected_influence(whole_scores, whole.names)
    refits, terms = [], []
    for index, part in enumerate((*nested, *apart)):
        smaller = like.replace(catalog=like.catalog[part.rows], selection=part.selection)
        # A raised limit changes each galaxy's ln p, but a shell leaves it as it was.
        raised = index < len(nested)
        part_scores = scores(smaller, whole.values, steps) if raised else whole_scores[part.rows]
        best = refit_from(whole, Posterior(smaller, bounds), part_scores, steps)
        terms.append(-own)
        terms[-1][part.rows] += expected_influence(part_scores, whole.names)
        refits.append(_refit(part.label, len(smaller.catalog), best, whole, terms[-1]))

    # Each cut is compared with the whole, and each shell with the next.
    identity = np.eye(len(refits))
    contrasts = {
        "cuts": identity[: len(nested)],
        "shells": np.diff(identity[len(nested) :], axis=0),
    }
    contrasts["all"] = np.vstack(list(contrasts.values()))
    drifts = np.array([list(refit.drifts.values()) for refit in refits])
    stacked = np.hstack(terms)
    covariance = stacked.T @ stacked
    return Stability(
        _refit("whole", len(like.catalog), whole, whole, np.zeros((1, 2))),
        tuple(refits[: len(nested)]),
        tuple(refits[len(nested) :]),
        {kind: _chances(c, drifts, covariance) for kind, c in contrasts.items() if len(c)},
        score_test(by_gamma, whole_scores, [part.rows for part in apart]) if apart else None,
    )


def _subsamples(
    like: Likelihood, cuts: Sequence[float], shells: int, seed: Seed
) -> tuple[list[Subsample], list[Subsample]]:
    catalog = like.catalog
    if not all(0 < cut < math.inf for cut in cuts):
        raise InputError(f"The cuts are {cuts}: give how far to raise the limit, above 0 dex.")
    if not isinstance(shells, Integral) or shells < 0 or shells == 1 or not (cuts or shells):
        raise InputError(f"shells is {shells!r}: give 2 or more, or 0 with at least one cut.")
    luck = random_generator(seed).random(len(catalog))
    nested = [raised_cut(catalog, like.selection, cut, luck) for cut in cuts]
    apart = distance_shells(catalog, like.selection, shells) if shells else []
    for part in (*nested, *apart):
        if not _FEWEST <= (count := part.rows.sum()) <= len(catalog) - _FEWEST:
            raise InputError(
                f"The subsample '{part.label}' has {count:,} of the {len(catalog):,} galaxies, "
                f"but must keep {_FEWEST} and leave out {_FEWEST}: change cuts or shells."
            )
    return nested, apart


def _refit(
    label: str, count: int, best: Maximum | Estimate, whole: Maximum, terms: Floats
) -> Refit:
    return Refit(
        label,
        count,
        values={name: best.values[name] for name in RELATION},
        errors={name: best.errors[name] for name in RELATION},
        drifts={name: best.values[name] - whole.values[name] for name in RELATION},
        drift_errors=dict(zip(RELATION, np.linalg.norm(terms, axis=0).tolist(), strict=True)),
        at_bounds=best.at_bounds,
    )


def _chances(contrasts: Floats, drifts: Floats, covariance: Floats) -> dict[str, float]:
    """Test by chi-square that contrasts between the refits are zero."""
    chances = {}
    for name, picked in {"gamma": [0], "beta": [1], "both": [0, 1]}.items():
        weights = np.kron(contrasts, np.eye(2)[picked])
        spread, drift = weights @ covariance @ weights.T, weights @ drifts.ravel()
        whitened, _, dof, _ = np.linalg.lstsq(spread, drift, rcond=1e-10)  # fixed ones add no dof
        chances[name] = float(chdtrc(dof, drift @ whitened)) if dof else 1.0
    return chances
