"""Bounds on how sharp the integrands are and how far they reach, for any galaxy in an extent."""

import math
from typing import NamedTuple

from tfrcore.likelihood.plain.points import TYPICAL_INVERSE_SLOPE, Extent
from tfrcore.likelihood.plain.relation import reach
from tfrcore.likelihood.reuse import NoScatterError
from tfrcore.model.relation import Relation

# Near X = 1 the cutoff is no Gaussian. Counting it as this much higher covers its slower spectrum.
_CUTOFF_ALLOWANCE = 4.0
_DEPTH = (
    24.0  # e-folds: those that the kernels sum, and some for a prior that rises toward the cutoff
)


class Scales(NamedTuple):
    """Widths and ranges are in dex of v."""

    sigma_v: float  # the least scatter in mass, divided by `slope`
    sigma_m_max: float
    slope: float
    v_low: float  # where the lowest mass lies on the relation
    v_high: float
    above: float  # how far a galaxy's width can lie above the relation
    below: float
    ln_x_width: float  # ln X at the highest width
    x_mass: float  # the highest X that a galaxy's mass alone can pull its integrand's peak to
    x_peak: float  # the highest X at any integrand's peak
    v_max: float  # beyond it, the cutoff leaves nothing of any integrand


def find_scales(relation: Relation, extent: Extent, i_max: float, sigma_w: float) -> Scales:
    """Bound the integrands, for inclinations up to `i_max` and width scatters from `sigma_w`."""
    var_m, kappa = relation.sigma_m**2, relation.kappa
    least_var = var_m + extent.var_m[0]
    if least_var <= 0:
        raise NoScatterError
    v_low, v_high, slope = reach(relation, *extent.mass, extent.w[1] - i_max)
    sigma_v = math.sqrt(least_var) / slope

    if relation.curvature:
        above, below = extent.w[1] - v_low, v_high - extent.w[0]
    else:
        excess = TYPICAL_INVERSE_SLOPE - 1 / slope
        ends = excess * extent.mass[0], excess * extent.mass[1]
        above = extent.residual[1] + max(ends) + relation.gamma / slope
        below = -relation.gamma / slope - extent.residual[0] - min(ends)

    ln_x_width = kappa * (extent.w[1] - i_max) + relation.ln_x0
    x_mass = x_peak = 0.0
    v_max = math.inf
    if kappa:
        ln_x_mass = kappa * v_high + relation.ln_x0
        x_mass = resisted(ln_x_mass, kappa * sigma_v)
        x_peak = x_mass + resisted(ln_x_width, kappa * sigma_w)
        x_peak = math.exp(min(math.log(x_peak + 1e-300), max(ln_x_mass, ln_x_width)))
        power = max(relation.tilt / kappa, 0)
        x_mass, x_peak = x_mass + power, x_peak + power
        x_max = x_peak + math.sqrt(2 * _DEPTH * x_peak) + _DEPTH  # X^x exp(-X) has fallen that far
        v_max = (math.log(x_max) - relation.ln_x0) / kappa
    return Scales(
        sigma_v,
        math.sqrt(var_m + extent.var_m[1]),
        *(slope, v_low, v_high, max(above, 0.0), max(below, 0.0)),
        *(ln_x_width, x_mass, x_peak, v_max),
    )


def narrowed(sigma: float, kappa: float, x: float) -> float:
    """Return the width of a Gaussian times the cutoff, where that has reached X = `x`."""
    return 1 / math.sqrt(sigma**-2 + kappa * kappa * (x + _CUTOFF_ALLOWANCE))


def pull(relation: Relation, scales: Scales, sigma_w: float) -> float:
    """Return how far the mass and the velocity function can pull v below a galaxy's width."""
    variance = sigma_w * sigma_w
    distance = scales.above * variance / (variance + scales.sigma_v**2)
    if relation.kappa and variance:
        distance += (
            _softplus(scales.ln_x_width + 2 * math.log(relation.kappa * sigma_w)) / relation.kappa
        )
    return distance + variance * max(-relation.tilt, 0)


def resisted(ln_x: float, sigma: float) -> float:
    """Bound X at the peak of the cutoff times a Gaussian in ln X that is centred on `ln_x`.

    The peak is at ``W(sigma^2 exp(ln_x)) / sigma^2``, and Lambert's W(y) is below ln(1 + y).
    """
    if sigma == math.inf:
        return 0.0
    return _softplus(ln_x + 2 * math.log(sigma)) / sigma**2 if sigma > 1e-9 else math.exp(ln_x)


def _softplus(x: float) -> float:
    return x if x > 40 else math.log1p(math.exp(x))
