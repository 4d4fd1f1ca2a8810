"""Denominators for many galaxies, from one table of T.

The table has the variances that all its galaxies share. Each galaxy sums a window of it, which
interpolates to its place, adds its own variances and weighs by its chance of selection.
"""

import math

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.lattice import LAYER_ERROR, Lattice, window_reach
from tfrcore.likelihood.quadrature.ridge import inclination_taps, on_lattice
from tfrcore.likelihood.quadrature.shapes import NEGLIGIBLE_CHANCE, Shapes
from tfrcore.likelihood.quadrature.support import edge_on_widths
from tfrcore.model.galaxies import UNSEEN
from tfrkernels.optional import (
    ACROSS,
    ALONG,
    LAYER,
    REACH,
    VAR_ALONG,
    Windows,
    Y,
    difference,
)
from tfrkernels.plans import BLOCK

_TOLERANCE = 3e-7
_BEYOND_REACH = math.erfc(REACH / math.sqrt(2))
_DIFFERENCE = difference(BLOCK)
_LEAST = 1e-250  # of an entry, below which terms may have been left out


def tabulated(
    density: Density, seen: Floats, lattice: Lattice, shapes: Shapes
) -> tuple[Floats, Mask]:
    """Return ln of each galaxy's denominator, and whether that is within the tolerance.

    Where it is not, it is about the most that the denominator can be.
    """
    places = np.concatenate([lattice.windows, shapes.features, [seen]])
    places[ALONG] += shapes.first
    first = max(
        math.floor(places[ALONG].min() - window_reach(places[VAR_ALONG].max())), lattice.rows.start
    )
    lattice = lattice._replace(rows=range(first, max(lattice.rows.stop, first + 2 * BLOCK)))
    taps = np.zeros((0, 0))
    if lattice.tapped:
        lattice, taps, first_tap = _with_taps(density, lattice)
        places[ACROSS] += first_tap
    places[ALONG] -= lattice.rows.start
    places[ACROSS] -= lattice.columns.start
    if len(lattice.seen):  # layer 0 is given no evidence
        layer = 1 + (seen - lattice.seen[0]) / (lattice.seen[1] - lattice.seen[0])
        places[LAYER] = np.where(seen == UNSEEN, UNSEEN, layer)
    # Neighbours in this order read the same part of the table, which then stays in the cache.
    order = np.argsort(places[ACROSS].astype(np.int16), kind="stable")
    if len(lattice.seen) and not lattice.tapped:
        order = order[np.argsort(places[LAYER, order].astype(np.int16), kind="stable")]
    elif len(shapes.orders) > BLOCK:  # a series is then the larger part
        order = order[np.argsort(shapes.kind[order].astype(np.int16), kind="stable")]

    table, ln_scale = _fill(density, lattice)
    band, checks = _band(table[0]), _checks(table[0], lattice.steps[0], shapes.error)
    places, kind = places.take(order, axis=1), shapes.kind[order]
    batch = Windows(places, kind, shapes.orders, shapes.series, taps, band, table, *checks)
    total, doubt = density.kernels.window_sums(batch)
    trusted = (doubt < _TOLERANCE) & (total > 0)
    # The layers' error is a share of the sum without evidence, which the floor usually bounds.
    view = density.relation.view
    if view and (error := 2 * view.height * LAYER_ERROR) > view.floor * _TOLERANCE / 3:
        batch.places[LAYER] = UNSEEN
        trusted &= error * density.kernels.window_sums(batch)[0] < total * _TOLERANCE / 3
    ln_d, known = np.empty(len(order)), np.empty(len(order), dtype=bool)
    with np.errstate(all="ignore"):
        bound = np.fmax(np.abs(total) * (1 + np.fmin(doubt, 1 / _TOLERANCE)), _LEAST)
    ln_d[order], known[order] = np.log(np.where(trusted, total, bound)), trusted
    return ln_d + (ln_scale + math.log(lattice.steps[0])), known


def _with_taps(density: Density, lattice: Lattice) -> tuple[Lattice, Floats, int]:
    """Return the columns that an edge-on table needs, its taps, and the first one's offset."""
    (along, across), windows = lattice.steps, lattice.columns
    mass = along * np.array([lattice.rows.start, lattice.rows.stop])
    low, high = edge_on_widths(density, lattice.base, mass[0]) / across
    w = across * np.array([windows.start, max(high, windows.stop) + 3 * BLOCK])
    taps, first = inclination_taps(density, lattice.base, mass, w, across, lattice.seen)
    stop = max(math.ceil(high), windows.stop + first + BLOCK)
    columns = range(min(math.floor(low) - BLOCK, stop - 2 * BLOCK), stop)
    return lattice._replace(columns=columns), taps, first


def _fill(density: Density, lattice: Lattice) -> tuple[Floats, float]:
    """Return the layers of T over a scale, and ln of that."""
    along = lattice.steps[0] * np.array(lattice.rows, dtype=np.float64)
    columns = np.arange(lattice.columns.start, lattice.columns.stop + BLOCK, dtype=np.float64)
    base, across, seen = lattice.base, lattice.steps[1] * columns, lattice.seen
    if lattice.tapped:
        return on_lattice(density.edge_on().unmixed(), base, along, across, seen[:0])
    if lattice.axis == Y:
        return on_lattice(density, base, along, across, seen)
    table, ln_scale = on_lattice(density, base, across, along, seen)
    return np.ascontiguousarray(table.swapaxes(1, 2)), ln_scale


def _band(table: Floats) -> Ints:
    """Return each column's first row that the floor does not allow for, and one past its last."""
    size = np.abs(table)
    matter = size > NEGLIGIBLE_CHANCE * size.max(axis=0)
    first, stop = matter.argmax(axis=0), len(table) - matter[::-1].argmax(axis=0)
    empty = ~matter.any(axis=0)
    first[empty], stop[empty] = len(table) - 1, 0
    return np.column_stack([np.minimum.accumulate(first[::-1])[::-1], np.maximum.accumulate(stop)])


def _differences(table: Floats, lean: int) -> Floats:
    """Return a stencil's error along the lines that move `lean` columns with each row."""
    rows, columns = table.shape
    stencils = np.lib.stride_tricks.as_strided(
        table,
        (rows - BLOCK, BLOCK + 1, columns - BLOCK),
        8 * np.array([columns, columns + lean, 1]),
    )
    return np.asarray(np.abs(_DIFFERENCE @ stencils))


def _checks(table: Floats, step: float, shape_error: float) -> Floats:
    """Return the roughness and the floor of `Windows`."""
    (rows, columns), half = np.subtract(table.shape, [0, BLOCK]), BLOCK // 2
    checks = np.zeros((2, columns, rows + BLOCK))
    roughness, floor = checks[:, :, :rows]
    # Windows interpolate down the rows, and the table was made by interpolating along diagonals.
    differences = _differences(table, 0) + _LEAST
    differences[:, half:] += _differences(table, 1)[:, : columns - half]
    roughness[:, half:-half] = differences.T
    roughness[:, :half], roughness[:, -half:] = roughness[:, [half]], roughness[:, [-half - 1]]
    size = np.abs(table[:, :columns].T)
    roughness[:, [0, -1]] += size[:, [0, -1]] / step  # a tail beyond falls by e within a dex
    np.cumsum(size[:, ::-1], axis=1, out=floor[:, ::-1])
    floor[:] = (shape_error + _BEYOND_REACH) * floor + NEGLIGIBLE_CHANCE * floor[:, :1]
    return checks
