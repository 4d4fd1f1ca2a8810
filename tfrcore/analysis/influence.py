"""How much each galaxy moves a fit.

To first order a maximum-likelihood estimate is the truth plus one independent term a galaxy. Two
fits that share galaxies share those terms, which gives the covariance between them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.fitting import Maximum
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS

RELATION = ("gamma", "beta")
_STEP = 2e-3  # of a default prior's width: far above the error of ln p, and far below its scale


def scores(like: Likelihood, values: Mapping[str, float], names: Sequence[str]) -> Floats:
    """Return the derivatives of each galaxy's ln p by `names`, with shape (galaxies, names)."""

    def pointwise(name: str, value: float) -> Floats:
        return np.asarray(like.pointwise([{**values, name: value}[key] for key in like.names]))

    columns = []
    for name in names:
        parameter = PARAMETERS[name]
        step = _STEP * (parameter.bounds[1] - parameter.bounds[0])
        low, high = np.clip([values[name] - step, values[name] + step], *parameter.domain)
        columns.append((pointwise(name, high) - pointwise(name, low)) / (high - low))
    return np.column_stack(columns)


def influence(like: Likelihood, best: Maximum) -> Floats:
    """Return each galaxy's term in gamma and in beta, with shape (galaxies, 2)."""
    terms = scores(like, best.values, best.names) @ best.covariance
    return relation_columns(terms - terms.mean(axis=0), best.names)


def relation_columns(terms: Floats, names: Sequence[str]) -> Floats:
    """Pick the columns of gamma and beta. That of a fixed one is zero."""
    return terms @ np.equal.outer(names, RELATION)
