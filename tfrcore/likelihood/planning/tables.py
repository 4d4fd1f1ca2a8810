"""Laying out the grid method's tables, and summing the galaxies' weights onto them."""

from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.planning.gas import GasNodes, GasRule
from tfrcore.likelihood.planning.interpolation import summed_weights
from tfrcore.likelihood.planning.points import Extent, Places
from tfrkernels.plans import BLOCK, TILE_ROWS, Grid

MASS_STEPS = 2.8  # the step in mass, in steps of width
_NOISE_ALLOWANCE = 3e-7  # in ln L for each galaxy, shared among the entries
_LEAST_DEMAND = 30.0


class Table(NamedTuple):
    """One integral's rows, which start at `first_row` of the stack of tables."""

    first_row: int
    mass: Floats
    extent: Extent  # of the entries that galaxies need


class Layout(NamedTuple):
    """The numerators' table and the denominators' below it, on shared columns."""

    first_column: int  # in steps of width
    w: Floats
    tables: list[Table]
    weights: Floats
    demand: Floats
    tile_spans: Ints


def lay_out(w: Floats, masses: list[Floats], step: float, cumulative: bool) -> Layout:
    """Sum onto a grid the weights of +ln I at the first masses, and of -ln I at any second ones."""
    tables, stack, first_row = [], [], 0
    for sign, mass in zip((1, -1), masses, strict=False):
        rows, columns, sums = summed_weights(mass / (MASS_STEPS * step), w / step)
        sums[:3] *= sign
        sums = np.pad(sums, [(0, 0), (0, -len(rows) % TILE_ROWS), (0, -len(columns) % BLOCK)])
        row_mass = (rows[0] + np.arange(sums.shape[1])) * MASS_STEPS * step
        column_w = (columns[0] + np.arange(sums.shape[2])) * step
        a, b = np.nonzero(sums[3])
        extent = Extent.of(Places.exact(row_mass[a], column_w[b], cumulative and sign < 0))
        tables.append(Table(first_row, row_mass, extent))
        stack.append(sums)
        first_row += len(row_mass)

    sums = np.concatenate(stack, axis=1)
    weights, needed = sums[:3], sums[3] > 0
    allowance = _NOISE_ALLOWANCE * len(w) / np.count_nonzero(needed)
    demand = needed * np.maximum(np.abs(weights[0]) / allowance, _LEAST_DEMAND)
    used = needed.reshape(-1, TILE_ROWS, needed.shape[1]).any(axis=1)
    spans = np.stack([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)], axis=1)
    spans[~used.any(axis=1)] = 0
    return Layout(int(columns[0]), column_w, tables, weights.copy(), demand, spans)


def make_grid(layout: Layout, gas_rule: GasRule | None) -> tuple[Grid, GasNodes | None]:
    """Give each row its sources: its own mass, or for a limit in gas the nodes of a rule."""
    mass = np.concatenate([table.mass for table in layout.tables])
    first_source = np.arange(len(mass) + 1)
    cumulative = first_source[:-1] >= len(layout.tables[0].mass)
    nodes = None
    if gas_rule:
        limits = layout.tables[1]
        nodes = gas_rule.nodes(limits.mass)
        first_source[limits.first_row :] = limits.first_row + nodes.starts
        mass = np.concatenate([layout.tables[0].mass, nodes.mass])
        cumulative[:] = False
    grid = Grid(cumulative, first_source, mass, layout.weights, layout.demand, layout.tile_spans)
    return grid, nodes
