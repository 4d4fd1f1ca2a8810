"""How much each galaxy moves a fit.

To first order a maximum-likelihood estimate is the truth plus one independent term a galaxy. Two
fits that share galaxies share those terms, which gives the covariance between them.
"""

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.fitting import Maximum
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS

RELATION = ("gamma", "beta")
_STEP = 2e-3  # of a default prior's width: far above the error of ln p, and far below its scale


def influence(like: Likelihood, best: Maximum) -> Floats:
    """Return each galaxy's term in gamma and beta, (galaxies, 2), also for a biased model."""
    return _scores(like, best) @ best.covariance @ np.equal.outer(best.names, RELATION)


def expected_influence(like: Likelihood, truth: Maximum) -> Floats:
    """Return those terms as they would be if the model were right, with the parameters `truth`.

    The scores' own covariance then stands for the curvature, which is ill defined on a bound.
    """
    inverse = np.linalg.pinv(_scores(like, truth)).T
    return np.asarray(inverse @ np.equal.outer(truth.names, RELATION), dtype=np.float64)


def _scores(like: Likelihood, at: Maximum) -> Floats:
    """Return the derivatives of each galaxy's ln p by the free parameters, less their mean."""
    columns = []
    for name in at.names:
        parameter, value = PARAMETERS[name], at.values[name]
        step = _STEP * (parameter.bounds[1] - parameter.bounds[0])
        ends = np.clip([value - step, value + step], *parameter.domain)
        low, high = like.pointwise([list((at.values | {name: end}).values()) for end in ends])
        columns.append((high - low) / (ends[1] - ends[0]))
    scores = np.column_stack(columns)
    return np.asarray(scores - scores.mean(axis=0))
