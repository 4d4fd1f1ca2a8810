"""The gradient of ln L, by differences over steps that follow from the quadrature's accuracy.

Let a galaxy's ln p change by about one over a parameter's scale s, and jump by e where a plan
changes. A central difference over ``h = eta s`` then errs by ``e / (2 eta) + eta^2 / 6`` of the
slope, which is least at ``eta^3 = 3 e / 2``. That holds for any model, and any number of galaxies.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.terms import Vector
from tfrcore.model.parameters import COVARIATE, PARAMETERS
from tfrcore.model.relation import Values

_JUMP = 5e-9  # e: plans differ by a few times 1e-8 for a galaxy, with signs that mostly cancel
_ETA = (1.5 * _JUMP) ** (1 / 3)
# In dex of mass, that of sample C. It is gamma's scale, and a fifth of gamma's default prior. The
# other priors are about as generous, so that the same share of each is its parameter's scale.
_USUAL_SCATTER = 0.2
_AT_EDGE = 0.1  # scales from an edge, within which a central step would be too short

Evaluate = Callable[[Floats], Floats]


def usual_scales(names: Sequence[str], vector: Callable[[Values], Vector]) -> Floats:
    """Return each parameter's scale, where the scatter is the usual one."""
    typical = {name: PARAMETERS[name].typical for name in names}

    def extent(name: str) -> float:
        if not name.startswith(COVARIATE):
            return PARAMETERS[name].bounds[1] - PARAMETERS[name].bounds[0]
        # Its column has units of its own, so take the change that moves masses by a dex.
        here, there = (vector(typical | {name: value}).galaxies for value in (0.0, 1.0))
        moved = there.mass + there.shift - here.mass - here.shift
        return 1 / (math.sqrt(np.mean(moved**2)) or 1.0)

    return np.array([_USUAL_SCATTER * extent(name) for name in names])


def sharpness(vector: Vector, with_errors: bool) -> float:
    """Return the factor by which less scatter than usual shrinks the scales."""
    relation, galaxies = vector.relation, vector.galaxies
    var_m = relation.sigma_m**2 + (galaxies.var_m.mean() if with_errors else 0.0)
    var_w = relation.sigma_w**2 + (galaxies.var_w.mean() if with_errors else 0.0)
    return min(math.sqrt(max(var_m + relation.beta**2 * var_w, 0.0)) / _USUAL_SCATTER, 1.0)


def differentiate(
    of_pairs: Evaluate, pointwise: Evaluate, theta: Floats, scales: Floats, domain: Floats
) -> Floats:
    """Return the gradient at rows of parameters, given their scales. NaN stands for none.

    `of_pairs` gives ln L of rows that are subtracted in twos. It takes both from the same tables,
    whose errors are larger than a direct sum's and do not cancel among galaxies.
    """
    below, above = theta - domain[0], domain[1] - theta
    room = np.minimum(below, above)
    at_edge = room < _AT_EDGE * scales
    # ln p may vary as the logarithm of the distance to an edge, as it does for a rare component.
    steps = _ETA * np.clip(room, _AT_EDGE * scales, scales) * np.where(below <= above, 1, -1)
    moves = steps[:, :, None] * np.eye(theta.shape[1])
    slopes = np.empty(theta.shape)

    pairs = np.stack([theta[:, None] + moves, theta[:, None] - moves], axis=2)[~at_edge]
    ahead, behind = of_pairs(pairs.reshape(-1, theta.shape[1])).reshape(-1, 2).T
    with np.errstate(all="ignore"):
        slopes[~at_edge] = (ahead - behind) / (2 * steps[~at_edge])
    for row in np.flatnonzero(at_edge.any(axis=1)):
        here = pointwise(theta[row])
        for column in np.flatnonzero(at_edge[row]):
            inward = pointwise(theta[row] + np.outer([1, 2], moves[row, column]))
            slopes[row, column] = _one_sided(here, inward, steps[row, column])
    return np.where(np.isfinite(slopes), slopes, np.nan)


def _one_sided(here: Floats, inward: Floats, step: float) -> float:
    """Return the slope from each galaxy's ln p at an edge, and one and two steps within it.

    Each galaxy takes the straighter of ln p and p. An outlier's p is linear in the fraction of
    outliers, while its ln p leaps from a fraction of zero faster than any step can follow.
    """
    with np.errstate(all="ignore"):
        near, far = np.stack([inward - here, np.expm1(inward - here)], axis=1)
        bend = np.abs(far / near - 2)
        slopes = (4 * near - far) / (2 * step)
        return float(np.where(bend[1] < bend[0], slopes[1], slopes[0]).sum())
