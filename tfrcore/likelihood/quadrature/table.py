"""Denominators for many galaxies, from one table of T.

The table has the variances that all its galaxies share. Each galaxy sums a window of it, which
interpolates to its place, adds its own variances and weighs by its chance of selection.
"""

import math
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.ridge import on_lattice
from tfrcore.likelihood.quadrature.shapes import NEGLIGIBLE_CHANCE, STEPS_A_SIGMA, Shapes
from tfrcore.likelihood.quadrature.support import support
from tfrcore.likelihood.reuse import round_down
from tfrcore.model.galaxies import UNSEEN
from tfrcore.model.relation import LN_10, View
from tfrcore.model.selection.chance import Chance, Threshold
from tfrkernels.optional import REACH, SEEN, VAR_W, VAR_Y, Windows, Y, difference, lagrange_basis
from tfrkernels.plans import BLOCK

_TOLERANCE = 3e-7
_CUTOFF_SIGMA = 0.6  # exp(-exp(u)) has the 16th derivative of a Gaussian this wide
_BEYOND_REACH = math.erfc(REACH / math.sqrt(2))
# Twelve layers a fifth of the blur apart interpolate a Gaussian to 2e-9, and the kernel's depth
# leaves out as much again.
_BLEND, _LAYERS_A_BLUR, _BLEND_ERROR = lagrange_basis(12), 5, 4e-9
_LEAST = 1e-250  # of an entry, below which terms may have been left out


class Lattice(NamedTuple):
    """A table's rows, which run along the axis of the selection, and its columns."""

    axis: int
    base: Floats  # a place with the table's variances
    steps: tuple[float, float]  # between rows, and between columns
    rows: range  # in steps
    columns: range
    seen: Floats  # the evidence that each further layer is given
    windows: Floats  # each galaxy's place and own variance, along and then across, in steps

    @property
    def size(self) -> int:
        """The number of entries in each layer."""
        return len(self.rows) * len(self.columns)

    @property
    def cells(self) -> range:
        """The offsets, in steps, over which the galaxies' chances meet the rows."""
        anchor, margin = self.windows[0], _margin(self.windows[1].max()) + BLOCK // 2
        low, high = self.rows.start - anchor.max(), self.rows.stop - anchor.min()
        return range(math.floor(low - margin), math.ceil(high + margin))


def _margin(variance: Floats) -> Floats:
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
    x, margin = places[1 - axis] / across, _margin(var_across)
    left, right = x - margin, x + margin
    columns = range(math.floor(left.min()), math.ceil(right.max()))

    extremes = places[:, [left.argmin(), right.argmax(), x.argmin(), x.argmax()]]
    extremes[VAR_Y + axis] = base[VAR_Y + axis]  # a galaxy's own is in its window
    bounds, anchor = support(density, extremes, axis), places[axis]
    low, high = bounds.low.min(), bounds.high.max()
    if isinstance(chance, Threshold):  # a limit beyond the support is as none
        spare = along * (_margin(var_along.max()) + BLOCK)
        if chance.above:
            anchor = np.maximum(anchor, low - spare)
            low = max(low, anchor.min() - spare)
        else:
            anchor = np.minimum(anchor, high + spare)
            high = min(high, anchor.max() + spare)
    rows = range(math.floor(low / along), math.ceil(high / along))

    layers = _layers(density.relation.view, places[SEEN])
    windows = np.array([anchor / along, var_along, x, var_across])
    return Lattice(axis, base, (along, across), rows, columns, layers, windows)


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
    step, half = view.blur / _LAYERS_A_BLUR, len(_BLEND) // 2
    return step * np.arange(int(seen.min() / step) + 1 - half, int(seen.max() / step) + 1.0 + half)


def _blends(layers: Floats, seen: Floats) -> tuple[Ints, Floats]:
    """Return each galaxy's first layer and its weights. Layer 0 is given no evidence."""
    if not len(layers):
        return np.zeros(len(seen), dtype=np.int64), np.ones((len(seen), 1))
    place, half = (seen - layers[0]) / (layers[1] - layers[0]), len(_BLEND) // 2
    cell = np.clip(place.astype(np.int64), half - 1, len(layers) - half - 1)
    blend = np.einsum("np,lp->nl", np.vander(place - cell - 0.5, len(_BLEND), True), _BLEND)
    blend[seen == UNSEEN] = np.eye(len(_BLEND))[0]
    return np.where(seen == UNSEEN, 0, cell + 2 - half), blend


def tabulated(
    density: Density, seen: Floats, lattice: Lattice, shapes: Shapes
) -> tuple[Floats, Mask]:
    """Return ln of each galaxy's denominator, and whether that is within the tolerance."""
    where = np.concatenate([lattice.windows, shapes.features])
    where[0] += shapes.first
    first = max(math.floor((where[0] - _margin(where[1])).min()), lattice.rows.start)
    lattice = lattice._replace(rows=range(first, max(lattice.rows.stop, first + 2 * BLOCK)))
    table, ln_scale = _fill(density, lattice)
    view = density.relation.view if len(lattice.seen) else None
    checks = _checks(table[0, :, :-BLOCK], shapes.error, view)
    where[0] -= lattice.rows.start
    where[2] -= lattice.columns.start
    # Neighbours in this order read the same part of the table, which then stays in the cache.
    order = np.argsort(where[2].astype(np.uint16), kind="stable")
    if len(lattice.seen):
        order = order[np.argsort((16 * seen[order]).astype(np.int16), kind="stable")]
    places, kind = where.take(order, axis=1), shapes.kind[order]
    first_layer, blend = _blends(lattice.seen, seen[order])
    batch = Windows(places, kind, first_layer, blend, shapes.orders, shapes.series, table, *checks)
    total, doubt = np.empty((2, len(order)))
    total[order], doubt[order] = density.kernels.window_sums(batch)
    trusted = (doubt < _TOLERANCE) & (total > 0)
    return np.log(np.where(trusted, total, 1.0)) + (ln_scale + math.log(lattice.steps[0])), trusted


def _fill(density: Density, lattice: Lattice) -> tuple[Floats, float]:
    """Return the layers of T over a scale, with the spare columns that windows need."""
    along = lattice.steps[0] * np.array(lattice.rows, dtype=np.float64)
    columns = np.arange(lattice.columns.start, lattice.columns.stop + BLOCK, dtype=np.float64)
    across = lattice.steps[1] * columns
    if lattice.axis == Y:
        return on_lattice(density, lattice.base, along, across, lattice.seen)
    table, ln_scale = on_lattice(density, lattice.base, across, along, lattice.seen)
    return np.ascontiguousarray(table.swapaxes(1, 2)), ln_scale


def _checks(table: Floats, shape_error: float, view: View | None) -> Floats:
    """Return the roughness and the floor of `Windows`."""
    rows, half = len(table), BLOCK // 2
    size = np.abs(table)
    roughness = size * (2 * _BLEND_ERROR * view.height if view else 0.0) + _LEAST
    roughness[[0, -1]] += size[[0, -1]]  # for what lies beyond the rows
    differences = np.abs(np.diff(table, BLOCK, axis=0)) * abs(difference(BLOCK)[0])
    roughness[half:-half] += differences
    roughness[:half] += differences[0]
    roughness[-half:] += differences[-1]
    checks = np.zeros((2, table.shape[1], rows + BLOCK))
    checks[0, :, :rows] = roughness.T
    above = np.cumsum(size.T[:, ::-1], axis=1)[:, ::-1]
    checks[1, :, :rows] = (shape_error + _BEYOND_REACH) * above + NEGLIGIBLE_CHANCE * above[:, :1]
    return checks
