"""Denominators that take more than one cumulative integral. Each is a term of ``-ln Z``."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.errors import InputError, name_rows
from tfrcore.likelihood.planning.choice import FACE_ON_TAIL, TAIL
from tfrcore.likelihood.planning.direct import Direct
from tfrcore.likelihood.planning.gas import GasNodes, GasRule, choose_gas_rule
from tfrcore.likelihood.planning.inclinations import DIMMING_RATE
from tfrcore.likelihood.planning.interpolation import stencils
from tfrcore.likelihood.planning.points import (
    TYPICAL_INVERSE_SLOPE,
    Extent,
    Places,
    PointSet,
    arrange,
)
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.reuse import Plans, round_down
from tfrcore.likelihood.planning.scales import Scales, narrowed, pull
from tfrcore.likelihood.planning.selection_rule import Chance, selection_rule
from tfrcore.likelihood.terms import Relations, Term
from tfrcore.model.inclination import ISOTROPIC, InclinationCut

_POINTS_KEPT = 16_000_000  # some 1.2 GB
_LIMIT_STEP = 0.03  # dex, at which ln Z interpolates to 1e-12 of its size


def ln_sums(terms: Floats, starts: Ints) -> Floats:
    """Return the ln of the sum of exponentials of each run that `starts` marks out."""
    peak = np.maximum(np.maximum.reduceat(terms, starts[:-1]), -1e300)
    scaled = np.exp(terms - np.repeat(peak, np.diff(starts)))
    return peak + np.log(np.maximum(np.add.reduceat(scaled, starts[:-1]), 1e-300))


class JointNormaliser(Term):
    """The number of galaxies of any width above each limit."""

    def __init__(self, direct: Direct, limits: Places) -> None:
        self._direct = direct
        limits = limits._replace(
            w=0 * limits.w, var_w=0 * limits.var_w, weight=np.ones(len(limits.w))
        )
        self._indices, self._weights = (
            np.arange(len(limits.w))[:, None],
            np.ones((len(limits.w), 1)),
        )
        if np.ptp(limits.var_m) == 0 and not limits.noise.any():  # Z depends on the limit alone
            nodes, self._indices, self._weights = stencils(limits.mass / _LIMIT_STEP)
            limits = limits.take(0 * nodes)._replace(mass=nodes.astype(float) * _LIMIT_STEP)
        self._summed = np.bincount(self._indices.ravel(), self._weights.ravel())
        self._point_set = arrange(limits)

    def _ln_z(self, relations: Relations) -> Floats:
        unblurred = [r._replace(sigma_w=math.inf, f_out=0.0) for r in relations]
        return self._direct.values(self._point_set, unblurred)

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        return np.asarray(-(self._ln_z([relation])[0][self._indices] * self._weights).sum(axis=1))

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        return np.asarray(-(self._ln_z(relations) * self._summed).sum(axis=1))


class GasNormaliser(Term):
    """The chance that a galaxy of each width passes its limit in gas mass."""

    def __init__(self, direct: Direct, limits: Places) -> None:
        self._direct, self._limits, self._extent = direct, limits, Extent.of(limits)
        self._plans = Plans(self._plan, lambda plan: len(plan[0].x), _POINTS_KEPT)

    def _plan(self, rule: GasRule) -> tuple[GasNodes, PointSet]:
        limits = self._limits
        nodes = rule.nodes(limits.mass, np.sqrt(limits.var_m + limits.noise * rule.noise_var))
        return nodes, arrange(limits.take(nodes.owner)._replace(mass=nodes.mass))

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        rule = choose_gas_rule(
            self._direct, relation, self._extent, float(self._limits.var_w.min())
        )
        nodes, point_set = self._plans[rule]
        terms = self._direct.values(point_set, [relation])[0] + nodes.ln_weights(relation)
        return -ln_sums(terms, nodes.starts)


class _Panels(NamedTuple):
    """Each galaxy's range reaches from `low` to `high`, plus what `_anchors` gives for it."""

    width: float
    low: float
    high: float


class _SelectionNormaliser(Term):
    """The integral of the density times a selection function, along one axis."""

    _axis: str

    def __init__(self, direct: Direct, galaxies: Places, chance: Chance) -> None:
        self._direct, self._galaxies, self._chance = direct, galaxies, chance
        self._extent = Extent.of(galaxies)
        self._plans = Plans(self._plan, lambda plan: len(plan[1]), _POINTS_KEPT)

    @abstractmethod
    def _anchors(self) -> tuple[Floats, Floats]:
        """Return the parts of each galaxy's two limits of integration that no parameter moves."""

    @abstractmethod
    def _range(self, relation: Relation, scales: Scales) -> tuple[float, float, float]:
        """Return what to add to the anchors, and how many dex of the axis one dex of v is."""

    def _plan(self, panels: _Panels) -> tuple[Ints, Floats, PointSet]:
        own, (low, high) = getattr(self._galaxies, self._axis), self._anchors()
        low, high = np.minimum(low + panels.low, own - 1), np.maximum(high + panels.high, own + 1)
        rule = selection_rule(self._chance, low, high, panels.width)
        starts = np.searchsorted(rule.owner, np.arange(len(own) + 1))
        if (empty := np.diff(starts) == 0).any():
            raise InputError(
                f"The selection function is all but zero around {name_rows(empty)} (counting "
                "from 0): cut those galaxies, or widen any window to 0.01 dex."
            )
        places = self._galaxies.take(rule.owner)
        getattr(places, self._axis)[:] = rule.x
        return starts, rule.ln_weight, arrange(places)

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        var_w = float(self._galaxies.var_w.min())
        scales = self._direct.scales(relation, self._extent, var_w)
        low, high, stretch = self._range(relation, scales)
        cutoff = narrowed(math.inf, relation.kappa, scales.x_peak) if relation.kappa else math.inf
        sigma = math.sqrt((scales.sigma_v**-2 + cutoff**-2) ** -1 + relation.sigma_w**2 + var_w)
        sigma = min(sigma, cutoff, 0.15)
        # A panel may start at a jump of S as far into the density's tail as a galaxy lies.
        tail = max(scales.above, scales.below * (self._direct.prior != ISOTROPIC)) / sigma
        width = stretch * sigma * min(3.2, max(9 / (tail + 1e-9), 0.25))
        # A plan costs as much as dozens of evaluations, so its key is coarse.
        key = _Panels(round_down(width, 2), math.floor(low), math.ceil(high))
        starts, ln_weight, point_set = self._plans[key]
        return -ln_sums(self._direct.values(point_set, [relation])[0] + ln_weight, starts)


class MassNormaliser(_SelectionNormaliser):
    """Normalises the forward and dual models over mass."""

    _axis = "mass"

    def _anchors(self) -> tuple[Floats, Floats]:
        galaxies = self._galaxies
        # Velocity noise takes the top of its default prior, so that the anchors stay fixed.
        variance = galaxies.var_m + galaxies.noise * 1500.0**2
        sigma_w = np.sqrt(galaxies.var_w)
        below = galaxies.w / TYPICAL_INVERSE_SLOPE - 5 * (TAIL * sigma_w + 10 * sigma_w**2)
        return below - TAIL * np.sqrt(variance), TAIL * np.sqrt(variance)

    def _range(self, relation: Relation, scales: Scales) -> tuple[float, float, float]:
        sigma_w = math.hypot(relation.sigma_w, relation.sigma_out)
        w = np.linspace(*self._extent.w, 9)
        # No mass pulls on v here, so the cutoff and the power law are all that can lower it.
        drop = pull(relation, scales._replace(above=0.0), sigma_w) + TAIL * sigma_w
        lowest = np.minimum(
            relation.mass_at(w - drop), relation.mass_at(np.maximum(w, scales.v_max))
        )
        low = float((lowest - w / TYPICAL_INVERSE_SLOPE).min()) - TAIL * relation.sigma_m
        high = relation.highest_mass(scales.v_max) + TAIL * relation.sigma_m
        return low - 18 * DIMMING_RATE * relation.tau, high, relation.beta


class WidthNormaliser(_SelectionNormaliser):
    """Normalises the inverse model over width."""

    _axis = "w"

    def _anchors(self) -> tuple[Floats, Floats]:
        galaxies = self._galaxies
        v, spread = TYPICAL_INVERSE_SLOPE * galaxies.mass, TAIL * np.sqrt(galaxies.noise)
        return v - spread, v + spread

    def _range(self, relation: Relation, scales: Scales) -> tuple[float, float, float]:
        mass = np.linspace(*self._extent.mass, 9)
        v = np.nan_to_num(relation.width_at(mass)) - TYPICAL_INVERSE_SLOPE * mass
        spread = TAIL * math.hypot(relation.sigma_m / relation.beta, relation.sigma_out)
        # An isotropic prior falls twice as fast toward face-on as a table may.
        face_on = FACE_ON_TAIL / (1 + isinstance(self._direct.prior, InclinationCut))
        low = float(v.min()) - spread - min(face_on + scales.below, -self._direct.support[0])
        high = float(v.max()) + spread
        if relation.tau:  # dust hides mass up to the mass function's cutoff
            high += (math.log(40) - relation.ln_x0) / relation.kappa - min(scales.v_low, 0)
        return low, high, 1.0
