"""The galaxies that a survey would keep, by sums just fine enough for distances.

One table serves all distances. Its rows are x, the absolute mass that the survey selects on, and
its other axes are any star-to-gas ratio and the width. A change of distance only slides the
chance of selection along the rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array
from scipy.special import logsumexp

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import LOG_ANCHOR, observed_width
from tfrcore.likelihood.distances.selected import place_of
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.selection import MassLimit, SelectionFunction

DISC_WIDTHS = np.log10([0.3, 2000.0]) - LOG_ANCHOR  # up to twice that of the fastest discs
ALLOWED_ERROR = 1e-4  # in ln p: a tenth of what the sums over distance leave

_NARROW = -2.0  # a w of 3 km/s, which no survey resolves
# Steps in w. The midpoint rule is exact for a step of one scatter, so a sharper relation is blurred
# to the first. It also serves a function that may jump, which it misplaces by 0.01 dex at the most.
_FINE_STEP, _SMOOTH_STEP = 0.02, 0.05
_HEAVIEST = 2.0  # dex above the widest disc, beyond which no scatter carries a galaxy
# Dex between the table's rows, and between the cells that Z is counted in. Numbers fall gently with
# the gas mass, which has the ratios' scatter, but ever more steeply with the whole mass.
_STEPS_IN_GAS, _STEPS_IN_MASS = (0.1, 0.025), (0.025, 0.005)
_SHAPE_STEP = _STEPS_IN_MASS[0]  # dex, over which T keeps its shape in width: a row without ratios
_LONGEST_SPAN = 0.2  # dex, between the knots of ln T: half the scale on which phi turns over
_CHANCE_STEP = 0.005  # dex, which misses no window of 0.01
_RATIO_RANGE = -20.0, 4.0  # from no stars at all, to less gas than any survey detects
_RATIO_STEP = 0.2  # dex, or the ratios' scatter if that is less
_RARE = 14.0  # e-folds below the peak of a row, at which a ratio is left out, if in every row
_UNDERFLOW = 300.0  # e-folds, which leave room to multiply two such numbers
_EMPTY = 1e-250  # a sum below this would overflow what it divides
_POSTERIOR_REACH = 5.0  # dex: one disc in a thousand is so face-on that it looks nearer than this


class _Table(NamedTuple):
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


class Kept:
    """Sums over all that a survey would keep, of galaxies like some others, at some places.

    The places rise, and are whole multiples of 0.1 dex. Each result has a row for each galaxy and
    a column for each place. Steps in width and in T are `coarser` by a factor.
    """

    def __init__(self, model: Model, direct: Direct, vector: Vector, coarser: float) -> None:
        self._selection, self._vector, self._coarser = model.selection_on_mass, vector, coarser
        self._integrator = Integrator(model, direct)
        self._unselected = Integrator(replace(model, selection=None), direct)
        self._lightest, self._heaviest = vector.relation.gamma + vector.relation.beta * DISC_WIDTHS
        self._step, self._counting_step = _STEPS_IN_GAS if self._selection.names else _STEPS_IN_MASS
        self._known: dict[
            bytes, tuple[Floats, Floats, Floats]
        ] = {}  # which a count and a bias share

    def ln_count(self, galaxies: Galaxies, places: Floats) -> Floats:
        """Return ln Z, their number, up to a constant for each galaxy."""
        if self._selection.depends_on_width or self._vector.relation.curvature:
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
        w = self._widths(galaxy, _FINE_STEP if may_jump else _SMOOTH_STEP)
        step = self._counting_step
        m, chance = self._chance(galaxy, w, places[0], places[-1], step)
        rows = self._rows(step * m[0] + places[0], self._heaviest + _HEAVIEST)
        table = self._table(galaxy, rows, w)
        x = _cells(rows[0], rows[-2], step)
        ln_p = table.ln_scale[:, None] + np.log(table.summed())
        ln_p = make_interp_spline(rows, ln_p, k=1)(_midpoints(x, step))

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
        w, step = self._widths(galaxy, _SMOOTH_STEP), self._step
        m, chance = self._chance(galaxy, w, nearest, furthest, step)
        rows = self._rows(step * m[0] + nearest, self._heaviest)
        table = self._table(galaxy, rows, w)
        common, ln_scale = table.weight > np.exp(-_RARE), table.ln_scale - table.ln_scale.max()
        scale = np.exp(ln_scale) * (ln_scale > -_UNDERFLOW)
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

    def _table(self, galaxy: Galaxies, x: Floats, w: Floats) -> _Table:
        values, relation, _ = self._vector
        selection, ratios = self._selection, np.array([-np.inf])
        if selection.names:
            ratios = np.arange(*_RATIO_RANGE, min(_RATIO_STEP, values["sigma_r"]))
        mass = x[:, None] + np.log10(1 + 10**ratios)
        cells = galaxy._replace(mass=mass - galaxy.shift, measured=ratios)  # the rest broadcast
        ln_ratio = selection.ln_measured(cells, relation, values) if selection.names else 0.0

        # A ratio only moves the mass and narrows its scatter, so T needs no axis for it.
        cells = selection.given_measured(cells, relation, values)
        masses, ln_total, shapes = self._density(galaxy._replace(var_m=cells.var_m), w)
        moved = cells.mass + cells.shift
        nearest = np.rint((moved - masses[0]) / _SHAPE_STEP).astype(int).clip(0, len(masses) - 1)
        ln_p = ln_ratio + np.interp(moved, masses, ln_total)
        ln_scale = ln_p.max(axis=1)
        ln_p -= ln_scale[:, None]
        used = ln_p.max(axis=0) > -_RARE
        weight = np.exp(np.maximum(ln_p[:, used], -_UNDERFLOW))
        return _Table(mass[:, used], ln_scale, weight, nearest[:, used], shapes)

    def _density(self, galaxy: Galaxies, w: Floats) -> tuple[Floats, Floats, Floats]:
        """Return close masses, ln of T's sum over the widths at each, and the widths' shares."""
        key = np.concatenate([galaxy.var_m, galaxy.var_w, galaxy.seen, w]).tobytes()
        if key not in self._known:
            knots, ln_t = self._ln_density(galaxy, w)
            masses = _midpoints(_cells(knots[0], knots[-1], _SHAPE_STEP), _SHAPE_STEP)
            spline = make_interp_spline(knots, ln_t)  # whose own call is far slower than a product
            ln_t = spline.design_matrix(masses, spline.t, spline.k, extrapolate=True) @ spline.c
            peak = ln_t.max(axis=1, keepdims=True)
            shapes = np.exp(np.maximum(ln_t - peak, -_UNDERFLOW))
            total = shapes.sum(axis=1, keepdims=True)
            self._known[key] = masses, (peak + np.log(total))[:, 0], shapes / total
        return self._known[key]

    def _ln_density(self, galaxy: Galaxies, w: Floats) -> tuple[Floats, Floats]:
        """Return some masses between which ln T is smooth, and ln T at those and each width."""
        scatter = self._scatter(galaxy)
        galaxy = galaxy._replace(var_w=galaxy.var_w + max(_FINE_STEP**2 - scatter**2, 0))
        step = self._coarser * min(
            self._vector.relation.beta * max(scatter, _FINE_STEP), _LONGEST_SPAN
        )
        mass = _midpoints(_cells(self._lightest, self._heaviest + _HEAVIEST, step), step)
        table = galaxy.take(np.zeros(len(mass) * len(w), dtype=np.int64))
        table = table._replace(mass=mass.repeat(len(w)) - table.shift, w=np.tile(w, len(mass)))
        ln_t = self._unselected.ln_density(table, self._vector, ALLOWED_ERROR)
        return mass, ln_t.reshape(-1, len(w))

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
        m = _cells(self._lightest - furthest, self._heaviest + _HEAVIEST - nearest, step)
        masses = _midpoints(np.arange(parts * m[0], parts * (m[-1] + 1)), step / parts)
        sparse = not isinstance(selection, SelectionFunction)  # which is promised equal shapes
        chance = selection(*np.meshgrid(masses, w, indexing="ij", sparse=sparse))
        chance = chance.reshape(len(m), parts, len(w)).mean(axis=1)
        first = max(int(chance.any(axis=1).argmax()) - 1, 0)
        return m[first:], chance[first:]

    def _rows(self, lowest: float, highest: float) -> Floats:
        """Return the table's x, from the lowest that is ever kept."""
        lowest = min(max(lowest, self._lightest), highest - _HEAVIEST)
        return _midpoints(_cells(lowest, highest, self._step), self._step)

    def _widths(self, galaxy: Galaxies, widest_step: float) -> Floats:
        """Return the midpoints of a range of w that holds every galaxy.

        A curve that turns up again, or a selection that never ends, keeps endlessly many narrower
        ones. To be conditional on a cut that every galaxy passes costs nothing.
        """
        _, relation, galaxies = self._vector
        step = self._coarser * min(max(self._scatter(galaxy), _FINE_STEP), widest_step)
        low = min(max(relation.rising_branch()[0], _NARROW), galaxies.w.min())
        return _midpoints(_cells(low, max(DISC_WIDTHS[1], galaxies.w.max()), step), step)

    def _scatter(self, galaxy: Galaxies) -> float:
        """Return a galaxy's whole scatter, in width."""
        relation = self._vector.relation
        var_m = max(relation.sigma_m**2 + galaxy.var_m[0], 0)
        return float(np.sqrt(relation.sigma_w**2 + galaxy.var_w[0] + var_m / relation.beta**2))


def _posterior_moments(table: _Table, powers: Floats, chance: Floats) -> Floats:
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


def _cells(low: float, high: float, step: float) -> Ints:
    """Return the cells that cover a range. Cell k runs from k steps to k + 1."""
    return np.arange(np.floor(low / step), np.ceil(high / step), dtype=np.int64)


def _midpoints(cells: Ints, step: float) -> Floats:
    return step * (cells + 0.5)


def _by_place(terms: Floats, place: Ints, places: int) -> Floats:
    return np.asarray(np.bincount(place.ravel(), terms.ravel(), places), dtype=np.float64)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with zero for a cell that holds no galaxies."""
    return np.asarray(above / np.where(below > _EMPTY, below, np.inf))
