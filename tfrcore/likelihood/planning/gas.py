"""Quadrature over mass for a survey that selects on gas.

A galaxy of mass M passes a limit G in gas mass if its star-to-gas ratio r is below
``x = log10(10^(M - G) - 1)``. The integrand is sharp in M near G, but smooth in x.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.planning.choice import TAIL
from tfrcore.likelihood.planning.direct import Direct
from tfrcore.likelihood.planning.inclinations import TRAPEZOID_STEP
from tfrcore.likelihood.planning.points import Extent
from tfrcore.likelihood.planning.relation import LN_10, Relation
from tfrcore.likelihood.planning.reuse import checked_count, round_down, round_up
from tfrcore.likelihood.planning.scales import narrowed
from tfrcore.model.selection import RATIO_PIVOT


class GasRule(NamedTuple):
    """A trapezoid rule in x."""

    step: float
    lowest_x: float
    highest_peak: float  # the highest mass that a limit can draw an integrand to
    highest_mass: float  # for a galaxy with no error of its own
    noise_var: float  # no less than the relation's

    def counts(self, limit: Floats, sigma_m: Floats | float = 0.0) -> Floats:
        """Return how many nodes each limit needs."""
        highest_x = np.maximum(self.highest_mass + TAIL * sigma_m - limit, 1.0)
        return np.ceil((highest_x - self.lowest_x) / self.step)

    def nodes(self, limit: Floats, sigma_m: Floats | float = 0.0) -> "GasNodes":
        """Return the nodes of all the limits, one limit after another."""
        counts = self.counts(limit, sigma_m)
        checked_count(counts.sum(), most=100_000_000)
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        owner = np.repeat(np.arange(len(limit)), np.diff(starts))
        x = self.lowest_x + self.step * (np.arange(starts[-1]) - starts[owner])
        ln_total_over_gas = np.logaddexp(0, LN_10 * x)
        ln_step = math.log(self.step) + LN_10 * x - ln_total_over_gas
        return GasNodes(starts, owner, limit[owner] + ln_total_over_gas / LN_10, x, ln_step)


class GasNodes(NamedTuple):
    """Masses to sum over. Limit k has those from ``starts[k]`` up to ``starts[k + 1]``."""

    starts: Ints
    owner: Ints
    mass: Floats
    x: Floats
    ln_step: Floats

    def margins(self, relation: Relation) -> Floats:
        """Return how many standard deviations of r each node's x lies above the mean."""
        return (self.x - np.polyval(relation.ratio, self.mass - RATIO_PIVOT)) / relation.sigma_r

    def ln_weights(self, relation: Relation) -> Floats:
        """Return the ln of each node's step in mass times its chance of selection."""
        return np.asarray(self.ln_step + log_ndtr(self.margins(relation)))


def choose_gas_rule(
    direct: Direct, relation: Relation, limits: Extent, var_w: float = 0.0
) -> GasRule:
    """Return a rule for limits within an extent, whose own width variance is at least `var_w`."""
    scales = direct.scales(relation, limits, var_w)
    walled = direct.support[0] > -math.inf  # with no face-on discs, the density ends as a Gaussian
    top = relation.highest_mass(scales.v_max) + TAIL * relation.sigma_m
    masses = np.linspace(limits.mass[0], max(limits.mass[1] + 1, top - 1), 16) - RATIO_PIVOT
    mean = np.polyval(relation.ratio, masses)
    ratio_slope = max(1.0, float(np.abs(1 - np.diff(mean) / (masses[1] - masses[0])).max()))
    near_limits = mean[masses <= limits.mass[1] - RATIO_PIVOT + masses[1] - masses[0]]

    sigma_v = narrowed(scales.sigma_v, relation.kappa, scales.x_peak)
    sigma_m = relation.beta * math.hypot(sigma_v, relation.sigma_w)
    sigma_m = min(sigma_m, relation.beta * narrowed(math.inf, relation.kappa, scales.x_mass))
    # Where the density falls steeply from the limit, the integrand peaks at x = -log10(steepness).
    steepness = LN_10 * (scales.x_peak + 3) + walled * scales.below * scales.slope / sigma_m**2
    peak = -math.log10(steepness)
    strain = LN_10 * max(float(near_limits.max()) - peak, 0)
    rate = math.sqrt(sigma_m**-2 + (ratio_slope**2 + strain) / relation.sigma_r**2)
    lowest_x = max(min(float(near_limits.min()), peak) - 5.5 * relation.sigma_r, peak - 7.5)
    highest_peak = limits.mass[1] + min(max(float(near_limits.max()), 0), 3)
    top = max(top, highest_peak + TAIL * min(relation.sigma_r, 0.3))
    return GasRule(  # rounded coarsely, so that a batch shares few rules
        round_down(TRAPEZOID_STEP / rate, 2),
        math.floor(lowest_x),
        math.ceil(2 * highest_peak) / 2,
        math.ceil(top),
        relation.noise_var and round_up(relation.noise_var, 1),
    )
