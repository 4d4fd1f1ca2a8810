"""The maximum for a part of a sample, reached cheaply from the whole sample's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tfrcore.analysis.influence import RELATION
from tfrcore.arrays import Floats
from tfrcore.fitting import Maximum, maximize
from tfrcore.fitting.maximum import find_peak
from tfrcore.fitting.newton import Peak, with_floor
from tfrcore.fitting.prior import Posterior

_MOST_SHRINKAGE = 6.0  # of a variance, as in one step of the climb
_UNIFORM_SPREAD = 12**-0.5  # the standard deviation of the cube itself


class Estimate(NamedTuple):
    """The members of a `Maximum` that a refit reports, with errors for gamma and beta alone."""

    values: dict[str, float]
    errors: dict[str, float]
    at_bounds: dict[str, str]


def refit_from(
    whole: Maximum, part: Posterior, scores: Floats, steps: Mapping[str, float]
) -> Estimate | Maximum:
    """Return a part's maximum, given its `scores` over `steps` from the whole sample's.

    The climb is the rough one. Newton's steps shrink quadratically, so it ends within a few
    hundredths of an error.
    """
    prior = part.prior

    def by_name(vector: Floats) -> dict[str, float]:
        return dict(zip(whole.names, vector.tolist(), strict=True))

    midway = whole.theta + np.array([steps[name] for name in whole.names]) / 2
    start = _scoring_step(part, prior.to_cube(whole.theta), scores / prior.stretch(midway))
    peak = find_peak(part, by_name(start), precise=False)
    if (higher := _higher_on_a_bound(part, peak)) is not None:
        peak = find_peak(part, by_name(higher), precise=False)
    theta = prior.from_cube(peak.point)
    if not peak.converged:
        return maximize(part.like, bounds=prior.bounds | prior.fixed, start=by_name(theta))
    errors = np.sqrt(np.diag(_covariance(peak)))
    sides = {0.0: "lower", 1.0: "upper"}
    linear = by_name(errors * (prior.high - prior.low))
    return Estimate(
        prior.fixed | by_name(theta),
        {name: linear.get(name, 0.0) for name in RELATION},
        {name: sides[x] for name, x in by_name(peak.point).items() if x in sides},
    )


def _scoring_step(part: Posterior, point: Floats, scores: Floats) -> Floats:
    """Return the best of a few places along Newton's step from a point of the cube.

    With the scores' outer product for the curvature, the step is the regression of ones on them,
    and costs no evaluation. Further rows keep a parameter that the data ignore where it is.
    """
    from scipy.optimize import lsq_linear

    rows = np.vstack([scores, np.eye(len(point)) / _UNIFORM_SPREAD])
    ones = np.arange(len(rows)) < len(scores)
    lowest = np.where(part.prior.squared, point / _MOST_SHRINKAGE, 0.0)
    move = lsq_linear(rows, ones.astype(float), (lowest - point, 1 - point), method="bvls").x
    trials = part.prior.from_cube(point + np.outer([0.0, 0.5, 1.0], move))
    return np.asarray(trials[part(trials).argmax()])


def _higher_on_a_bound(part: Posterior, peak: Peak) -> Floats | None:
    """Return a place above the peak with a variance on its lower bound, if there is one.

    A variance nears its bound only by degrees, so a rough climb can stop just short of it.
    """
    covariance = _covariance(peak)
    variances = np.diag(covariance)
    near = part.prior.squared & (peak.point > 0) & (peak.point**2 < variances)
    if not near.any():
        return None
    # The other parameters follow along the ridge.
    ends = peak.point - (covariance * peak.point / variances).T[near]
    ends[np.eye(len(near), dtype=bool)[near]] = 0.0
    trials = part.prior.from_cube(np.clip(ends, 0, 1))
    values = part(trials)
    return trials[values.argmax()] if values.max() > peak.value else None


def _covariance(peak: Peak) -> Floats:
    """Return the covariance in the cube, where no error exceeds the width of its prior."""
    return np.asarray(np.linalg.inv(with_floor(peak.precision, 1.0)))
