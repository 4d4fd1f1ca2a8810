"""The step of a table: a first guess, and its refinement."""

import math
from collections.abc import Callable

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.relation import Relations, least_slope
from tfrcore.likelihood.plain.tables import MASS_STEPS, Tables
from tfrcore.likelihood.terms import Vectors

# For each galaxy: even a rule two orders lower must keep the contract. Ours errs a tenth as much.
_ESTIMATE_ALLOWED = 1e-6
# The rest only guess the first step to try, so that it seldom fails that check.
_STEP = 0.43  # between columns, in units of the total scatter in width
_BROADEST = 0.08  # dex of width: neither the prior nor the velocity function is smoother
_FEW = 2000  # galaxies, too few for their errors to average out
_CAUTION = 0.6  # cuts the error sixty-fold, where its estimate could cancel by chance
_CORNER_STEP = 0.7  # e-folds of the falling density
_LEAST_DEPTH = 3  # e-folds: a commoner broad component makes no corner sharper than the peak
_X_AT_CORNER = 2.2  # depths: the cutoff dims the broad component too, which delays the corner
_RUNGS = 4  # steps an octave, so that nearby vectors share a table
_ATTEMPTS = 3  # each with twice the entries, and an eighth of the estimated error
_LAST_RUNG = 20 * _RUNGS  # a millionth of a dex, at which no table is affordable


# For each vector at its step, a total and two estimates of its error, or NaN to give it up.
Sums = Callable[[Vectors, Relations, Floats], Floats]


class Steps:
    """Refines tables until their estimated error is small.

    The first guess is for `typical` ones, and `contrast` is that of the prior on inclinations.
    """

    def __init__(self, typical: Tables, contrast: float) -> None:
        self._typical, self._size, self._contrast = typical, typical.size, contrast

    def totals(self, table_sums: Sums, vectors: Vectors, together: int) -> Floats:
        """Return each vector's total, or NaN if it is too sharp. So many at a time share a step."""
        relations, totals = Relations.of(vectors), np.empty(len(vectors))
        with np.errstate(all="ignore"):  # a step of 0 or NaN takes the last rung
            rungs = np.ceil(-_RUNGS * np.log2(self._first_steps(vectors, relations)))
        rungs, rows = _worst(np.fmin(rungs, _LAST_RUNG), together), np.arange(len(vectors))
        for _ in range(_ATTEMPTS):
            sums = table_sums(vectors, relations, np.exp2(rungs / -_RUNGS))
            size, error_m, error_w = np.abs(sums).T
            errors = _worst((error_m + error_w) / np.maximum(size, self._size), together)
            totals[rows] = np.where(errors <= _ESTIMATE_ALLOWED, sums[:, 0], np.nan)
            if not len(rough := np.flatnonzero(errors > _ESTIMATE_ALLOWED)):
                break
            rows, rungs, vectors = rows[rough], rungs[rough] + _RUNGS // 2, vectors.take(rough)
            relations = Relations.of(vectors)
        return totals

    def _first_steps(self, vectors: Vectors, r: Relations) -> Floats:
        """Return steps between columns that should interpolate well, or 0 where none can."""
        few, curved = self._size < _FEW, bool(r.curvature)
        sigma = np.hypot(r.sigma_m, r.beta * r.sigma_w) / np.maximum(r.beta, MASS_STEPS)
        sigma = np.minimum(sigma, _BROADEST)
        if curved:  # where a curve is flat, sigma_w smooths nothing in mass
            blur = r.sigma_w * [least_slope(v.relation, *self._typical.mass) for v in vectors]
            sigma = np.minimum(sigma, np.hypot(r.sigma_m, blur) / MASS_STEPS)
        steps: Floats = _STEP * (_CAUTION if few or curved else 1) * sigma
        # Where a rare kind of galaxy takes over, ln p turns a corner, as sharp as the common one's
        # density falls there, by its scatter or by the cutoff.
        if self._contrast:
            widest = (
                _CAUTION * _CORNER_STEP * sigma / math.sqrt(2 * max(self._contrast, _LEAST_DEPTH))
            )
            steps = np.minimum(steps, 0.0 if few else widest)
        if not r.broad_fraction.any():
            return steps
        depth = np.log(np.hypot(1, r.broad_sigma / sigma) / r.broad_fraction).clip(_LEAST_DEPTH)
        x = np.minimum(np.exp(r.kappa * self._typical.w[1] + r.ln_x0), _X_AT_CORNER * depth)
        corner = 0.0 if few else _CORNER_STEP / np.maximum(np.sqrt(2 * depth) / sigma, r.kappa * x)
        return np.where(r.broad_fraction > 0, np.minimum(steps, corner), steps)


def _worst(values: Floats, together: int) -> Floats:
    """Give each run of so many values the highest among them."""
    return values if together == 1 else values.reshape(-1, together).max(axis=1).repeat(together)
