"""The grid method: ln L from tables, at a cost that does not depend on the number of galaxies."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.likelihood.plain.convolutions import Lattice, choose_lattice, make_convolutions
from tfrcore.likelihood.plain.direct import Direct, with_mass_scatter
from tfrcore.likelihood.plain.points import Extent, Places, arrange_within
from tfrcore.likelihood.plain.relation import rounded, scattered_in_mass
from tfrcore.likelihood.plain.steps import REFINEMENTS, choose_step, entries, too_coarse
from tfrcore.likelihood.plain.tables import Layout, lay_out
from tfrcore.likelihood.reuse import Plans, round_down
from tfrcore.likelihood.terms import Summand, Vectors
from tfrcore.model.relation import Relation

_ENTRIES_A_GALAXY = 20  # beyond this, the direct method is quicker
_LONGEST_PERIOD, _MOST_FREQUENCIES = 2**21, 5000
_VALUES_A_CALL = 2**23


class _Batch(NamedTuple):
    """What relations must share to be evaluated together, and how many may be."""

    step: float
    lattice: Lattice
    at_once: int


class GridTotal(Summand):
    """The sum of ``ln T - ln D``, interpolated in tables of both.

    Three safeguards keep it exact. Entries that the convolution's noise could spoil are summed
    directly. A grid whose estimated interpolation error is too large is refined. And parameters
    too sharp for any affordable grid go to `exact`, the same sum by the direct method.
    """

    def __init__(self, direct: Direct, tables: list[Places], exact: Summand) -> None:
        """Prepare the galaxies' table, and any of their limits."""
        self._direct, self._exact, self._size = direct, exact, len(tables[0].w)
        self._extents = [Extent.of(places) for places in tables]
        self._extent = Extent.of(reduce(Places.followed_by, tables))
        self._layouts = Plans(partial(lay_out, tables), lambda it: it.grid.demand.size, 4_000_000)
        self._choices = Plans(self._choose, lambda _: 1, 20_000)

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        relations = [scattered_in_mass(vector.relation) for vector in vectors]
        relations = [r if r.sigma_m > 1e-3 else with_mass_scatter(r, r.sigma_w) for r in relations]
        totals: dict[int, float] = {}
        pending = list(range(len(relations)))
        for refinement in REFINEMENTS:
            batches: dict[_Batch, list[tuple[int, int]]] = defaultdict(list)
            for row in pending:
                batch, first = self._choices[rounded(relations[row]), refinement]
                if batch:
                    batches[batch].append((row, first))
            pending = []
            for batch, members in batches.items():
                for start in range(0, len(members), batch.at_once):
                    rows, firsts = zip(*members[start : start + batch.at_once], strict=True)
                    sums = self._sums([relations[row] for row in rows], firsts, batch)
                    for row, (total, error_m, error_w) in zip(rows, sums.tolist(), strict=True):
                        if too_coarse(total, error_m, error_w, self._size):
                            pending.append(row)
                        elif not math.isnan(total):
                            totals[row] = total
        if rest := [row for row in range(len(relations)) if row not in totals]:
            exact = self._exact.total([vectors[row] for row in rest])
            totals.update(zip(rest, exact.tolist(), strict=True))
        return np.array([totals[row] for row in range(len(relations))])

    def _choose(self, key: tuple[Relation, float]) -> tuple[_Batch | None, int]:
        """Return a relation's batch and first lattice node, or no batch if it is too sharp."""
        relation, refinement = key
        if not (step := refinement * choose_step(relation, self._size, self._extent)):
            return None, 0
        step = round_down(step, 4)
        size = entries(step, self._extents)
        if size > min(max(self._size * _ENTRIES_A_GALAXY, 50_000), 2_000_000):
            return None, 0

        layout = self._layouts[step]
        lattice, first = choose_lattice(
            relation, self._direct.scales(relation, layout.extent), layout
        )
        if lattice.period > _LONGEST_PERIOD or lattice.frequencies > _MOST_FREQUENCIES:
            return None, 0
        at_once = math.ceil(_VALUES_A_CALL / (4 * lattice.period + size))
        return _Batch(step, lattice, at_once), first

    def _sums(self, relations: list[Relation], firsts: Sequence[int], batch: _Batch) -> Floats:
        """Return each relation's total and two estimates of its error, or NaN to give it up."""
        layout, prior = self._layouts[batch.step], self._direct.prior
        convolutions = make_convolutions(relations, batch.lattice, firsts, layout, prior)
        sums, untrusted = self._direct.backend.grid_totals(layout.grid, convolutions)
        if untrusted.any():
            untrusted = untrusted.reshape(len(relations), -1)
            counts = np.count_nonzero(untrusted, axis=1)
            hopeless = counts > 2 * self._size + 200
            sums[hopeless] = np.nan
            if rows := np.flatnonzero(~hopeless & (counts > 0)).tolist():
                sums[rows] += self._mend([relations[row] for row in rows], untrusted[rows], layout)
        return sums

    def _mend(self, relations: list[Relation], untrusted: Mask, layout: Layout) -> Floats:
        """Return what the untrusted entries add to the sums, by the direct method.

        They are planned for the whole table, so that no value depends on the rest of the batch.
        """
        wanted = np.flatnonzero(untrusted.any(axis=0))
        row, column = np.divmod(wanted, len(layout.w))
        places = layout.rows.take(row)._replace(w=layout.w[column])
        ln_entries = self._direct.values(arrange_within(places, layout.extent), relations)
        ln_entries = np.where(untrusted[:, wanted], ln_entries, 0.0)
        terms = ln_entries[:, None] * layout.grid.weights[:, row, column]
        return np.asarray(np.cumsum(terms, axis=2)[:, :, -1])  # in order, so zeros change no bit
