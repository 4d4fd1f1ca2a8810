"""The grid method: ln L from tables, at a cost that does not depend on the number of galaxies."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.normalisers import ln_sums
from tfrcore.likelihood.planning.convolutions import Lattice, choose_lattices, make_convolutions
from tfrcore.likelihood.planning.direct import Direct
from tfrcore.likelihood.planning.gas import GasNodes, GasRule, choose_gas_rule
from tfrcore.likelihood.planning.interpolation import STENCIL
from tfrcore.likelihood.planning.points import Places, arrange_within
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.reuse import Plans, round_down
from tfrcore.likelihood.planning.tables import MASS_STEPS, Layout, lay_out, make_grid
from tfrcore.likelihood.terms import Relations, Summand
from tfrkernels.plans import Grid

KeyT = TypeVar("KeyT", bound=Hashable)

_STEP = 0.45  # between columns, in units of the total scatter in width
_BROADEST = 0.075  # dex of width: the velocity function is never smoother than this
_MIXTURE_STEP = 0.5  # of that, since ln p has a corner where the outliers take over
_FEW, _STEP_FOR_FEW = 2000, 0.6  # galaxies, too few for their errors to average out
# For each galaxy. The estimate is the error of a rule two orders lower, some five times ours.
_ESTIMATE_ALLOWED = 0.8e-6
_ATTEMPTS = 3
_ENTRIES_A_GALAXY = 20  # beyond this many, the direct method is quicker
_LONGEST_PERIOD, _MOST_FREQUENCIES = 2**21, 5000
_VALUES_A_CALL = 2**23


class GridTotal(Summand):
    """The sum of ``ln T - ln D``, interpolated in tables of both.

    Three safeguards keep it exact. Entries that the convolution's noise could spoil are summed
    directly. A grid whose estimated interpolation error is too large is refined. And parameters
    too sharp for any affordable grid go to `exact`, the same sum by the direct method.
    """

    def __init__(self, direct: Direct, tables: list[Places], exact: list[Summand]) -> None:
        """Prepare the galaxies' table and any limits'. Limits that are not cumulative are in gas."""
        self._direct, self._exact, self._size = direct, exact, len(tables[0].w)
        self._gas = len(tables) > 1 and not tables[1].cumulative[0]
        self._w_span = float(np.ptp(tables[0].w))
        self._mass_span = sum(float(np.ptp(places.mass)) for places in tables)
        self._step = _STEP * (_STEP_FOR_FEW if self._size < _FEW else 1)
        self._layouts = Plans(partial(lay_out, tables), lambda made: made.demand.size, 4_000_000)
        self._grids = Plans(self._grid, lambda made: made[0].demand.size, 4_000_000)

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        totals = np.full(len(relations), np.nan)
        steps = dict(enumerate(map(self._first_step, relations)))
        for _ in range(_ATTEMPTS):
            attempt, steps = steps, {}
            for step, rows in _grouped((step, row) for row, step in attempt.items()):
                for k, (total, *errors) in self._on_grid(step, [relations[row] for row in rows]):
                    allowed = _ESTIMATE_ALLOWED * max(self._size, abs(total))
                    if abs(errors[0]) + abs(errors[1]) > allowed:
                        steps[rows[k]] = round_down(0.75 * step, 4)
                    else:
                        totals[rows[k]] = total
        if len(rest := np.flatnonzero(np.isnan(totals))):
            totals[rest] = sum(part.total([relations[row] for row in rest]) for part in self._exact)
        return totals

    def _first_step(self, relation: Relation) -> float:
        sigma_t = math.hypot(relation.sigma_m, relation.beta * relation.sigma_w)
        step = self._step * min(sigma_t / max(relation.beta, 1.2 * MASS_STEPS), _BROADEST)
        step *= _MIXTURE_STEP if relation.f_out else 1
        return round_down(step, 4) if relation.sigma_m > 1e-6 else 1e-9

    def _grid(self, key: tuple[float, GasRule | None]) -> tuple[Grid, GasNodes | None]:
        return make_grid(self._layouts[key[0]], key[1])

    def _on_grid(self, step: float, relations: Relations) -> Iterator[tuple[int, list[float]]]:
        """Yield the index, total and two error estimates of each relation that is not too sharp."""
        size = (self._w_span / step + STENCIL) * (
            self._mass_span / (MASS_STEPS * step) + 2 * STENCIL
        )
        if size > min(max(_ENTRIES_A_GALAXY * self._size, 50_000), 2_000_000):
            return
        layout = self._layouts[step]
        rules = (self._gas_rule(relation, layout) for relation in relations)
        for rule, rows in _grouped(zip(rules, range(len(relations)), strict=True)):
            highest = max(layout.extent.mass[1], rule.highest_peak if rule else -math.inf)
            chosen = choose_lattices([relations[row] for row in rows], layout, highest)
            keys = (tuple(fields) for fields in chosen[:, :-1].tolist())
            for key, members in _grouped(zip(keys, range(len(rows)), strict=True)):
                lattice = Lattice._make(map(int, key))
                if lattice.period > _LONGEST_PERIOD or lattice.frequencies > _MOST_FREQUENCIES:
                    continue
                at_once = max(1, int(_VALUES_A_CALL / (4 * lattice.period + size)))
                for start in range(0, len(members), at_once):
                    some = members[start : start + at_once]
                    batch = [relations[rows[k]] for k in some]
                    sums = self._sums(
                        batch, lattice, chosen[some, -1].astype(np.int64), layout, rule
                    )
                    yield from zip((rows[k] for k in some), sums.tolist(), strict=True)

    def _gas_rule(self, relation: Relation, layout: Layout) -> GasRule | None:
        return choose_gas_rule(self._direct, relation, layout.limit_extent) if self._gas else None

    def _sums(
        self,
        relations: Relations,
        lattice: Lattice,
        first: Ints,
        layout: Layout,
        rule: GasRule | None,
    ) -> Floats:
        """Return each relation's total and two estimates of its error, or NaN to give it up."""
        sources = self._grids[layout.step, rule]
        batch = make_convolutions(relations, lattice, first, layout, sources, self._direct.prior)
        sums, untrusted = self._direct.backend.grid_totals(sources[0], batch)
        if untrusted.any():
            untrusted = untrusted.reshape(len(relations), -1)
            counts = np.count_nonzero(untrusted, axis=1)
            hopeless = counts > 2 * self._size + 200
            sums[hopeless] = np.nan
            if len(rows := np.flatnonzero(~hopeless & (counts > 0))):
                sums[rows] += self._mend(
                    [relations[row] for row in rows], untrusted[rows], layout, rule
                )
        return sums

    def _mend(
        self, relations: Relations, untrusted: Mask, layout: Layout, rule: GasRule | None
    ) -> Floats:
        """Return what the untrusted entries add to the sums, by the direct method.

        They are planned for the whole table, so that no value depends on the rest of the batch.
        """
        entries = np.flatnonzero(untrusted.any(axis=0))
        row, column = np.divmod(entries, len(layout.w))
        places = layout.rows.take(row)._replace(w=layout.w[column])
        simple = int(np.searchsorted(row, layout.first_limit)) if rule else len(row)
        ln_entries = np.empty((len(relations), len(row)))
        if simple:
            point_set = arrange_within(places.take(np.arange(simple)), layout.extent)
            ln_entries[:, :simple] = self._direct.values(point_set, relations)
        if rule and simple < len(row):
            nodes = rule.nodes(places.mass[simple:])
            sources = places.take(simple + nodes.owner)._replace(mass=nodes.mass)
            extent = layout.extent.up_to(max(rule.highest_mass, layout.extent.mass[1] + 1) + 1)
            values = self._direct.values(arrange_within(sources, extent), relations)
            for k, relation in enumerate(relations):
                ln_entries[k, simple:] = ln_sums(
                    values[k] + nodes.ln_weights(relation), nodes.starts
                )
        terms = (
            np.where(untrusted[:, entries], ln_entries, 0.0)[:, None]
            * layout.weights[:, row, column]
        )
        return np.asarray(np.cumsum(terms, axis=2)[:, :, -1])  # in order, so zeros change no bit


def _grouped(pairs: Iterable[tuple[KeyT, int]]) -> Iterable[tuple[KeyT, list[int]]]:
    groups = defaultdict(list)
    for key, index in pairs:
        groups[key].append(index)
    return groups.items()
