"""Sums over the galaxies that a survey would keep at each distance.

A change of distance only slides the chance of selection along the rows of a `Population`.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import observed_width
from tfrcore.likelihood.distances.population import (
    FINE_STEP,
    MASS_STEP,
    RARE,
    SCATTER_REACH,
    SMOOTH_STEP,
    UNDERFLOW,
    Fineness,
    Population,
    Table,
    cells_over,
    midpoints,
)
from tfrcore.likelihood.distances.selected import place_of
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.selection import MassLimit, SelectionFunction

# Dex between the table's rows, and between the cells that Z is counted in. Numbers fall gently with
# the gas mass, which has the ratios' scatter, but ever more steeply with the whole mass.
_STEPS_IN_GAS, _STEPS_IN_MASS = (0.1, 0.025), (MASS_STEP, 0.005)
_CHANCE_STEP = 0.005  # dex, which misses no window of 0.01
_EMPTY = 1e-250  # a sum below this would overflow what it divides
_POSTERIOR_REACH = 5.0  # dex: one disc in a thousand is so face-on that it looks nearer than this


class Kept:
    """Sums over all that a survey would keep, of galaxies like some others, at some places.

    The places rise, and are whole multiples of 0.1 dex. Each result has a row for each galaxy and
    a column for each place.
    """

    def __init__(self, model: Model, direct: Direct, vector: Vector, fineness: Fineness) -> None:
        self._selection, self._vector = model.selection_on_mass, vector
        self._integrator = Integrator(model, direct)
        self._population = population = Population(model, direct, vector, fineness)
        self._lightest, self._heaviest = population.lightest, population.heaviest
        self._step, self._counting_step = _STEPS_IN_GAS if self._selection.names else _STEPS_IN_MASS
        self.counts_by_tables = self._selection.depends_on_width or bool(vector.relation.curvature)

    def ln_count(self, galaxies: Galaxies, places: Floats) -> Floats:
        """Return ln Z, their number, up to a constant for each galaxy."""
        if self.counts_by_tables:
            return np.array([self._ln_count(one, places) for one in _singly(galaxies)])
        shape = len(galaxies.w), len(places)
        galaxies = galaxies.take(np.repeat(np.arange(shape[0]), shape[1]))
        galaxies = galaxies.further_by(np.tile(places, shape[0]) - place_of(galaxies))
        return self._integrator.ln_selected(galaxies, self._vector).reshape(shape)

    def bias_and_scatter(self, galaxies: Galaxies, places: Floats) -> Floats:
        """Return by how much their posteriors' means exceed the true place, on average.

        As many columns follow, of those means' variance over the posteriors' own.
        """
        return np.array([self._bias(one, places) for one in _singly(galaxies)])

    def _ln_count(self, galaxy: Galaxies, places: Floats) -> Floats:
        may_jump = isinstance(self._selection, SelectionFunction)
        w = self._population.widths(galaxy, FINE_STEP if may_jump else SMOOTH_STEP)
        step = self._counting_step
        m, chance = self._chance(galaxy, w, places[0], places[-1], step)
        rows = self._rows(step * m[0] + places[0], self._heaviest + SCATTER_REACH)
        table = self._population.table(galaxy, rows, w)
        x = cells_over(rows[0], rows[-2], step)
        ln_p = table.ln_scale[:, None] + np.log(table.summed())
        ln_p = make_interp_spline(rows, ln_p, k=1)(midpoints(x, step))

        ln_scale = ln_p.max(axis=1)
        density = np.exp(ln_p - ln_scale[:, None])
        kept = np.zeros((len(places), len(x)))
        for row, first in zip(kept, m[0] - x[0] + np.rint(places / step).astype(int), strict=True):
            above = slice(max(first, 0), None)  # the cells that the faintest kept mass reaches
            own = chance[max(-first, 0) :][: len(row[above])]
            row[above] = np.einsum("xw,xw->x", own, density[above])
        with np.errstate(divide="ignore"):
            return np.asarray(logsumexp(np.log(kept) + ln_scale, axis=1))

    def _bias(self, galaxy: Galaxies, places: Floats) -> Floats:
        """Average the posterior's mean over every cell in which a galaxy could be observed."""
        nearest, furthest = places[0] - _POSTERIOR_REACH, places[-1] + _POSTERIOR_REACH
        w, step = self._population.widths(galaxy, SMOOTH_STEP), self._step
        m, chance = self._chance(galaxy, w, nearest, furthest, step)
        rows = self._rows(step * m[0] + nearest, self._heaviest)
        table = self._population.table(galaxy, rows, w)
        common, ln_scale = table.weight > np.exp(-RARE), table.ln_scale - table.ln_scale.max()
        scale = np.exp(ln_scale) * (ln_scale > -UNDERFLOW)
        prior = np.clip((self._heaviest - table.mass) / step + 0.5, 0, 1)
        table = table._replace(weight=table.weight * common * prior * scale[:, None])

        # The place, in steps, at which each row is seen at each apparent mass.
        slide = np.floor(rows / step).astype(np.int64)[:, None] - m
        first = slide.min()
        count = _by_place(table.summed() @ chance.T, slide - first, slide.max() - first + 1)

        # Brighter cells are counted at nearer trials, but hold no galaxy that is at these places.
        held = slide[-1] >= min(places[0] / step - 1, slide.max())
        slide, true = slide[:, held], np.flatnonzero(count > _EMPTY)
        powers = _ratio(slide ** np.arange(3.0)[:, None, None], count[slide - first])
        mean, squared_mean, square = (
            _by_place(sums, slide - first, len(count))[true] / count[true]
            for sums in _posterior_moments(table, powers, chance[held])
        )
        scatter = _ratio(squared_mean - mean**2, square - squared_mean)
        curves = step * (mean - first - true), scatter
        return np.concatenate([np.interp(places, step * (first + true), it) for it in curves])

    def _chance(
        self, galaxy: Galaxies, w: Floats, nearest: float, furthest: float, step: float
    ) -> tuple[Ints, Floats]:
        """Return cells of apparent mass, and the mean chance of selection in them at each width.

        They hold every galaxy between two places, and start at the last cell that keeps none.
        """
        selection, parts = self._selection, round(step / _CHANCE_STEP)
        if isinstance(selection, MassLimit) and not selection.depends_on_width:
            selection = replace(selection, limit=0.0)  # a place includes it
        if len(galaxy.limit_terms):
            w = observed_width(w, *galaxy.limit_terms)
        m = cells_over(self._lightest - furthest, self._heaviest + SCATTER_REACH - nearest, step)
        masses = midpoints(np.arange(parts * m[0], parts * (m[-1] + 1)), step / parts)
        sparse = not isinstance(selection, SelectionFunction)  # which is promised equal shapes
        chance = selection(*np.meshgrid(masses, w, indexing="ij", sparse=sparse))
        chance = chance.reshape(len(m), parts, len(w)).mean(axis=1)
        first = max(int(chance.any(axis=1).argmax()) - 1, 0)
        return m[first:], chance[first:]

    def _rows(self, lowest: float, highest: float) -> Floats:
        """Return the table's x, from the lowest that is ever kept."""
        lowest = min(max(lowest, self._lightest), highest - SCATTER_REACH)
        return midpoints(cells_over(lowest, highest, self._step), self._step)


def _posterior_moments(table: Table, powers: Floats, chance: Floats) -> Floats:
    """Sum over ratio and width each kept cell's posterior mean, its square, and the mean square.

    Like the result, `powers` runs along (3, x, apparent mass): those of the place, over Z there.
    """
    sums = np.zeros(powers.shape)
    for weight, nearest in zip(table.weight.T, table.nearest.T, strict=True):
        if len(rows := np.flatnonzero(weight)):  # a ratio is common in only some of the rows
            some = slice(rows[0], rows[-1] + 1)
            density = weight[some, None] * table.shapes[nearest[some]]
            moments = density.T @ powers[:, some]
            mean, square = _ratio(moments[1:], moments[0])
            sums[:, some] += density @ (chance.T * [mean, mean**2, square])
    return sums


def _singly(galaxies: Galaxies) -> list[Galaxies]:
    return [galaxies.take(np.array([row])) for row in range(len(galaxies.w))]


def _by_place(terms: Floats, place: Ints, places: int) -> Floats:
    return np.asarray(np.bincount(place.ravel(), terms.ravel(), places), dtype=np.float64)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with zero for a cell that holds no galaxies."""
    return np.asarray(above / np.where(below > _EMPTY, below, np.inf))
