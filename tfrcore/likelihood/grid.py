"""The grid method: ln L from tables, at a cost that does not depend on the number of galaxies."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.likelihood.normalisers import ln_sums
from tfrcore.likelihood.planning.convolutions import Lattice, choose_lattice, make_convolutions
from tfrcore.likelihood.planning.direct import Direct, with_mass_scatter
from tfrcore.likelihood.planning.gas import GasNodes, GasRule, choose_gas_rule
from tfrcore.likelihood.planning.interpolation import STENCIL
from tfrcore.likelihood.planning.points import Places, arrange_within
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.reuse import Plans, round_down
from tfrcore.likelihood.planning.tables import MASS_STEPS, Layout, lay_out, make_grid
from tfrcore.likelihood.terms import Relations, Summand, sum_of
from tfrkernels.plans import Grid

_STEP = 0.41  # between columns, in units of the total scatter in width
_BROADEST = 0.08  # dex of width: neither the prior nor the velocity function is smoother
_FEW = 2000  # galaxies, too few for their errors to average out
_CAUTION = 0.6  # shrinks the step for few galaxies, and for a curve
_CORNER_STEP = 0.7  # e-folds of the falling density
# For each galaxy. The estimate is the error of a rule two orders lower. It can cancel by chance,
# so it is only a net under the choice of step.
_ESTIMATE_ALLOWED = 0.5e-6
_REFINEMENTS = 1.0, 0.7, 0.5
_ENTRIES_A_GALAXY, _ENTRIES_A_GAS_GALAXY = 20, 100  # beyond these, the direct method is quicker
_LONGEST_PERIOD, _MOST_FREQUENCIES = 2**21, 5000
_VALUES_A_CALL = 2**23


class _Batch(NamedTuple):
    """What relations must share to be evaluated together, and how many may be."""

    step: float
    lattice: Lattice
    gas_rule: GasRule | None
    at_once: int


class GridTotal(Summand):
    """The sum of ``ln T - ln D``, interpolated in tables of both.

    Three safeguards keep it exact. Entries that the convolution's noise could spoil are summed
    directly. A grid whose estimated interpolation error is too large is refined. And parameters
    too sharp for any affordable grid go to `exact`, the same sum by the direct method.
    """

    def __init__(
        self, direct: Direct, tables: list[Places], exact: list[Summand], *, gas: bool
    ) -> None:
        """Prepare the galaxies' table, and any of their limits, which may be in `gas` mass."""
        self._direct, self._exact, self._size = direct, exact, len(tables[0].w)
        self._gas, self._w_max = gas, float(tables[0].w.max())
        self._w_span = float(np.ptp(tables[0].w))
        self._mass_span = sum(float(np.ptp(places.mass)) for places in tables)
        self._masses = min(t.mass.min() for t in tables), max(t.mass.max() for t in tables)
        self._layouts = Plans(partial(lay_out, tables), lambda made: made.demand.size, 4_000_000)
        self._grids = Plans(self._grid, lambda made: made[0].demand.size, 4_000_000)
        self._choices = Plans(self._choose, lambda _: 1, 20_000)

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        relations = [r if r.sigma_m > 1e-3 else with_mass_scatter(r, r.sigma_w) for r in relations]
        totals: dict[int, float] = {}
        pending = list(range(len(relations)))
        for refinement in _REFINEMENTS:
            batches: dict[_Batch, list[tuple[int, int]]] = defaultdict(list)
            for row in pending:
                batch, first = self._choices[relations[row].rounded(), refinement]
                if batch:
                    batches[batch].append((row, first))
            pending = []
            for batch, members in batches.items():
                for start in range(0, len(members), batch.at_once):
                    rows, firsts = zip(*members[start : start + batch.at_once], strict=True)
                    sums = self._sums([relations[row] for row in rows], firsts, batch)
                    for row, (total, error_m, error_w) in zip(rows, sums.tolist(), strict=True):
                        if abs(error_m) + abs(error_w) > _ESTIMATE_ALLOWED * max(
                            self._size, abs(total)
                        ):
                            pending.append(row)
                        elif not math.isnan(total):
                            totals[row] = total
        if rest := [row for row in range(len(relations)) if row not in totals]:
            exact = sum_of(self._exact, [relations[row] for row in rest])
            totals.update(zip(rest, exact.tolist(), strict=True))
        return np.array([totals[row] for row in range(len(relations))])

    def _step(self, relation: Relation) -> float:
        """Return a step between columns that should interpolate well, or 0 if none can."""
        few = self._size < _FEW
        if relation.sigma_m < 1e-6 or (few and relation.f_out):
            return 0.0
        slope = max(relation.beta, MASS_STEPS)
        sigma_v = 1 / math.hypot(slope / relation.sigma_m, relation.kappa)  # narrowed by the cutoff
        sigma = min(math.hypot(sigma_v, relation.sigma_w * relation.beta / slope), _BROADEST)
        if relation.curvature:  # where a curve is flat, sigma_w smooths nothing in mass
            blur = relation.sigma_w * relation.least_slope(*self._masses)
            sigma = min(sigma, math.hypot(relation.sigma_m, blur) / MASS_STEPS)
        step = _STEP * sigma * (_CAUTION if few or relation.curvature else 1)
        if not relation.f_out:
            return step
        # Where outliers take over, ln p turns a corner. It is as sharp as the other galaxies'
        # density falls there, by their scatter or by the cutoff.
        depth = max(math.log(math.hypot(1, relation.sigma_out / sigma) / relation.f_out), 3)
        x = math.exp(min(relation.kappa * self._w_max + relation.ln_x0, math.log(2.2 * depth)))
        return min(step, _CORNER_STEP / max(math.sqrt(2 * depth) / sigma, relation.kappa * x))

    def _choose(self, key: tuple[Relation, float]) -> tuple[_Batch | None, int]:
        """Return a relation's batch and first lattice node, or no batch if it is too sharp."""
        relation, refinement = key
        if not (step := refinement * self._step(relation)):
            return None, 0
        step = round_down(step, 4)
        size = (self._w_span / step + STENCIL) * (
            self._mass_span / (MASS_STEPS * step) + 2 * STENCIL
        )
        affordable = self._size * (_ENTRIES_A_GAS_GALAXY if self._gas else _ENTRIES_A_GALAXY)
        if size > min(max(affordable, 50_000), 2_000_000):
            return None, 0

        layout, rule = self._layouts[step], None
        extent = layout.extent
        if self._gas:
            rule = choose_gas_rule(self._direct, relation, layout.limit_extent)
            extent = extent.up_to(max(extent.mass[1], rule.highest_peak))
            rule = rule._replace(highest_peak=0.0)  # it has done its work, and would split batches
        lattice, first = choose_lattice(relation, self._direct.scales(relation, extent), layout)
        if lattice.period > _LONGEST_PERIOD or lattice.frequencies > _MOST_FREQUENCIES:
            return None, 0
        at_once = math.ceil(_VALUES_A_CALL / (4 * lattice.period + size))
        return _Batch(step, lattice, rule, at_once), first

    def _grid(self, key: tuple[float, GasRule | None]) -> tuple[Grid, GasNodes | None]:
        return make_grid(self._layouts[key[0]], key[1])

    def _sums(self, relations: Relations, firsts: Sequence[int], batch: _Batch) -> Floats:
        """Return each relation's total and two estimates of its error, or NaN to give it up."""
        layout, rule = self._layouts[batch.step], batch.gas_rule
        sources, prior = self._grids[batch.step, rule], self._direct.prior
        convolutions = make_convolutions(relations, batch.lattice, firsts, layout, sources, prior)
        sums, untrusted = self._direct.backend.grid_totals(sources[0], convolutions)
        if untrusted.any():
            untrusted = untrusted.reshape(len(relations), -1)
            counts = np.count_nonzero(untrusted, axis=1)
            hopeless = counts > 2 * self._size + 200
            sums[hopeless] = np.nan
            if rows := np.flatnonzero(~hopeless & (counts > 0)).tolist():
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
