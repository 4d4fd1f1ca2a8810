"""How much each galaxy moves a fit.

To first order a maximum-likelihood estimate is the truth plus one independent term a galaxy. Two
fits that share galaxies share those terms, which gives the covariance between them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.fitting import Maximum
from tfrcore.fitting.prior import Prior
from tfrcore.likelihood import Likelihood

RELATION = ("gamma", "beta")

# Of a parameter's error with the others held. It moves the ln p of 10,000 galaxies by 2e-4 each,
# far above their accuracy, and a one-sided difference is then off by a hundredth of that error.
_STEP = 0.02


def influence(like: Likelihood, best: Maximum, prior: Prior) -> Floats:
    """Return each galaxy's term in gamma and beta, (galaxies, 2), also for a biased model."""
    terms = _centred(scores(like, best.values, steps_at(best, prior)))
    return terms @ best.covariance @ np.equal.outer(best.names, RELATION)


def expected_influence(at_truth: Floats, names: Sequence[str]) -> Floats:
    """Return those terms as they would be if the model were right, from `scores` at its truth.

    The scores' own covariance then stands for the curvature, which is ill defined on a bound.
    """
    inverse = np.linalg.pinv(_centred(at_truth)).T
    return np.asarray(inverse @ np.equal.outer(names, RELATION), dtype=np.float64)


def steps_at(best: Maximum, prior: Prior) -> dict[str, float]:
    """Return a step for each free parameter's differences, towards the middle of its range."""
    errors = np.sqrt(np.diag(best.covariance))
    correlation = best.covariance / np.outer(errors, errors)
    sizes = _STEP * errors / np.sqrt(np.diag(np.linalg.inv(correlation)))
    # ln p is flat in a scatter near zero, but not in its variance, which the cube holds.
    sizes *= prior.stretch(np.maximum(best.theta, errors / 2))
    point = prior.to_cube(best.theta)
    moved = prior.from_cube(point + np.copysign(sizes, 0.5 - point))
    return dict(zip(best.names, (moved - best.theta).tolist(), strict=True))


def scores(like: Likelihood, at: Mapping[str, float], steps: Mapping[str, float]) -> Floats:
    """Return the derivatives of each galaxy's ln p by the parameters that `steps` names.

    It costs one pointwise evaluation for each of them, and one more.
    """

    def ln_p(values: Mapping[str, float]) -> Floats:
        return like.pointwise([values[name] for name in like.names])

    def derivative(name: str) -> Floats:
        # One step may leave a galaxy no density, as past the top of the inverse model's curve.
        for step in (steps[name], -steps[name]):
            moved = ln_p({**at, name: at[name] + step})
            if np.isfinite(moved).all() and np.isfinite(here).all():
                return (moved - here) / step
        raise InputError(
            f"ln L is -inf on both sides of {name} = {at[name]:g}, where its slope is needed: "
            "narrow the bounds, or fix that parameter."
        )

    here = ln_p(at)
    return np.column_stack([derivative(name) for name in steps])


def _centred(columns: Floats) -> Floats:
    return np.asarray(columns - columns.mean(axis=0))
