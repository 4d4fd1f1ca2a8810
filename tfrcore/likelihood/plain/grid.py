"""The grid method for convolutions, which visits no galaxy unless the parameters move it."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.backends import planning_routine
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.plain.points import Places, arrange_within, span
from tfrcore.likelihood.plain.relation import Relations, reach, scattered_in_mass
from tfrcore.likelihood.plain.spectra import PRIORS, PriorKey
from tfrcore.likelihood.plain.steps import Steps
from tfrcore.likelihood.plain.tables import MASS_STEPS, Layout, Tables
from tfrcore.likelihood.terms import Summand, Vector, Vectors
from tfrcore.model.inclination import InclinationDensity
from tfrcore.model.relation import CURVE_SAMPLES
from tfrkernels.stencils import STENCIL
from tfrkernels.tables import HALF, PHASES, TAIL, Curves, Table, through_convolutions


class GridTotal(Summand):
    """The sum of ``ln T - ln D``. Entries that noise could spoil are summed directly."""

    def __init__(
        self,
        direct: Direct,
        places: Callable[[Vector], list[Places]],
        typical: Vector,
        moves: bool,
        exact: Summand,
    ) -> None:
        """Take what `Integrals` does, and the `exact` sum for vectors that are too sharp."""
        self._direct, self._places, self._moves, self._exact = direct, places, moves, exact
        self._w = span(typical.galaxies.w)
        self._add_stencils = planning_routine(direct.backend, "add_stencils")
        self._typical = self._tables(typical)
        contrast = direct.prior.contrast if isinstance(direct.prior, InclinationDensity) else 0.0
        self._steps = Steps(self._typical, contrast)
        fallback = partial(through_convolutions, direct.backend)
        self._table_totals = getattr(direct.backend, "table_totals", fallback)
        self._fill_lattices = planning_routine(direct.backend, "fill_lattices")

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return self._totals(vectors, together=1)

    def total_of_pairs(self, vectors: Vectors) -> Floats:
        """Return the same, with one table for both of a pair."""
        return self._totals(vectors, together=2)

    def _totals(self, vectors: Vectors, together: int) -> Floats:
        totals = self._steps.totals(self._sums, vectors, together)
        if len(rest := np.flatnonzero(np.isnan(totals))):
            totals[rest] = self._exact.total(vectors.take(rest))
        return totals

    def _sums(self, vectors: Vectors, relations: Relations, steps: Floats) -> Floats:
        typical = self._typical
        each, masses = [typical] * len(vectors), np.array([typical.mass])
        if self._moves:
            each = list(map(self._tables, vectors))
            masses = np.array([tables.mass for tables in each])
        curves, members = self._curves(relations), defaultdict(list)
        with np.errstate(all="ignore"):  # what overflows is too sharp
            reaches = self._reaches(vectors, relations, steps, masses)
            self._fill_lattices(*curves, steps, reaches, typical.w)
        keys = zip(each, steps.tolist(), *curves.lattices.T[PHASES:].tolist(), strict=True)
        for row, key in enumerate(keys):
            members[key].append(row)
        shares = [
            (self._table(tables, step, phases, half), np.array(rows))
            for (tables, step, phases, half), rows in members.items()
            if phases and tables.affordable(step)
        ]
        if not shares:
            return np.full((len(vectors), 3), np.nan)

        sums, masks = self._table_totals(shares, curves)
        if (sums[:, 3] > 0).any():
            sums[sums[:, 3] > 2 * typical.size] = np.nan  # more than the galaxies' own integrals
            for (table, rows), untrusted in zip(shares, masks, strict=True):
                if (spoilt := sums[rows, 3] > 0).any():
                    some, layout = vectors.take(rows[spoilt]), each[rows[0]].layouts[table.step]
                    sums[rows[spoilt], :3] += self._mend(some, untrusted[spoilt], layout)
        return np.asarray(sums[:, :3])

    def _tables(self, vector: Vector) -> Tables:
        return Tables(self._places(vector), self._w, self._add_stencils)

    def _table(self, tables: Tables, step: float, phases: int, half: int) -> Table:
        layout, key = tables.layouts[step], PriorKey(self._direct.prior, step, phases, half)
        return Table(layout.grid, step, layout.first_column, PRIORS[key])

    def _curves(self, r: Relations) -> Curves:
        sigmas = [np.sqrt(r.sigma_m**2 + var) for var in self._typical.var_m]
        blurs = [[1 - r.broad_fraction, r.sigma_w**2]]
        if r.broad_fraction.any():
            blurs.append([r.broad_fraction, r.sigma_w**2 + r.broad_sigma**2])
        return Curves(
            np.array([*sigmas, r.tilt, r.kappa, r.ln_x0]).T.copy(),
            np.array([*r.curvature, r.beta, r.gamma]).T.copy(),
            np.array(blurs).transpose(2, 0, 1).copy(),
            np.zeros((len(r.beta), HALF + 1), dtype=np.int64),
        )

    def _reaches(self, vectors: Vectors, r: Relations, steps: Floats, masses: Floats) -> Floats:
        """Return the v of each vector's lowest and highest rows, and the steepest slope between."""
        tables, v, margin = self._typical, CURVE_SAMPLES, MASS_STEPS * STENCIL / 2 * steps
        lowest, highest = masses[:, 0] - margin, masses[:, 1] + margin
        reaches = np.array([(lowest - r.gamma) / r.beta, (highest - r.gamma) / r.beta, r.beta])
        for k, (_, curve, _) in enumerate(vectors if r.curvature else ()):
            reaches[:, k] = reach(curve, lowest[k], highest[k], tables.w[1])
            # Rows widen where a curve flattens, and return if it turns up among the widths.
            felt = curve.mass_at(v) > lowest[k] - TAIL * np.sqrt(curve.sigma_m**2 + tables.var_m[1])
            felt &= v > tables.w[0] - TAIL * np.hypot(curve.sigma_w, curve.broad_sigma)
            reaches[0, k] = v[felt].min(initial=reaches[0, k])
        return reaches

    def _mend(self, vectors: Vectors, untrusted: Mask, layout: Layout) -> Floats:
        """Return what the untrusted entries add to the sums, by the direct method.

        They are planned for the whole table, so that no value depends on the rest of the batch.
        """
        row, column = np.nonzero(untrusted.any(axis=0))
        point_set = arrange_within(layout.entries(row, column), layout.extent)
        relations = [scattered_in_mass(vector.relation) for vector in vectors]
        ln_entries = self._direct.values(point_set, relations)
        ln_entries = np.where(untrusted[:, row, column], ln_entries, 0.0)
        terms = ln_entries[:, None] * layout.grid.weights[:, row, column]
        return np.asarray(np.cumsum(terms, axis=2)[:, :, -1])  # in order, so zeros change no bit
