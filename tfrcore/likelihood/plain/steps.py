"""The step at which ln T and ln D interpolate well, and the check that they did."""

import math

from tfrcore.likelihood.plain.interpolation import STENCIL
from tfrcore.likelihood.plain.points import Extent
from tfrcore.likelihood.plain.relation import least_slope
from tfrcore.likelihood.plain.tables import MASS_STEPS
from tfrcore.model.relation import Relation

_STEP = 0.41  # between columns, in units of the total scatter in width
_BROADEST = 0.08  # dex of width: neither the prior nor the velocity function is smoother
_FEW = 2000  # galaxies, too few for their errors to average out
_CAUTION = 0.6  # shrinks the step for few galaxies, and for a curve
_CORNER_STEP = 0.7  # e-folds of the falling density
# For each galaxy. The estimate is the error of a rule two orders lower. It can cancel by chance,
# so it is only a net under the choice of step.
_ESTIMATE_ALLOWED = 0.5e-6
REFINEMENTS = 1.0, 0.7, 0.5  # of the step, tried in turn


def choose_step(relation: Relation, size: int, extent: Extent) -> float:
    """Return a step between columns that should interpolate well, or 0 if none can."""
    few = size < _FEW
    if relation.sigma_m < 1e-6 or (few and relation.broad_fraction):
        return 0.0
    slope = max(relation.beta, MASS_STEPS)
    sigma_v = 1 / math.hypot(slope / relation.sigma_m, relation.kappa)  # narrowed by the cutoff
    sigma = min(math.hypot(sigma_v, relation.sigma_w * relation.beta / slope), _BROADEST)
    if relation.curvature:  # where a curve is flat, sigma_w smooths nothing in mass
        blur = relation.sigma_w * least_slope(relation, *extent.mass)
        sigma = min(sigma, math.hypot(relation.sigma_m, blur) / MASS_STEPS)
    step = _STEP * sigma * (_CAUTION if few or relation.curvature else 1)
    if not relation.broad_fraction:
        return step
    # Where the broad component takes over, ln p turns a corner, as sharp as the narrow one's
    # density falls there, by its scatter or by the cutoff.
    depth = max(math.log(math.hypot(1, relation.broad_sigma / sigma) / relation.broad_fraction), 3)
    x = math.exp(min(relation.kappa * extent.w[1] + relation.ln_x0, math.log(2.2 * depth)))
    return min(step, _CORNER_STEP / max(math.sqrt(2 * depth) / sigma, relation.kappa * x))


def entries(step: float, extents: list[Extent]) -> float:
    """Return the size of the tables that cover some extents."""
    spans = ((e.w[1] - e.w[0], (e.mass[1] - e.mass[0]) / MASS_STEPS) for e in extents)
    return sum((w / step + STENCIL) * (mass / step + STENCIL) for w, mass in spans)


def too_coarse(total: float, error_m: float, error_w: float, size: int) -> bool:
    """Return whether the estimated errors of a sum over `size` galaxies call for a finer step."""
    return abs(error_m) + abs(error_w) > _ESTIMATE_ALLOWED * max(size, abs(total))
