"""Choosing the lattice of a table of T, and placing galaxies on it."""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.layers import choose_layers
from tfrcore.likelihood.quadrature.support import FLAT, support
from tfrcore.likelihood.reuse import round_down
from tfrcore.model.galaxies import UNSEEN
from tfrcore.model.relation import LN_10
from tfrcore.model.selection.chance import Chance, Threshold
from tfrkernels.optional import (
    ACROSS,
    ALONG,
    LAYER,
    REACH,
    SEEN,
    STEPS_A_SIGMA,
    VAR_ACROSS,
    VAR_ALONG,
    VAR_W,
    VAR_Y,
    W,
    Y,
)
from tfrkernels.plans import BLOCK

FEWEST_STEPS = 2 * BLOCK  # on a side, so that the table's differences can be taken
_CUTOFF_SIGMA = 0.6  # exp(-exp(u)) has the 16th derivative of a Gaussian this wide


class Lattice(NamedTuple):
    """A table's rows, which run along the axis of the selection, and its columns."""

    axis: int
    base: Floats  # a place with the table's variances
    steps: tuple[float, float]  # between rows, and between columns
    rows: range  # in steps
    columns: range
    seen: Floats  # the evidence that each further layer is given
    tapped: bool  # whether the table is edge-on, and the layers are taps over inclination
    cells: range  # the offsets, in steps, over which the galaxies' chances meet the rows
    windows: Floats  # the places of `Windows`, of which only the first four rows are filled

    @property
    def size(self) -> int:
        """The number of entries."""
        return (
            max(len(self.rows), FEWEST_STEPS)
            * len(self.columns)
            * (1 if self.tapped else 1 + len(self.seen))
        )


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
    windows = np.empty((LAYER + 1, places.shape[1]))
    for row, k, step in ((ALONG, axis, along), (ACROSS, 1 - axis, across)):
        np.divide(places[k], step, out=windows[row])
        np.divide(places[VAR_Y + k] - base[VAR_Y + k], step**2, out=windows[row + 1])
    anchor, x, reach = windows[ALONG], windows[ACROSS], window_reach(windows[VAR_ACROSS])
    left, right = x - reach, x + reach
    ends = [left.argmin(), right.argmax(), x.argmin(), x.argmax()]
    columns = range(math.floor(left[ends[0]]), math.ceil(right[ends[1]]))

    extremes = places[:, ends]
    extremes[VAR_Y + axis] = base[VAR_Y + axis]  # a galaxy's own is in its window
    bounds, spare = support(density, extremes, axis), window_reach(windows[VAR_ALONG].max()) + BLOCK
    low, high = bounds.low.min() / along, bounds.high.max() / along
    if isinstance(chance, Threshold):  # a limit beyond the support is as none
        if chance.above:
            low = max(low, np.maximum(anchor, low - spare, out=anchor).min() - spare)
        else:
            high = min(high, np.minimum(anchor, high + spare, out=anchor).max() + spare)
    rows = range(math.floor(low), math.ceil(high))
    cells = range(math.floor(low - anchor.max() - spare), math.ceil(high - anchor.min() + spare))

    layers = choose_layers(density.relation.view, places[SEEN])
    # Without dimming, inclination only moves a galaxy across the table, toward its far side.
    shifts = axis == Y and not density.relation.dimming and base[VAR_W] < FLAT
    tapped = bool(len(layers) and shifts)
    return Lattice(axis, base, (along, across), rows, columns, layers, tapped, cells, windows)


def _steps(
    density: Density, places: Floats, base: Floats, refinement: float
) -> tuple[float, float]:
    """Return the steps in mass and in width."""
    beta, (var_m, var_w) = density.relation.beta, base[[VAR_Y, VAR_W]].tolist()
    flattest, steepest = density.slopes(places[W])
    blur = var_m * var_w / (var_m / beta**2 + var_w)  # that smooths phi, in units of mass
    cutoff = math.sqrt(blur + (_CUTOFF_SIGMA / LN_10) ** 2)
    sigma_m = min(math.sqrt(var_m + flattest**2 * var_w), cutoff)
    sigma_w = min(math.sqrt(var_w + var_m / steepest**2), cutoff / beta)
    return refinement * sigma_m / STEPS_A_SIGMA, refinement * sigma_w / STEPS_A_SIGMA
