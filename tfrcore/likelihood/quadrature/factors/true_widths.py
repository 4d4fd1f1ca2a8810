"""The lattice of true widths over which the two factors of D are summed."""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.support import cutoff_drawn_to
from tfrcore.likelihood.quadrature.tracks import ALIASED_STEP
from tfrcore.likelihood.reuse import TooSharpError, checked_count
from tfrcore.model.relation import CURVE_SAMPLES
from tfrkernels.optional import DEPTH, SEEN, VAR_Y, W
from tfrkernels.plans import BLOCK

LONGEST_RULE = 1024  # nodes: sharper parameters are left to the tables
BEYOND_AN_END = BLOCK  # times its last term: no tail falls more slowly than by e in so many steps
DEEPEST_CUTOFF = 150  # X, beyond which products would be denormals
# exp(-X) is bounded within pi / 2 of the real ln X, which asks for the step of a Gaussian whose
# curvature is this. At the integrand's peak, X itself adds to that.
_LEAST_CUTOFF = 2 * DEPTH / math.pi**2


class Sharpest(NamedTuple):
    """What the rules must resolve, for some places."""

    var_m: float
    var_w: float
    cutoff: float  # about the highest X that a width or a limit draws its integrand to

    @classmethod
    def of(cls, density: Density, places: Floats) -> "Sharpest":
        """Return the least variances, and the highest cutoff."""
        relation, (limit, w) = density.relation, places[: W + 1].max(axis=1).tolist()
        var_m, var_w = places[VAR_Y:SEEN].min(axis=1).tolist()
        if not min(var_m, var_w) > 0:
            raise TooSharpError("each factor needs a scatter of its own")
        by_width = cutoff_drawn_to(relation, w - density.direct.support[1], var_w)
        v = (limit - relation.gamma) / relation.beta
        by_mass = cutoff_drawn_to(relation, v, var_m / relation.beta**2)
        return cls(var_m, var_w, max(relation.tilt / relation.kappa, 0) + max(by_width, by_mass))

    def step(self, density: Density, slope: float) -> float:
        """Return the lattice's step, where the relation is no steeper than a slope."""
        by_cutoff = density.relation.kappa**2 * (self.cutoff + _LEAST_CUTOFF)
        curvature = slope**2 / self.var_m + 1 / self.var_w + by_cutoff
        # The lattice of shown widths is no finer, and resolves the product of two halves of var_w.
        return ALIASED_STEP / math.sqrt(max(curvature, 4 / self.var_w))

    def highest(self, density: Density) -> float:
        """Return the true width at which the cutoff leaves nothing of any integrand."""
        deepest = DEPTH + 2 * self.cutoff + _LEAST_CUTOFF
        if deepest > DEEPEST_CUTOFF:
            raise TooSharpError("galaxies lie too far down the cutoff")
        return (math.log(deepest) - density.relation.ln_x0) / density.relation.kappa


def lowest_width(density: Density, places: Floats, tail: Floats | float = TAIL) -> float:
    """Return a true width below which no disc can both pass a place's limit and show its width."""
    relation, (limit, w, var_m, var_w) = density.relation, places[:SEEN]
    faintest, var_w = limit - tail * np.sqrt(var_m), var_w + relation.mixture[-1][1]
    if relation.curvature:
        highest_yet = np.maximum.accumulate(relation.mass_at(CURVE_SAMPLES))
        bright = np.interp(faintest, highest_yet, CURVE_SAMPLES, -np.inf)
    else:
        bright = relation.width_at(faintest)
    hidden = density.direct.support[1] + tail**2 / 2 * relation.dimming / relation.beta
    showing = w - tail * np.sqrt(var_w) + (min(relation.tilt, 0) * var_w - hidden)
    return float(np.maximum(bright, showing).min())


def in_blocks(count: float, most: int = LONGEST_RULE) -> int:
    """Round a lattice's length up to whole blocks, unless it is beyond reason."""
    return BLOCK * checked_count(count / BLOCK, most // BLOCK)
