"""The galaxies that a survey draws from, in a table just fine enough for distances.

One table serves all distances. Its rows are x, the absolute mass that the survey selects on, and
its other axes are any star-to-gas ratio and the width.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import LOG_ANCHOR
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies

DISC_WIDTHS = np.log10([0.3, 2000.0]) - LOG_ANCHOR  # up to twice that of the fastest discs
ALLOWED_ERROR = 1e-4  # in ln p: a tenth of what the sums over distance leave

# Far away, a flux limit keeps only discs that are all but face-on, so w has to run to 0.003 km/s
# before the distances stand still to 0.001 dex. Below 3 km/s only a smooth tail of them is left,
# and there, over 0.15 dex, the steps grow fourfold.
_NARROWEST, _NARROW, _BEND, _STRETCH = -5.0, -2.0, 0.15, 4.0
# Steps in w. The midpoint rule is exact for a step of one scatter, so a sharper relation is blurred
# to the first. It also serves a function that may jump, which it misplaces by 0.01 dex at the most.
FINE_STEP, SMOOTH_STEP = 0.02, 0.05
SCATTER_REACH = 2.0  # dex above the widest disc, beyond which no scatter carries a galaxy
MASS_STEP = 0.025  # dex, over which T keeps its shape in width
_LONGEST_SPAN = 0.2  # dex, between the knots of ln T: half the scale on which phi turns over
_RATIO_RANGE = -20.0, 4.0  # from no stars at all, to less gas than any survey detects
_RATIO_STEP = 0.2  # dex, or the ratios' scatter if that is less
RARE = 14.0  # e-folds below the peak of a row, at which a ratio no longer counts
UNDERFLOW = 300.0  # e-folds, which leave room to multiply two such numbers


class Table(NamedTuple):
    """Densities along (x, ratio, w): ``exp(ln_scale) weight shapes[nearest]``."""

    mass: Floats  # the whole mass, along (x, ratio)
    ln_scale: Floats
    weight: Floats
    nearest: Ints
    shapes: Floats

    def summed(self) -> Floats:
        """Return the sum over the ratios, without the scale."""
        rows, ratios = self.weight.shape
        entries = self.weight.ravel(), self.nearest.ravel(), ratios * np.arange(rows + 1)
        return np.asarray(csr_array(entries, (rows, len(self.shapes))) @ self.shapes)


class _Shapes(NamedTuple):
    """T at close masses: ln of its sum over the widths, and each width's share of that."""

    masses: Floats
    ln_total: Floats
    shares: Floats


class Fineness(NamedTuple):
    """The vector that a table's steps are planned for, and a factor on those in width and in T.

    Nearby vectors share one, so that the steps' errors cancel in a difference.
    """

    vector: Vector
    coarser: float = 1.0


class Population:
    """The galaxies that have one's own errors and axis ratio, before any selection."""

    def __init__(self, model: Model, direct: Direct, vector: Vector, fineness: Fineness) -> None:
        self._selection, self._vector = model.selection_on_mass, vector
        self._planned, self._coarser = fineness
        self._unselected = Integrator(replace(model, selection=None), direct)
        self.lightest, self.heaviest = vector.relation.gamma + vector.relation.beta * DISC_WIDTHS
        self._known: dict[bytes, _Shapes] = {}  # which a count and a bias share

    def table(self, galaxy: Galaxies, x: Floats, w: Floats) -> Table:
        """Return the density of galaxies like one, at some rows and widths."""
        values, relation, _ = self._vector
        selection, ratios = self._selection, np.array([-np.inf])
        if selection.names:
            ratios = np.arange(*_RATIO_RANGE, min(_RATIO_STEP, self._planned.values["sigma_r"]))
        mass = x[:, None] + np.log10(1 + 10**ratios)
        cells = galaxy._replace(mass=mass - galaxy.shift, measured=ratios)  # the rest broadcast
        ln_ratio = selection.ln_measured(cells, relation, values) if selection.names else 0.0

        # A ratio only moves the mass and narrows its scatter, so T needs no axis for it.
        cells = selection.given_measured(cells, relation, values)
        masses, ln_total, shapes = self._shapes(galaxy, w)
        moved = cells.mass + cells.shift
        nearest = np.rint((moved - masses[0]) / MASS_STEP).astype(int).clip(0, len(masses) - 1)
        ln_p = ln_ratio + np.interp(moved, masses, ln_total)
        ln_scale = ln_p.max(axis=1)
        ln_p -= ln_scale[:, None]
        used = ln_p.max(axis=0) > -RARE
        weight = np.exp(np.maximum(ln_p[:, used], -UNDERFLOW))
        return Table(mass[:, used], ln_scale, weight, nearest[:, used], shapes)

    def widths(self, galaxy: Galaxies, widest_step: float) -> Floats:
        """Return rising values of w whose cells hold every galaxy.

        A curve that turns up again keeps endlessly many narrower ones, so those are cut off. A
        posterior may be conditional on any cut that every galaxy passes.
        """
        _, relation, galaxies = self._planned
        step = self._coarser * min(max(self._scatter(galaxy), FINE_STEP), widest_step)
        low = relation.rising_branch()[0] if relation.curvature else _NARROWEST
        low = min(low, galaxies.w.min())
        w = midpoints(cells_over(low, max(DISC_WIDTHS[1], galaxies.w.max()), step), step)
        w -= (_STRETCH - 1) * _BEND * np.logaddexp(0, (_NARROW - w) / _BEND)
        return w[w + np.gradient(w) / 2 > low]

    def _shapes(self, galaxy: Galaxies, w: Floats) -> _Shapes:
        key = np.concatenate([galaxy.var_m, galaxy.var_w, galaxy.seen, w]).tobytes()
        if key not in self._known:
            knots, ln_t = self._ln_density(galaxy, w)
            masses = midpoints(cells_over(knots[0], knots[-1], MASS_STEP), MASS_STEP)
            spline = make_interp_spline(knots, ln_t)  # whose own call is far slower than a product
            ln_t = spline.design_matrix(masses, spline.t, spline.k, extrapolate=True) @ spline.c
            peak = ln_t.max(axis=1, keepdims=True)
            shapes = np.exp(np.maximum(ln_t - peak, -UNDERFLOW))
            total = shapes.sum(axis=1, keepdims=True)
            self._known[key] = _Shapes(masses, (peak + np.log(total))[:, 0], shapes / total)
        return self._known[key]

    def _ln_density(self, galaxy: Galaxies, w: Floats) -> tuple[Floats, Floats]:
        """Return some masses between which ln T is smooth, and its sum in each cell of width."""
        # A ratio leaves the same variance in mass, whatever it is.
        planned, own = (
            self._selection.given_measured(galaxy, relation, values)
            for values, relation, _ in (self._planned, self._vector)
        )
        galaxy, scatter = galaxy._replace(var_m=own.var_m), self._scatter(planned)
        galaxy = galaxy._replace(var_w=galaxy.var_w + max(FINE_STEP**2 - scatter**2, 0))
        in_mass = self._planned.relation.beta * max(scatter, FINE_STEP)
        step = self._coarser * min(in_mass, _LONGEST_SPAN)
        mass = midpoints(cells_over(self.lightest, self.heaviest + SCATTER_REACH, step), step)
        table = galaxy.take(np.zeros(len(mass) * len(w), dtype=np.int64))
        table = table._replace(mass=mass.repeat(len(w)) - table.shift, w=np.tile(w, len(mass)))
        ln_t = self._unselected.ln_density(table, self._vector, ALLOWED_ERROR)
        return mass, ln_t.reshape(-1, len(w)) + np.log(np.gradient(w))

    def _scatter(self, galaxy: Galaxies) -> float:
        """Return a galaxy's whole scatter, in width."""
        relation = self._planned.relation
        var_m = max(relation.sigma_m**2 + galaxy.var_m[0], 0)
        return float(np.sqrt(relation.sigma_w**2 + galaxy.var_w[0] + var_m / relation.beta**2))


def cells_over(low: float, high: float, step: float) -> Ints:
    """Return the cells that cover a range. Cell k runs from k steps to k + 1."""
    return np.arange(np.floor(low / step), np.ceil(high / step), dtype=np.int64)


def midpoints(cells: Ints, step: float) -> Floats:
    """Return the middle of each cell."""
    return step * (cells + 0.5)
