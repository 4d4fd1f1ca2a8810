"""Choosing the nodes that the direct method needs for one parameter vector."""

import math

from tfrcore.likelihood.planning.inclinations import DIMMING_RATE, Dust, InclinationKey
from tfrcore.likelihood.planning.nodes import LatticeKey, NodesKey
from tfrcore.likelihood.planning.points import Extent
from tfrcore.likelihood.planning.relation import LN_10, Relation
from tfrcore.likelihood.planning.reuse import round_down, round_up
from tfrcore.likelihood.planning.scales import Scales, narrowed, pull
from tfrcore.model.inclination import CorrectedWidths, InclinationPrior

TAIL = 6.2  # standard deviations, beyond which a Gaussian holds 3e-10
FACE_ON_TAIL = 8.0  # dex of sin(inclination), beyond which any prior holds 1e-8
# A scatter this small beside the other changes ln p by less than 2e-7 of max(1, |ln p|).
NEGLIGIBLE_SCATTER = 3e-4


class NodeChooser:
    """Chooses nodes for the groups of points within one extent."""

    def __init__(
        self,
        relation: Relation,
        extent: Extent,
        scales: Scales,
        prior: InclinationPrior,
        support: tuple[float, float],
    ) -> None:
        self._relation, self._extent, self._scales = relation, extent, scales
        self._prior, self._support = prior, support
        self._sigma = narrowed(scales.sigma_v, relation.kappa, scales.x_peak)
        if relation.kappa:
            self._lowest_u = extent.w[0] - scales.v_max
        else:
            spread = TAIL * scales.sigma_m_max / scales.slope
            self._lowest_u = min(-scales.below, support[1]) - spread
            self._lowest_u -= FACE_ON_TAIL * extent.has_cumulative

    def __call__(self, var_w: tuple[float, float]) -> NodesKey:
        """Return the nodes for points whose own width variances lie in a range."""
        relation = self._relation
        if relation.sigma_w == math.inf:
            return self._over_all_widths()
        least = math.sqrt(relation.sigma_w**2 + var_w[0])
        most = math.sqrt(relation.sigma_w**2 + var_w[1])
        if most < NEGLIGIBLE_SCATTER * self._sigma:
            return NodesKey(self._inclinations(0.0, -self._lowest_u), None)

        rungs = 2 if least == most else 8
        band = round_down(least, rungs), round_up(most * (1 + 1e-9), rungs)
        scales = self._scales
        if relation.tau and self._support[1] == 0:
            # Past this distance it is cheaper to explain a faint galaxy by dust than by scatter.
            force = (3 + relation.tau) / (DIMMING_RATE * relation.tau * scales.slope)
            scales = scales._replace(
                above=min(
                    scales.above, force * ((most * scales.slope) ** 2 + scales.sigma_m_max**2)
                )
            )
        high = TAIL * most + pull(relation, scales, most)
        low = TAIL * most + most**2 * (max(relation.tilt, 0) + 2 * LN_10)
        if self._support[0] > -math.inf:  # no face-on disc can explain a galaxy's narrow line
            low += scales.below * most**2 / (most**2 + scales.sigma_v**2)
        if relation.tau:
            inclinations = self._inclinations(least, high - self._lowest_u)
            return NodesKey(inclinations, self._lattice(CorrectedWidths(), band, -low, high))
        low = max(self._lowest_u, self._support[0] - low)
        return NodesKey(None, self._lattice(self._prior, band, low, high))

    def _lattice(
        self, prior: InclinationPrior, band: tuple[float, float] | None, low: float, high: float
    ) -> LatticeKey:
        # Spare nodes at the low end cost nothing, unless dust repeats them for every inclination.
        rungs = 4 if self._relation.tau else 1
        low, high = -round_up(max(-low, 1e-9), rungs), round_up(max(high, 1e-9), 2)
        return LatticeKey(prior, band, round_down(self._sigma, 8), low, high)

    def _inclinations(self, sigma_w: float, reach: float) -> InclinationKey:
        relation, scales = self._relation, self._scales
        gap = max(scales.above, scales.below) if self._support[0] > -math.inf else scales.above
        sigma = math.hypot(narrowed(scales.sigma_v, relation.kappa, scales.x_mass), sigma_w)
        edge_slope = (gap - self._support[1]) / (scales.sigma_v**2 + sigma_w**2)
        edge_slope += relation.kappa * scales.x_peak + abs(relation.tilt) + 2 * LN_10
        faintness = scales.above * scales.slope
        if relation.curvature and relation.tau:  # a mass may lie below the whole curve
            faintness = max(
                faintness, relation.highest_mass(self._extent.w[1]) - self._extent.mass[0]
            )
        if relation.inverse and relation.kappa:
            # Its denominator sums every inclination, and its mass function can draw the true
            # mass up to the cutoff.
            reach = FACE_ON_TAIL + scales.below + math.log10(1 + scales.x_peak)
            faintness += (scales.v_max - self._extent.w[0]) * scales.slope
        dust = self._dust(math.hypot(scales.sigma_v, sigma_w), faintness) if relation.tau else None
        reach = max(reach, TAIL * sigma - self._support[1])
        return InclinationKey(
            self._prior, round_down(sigma, 8), round_up(edge_slope, 2), round_up(reach, 2), dust
        )

    def _dust(self, sigma_v: float, faintness: float) -> Dust:
        """Plan for a galaxy that is up to `faintness` dex too faint for its width."""
        relation, scales = self._relation, self._scales
        rate = DIMMING_RATE * relation.tau
        sigma_m = scales.slope * sigma_v
        lift = rate * (faintness / sigma_m**2 + max(relation.tilt, 0) / relation.beta)
        # Weights fall as exp(-y). Where dust lifts the integrand faster, it peaks further out.
        depth = 19 * lift / (1 - lift) if lift < 0.5 else (faintness + 2 * sigma_m) / rate
        # Dust raises the true mass toward the cutoff only as far as the faintness can pull it.
        x = min(scales.x_peak, faintness / (LN_10 * sigma_m**2) + 2)
        sigma_m = narrowed(sigma_m, LN_10, x)
        cutoff_slope = round_up(relation.kappa * (scales.x_peak + 1), 1)
        return Dust(round_up(rate / sigma_m, 2), round_up(depth + 1, 1), cutoff_slope)

    def _over_all_widths(self) -> NodesKey:
        relation, scales = self._relation, self._scales
        sigma_v = scales.sigma_m_max / scales.slope
        lowest_v = min(scales.v_low, -relation.ln_x0 / relation.kappa) - TAIL * sigma_v
        lowest_v -= sigma_v**2 * (abs(relation.tilt) + relation.kappa)
        high = self._extent.w[1] - lowest_v
        if not relation.tau:
            return NodesKey(None, self._lattice(self._prior, None, self._lowest_u, high))
        # Over all widths the inclination matters only through the dust.
        reach = round_up(FACE_ON_TAIL + math.log10(1 + scales.x_peak), 4)
        dust = self._dust(1e3, 0.0)._replace(depth=1.0)
        inclinations = InclinationKey(self._prior, 1.0, 2 * dust.cutoff_slope, reach, dust)
        return NodesKey(inclinations, self._lattice(self._prior, None, self._lowest_u, high))
