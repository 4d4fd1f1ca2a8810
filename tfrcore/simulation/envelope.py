"""Proposals that mostly pass the selection, for exact rejection sampling.

The random draws behind a galaxy are split into cells. A cell is proposed in proportion to its
share of the population times a bound on its chance of selection. Keeping a proposal with its real
chance over that bound gives the very distribution that drawing everything and cutting would give.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import observed_width
from tfrcore.errors import InputError
from tfrcore.simulation.ceiling import Ceiling
from tfrcore.simulation.population import ENDLESS, FaintEnd, Population
from tfrcore.simulation.redshifts import Redshifts

_STEP = 0.1  # dex
_X_EDGES = np.linspace(-12, 2.5, 146)
_SLACK = 0.01  # dex, for an extremum inside a cell
_WIDTH_REACH = 7.5  # standard deviations
_NEGLIGIBLE = 1e-7

# Edges of the cells, as quantiles.
_WHOLE = np.array([0.0, 1.0])
_INCLINATION_EDGES = np.array([0, 1e-9, 1e-6, 1e-4, 1e-3, 0.02, 0.2, 1])
_MASS_EDGES = ndtr(-np.array([12.0, 8, 6, 4, 3, 2, 1, 0, -8]))
_NOISE_EDGES = ndtr(np.array([-8.0, -6, -4.5, -3, -2, -1, 0, 2, 4, 8]))


class Batch(NamedTuple):
    """The extremes of a set of similar galaxies, in dex."""

    least_dimming: float  # the lowest sum of all that is fixed for a row, such as its own limit
    least_dimming_at: Callable[[Floats], Floats]  # and of all that goes with the redshift
    sigma_m: float
    sigma_w: float
    width_terms: tuple[Floats, Floats]  # the lowest and the highest, for `observed_width`


class Proposal(NamedTuple):
    """Proposed draws. Keep each with a chance of ``S * weight``."""

    x: Floats
    angle: Floats
    mass_normal: Floats
    weight: Floats
    cz: Floats | None
    d_true: Floats | None


class Envelope:
    """The cells for one batch. Their axes are x, inclination, redshift, noise and mass scatter."""

    def __init__(
        self, population: Population, redshifts: Redshifts | None, ceiling: Ceiling, batch: Batch
    ) -> None:
        self._population, self._redshifts = population, redshifts
        selection = population.model.selection
        self._edges = (
            _X_EDGES,
            _INCLINATION_EDGES if selection and selection.depends_on_width else _WHOLE,
            redshifts.quantile_edges(_STEP) if redshifts else _WHOLE,
            _NOISE_EDGES if redshifts and redshifts.sigma else _NOISE_EDGES[[0, -1]],
            _MASS_EDGES if batch.sigma_m else _MASS_EDGES[[0, -1]],
        )
        self._bound = self._bounds(ceiling, batch)
        share = self._bound.copy()
        for axis, edges in enumerate(self._edges):
            np.moveaxis(share, axis, -1)[...] *= np.diff(edges)
        self.faint_end = self._end_if_endless(share, batch)
        self._cells = np.flatnonzero(share)
        if not len(self._cells):
            raise InputError(
                "No galaxy can pass the selection: check that the limit is on the scale of the "
                "apparent mass m, and that it suits gamma and the distances."
            )
        self._cumulative = np.cumsum(share.flat[self._cells])

    def propose(self, rng: np.random.Generator, size: int) -> Proposal:
        """Draw `size` proposals."""
        picks = np.searchsorted(self._cumulative, rng.random(size) * self._cumulative[-1])
        cells = self._cells[picks]
        x, tilt, place, noise, scatter = (
            _uniform_within(edges, index, rng)
            for edges, index in zip(
                self._edges, np.unravel_index(cells, self._bound.shape), strict=True
            )
        )
        weight = np.exp(self._population.log_density(x)) / self._bound.flat[cells]
        cz = d_true = None
        if self._redshifts:
            cz = self._redshifts.observed(place)
            d_true, volume = self._redshifts.behind(cz, ndtri(noise))
            weight *= volume
        return Proposal(x, self._population.inclination(tilt), -ndtri(scatter), weight, cz, d_true)

    def _bounds(self, ceiling: Ceiling, batch: Batch) -> Floats:
        """Bound the Schechter function, the volume and S, multiplied, in every cell."""
        population = self._population
        x, tilt, _, _, scatter = self._edges
        v = population.edge_on_width(x)
        i = np.log10(np.maximum(np.sin(population.inclination(tilt)), np.finfo(float).tiny))
        reach = _WIDTH_REACH * batch.sigma_w
        nearest, volume = self._distance_bounds(batch)
        lift = _SLACK - batch.least_dimming - nearest - batch.sigma_m * ndtri(scatter[:-1])
        chance = ceiling(
            np.add.outer(_higher_end(population.mass(v)), lift.ravel()),
            observed_width(np.add.outer(v[:-1], i[:-1]) - reach, *batch.width_terms[0]),
            observed_width(np.add.outer(v[1:], i[1:]) + reach, *batch.width_terms[1]),
        )
        density = np.exp(_higher_end(population.log_density(x)) + _SLACK)
        chance *= density[:, None, None]
        return np.asarray(chance.reshape(*chance.shape[:2], *lift.shape) * volume)

    def _distance_bounds(self, batch: Batch) -> tuple[Floats, Floats]:
        """Return the lowest true d and the highest weight, with shape (redshift, noise, 1)."""
        if not self._redshifts:
            return np.zeros((1, 1, 1)), np.ones((1, 1, 1))
        cz, normal = np.meshgrid(self._redshifts.observed(self._edges[2]), ndtri(self._edges[3]))
        d, weight = (
            v.reshape(cz.shape) for v in self._redshifts.behind(cz.ravel(), normal.ravel())
        )
        d = d + batch.least_dimming_at(cz)
        near, heavy = (_higher_end(_higher_end(v).T)[..., None] for v in (-d, weight))
        return -near, heavy

    def _end_if_endless(self, share: Floats, batch: Batch) -> FaintEnd:
        """End an endless sample, and empty the cells of `share` beyond its end.

        The cut is on what the matching likelihood conditions on, so that it biases no fit: the
        observed width, or the mass if that has no scatter.
        """
        if share[0].sum() <= _NEGLIGIBLE * share.sum():
            return ENDLESS
        end, x = self._population.faint_end, _X_EDGES[1:]
        if not batch.sigma_m:
            share[x < end.x] = 0
            return ENDLESS._replace(x=end.x)
        share[self._population.edge_on_width(x) + _WIDTH_REACH * batch.sigma_w < end.w] = 0
        return ENDLESS._replace(w=end.w)


def _higher_end(at_edges: Floats) -> Floats:
    return np.maximum(at_edges[:-1], at_edges[1:])


def _uniform_within(edges: Floats, cell: Ints, rng: np.random.Generator) -> Floats:
    return edges[1:][cell] - rng.random(len(cell)) * np.diff(edges)[cell]
