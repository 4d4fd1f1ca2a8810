"""The grid method for convolutions, at a cost that does not depend on the number of galaxies."""

from collections import defaultdict
from functools import partial

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.plain.interpolation import MASS_STEPS, STENCIL
from tfrcore.likelihood.plain.points import Places, arrange_within
from tfrcore.likelihood.plain.relation import Relations, reach, scattered_in_mass
from tfrcore.likelihood.plain.spectra import PRIORS, PriorKey
from tfrcore.likelihood.plain.steps import Steps
from tfrcore.likelihood.plain.tables import Layout, lay_out
from tfrcore.likelihood.reuse import Plans
from tfrcore.likelihood.terms import Summand, Vectors
from tfrcore.model.inclination import InclinationDensity
from tfrcore.model.relation import CURVE_SAMPLES, Relation
from tfrkernels.lattices import fill_lattices
from tfrkernels.tables import HALF, PHASES, TAIL, Curves, Table, through_convolutions

_ENTRIES_A_GALAXY = 20  # beyond this, the direct method is quicker
_FEWEST_ENTRIES, _MOST_ENTRIES = 50_000, 2_000_000  # are always affordable, and fit in memory


class GridTotal(Summand):
    """The sum of ``ln T - ln D``. Entries that noise could spoil are summed directly."""

    def __init__(self, direct: Direct, tables: list[Places], exact: Summand) -> None:
        """Prepare the galaxies' table, and any of their limits. `exact` is the direct sum."""
        most = min(max(len(tables[0].w) * _ENTRIES_A_GALAXY, _FEWEST_ENTRIES), _MOST_ENTRIES)
        contrast = direct.prior.contrast if isinstance(direct.prior, InclinationDensity) else 0.0
        self._steps = Steps(tables, most, contrast)
        self._direct, self._exact = direct, exact
        self._extent, self._size = self._steps.extent, len(tables[0].w)
        self._layouts = Plans(
            partial(lay_out, tables), lambda layout: layout.grid.demand.size, 2 * _MOST_ENTRIES
        )
        fallback = partial(through_convolutions, direct.backend)
        self._table_totals = getattr(direct.backend, "table_totals", fallback)
        self._fill_lattices = getattr(direct.backend, "fill_lattices", fill_lattices)

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return self._totals(vectors, together=1)

    def total_of_pairs(self, vectors: Vectors) -> Floats:
        """Return the same, with one table for both of a pair."""
        return self._totals(vectors, together=2)

    def _totals(self, vectors: Vectors, together: int) -> Floats:
        totals = self._steps.totals(self._sums, vectors, together)
        if rest := np.flatnonzero(np.isnan(totals)).tolist():
            totals[rest] = self._exact.total([vectors[row] for row in rest])
        return totals

    def _sums(self, vectors: Vectors, relations: Relations, steps: Floats) -> Floats:
        curves, members = self._curves(relations), defaultdict(list)
        with np.errstate(all="ignore"):  # what overflows is too sharp
            self._fill_lattices(*curves, steps, self._reaches(relations, steps), self._extent.w)
        for row, lattice in enumerate(curves.lattices.tolist()):
            if lattice[PHASES]:
                members[steps.item(row), lattice[PHASES], lattice[HALF]].append(row)
        if not members:
            return np.full((len(vectors), 3), np.nan)

        shares = [(self._table(*key), np.array(rows)) for key, rows in members.items()]
        sums, masks = self._table_totals(shares, curves)
        if sums[:, 3].any():
            sums[sums[:, 3] > 2 * self._size] = np.nan  # more than the galaxies' own integrals
            for (table, rows), untrusted in zip(shares, masks, strict=True):
                if (spoilt := sums[rows, 3] > 0).any():
                    some = [scattered_in_mass(relations.each[row]) for row in rows[spoilt]]
                    layout = self._layouts[table.step]
                    sums[rows[spoilt], :3] += self._mend(some, untrusted[spoilt], layout)
        return np.asarray(sums[:, :3])

    def _table(self, step: float, phases: int, half: int) -> Table:
        layout, key = self._layouts[step], PriorKey(self._direct.prior, step, phases, half)
        return Table(layout.grid, step, layout.first_column, PRIORS[key])

    def _curves(self, r: Relations) -> Curves:
        sigmas = [np.sqrt(r.sigma_m**2 + var) for var in self._extent.var_m]
        bends = zip(*(relation.curvature for relation in r.each), strict=True)
        blurs = [[1 - r.broad_fraction, r.sigma_w**2]]
        if r.broad_fraction.any():
            blurs.append([r.broad_fraction, r.sigma_w**2 + r.broad_sigma**2])
        return Curves(
            np.array([*sigmas, r.tilt, r.kappa, r.ln_x0]).T.copy(),
            np.array([*bends, r.beta, r.gamma]).T.copy(),
            np.array(blurs).transpose(2, 0, 1).copy(),
            np.zeros((len(r.each), HALF + 1), dtype=np.int64),
        )

    def _reaches(self, r: Relations, steps: Floats) -> Floats:
        """Return the v of each vector's lowest and highest rows, and the steepest slope between."""
        extent, v, margin = self._extent, CURVE_SAMPLES, MASS_STEPS * STENCIL / 2 * steps
        lowest, highest = extent.mass[0] - margin, extent.mass[1] + margin
        reaches = np.array([(lowest - r.gamma) / r.beta, (highest - r.gamma) / r.beta, r.beta])
        for k, curve in enumerate(r.each if r.each[0].curvature else ()):
            reaches[:, k] = reach(curve, lowest[k], highest[k], extent.w[1])
            # Rows widen where a curve flattens, and return if it turns up among the widths.
            felt = curve.mass_at(v) > lowest[k] - TAIL * np.sqrt(curve.sigma_m**2 + extent.var_m[1])
            felt &= v > extent.w[0] - TAIL * np.hypot(curve.sigma_w, curve.broad_sigma)
            reaches[0, k] = v[felt].min(initial=reaches[0, k])
        return reaches

    def _mend(self, relations: list[Relation], untrusted: Mask, layout: Layout) -> Floats:
        """Return what the untrusted entries add to the sums, by the direct method.

        They are planned for the whole table, so that no value depends on the rest of the batch.
        """
        row, column = np.divmod(np.flatnonzero(untrusted.any(axis=0)), len(layout.w))
        places = layout.rows.take(row)._replace(w=layout.w[column])
        ln_entries = self._direct.values(arrange_within(places, layout.extent), relations)
        ln_entries = np.where(untrusted[:, row, column], ln_entries, 0.0)
        terms = ln_entries[:, None] * layout.grid.weights[:, row, column]
        return np.asarray(np.cumsum(terms, axis=2)[:, :, -1])  # in order, so zeros change no bit
