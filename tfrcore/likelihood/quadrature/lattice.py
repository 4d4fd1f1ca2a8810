"""Choosing the lattice of a table of T, and placing galaxies on it."""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.shapes import STEPS_A_SIGMA
from tfrcore.likelihood.quadrature.support import WIDEST, support
from tfrcore.likelihood.reuse import round_down
from tfrcore.model.galaxies import UNSEEN
from tfrcore.model.relation import LN_10, View
from tfrcore.model.selection.chance import Chance, Threshold
from tfrkernels.optional import (
    REACH,
    SEEN,
    VAR_W,
    VAR_Y,
    Y,
)
from tfrkernels.plans import BLOCK

_CUTOFF_SIGMA = 0.6  # exp(-exp(u)) has the 16th derivative of a Gaussian this wide
_LAYERS_A_BLUR, LAYER_ERROR = 5.5, 1e-11  # a stencil then errs by that much of a Gaussian's peak


class Lattice(NamedTuple):
    """A table's rows, which run along the axis of the selection, and its columns."""

    axis: int
    base: Floats  # a place with the table's variances
    steps: tuple[float, float]  # between rows, and between columns
    rows: range  # in steps
    columns: range
    seen: Floats  # the evidence that each further layer is given
    tapped: bool  # whether the table is edge-on, and the layers are taps over inclination
    windows: Floats  # each galaxy's place and own variance, along and then across, in steps

    @property
    def size(self) -> int:
        """The number of entries."""
        return len(self.rows) * len(self.columns) * (1 if self.tapped else 1 + len(self.seen))

    @property
    def cells(self) -> range:
        """The offsets, in steps, over which the galaxies' chances meet the rows."""
        anchor, reach = self.windows[0], window_reach(self.windows[1].max()) + BLOCK // 2
        low, high = self.rows.start - anchor.max(), self.rows.stop - anchor.min()
        return range(math.floor(low - reach), math.ceil(high + reach))


def window_reach(variance: Floats) -> Floats:
    """Return how many steps a window reaches."""
    return np.maximum(REACH * np.sqrt(variance), BLOCK // 2) + 1


def choose_lattice(
    density: Density, places: Floats, chance: Chance, axis: int, refinement: float
) -> Lattice:
    """Return a lattice that holds the density around some places, which stand at their anchors."""
    base = np.array([0.0, 0.0, places[VAR_Y].min(), places[VAR_W].min(), UNSEEN])
    steps = _steps(density, places, base, refinement)
    along = round_down(steps[axis], 4)  # so that shapes can be kept
    across = steps[1 - axis] * along / steps[axis]
    var_along = (places[VAR_Y + axis] - base[VAR_Y + axis]) / along**2
    var_across = (places[VAR_W - axis] - base[VAR_W - axis]) / across**2
    x, reach = places[1 - axis] / across, window_reach(var_across)
    left, right = x - reach, x + reach
    columns = range(math.floor(left.min()), math.ceil(right.max()))

    extremes = places[:, [left.argmin(), right.argmax(), x.argmin(), x.argmax()]]
    extremes[VAR_Y + axis] = base[VAR_Y + axis]  # a galaxy's own is in its window
    bounds, anchor = support(density, extremes, axis), places[axis]
    low, high = bounds.low.min(), bounds.high.max()
    if isinstance(chance, Threshold):  # a limit beyond the support is as none
        spare = along * (window_reach(var_along.max()) + BLOCK)
        if chance.above:
            anchor = np.maximum(anchor, low - spare)
            low = max(low, anchor.min() - spare)
        else:
            anchor = np.minimum(anchor, high + spare)
            high = min(high, anchor.max() + spare)
    rows = range(math.floor(low / along), math.ceil(high / along))

    layers = _layers(density.relation.view, places[SEEN])
    # Without dimming, inclination only moves a galaxy across the table, toward its far side.
    shifts = axis == Y and not density.relation.dimming and base[VAR_W] < WIDEST
    tapped = bool(len(layers) and shifts)
    windows = np.array([anchor / along, var_along, x, var_across])
    return Lattice(axis, base, (along, across), rows, columns, layers, tapped, windows)


def _steps(
    density: Density, places: Floats, base: Floats, refinement: float
) -> tuple[float, float]:
    """Return the steps in mass and in width."""
    beta, (var_m, var_w) = density.relation.beta, base[[VAR_Y, VAR_W]].tolist()
    flattest, steepest = density.slopes(places)
    blur = var_m * var_w / (var_m / beta**2 + var_w)  # that smooths phi, in units of mass
    cutoff = math.sqrt(blur + (_CUTOFF_SIGMA / LN_10) ** 2)
    sigma_m = min(math.sqrt(var_m + flattest**2 * var_w), cutoff)
    sigma_w = min(math.sqrt(var_w + var_m / steepest**2), cutoff / beta)
    return refinement * sigma_m / STEPS_A_SIGMA, refinement * sigma_w / STEPS_A_SIGMA


def _layers(view: View | None, seen: Floats) -> Floats:
    if not view or not len(seen := seen[seen != UNSEEN]):
        return np.zeros(0)
    step = view.blur / _LAYERS_A_BLUR
    first, last = int(seen.min() / step) - BLOCK // 2, int(seen.max() / step) + BLOCK // 2 + 1
    return step * np.arange(first, last + 1, dtype=np.float64)
