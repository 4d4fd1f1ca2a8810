"""How much each galaxy moves a fit.

To first order a maximum-likelihood estimate is the truth plus one independent term a galaxy. Two
fits that share galaxies share those terms, which gives the covariance between them.
"""

from collections.abc import Sequence

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.fitting import Maximum
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS

RELATION = ("gamma", "beta")
_STEP = 5e-4  # of a default prior's width: far above the error of ln p, and far below its scale


def influence(like: Likelihood, best: Maximum) -> Floats:
    """Return each galaxy's term in gamma and beta, (galaxies, 2), also for a biased model."""
    return _centred(scores(like, best)) @ best.covariance @ np.equal.outer(best.names, RELATION)


def expected_influence(at_truth: Floats, names: Sequence[str]) -> Floats:
    """Return those terms as they would be if the model were right, from `scores` at its truth.

    The scores' own covariance then stands for the curvature, which is ill defined on a bound.
    """
    inverse = np.linalg.pinv(_centred(at_truth)).T
    return np.asarray(inverse @ np.equal.outer(names, RELATION), dtype=np.float64)


def scores(like: Likelihood, at: Maximum) -> Floats:
    """Return the derivatives of each galaxy's ln p by the free parameters.

    The differences are one-sided, because one vector can take seconds galaxy by galaxy.
    """
    steps = {}
    for name in at.names:
        parameter = PARAMETERS[name]
        step = _STEP * (parameter.bounds[1] - parameter.bounds[0])
        steps[name] = step if at.values[name] + step <= parameter.domain[1] else -step
    moved = [at.values | {name: at.values[name] + step} for name, step in steps.items()]
    ln_p = like.pointwise([list(values.values()) for values in (at.values, *moved)])
    return np.asarray((ln_p[1:] - ln_p[0]).T / list(steps.values()))


def _centred(columns: Floats) -> Floats:
    return np.asarray(columns - columns.mean(axis=0))
