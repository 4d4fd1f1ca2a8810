"""Laying out the grid method's tables, and summing the galaxies' weights onto them."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.interpolation import MASS_STEPS, summed_weights
from tfrcore.likelihood.plain.points import Extent, Places
from tfrkernels.plans import BLOCK, TILE_ROWS, Grid, aligned_empty

# The error in ln L that noise may cause, for each galaxy. Only the fringe of entries that lie just
# above the threshold of trust can use their share, so it is divided among that fraction of them.
_NOISE_ALLOWANCE, _FRINGE = 3e-7, 1 / 16
_LEAST_DEMAND = 10.0  # so that noise moves a logarithm only to first order


class Layout(NamedTuple):
    """The numerators' table and, below it, that of any limits. They share their columns."""

    step: float  # between columns
    first_column: int  # in steps
    w: Floats
    rows: Places  # what each row holds, but for its width
    extent: Extent  # of the entries that galaxies need
    grid: Grid


def lay_out(tables: list[Places], step: float) -> Layout:
    """Sum onto a grid the weights of places. Those of one table differ only in mass and width."""
    rows, stack = [], []
    for places in tables:
        masses, columns, sums = summed_weights(places.mass / (MASS_STEPS * step), places.w / step)
        sums[:3] *= places.weight[0]
        stack.append(
            np.pad(sums, [(0, 0), (0, -len(masses) % TILE_ROWS), (0, -len(columns) % BLOCK)])
        )
        index = np.arange(stack[-1].shape[1])
        rows.append(places.take(0 * index)._replace(mass=(masses[0] + index) * MASS_STEPS * step))

    sums, all_rows = np.concatenate(stack, axis=1), reduce(Places.followed_by, rows)
    weights, demand, needed = (
        aligned_empty(sums[:3].shape),
        aligned_empty(sums[3].shape),
        sums[3] > 0,
    )
    weights[:] = sums[:3]
    w = (columns[0] + np.arange(needed.shape[1])) * step
    row, column = np.nonzero(needed)
    entries = all_rows.take(row)._replace(w=w[column])

    allowance = _NOISE_ALLOWANCE * len(tables[0].w) / (_FRINGE * len(row))
    demand[:] = needed * np.maximum(np.abs(weights[0]) / allowance, _LEAST_DEMAND)
    used = needed.reshape(-1, TILE_ROWS, len(w)).any(axis=1)
    spans = np.stack([used.argmax(axis=1), len(w) - used[:, ::-1].argmax(axis=1)], axis=1)
    spans[~used.any(axis=1)] = 0
    sources = np.arange(len(all_rows.w) + 1), all_rows.mass  # each row is its own only source
    grid = Grid(all_rows.cumulative, *sources, weights, demand, spans)
    return Layout(step, int(columns[0]), w, all_rows, Extent.of(entries), grid)
