"""Laying out the grid method's tables, and summing the galaxies' weights onto them."""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.plain.points import Extent, Places, Span, span
from tfrcore.likelihood.reuse import Plans
from tfrkernels.plans import BLOCK, TILE_ROWS, Grid, aligned_empty
from tfrkernels.stencils import BEFORE, STENCIL, Axis

MASS_STEPS = 3.3  # a table's step in mass, in steps of width: a typical slope

_ENTRIES_A_GALAXY = 20  # beyond this, the direct method is quicker
_FEWEST_ENTRIES, _MOST_ENTRIES = 50_000, 2_000_000  # are always affordable, and fit in memory
# The error in ln L that noise may cause, for each galaxy. Only the fringe of entries that lie just
# above the threshold of trust can use their share, so it is divided among that fraction of them.
_NOISE_ALLOWANCE, _FRINGE = 3e-7, 1 / 16
_HAIR = 1e-3  # of a step: far more than round-off can move a place by
_LEAST_DEMAND = 10.0  # so that noise moves a logarithm only to first order


class Tables:
    """The galaxies' places, and any of their limits', laid out at any step.

    The places of one table differ only in mass and width, and both tables have the same widths.
    `w` is their span, and `add_stencils` is a backend's.
    """

    def __init__(self, places: list[Places], w: Span, add_stencils: Callable[..., None]) -> None:
        self.size, self.w = len(places[0].w), w
        self._masses = [span(table.mass) for table in places]
        self.mass = min(low for low, _ in self._masses), max(high for _, high in self._masses)
        self.var_m = places[0].var_m.item(0), places[-1].var_m.item(0)
        lay_out = partial(Layout, places, self._masses, w, add_stencils)
        self.layouts: Plans[float, Layout] = Plans(
            lay_out, lambda it: it.grid.demand.size, 2 * _MOST_ENTRIES
        )

    def affordable(self, step: float) -> bool:
        """Return whether tables of a step are quicker than the direct method, and fit in memory."""
        rows = sum((high - low) / (MASS_STEPS * step) + STENCIL for low, high in self._masses)
        most = min(max(self.size * _ENTRIES_A_GALAXY, _FEWEST_ENTRIES), _MOST_ENTRIES)
        return rows * ((self.w[1] - self.w[0]) / step + STENCIL) <= most


class Layout:
    """The numerators' table and, below it, that of any limits, with `step` between columns."""

    def __init__(
        self,
        tables: list[Places],
        mass_spans: list[Span],
        w_span: Span,
        add_stencils: Callable[..., None],
        step: float,
    ) -> None:
        self._tables, self._step, w, mass_step = tables, step, tables[0].w, MASS_STEPS * step
        columns = _nodes(*w_span, step, BLOCK)
        rows = [_nodes(*ends, mass_step, TILE_ROWS) for ends in mass_spans]
        self.first_column, lengths = columns.start, list(map(len, rows))
        weights = aligned_empty((3, sum(lengths), len(columns)))
        weights.fill(0.0)
        for places, own, above in zip(tables, rows, (0, *lengths), strict=False):
            x = Axis(places.mass, 1 / mass_step, own.start - above)
            add_stencils(x, Axis(w, 1 / step, columns.start), places.weight[0], weights)
        masses = np.concatenate([np.arange(own.start, own.stop) for own in rows]) * mass_step
        cumulative = np.repeat([places.cumulative[0] for places in tables], lengths)
        self.grid = _grid(weights, masses, cumulative, len(w))

    def entries(self, row: Ints, column: Ints) -> Places:
        """Return the places of some entries."""
        firsts = reduce(Places.followed_by, (it.take(np.array([0])) for it in self._tables))
        places = firsts.take(self.grid.cumulative[row].astype(np.int64))
        w = np.multiply(self.first_column + column, self._step, dtype=np.float64)
        return places._replace(mass=self.grid.source_mass[row], w=w)

    @cached_property
    def extent(self) -> Extent:
        """That of the entries which galaxies need."""
        return Extent.of(self.entries(*self.grid.demand.nonzero()))


def _nodes(low: float, high: float, step: float, block: int) -> range:
    """Return whole blocks of nodes that hold the stencils of a range."""
    first = math.floor(low / step - _HAIR) - BEFORE
    length = math.floor(high / step + _HAIR) - BEFORE + STENCIL - first
    return range(first, first + length + -length % block)


def _grid(weights: Floats, masses: Floats, cumulative: Mask, size: int) -> Grid:
    """Return the grid that has the weights of so many galaxies."""
    needed = weights[0] != 0
    allowance = _NOISE_ALLOWANCE * size / (_FRINGE * np.count_nonzero(needed))
    demand = np.abs(weights[0], out=aligned_empty(needed.shape))
    demand *= 1 / allowance
    np.maximum(demand, _LEAST_DEMAND * needed, out=demand)

    used = np.asarray(needed.reshape(-1, TILE_ROWS, needed.shape[1]).any(axis=1))
    spans = np.empty((len(used), 2), dtype=np.int64)
    spans[:, 0] = used.argmax(axis=1)
    spans[:, 1] = (used.shape[1] - used[:, ::-1].argmax(axis=1)) * used.any(axis=1)
    own_sources = np.arange(len(masses) + 1)
    return Grid(cumulative, own_sources, masses, weights, demand, spans)
