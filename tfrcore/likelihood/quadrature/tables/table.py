"""Denominators for many galaxies, from one table of T.

The table has the variances that all its galaxies share. Each galaxy sums a window of it, which
interpolates to its place, adds its own variances and weighs by its chance of selection.
"""

import math

import numpy as np

from tfrcore.arrays import Floats, Ints, clipped
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.layers import among, unfloored_error
from tfrcore.likelihood.quadrature.support import edge_on_widths
from tfrcore.likelihood.quadrature.tables.lattice import FEWEST_STEPS, Lattice, window_reach
from tfrcore.likelihood.quadrature.tables.ridge import inclination_taps, on_lattice
from tfrcore.likelihood.quadrature.tables.shapes import Shapes, whole_tiles
from tfrcore.likelihood.quadrature.tables.tiles import LEAST, band_and_errors
from tfrkernels.optional import (
    ACROSS,
    ALONG,
    FIRST_SHAPE,
    KIND,
    LAYER,
    TILE,
    VAR_ACROSS,
    VAR_ALONG,
    Windows,
    Y,
)
from tfrkernels.plans import BLOCK

_KEYS = 2**16  # more than a table has rows or columns


def tabulated(
    density: Density, seen: Floats, lattice: Lattice, shapes: Shapes
) -> tuple[Ints, Floats, Floats]:
    """Return the galaxies in some order, ln of their denominators, and the errors of those.

    Where an error is near one, the value is about the most that the denominator can be, or else
    it is negligible beside the rest of its column.
    """
    places = lattice.windows
    places[KIND], places[FIRST_SHAPE:LAYER] = shapes.kind, shapes.features
    places[ALONG] += shapes.first[shapes.kind]
    reach = float(window_reach(places[VAR_ALONG].max())) + TILE
    first = max(math.floor(places[ALONG].min() - reach), lattice.rows.start)
    lattice = lattice._replace(rows=_tiled(first, lattice.rows.stop))
    taps, first_tap = np.zeros((0, 0)), 0
    if lattice.tapped:
        lattice, taps, first_tap = _with_taps(density, lattice)
    lattice = lattice._replace(columns=_tiled(lattice.columns.start, lattice.columns.stop))
    # A window that misses the table sums to nothing, and further off would only cost memory.
    places[ALONG] = clipped(
        places[ALONG] - lattice.rows.start,
        -shapes.series.shape[2] - reach,
        len(lattice.rows) + reach,
    )
    places[ACROSS] += first_tap - lattice.columns.start
    places[LAYER] = among(lattice.seen, seen)

    table, ln_scale = _fill(density, lattice)
    order = _order(places, shapes, layered=bool(len(lattice.seen)))
    checks = band_and_errors(table[0], lattice, shapes)
    batch = Windows(places, order, shapes.orders, shapes.series, taps, table, *checks)
    total, error = density.kernels.window_sums(batch)
    if share := unfloored_error(density.relation.view):
        places[LAYER] = 0.0
        error += share * density.kernels.window_sums(batch)[0]
    total = np.fmax(np.fmax(total, error), LEAST)
    return order, np.log(total) + (ln_scale + math.log(lattice.steps[0])), (error + LEAST) / total


def _tiled(start: int, stop: int) -> range:
    return range(start, start + whole_tiles(max(stop - start, FEWEST_STEPS)))


def _order(places: Floats, shapes: Shapes, layered: bool) -> Ints:
    """Return an order in which neighbours have nearly the same windows, as the kernels ask."""
    octave = np.log2(2 * places[VAR_ACROSS] + 1).astype(np.int32) // 2  # of the breadth
    group = (2 * octave + (places[VAR_ALONG] > 2)).astype(np.int64)
    if len(shapes.orders) > 1:
        group = group * len(shapes.series) + shapes.kind
    # To and fro across the table, so that each row or layer begins where the last one ended.
    row = (places[LAYER if layered else ALONG] / (2 * TILE)).astype(np.int32)
    column = places[ACROSS].astype(np.int32) * (1 - 2 * (row & 1))
    return np.argsort((group * _KEYS + row) * _KEYS + column)


def _with_taps(density: Density, lattice: Lattice) -> tuple[Lattice, Floats, int]:
    """Return the columns that an edge-on table needs, its taps, and the first one's offset."""
    (along, across), windows = lattice.steps, lattice.columns
    mass = along * np.array([lattice.rows.start, lattice.rows.stop])
    low, high = edge_on_widths(density, lattice.base, mass[0]) / across
    w = across * np.array([windows.start, max(high, windows.stop) + 3 * BLOCK])
    taps, first = inclination_taps(density, lattice.base, mass, w, across, lattice.seen)
    stop = max(math.ceil(high), windows.stop + first + BLOCK)
    columns = _tiled(min(math.floor(low) - BLOCK, stop - 2 * BLOCK), stop)
    length = whole_tiles(columns.stop - windows.start - first + TILE)
    taps = np.pad(taps[:, :length], [(0, 0), (0, max(length - taps.shape[1], 0))])
    return lattice._replace(columns=columns), taps, first


def _fill(density: Density, lattice: Lattice) -> tuple[Floats, float]:
    """Return the layers of T over a scale, and ln of that."""
    along, across = (
        step * np.arange(nodes.start, nodes.stop, dtype=np.float64)
        for step, nodes in zip(lattice.steps, (lattice.rows, lattice.columns), strict=True)
    )
    base, seen = lattice.base, lattice.seen
    if lattice.tapped:
        return on_lattice(density.edge_on().unmixed(), base, along, across, seen[:0])
    if lattice.axis == Y:
        return on_lattice(density, base, along, across, seen)
    table, ln_scale = on_lattice(density, base, across, along, seen)
    return np.ascontiguousarray(table.swapaxes(1, 2)), ln_scale
