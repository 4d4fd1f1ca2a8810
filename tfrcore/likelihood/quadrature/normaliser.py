"""Denominators: the integral of T times a chance of selection, along the mass or the width."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.panels import by_panels
from tfrcore.likelihood.quadrature.tables.contours import contour_shapes
from tfrcore.likelihood.quadrature.tables.lattice import choose_lattice
from tfrcore.likelihood.quadrature.tables.sampling import sampled_shapes
from tfrcore.likelihood.quadrature.tables.shapes import Shapes, threshold_shapes
from tfrcore.likelihood.quadrature.tables.table import tabulated
from tfrcore.likelihood.reuse import NoScatterError
from tfrcore.model.selection.chance import Chance, Contour, Sampled, Threshold, breadth_of, of_rows
from tfrkernels.optional import SEEN, VAR_W, VAR_Y, OptionalKernels

# The largest scatter in one table, in width and in mass, over the least whole one. Errors in width
# have a long tail, and a window's cost grows with them. Those in mass only lengthen the table.
_ALIKE = 8.0, 2.0
TOLERANCE = 7e-7  # what the numerator leaves of the contract
_REFINEMENTS = 1.0, 0.5
_ENTRIES_A_GALAXY = 2000  # which cost about as much as its adaptive panels
FEWEST_GALAXIES, _MOST_ENTRIES = 20, 16_000_000
_SAMPLED_ROUNDING = 4.0, 0.5  # dex, of the lowest and the highest offset that are sampled
_SHAPES_KEPT = 6


def alike(var_m: Floats, var_w: Floats) -> Iterator[Ints]:
    """Yield groups of similar variances, both in units of mass.

    So a few absurd errors set the cost of no other galaxy.
    """
    rows = np.arange(len(var_m))
    while len(rows):
        least_m, least_w = var_m.min(), var_w.min()
        if not (least_m + least_w > 0 or (var_m + var_w).min() > 0):
            raise NoScatterError
        near = var_w <= _ALIKE[0] ** 2 * (least_w + least_m) - least_m
        least_m = np.where(near, var_m, np.inf).min()
        near &= var_m <= _ALIKE[1] ** 2 * (least_m + least_w) - least_w
        yield rows[near]
        rest = np.flatnonzero(~near)
        rows, var_m, var_w = rows[rest], var_m[rest], var_w[rest]


class Normaliser:
    """Tries a table, then a finer one for the galaxies that it fails, then adaptive panels."""

    def __init__(self) -> None:
        self._sampled: dict[tuple[float, range, bytes], Shapes] = {}

    def __call__(
        self,
        density: Density,
        places: Floats,
        chance: Chance,
        axis: int,
        matters: Callable[[Ints, Floats, Mask], Mask] | None = None,
    ) -> Floats:
        """Return ln of the denominators of places, which stand at their anchors on the axis.

        `matters` takes some rows, a table's values for them and which of those it trusts. It may
        say that only some of the others are worth a better value.
        """
        var_m = places[VAR_Y] + breadth_of(chance)
        ln_d, left = np.empty(len(var_m)), np.ones(len(var_m), dtype=bool)
        untried = len(var_m)
        for rows in alike(var_m, density.relation.beta**2 * places[VAR_W]):
            untried -= len(rows)
            for refinement in _REFINEMENTS:
                if not (found := self._table(density, places, chance, axis, rows, refinement)):
                    break
                order, values, error = found
                rows = rows[order]
                trusted = error < TOLERANCE
                doubted = ~trusted & matters(rows, values, trusted) if matters else ~trusted
                ln_d[rows], left[rows], rows = values, doubted, rows[doubted]
            if untried < FEWEST_GALAXIES:
                break
        if len(rows := np.flatnonzero(left)):
            ln_d[rows] = by_panels(density, places[:, rows], of_rows(chance, rows), axis)
        return ln_d

    def _table(
        self,
        density: Density,
        places: Floats,
        chance: Chance,
        axis: int,
        rows: Ints,
        refinement: float,
    ) -> tuple[Ints, Floats, Floats] | None:
        """Return what a table gives for some rows, unless it would be too large to be worth it."""
        if len(rows) < FEWEST_GALAXIES:
            return None
        own, places = of_rows(chance, rows), places.take(rows, axis=1)
        lattice = choose_lattice(density, places, own, axis, refinement)
        if lattice.size > min(_ENTRIES_A_GALAXY * len(rows), _MOST_ENTRIES):
            return None
        step, cells = lattice.steps[0], lattice.cells
        shapes: Shapes | None
        if isinstance(own, Threshold):
            shapes = threshold_shapes(own, cells)
        elif isinstance(own, Contour):
            shapes = contour_shapes(density.kernels, own, step, cells)
        elif isinstance(chance, Sampled) and 2 * len(rows) > len(chance.keys):
            shapes = self._kept_shapes(density.kernels, chance, step, cells)
            shapes = shapes._replace(kind=np.take(shapes.kind, rows))
        else:
            shapes = sampled_shapes(density.kernels, own, step, cells)
        return tabulated(density, places[SEEN], lattice, shapes) if shapes else None

    def _kept_shapes(
        self, kernels: OptionalKernels, chance: Sampled, step: float, cells: range
    ) -> Shapes:
        """Return weights that cover the cells. Sampling costs hundreds of evaluations."""
        below, above = (math.ceil(dex / step) for dex in _SAMPLED_ROUNDING)
        cells = range(cells.start - cells.start % below, cells.stop + -cells.stop % above)
        key = step, cells, chance.keys.tobytes()
        shapes = self._sampled.get(key) or sampled_shapes(kernels, chance, step, cells)
        others = [item for item in self._sampled.items() if item[0] != key]
        self._sampled = dict([*others[1 - _SHAPES_KEPT :], (key, shapes)])
        return shapes
