"""The grid method: ln L from tables, at a cost that does not depend on the number of galaxies."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.normalisers import ln_sums
from tfrcore.likelihood.planning.convolutions import Lattice, choose_lattice, make_convolutions
from tfrcore.likelihood.planning.direct import Direct
from tfrcore.likelihood.planning.gas import GasNodes, GasRule, choose_gas_rule
from tfrcore.likelihood.planning.interpolation import STENCIL
from tfrcore.likelihood.planning.points import TYPICAL_INVERSE_SLOPE, Extent, Places, arrange_within
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.reuse import Plans, round_down
from tfrcore.likelihood.planning.tables import MASS_STEPS, Layout, lay_out, make_grid
from tfrcore.likelihood.terms import Relations, Summand
from tfrkernels.plans import Grid

_STEP = 0.4  # between columns, in units of the total scatter in width
_BROADEST = 0.08  # dex of width: the velocity function is never smoother than this
_MIXTURE_STEP = 0.55  # of that, since ln p has a corner where the outliers take over
_ERROR_ALLOWED = 0.5e-6  # for each galaxy, by the estimate of a rule two orders below ours
_REFINEMENTS = 3
_ENTRIES_A_GALAXY = 20  # beyond this many, the direct method is quicker
_LONGEST_LATTICE = 200_000
_LATTICE_NODES_A_CALL = 1_000_000


class _Key(NamedTuple):
    lattice: Lattice
    gas_rule: GasRule | None


class _Stack(NamedTuple):
    layout: Layout
    extent: Extent  # of all its tables


class GridTotal(Summand):
    """The sum of ``ln T - ln D``, interpolated in tables of both.

    Three safeguards keep it exact. Entries that the convolution's noise could spoil are summed
    directly. A grid whose estimated interpolation error is too large is refined. And parameters
    too sharp for any affordable grid go to `exact`, the same sum by the direct method.
    """

    def __init__(
        self, direct: Direct, galaxies: Places, limits: Places | None, exact: list[Summand]
    ) -> None:
        """Prepare tables. `limits` that are not cumulative are limits in gas mass."""
        self._direct, self._exact, self._w = direct, exact, galaxies.w
        self._masses = [galaxies.mass] if limits is None else [galaxies.mass, limits.mass]
        self._gas = limits is not None and not limits.cumulative[0]
        self._soft_var = 0.0 if limits is None else float(limits.var_m[0])
        self._spans = float(np.ptp(self._w)), sum(float(np.ptp(mass)) for mass in self._masses)
        self._most_entries = min(max(_ENTRIES_A_GALAXY * len(self._w), 50_000), 2_000_000)
        self._stacks = Plans(self._stack, lambda stack: stack.layout.demand.size, 4_000_000)
        self._grids = Plans(self._grid, lambda pair: pair[0].demand.size, 4_000_000)

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        totals = np.full(len(relations), np.nan)
        steps = dict(enumerate(map(_first_step, relations)))
        for _ in range(_REFINEMENTS):
            batches: dict[_Key, list[tuple[int, int]]] = defaultdict(list)
            for row, step in steps.items():
                if choice := self._choose(relations[row], step):
                    batches[choice[0]].append((row, choice[1]))
            steps = {}
            for key, members in batches.items():
                at_once = max(
                    1,
                    _LATTICE_NODES_A_CALL
                    // (key.lattice.period + self._entries(key.lattice.step) // 8),
                )
                for k in range(0, len(members), at_once):
                    rows, firsts = zip(*members[k : k + at_once], strict=True)
                    sums = self._sums(key, [relations[row] for row in rows], firsts)
                    for row, (total, error_m, error_w) in zip(rows, sums.tolist(), strict=True):
                        if abs(error_m) + abs(error_w) <= _ERROR_ALLOWED * max(
                            len(self._w), abs(total)
                        ):
                            totals[row] = total
                        elif not math.isnan(total):
                            steps[row] = round_down(0.75 * key.lattice.step, 4)
        if len(rest := np.flatnonzero(np.isnan(totals))):
            totals[rest] = sum(part.total([relations[row] for row in rest]) for part in self._exact)
        return totals

    def _entries(self, step: float) -> int:
        w_span, mass_span = self._spans
        return round((w_span / step + STENCIL) * (mass_span / (MASS_STEPS * step) + 2 * STENCIL))

    def _stack(self, step: float) -> _Stack:
        layout = lay_out(self._w, self._masses, step, cumulative=not self._gas)
        extents = [table.extent for table in layout.tables]
        masses = [mass for extent in extents for mass in extent.mass]
        residual = (
            min(extent.residual[0] for extent in extents),
            max(e.residual[1] for e in extents),
        )
        whole = extents[-1]._replace(
            mass=(min(masses), max(masses)), residual=residual, var_m=(0.0, self._soft_var)
        )
        return _Stack(layout, whole)

    def _grid(self, key: tuple[float, GasRule | None]) -> tuple[Grid, GasNodes | None]:
        return make_grid(self._stacks[key[0]].layout, key[1])

    def _choose(self, relation: Relation, step: float) -> tuple[_Key, int] | None:
        """Return a relation's batch and its first lattice node, or None if it is too sharp."""
        if not (step and relation.sigma_m) or self._entries(step) > self._most_entries:
            return None
        layout, extent = self._stacks[step]
        gas_rule = None
        if self._gas:
            limits = layout.tables[1].extent
            scales = self._direct.scales(relation, limits)
            gas_rule = choose_gas_rule(
                relation, limits, scales, self._direct.support[0] > -math.inf
            )
        scales = self._direct.scales(relation, extent)
        if self._gas:  # a limit's row sums masses from there on, so widths reach the cutoff too
            scales = scales._replace(x_mass=max(scales.x_mass, scales.x_peak))
        lattice, first = choose_lattice(relation, scales, layout, step)
        too_long = max(lattice.length, lattice.period // 8) > _LONGEST_LATTICE
        return None if too_long else (_Key(lattice, gas_rule), first)

    def _sums(self, key: _Key, relations: Relations, firsts: tuple[int, ...]) -> Floats:
        """Return each relation's total and two estimates of its error, or NaN to give it up."""
        step = key.lattice.step
        stack, (grid, gas_nodes) = self._stacks[step], self._grids[step, key.gas_rule]
        members = list(zip(relations, firsts, strict=True))
        batch = make_convolutions(
            key.lattice,
            members,
            stack.layout,
            grid,
            gas_nodes,
            self._direct.prior,
            math.sqrt(self._soft_var),
        )
        sums, untrusted = self._direct.backend.grid_totals(grid, batch)
        untrusted = untrusted.reshape(len(relations), -1)
        entries = np.flatnonzero(untrusted.any(axis=0))
        if len(entries):
            untrusted = untrusted[:, entries]
            hopeless = np.count_nonzero(untrusted, axis=1) > max(2 * len(self._w), 2000)
            sums[hopeless], untrusted[hopeless] = np.nan, False
            if len(rows := np.flatnonzero(untrusted.any(axis=1))):
                mended = [relations[row] for row in rows]
                sums[rows] += self._mend(stack, key.gas_rule, mended, entries, untrusted[rows])
        return sums

    def _mend(
        self,
        stack: _Stack,
        gas_rule: GasRule | None,
        relations: Relations,
        entries: Ints,
        wanted: Mask,
    ) -> Floats:
        """Return what the `wanted` ones of some entries add to the sums, by the direct method.

        They are planned for the whole table, so that no value depends on the rest of the batch.
        """
        layout, extent = stack
        row, column = np.divmod(entries, len(layout.w))
        mass = np.concatenate([table.mass for table in layout.tables])[row]
        is_limit = row >= len(layout.tables[0].mass)
        places = Places.exact(mass, layout.w[column])
        places = places._replace(cumulative=is_limit, var_m=is_limit * self._soft_var)
        ln_entries = np.empty(wanted.shape)
        simple = np.flatnonzero(~is_limit) if gas_rule else np.arange(len(entries))
        if len(simple):
            point_set = arrange_within(places.take(simple), extent)
            ln_entries[:, simple] = self._direct.values(point_set, relations)
        if gas_rule and is_limit.any():
            nodes = gas_rule.nodes(mass[is_limit])
            sources = Places.exact(nodes.mass, places.w[is_limit][nodes.owner])
            highest = max(gas_rule.highest_mass, extent.mass[1] + 1) + 1
            extent = extent._replace(
                mass=(extent.mass[0], highest),
                residual=(extent.w[0] - TYPICAL_INVERSE_SLOPE * highest, extent.residual[1]),
            )
            values = self._direct.values(arrange_within(sources, extent), relations)
            for k, relation in enumerate(relations):
                ln_entries[k, is_limit] = ln_sums(
                    values[k] + nodes.ln_weights(relation), nodes.starts
                )
        terms = np.where(wanted, ln_entries, 0.0)[:, None] * layout.weights[:, row, column]
        return np.asarray(np.cumsum(terms, axis=2)[:, :, -1])  # in order, so zeros change no bit


def _first_step(relation: Relation) -> float:
    sigma_t = math.hypot(relation.sigma_m, relation.beta * relation.sigma_w)
    step = _STEP * min(sigma_t / max(relation.beta, 1.2 * MASS_STEPS), _BROADEST)
    return round_down(step * (_MIXTURE_STEP if relation.f_out else 1), 4) if step > 1e-9 else 0.0
