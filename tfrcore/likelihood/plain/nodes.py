"""The nodes of the direct method, on ``u = w - v``: the inclination plus the scatter in width."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.inclinations import (
    TRAPEZOID_STEP,
    InclinationKey,
    inclination_rule,
    ln_smoothed_prior,
)
from tfrcore.likelihood.reuse import Plans, checked_count
from tfrcore.model.inclination import ISOTROPIC, CorrectedWidths, InclinationPrior
from tfrkernels.stencils import STENCIL, stencils

# Columns of `Nodes.table`. The coefficients of the weight follow, highest power first.
U, COEFFICIENTS = range(2)
COEFFICIENT_COUNT = 8  # gives ln K to 1e-8 while sigma_w changes by a factor of 1.5
_GROWTH = 3.4  # nodes for the step to grow by e; any faster costs accuracy
_SMOOTH_FROM = 1.0  # standard deviations below u = 0, where the step starts to grow
_SAMPLES_A_SIGMA = 8  # of ln K, whose interpolation then errs by about 8^-8 / 1000
_MOST_SAMPLES = 300_000  # each a Gauss rule: some hundreds of megabytes


class LatticeKey(NamedTuple):
    """A lattice over the scatter in width."""

    prior: InclinationPrior
    sigma_w: tuple[float, float] | None  # None integrates over all widths, with K = 1
    sigma: float  # the narrowest feature of the rest of the integrand
    low: float
    high: float


NodesKey = InclinationKey | LatticeKey  # without scatter in width, and with it


class Nodes(NamedTuple):
    """Nodes of rising u, whose ln weight is a polynomial in ``ln(sigma_w^2) - centre``.

    The polynomial lets one set of nodes serve many parameter vectors, and galaxies that each have
    their own error.
    """

    table: Floats
    centre: float


def _make_nodes(key: NodesKey) -> Nodes:
    if isinstance(key, LatticeKey):
        u, coefficients, centre = _lattice(key)
        return Nodes(np.column_stack([u, coefficients]), centre)
    i, ln_weight = inclination_rule(key)
    return Nodes(np.column_stack([i, np.zeros((len(i), COEFFICIENT_COUNT - 1)), ln_weight]), 0.0)


NODES: Plans[NodesKey, Nodes] = Plans(_make_nodes, lambda nodes: nodes.table.nbytes, 2**27)


def _lattice(key: LatticeKey) -> tuple[Floats, Floats, float]:
    """Return the nodes, the coefficients of their ln weights, and the polynomials' centre."""
    least, most = key.sigma_w or (math.inf, math.inf)
    fine = TRAPEZOID_STEP * (key.sigma**-2 + least**-2) ** -0.5
    if key.sigma_w and key.prior == ISOTROPIC:
        u, step = _growing_lattice(key, fine, -_SMOOTH_FROM * most)
    else:
        u = key.low + fine * np.arange(checked_count((key.high - key.low) / fine + 1))
        step = np.full(len(u), fine)

    coefficients, centre = np.zeros((len(u), COEFFICIENT_COUNT)), 0.0
    if key.sigma_w:
        centre, x = math.log(least * most), chebpts1(COEFFICIENT_COUNT) * math.log(most / least)
        ln_k = _ln_k(key.prior, u, np.exp((centre + x) / 2))
        coefficients = np.einsum("cs,sn->nc", np.linalg.inv(np.vander(x)), ln_k)
    coefficients[:, -1] += np.log(step)
    return u, coefficients, centre


def _growing_lattice(key: LatticeKey, fine: float, smooth_below: float) -> tuple[Floats, Floats]:
    """Return nodes and steps that are fine only where K is sharp, around u = 0.

    The step grows smoothly, so the trapezoid rule keeps converging exponentially. However small
    sigma_w is, it then adds only a few nodes.
    """
    extra = max(TRAPEZOID_STEP * key.sigma - fine, 1e-300)
    onset = _GROWTH * max(math.log(extra / fine), 0) + 2 * _GROWTH  # nodes until half the growth
    above = checked_count((key.high - smooth_below) / fine + 3)
    below = checked_count(max(smooth_below - key.low, 0) / (fine + extra) + onset + 2)
    t = np.arange(-below, above + 1)
    ramp = np.logaddexp(0, -(t + onset) / _GROWTH)
    u = smooth_below + fine * t - extra * _GROWTH * ramp
    step = fine - extra * np.expm1(-ramp)
    wanted = u + step > key.low
    return u[wanted], step[wanted]


def _ln_k(prior: InclinationPrior, u: Floats, sigma: Floats) -> Floats:
    """Return ln K for each sigma and u. A tiny sigma_m asks for far more u than K has detail."""
    spacing = sigma.min() / _SAMPLES_A_SIGMA
    detail = (u[-1] - u[0]) / spacing
    checked_count(min(len(u), detail), most=_MOST_SAMPLES)
    if len(u) < 2 * (detail + STENCIL) or isinstance(prior, CorrectedWidths):
        return np.array([ln_smoothed_prior(prior, u, s) for s in sigma])
    coarse, indices, weights = stencils(u / spacing)
    return np.array(
        [np.sum(ln_smoothed_prior(prior, coarse * spacing, s)[indices] * weights, 1) for s in sigma]
    )
