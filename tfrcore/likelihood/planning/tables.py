"""Laying out the grid method's tables, and summing the galaxies' weights onto them."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.planning.gas import GasNodes, GasRule
from tfrcore.likelihood.planning.interpolation import summed_weights
from tfrcore.likelihood.planning.points import Extent, Places
from tfrkernels.plans import BLOCK, TILE_ROWS, Grid, aligned_empty

MASS_STEPS = 3.3  # the step in mass, in steps of width
# The error in ln L that noise may cause, for each galaxy. Only the fringe of entries that lie just
# above the threshold of trust can use their share, so it is divided among that fraction of them.
_NOISE_ALLOWANCE, _FRINGE = 3e-7, 1 / 16
_LEAST_DEMAND = 10.0


class Layout(NamedTuple):
    """The numerators' table and, below it, that of any limits. They share their columns."""

    step: float  # between columns
    first_column: int  # in steps
    w: Floats
    rows: Places  # what each row holds, but for its width
    first_limit: int  # the row at which the second table starts
    extent: Extent  # of the entries that galaxies need
    limit_extent: Extent  # of those in the last table
    weights: Floats
    demand: Floats
    tile_spans: Ints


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
    in_last = np.flatnonzero(row >= len(all_rows.w) - len(rows[-1].w))

    allowance = _NOISE_ALLOWANCE * len(tables[0].w) / (_FRINGE * len(row))
    demand[:] = needed * np.maximum(np.abs(weights[0]) / allowance, _LEAST_DEMAND)
    used = needed.reshape(-1, TILE_ROWS, len(w)).any(axis=1)
    spans = np.stack([used.argmax(axis=1), len(w) - used[:, ::-1].argmax(axis=1)], axis=1)
    spans[~used.any(axis=1)] = 0
    extents = Extent.of(entries), Extent.of(entries.take(in_last))
    return Layout(
        step, int(columns[0]), w, all_rows, len(rows[0].w), *extents, weights, demand, spans
    )


def make_grid(layout: Layout, gas_rule: GasRule | None) -> tuple[Grid, GasNodes | None]:
    """Give each row its sources: its own mass, or for a limit in gas the nodes of a rule."""
    mass, split, nodes = layout.rows.mass, layout.first_limit, None
    first_source = np.arange(len(mass) + 1)
    if gas_rule:
        nodes = gas_rule.nodes(mass[split:])
        first_source[split:] = split + nodes.starts
        mass = np.concatenate([mass[:split], nodes.mass])
    tables = layout.weights, layout.demand, layout.tile_spans
    return Grid(layout.rows.cumulative, first_source, mass, *tables), nodes
