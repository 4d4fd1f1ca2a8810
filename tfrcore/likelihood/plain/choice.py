"""Choosing the nodes that the direct method needs for one parameter vector."""

import math

from tfrcore.likelihood.plain.inclinations import InclinationKey
from tfrcore.likelihood.plain.nodes import LatticeKey, NodesKey
from tfrcore.likelihood.plain.points import Extent
from tfrcore.likelihood.plain.relation import NEGLIGIBLE_SCATTER
from tfrcore.likelihood.plain.scales import Scales, narrowed, pull
from tfrcore.likelihood.reuse import round_down, round_up
from tfrcore.model.inclination import InclinationPrior
from tfrcore.model.relation import LN_10, Relation

TAIL = 6.2  # standard deviations, beyond which a Gaussian holds 3e-10
FACE_ON_TAIL = 8.0  # dex of sin(inclination), beyond which any prior holds 1e-8
_PRIOR_SLOPE = 2 * LN_10  # the isotropic prior falls as 10^(2 i) toward face-on
_HAIR = 1e-9  # keeps a range from being empty
# Rungs an octave. Rounding costs nodes, so it is finest for the step, and coarsest where the
# kernels skip spare nodes. A band of sigma_w must stay within what its polynomial covers.
_FINE, _COARSE, _COARSEST = 8, 2, 1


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
            return self._inclinations()

        rungs = _COARSE if least == most else _FINE
        band = round_down(least, rungs), round_up(most * (1 + _HAIR), rungs)
        scales = self._scales
        high = TAIL * most + pull(relation, scales, most)
        low = TAIL * most + most**2 * (max(relation.tilt, 0) + _PRIOR_SLOPE)
        if self._support[0] > -math.inf:  # no face-on disc can explain a galaxy's narrow line
            low += scales.below * most**2 / (most**2 + scales.sigma_v**2)
        return self._lattice(band, max(self._lowest_u, self._support[0] - low), high)

    def _lattice(self, band: tuple[float, float] | None, low: float, high: float) -> LatticeKey:
        low, high = -round_up(max(-low, _HAIR), _COARSEST), round_up(max(high, _HAIR), _COARSE)
        return LatticeKey(self._prior, band, round_down(self._sigma, _FINE), low, high)

    def _inclinations(self) -> InclinationKey:
        relation, scales = self._relation, self._scales
        gap = max(scales.above, scales.below) if self._support[0] > -math.inf else scales.above
        sigma = narrowed(scales.sigma_v, relation.kappa, scales.x_mass)
        edge_slope = (gap - self._support[1]) / scales.sigma_v**2
        edge_slope += relation.kappa * scales.x_peak + abs(relation.tilt) + _PRIOR_SLOPE
        reach = max(-self._lowest_u, TAIL * sigma - self._support[1])
        edge_slope, reach = round_up(edge_slope, _COARSE), round_up(reach, _COARSE)
        return InclinationKey(self._prior, round_down(sigma, _FINE), edge_slope, reach)

    def _over_all_widths(self) -> LatticeKey:
        relation, scales = self._relation, self._scales
        sigma_v = scales.sigma_m_max / scales.slope
        lowest_v = min(scales.v_low, -relation.ln_x0 / relation.kappa) - TAIL * sigma_v
        lowest_v -= sigma_v**2 * (abs(relation.tilt) + relation.kappa)
        return self._lattice(None, self._lowest_u, self._extent.w[1] - lowest_v)
