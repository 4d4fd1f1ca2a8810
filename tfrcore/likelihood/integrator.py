"""A model's numerators and denominators, for any galaxies, by the general quadrature."""

import math
from functools import partial
from typing import cast

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.meshes.mesh import Mesh
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.quadrature.adaptive import Integrand, ln_integrals
from tfrcore.likelihood.quadrature.chebyshev import interpolated
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.factors.each import ln_of_each, serves_each
from tfrcore.likelihood.quadrature.factors.pairs import ln_of_pairs
from tfrcore.likelihood.quadrature.factors.passing import Limits
from tfrcore.likelihood.quadrature.normaliser import FEWEST_GALAXIES, TOLERANCE, Normaliser, alike
from tfrcore.likelihood.quadrature.support import FLAT
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import UNSEEN, Galaxies
from tfrcore.model.selection.chance import Chance, Contour, Threshold, breadth_of, of_rows
from tfrkernels.optional import DEPTH, SEEN, VAR_W, VAR_Y, W, Y

_LN_FLAT = math.log(2 * math.pi * FLAT) / 2
_JOINT_TOLERANCE = 5e-8  # for each of the few terms that a series leaves out
_ORDINARY_WIDTHS = 4.0  # dex, which a selection's own landmarks cover
# A scan in width misses no window of 0.01 dex, and goes as far beyond the galaxies as a stencil.
_SCAN_STEP, _SCAN_MARGIN, _BROADEST_SCATTER = 0.005, 0.15, 1.0
_SCAN_ORDER, _ROUGH = 6, 1e-5  # a difference, and its size at a jump of 1e-6
_JOINT_TRAITS = ("origin", "var_m", "var_w", "shift", "seen")  # that a joint denominator depends on


class Integrator:
    """Hands a model's contributions to the quadrature. Every result is a logarithm."""

    def __init__(self, model: Model, direct: Direct) -> None:
        self._selection = model.selection_on_mass
        self._direct, self._normaliser = direct, Normaliser()

    def ln_density(self, galaxies: Galaxies, vector: Vector, allowed: float = 0.0) -> Floats:
        """Return T, the density of mass and width, given what else the selection measured.

        It is quicker if only the galaxies' mean error counts, and may be as much as `allowed`.
        """
        galaxies = self._selection.given_measured(galaxies, vector.relation, vector.values)
        density, places = self._density(vector), _places(galaxies, vector)
        return density.ln_of_many(places, allowed) if allowed else density.ln(places)

    def ln_above(self, anchored: Galaxies, vector: Vector) -> Floats:
        """Return the integral over mass of T times the chance of selection."""
        galaxies, chance = self._selection.over_mass(anchored, vector.relation, vector.values)
        density, places = self._density(vector), _places(galaxies, vector)
        if len(galaxies.w) < FEWEST_GALAXIES or not serves_each(vector.relation, chance):
            return self._normaliser(density, places, chance, Y)
        traits = np.array([anchored.mass, np.log(places[VAR_Y] + breadth_of(chance))])
        limits_at = partial(self._limits_at, anchored, vector)
        ln_d, errors = ln_of_each(density, places, traits, limits_at)
        if len(rows := np.flatnonzero(~(errors < TOLERANCE))):
            ln_d[rows] = self._normaliser(density, places.take(rows, 1), of_rows(chance, rows), Y)
        return ln_d

    def ln_above_in_parts(
        self, mesh: Mesh, vector: Vector, refinement: int
    ) -> tuple[Floats, Floats, Floats]:
        """Return `ln_above` at a mesh's nodes, and at its singles with their errors."""
        masses, shifts, widths = mesh.parts
        nodes = self._limits(masses, vector), shifts, _places(widths, vector)
        singles = self._limits(mesh.sample.singles, vector)
        return ln_of_pairs(self._density(vector), *nodes, singles, refinement)

    def is_smooth_in_width(self, anchored: Galaxies, vector: Vector) -> bool:
        """Return whether `ln_above` has no jump or kink in width, for galaxies otherwise alike."""
        w = np.arange(anchored.w.min() - _SCAN_MARGIN, anchored.w.max() + _SCAN_MARGIN, _SCAN_STEP)
        ends = np.repeat([anchored.mass.argmin(), anchored.mass.argmax()], len(w))
        # A relation this broad gives weight to every mass that any other could reach.
        broad = vector._replace(relation=vector.relation._replace(sigma_m=_BROADEST_SCATTER))
        with np.errstate(all="ignore"):
            ln_d = self.ln_above(anchored.take(ends)._replace(w=np.tile(w, 2)), broad)
            return bool(np.abs(np.diff(ln_d.reshape(2, -1), _SCAN_ORDER)).max() < _ROUGH)

    def ln_over_width(
        self, galaxies: Galaxies, vector: Vector, anchor: Floats | None, chance: Chance | None
    ) -> Floats:
        """Return the integral over width of T times a chance from an anchor, or of T alone."""
        if anchor is None or chance is None:
            return self.ln_density(*_flat_in_width(galaxies, vector)) + _LN_FLAT
        places = _places(galaxies._replace(w=anchor), vector)
        if isinstance(chance, Threshold) and not vector.relation.kappa:
            below = Density(self._direct, vector.relation, cumulative=True)
            return below.ln(places) - math.log(vector.relation.beta)
        return self._normaliser(self._density(vector), places, chance, W)

    def ln_selected(
        self, galaxies: Galaxies, vector: Vector, tolerance: float = _JOINT_TOLERANCE
    ) -> Floats:
        """Return the integral over both axes of T times the chance of selection.

        It is smooth in all that tells galaxies apart, so for many it is interpolated.
        """
        if not self._selection.depends_on_width:
            anchored = self._selection.anchored(galaxies)
            return self.ln_above(*_flat_in_width(anchored, vector)) + _LN_FLAT
        ln_z, places = np.empty(len(galaxies.w)), _places(galaxies, vector)
        for rows in alike(places[VAR_Y], vector.relation.beta**2 * places[VAR_W]):
            unseen = galaxies.seen[rows] == UNSEEN
            for part in filter(len, (rows[unseen], rows[~unseen])):
                some = galaxies.take(part)
                columns = np.array(
                    [*(getattr(some, name) for name in _JOINT_TRAITS), *some.limit_terms]
                )
                function = partial(self._over_all_widths, some, vector)
                ln_z[part] = interpolated(function, columns, tolerance)
        return ln_z

    def _over_all_widths(self, template: Galaxies, vector: Vector, columns: Floats) -> Floats:
        galaxies = template.take(np.zeros(columns.shape[1], dtype=np.int64))
        traits = dict(zip(_JOINT_TRAITS, columns, strict=False))
        galaxies = galaxies._replace(**traits, limit_terms=columns[len(_JOINT_TRAITS) :])

        # Extensions reach w = -18, or further for absurd errors. Galaxies beyond are endless.
        landmarks = self._selection.width_landmarks(galaxies)
        landmarks = np.hstack([landmarks, _far_widths(galaxies, vector)])
        return ln_integrals(self._by_width(galaxies, vector), landmarks)

    def _by_width(self, galaxies: Galaxies, vector: Vector) -> Integrand:
        """Return `ln_above` as a function of the galaxy and a trial width, to be integrated."""
        density, peak = self._density(vector), np.full(len(galaxies.w), -np.inf)

        def integrand(owner: Ints, w: Floats) -> tuple[Floats, None]:
            def matters(rows: Ints, ln_d: Floats, trusted: Mask) -> Mask:
                np.maximum.at(peak, owner[rows[trusted]], ln_d[trusted])
                return np.asarray(ln_d > peak[owner[rows]] - DEPTH)

            anchored = self._selection.anchored(galaxies.take(owner)._replace(w=w))
            moved, chance = self._selection.over_mass(anchored, vector.relation, vector.values)
            places = _places(moved, vector)
            return self._normaliser(density, places, chance, Y, matters), None

        return integrand

    def _limits(self, anchored: Galaxies, vector: Vector) -> Limits:
        moved, chance = self._selection.over_mass(anchored, vector.relation, vector.values)
        return Limits(_places(moved, vector), cast(Threshold | Contour, chance))

    def _limits_at(self, anchored: Galaxies, vector: Vector, traits: Floats) -> Limits:
        nodes = anchored.take(np.zeros(traits.shape[1], dtype=np.int64))
        var_m = np.exp(traits[1]) - vector.relation.sigma_m**2
        return self._limits(nodes._replace(mass=traits[0], var_m=var_m), vector)

    def _density(self, vector: Vector) -> Density:
        return Density(self._direct, vector.relation)


def _places(galaxies: Galaxies, vector: Vector) -> Floats:
    places, relation = np.empty((SEEN + 1, len(galaxies.w))), vector.relation
    np.add(galaxies.mass, galaxies.shift, out=places[Y])
    np.maximum(galaxies.var_m + relation.sigma_m**2, 0.0, out=places[VAR_Y])
    np.add(galaxies.var_w, relation.sigma_w**2, out=places[VAR_W])
    places[W], places[SEEN] = galaxies.w, galaxies.seen
    return places


def _far_widths(galaxies: Galaxies, vector: Vector) -> Floats:
    """Return widths out to where a galaxy's scatter can draw the faint end, if that is far."""
    places, relation = _places(galaxies, vector), vector.relation
    variance = places[VAR_Y] / relation.beta**2 + places[VAR_W]
    far = abs(relation.tilt) * variance + TAIL * np.sqrt(variance)
    return np.where(
        far[:, None] > _ORDINARY_WIDTHS, far[:, None] * [-2.0, -1.0, -0.5, 0.5], -_ORDINARY_WIDTHS
    )


def _flat_in_width(galaxies: Galaxies, vector: Vector) -> tuple[Galaxies, Vector]:
    """Return what makes T proportional to its integral over all widths."""
    zero = np.zeros(len(galaxies.w))
    relation = vector.relation._replace(broad_fraction=0.0, sigma_w=0.0)
    return galaxies._replace(w=zero, var_w=zero + FLAT), vector._replace(relation=relation)
