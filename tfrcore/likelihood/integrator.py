"""A model's numerators and denominators, for any galaxies, by the general quadrature."""

import math
from functools import partial

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.quadrature.adaptive import Integrand, ln_integrals
from tfrcore.likelihood.quadrature.chebyshev import interpolated
from tfrcore.likelihood.quadrature.density import TAIL, Density
from tfrcore.likelihood.quadrature.normaliser import Normaliser, alike
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import UNSEEN, Galaxies
from tfrcore.model.selection.chance import Chance, Threshold
from tfrkernels.optional import DEPTH, VAR_W, VAR_Y, W, Y

_FLAT = 1e12  # a variance so large that the density is flat in width, to 1e-10
_LN_FLAT = math.log(2 * math.pi * _FLAT) / 2
_JOINT_TOLERANCE = 5e-8  # for each of the few terms that a series leaves out
_ORDINARY_WIDTHS = 4.0  # dex, which a selection's own landmarks cover
_TRAITS = ("origin", "var_m", "var_w", "shift", "seen")  # that a joint denominator depends on


class Integrator:
    """Hands a model's contributions to the quadrature. Every result is a logarithm."""

    def __init__(self, model: Model, direct: Direct) -> None:
        self._selection = model.selection_on_mass
        self._direct, self._normaliser = direct, Normaliser()

    def ln_density(self, galaxies: Galaxies, vector: Vector) -> Floats:
        """Return T, the density of mass and width, given what else the selection measured."""
        galaxies = self._selection.given_measured(galaxies, vector.relation, vector.values)
        return self._density(vector).ln_sorted(_places(galaxies, vector))

    def ln_above(self, anchored: Galaxies, vector: Vector) -> Floats:
        """Return the integral over mass of T times the chance of selection."""
        galaxies, chance = self._selection.over_mass(anchored, vector.relation, vector.values)
        return self._normaliser(self._density(vector), _places(galaxies, vector), chance, Y)

    def ln_over_width(
        self, galaxies: Galaxies, vector: Vector, anchor: Floats | None, chance: Chance | None
    ) -> Floats:
        """Return the integral over width of T times a chance from an anchor, or of T alone."""
        if anchor is None or chance is None:
            return self.ln_density(*_flat_in_width(galaxies, vector)) + _LN_FLAT
        places = _places(galaxies._replace(w=anchor), vector)
        if isinstance(chance, Threshold) and not vector.relation.kappa:
            below = Density(self._direct, vector.relation, cumulative=True)
            return below.ln_sorted(places) - math.log(vector.relation.beta)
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
                columns = np.array([*(getattr(some, name) for name in _TRAITS), *some.limit_terms])
                function = partial(self._over_all_widths, some, vector)
                ln_z[part] = interpolated(function, columns, tolerance)
        return ln_z

    def _over_all_widths(self, template: Galaxies, vector: Vector, columns: Floats) -> Floats:
        galaxies = template.take(np.zeros(columns.shape[1], dtype=np.int64))
        traits = dict(zip(_TRAITS, columns, strict=False))
        galaxies = galaxies._replace(**traits, limit_terms=columns[len(_TRAITS) :])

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
            return self._normaliser(density, _places(moved, vector), chance, Y, matters), None

        return integrand

    def _density(self, vector: Vector) -> Density:
        return Density(self._direct, vector.relation)


def _places(galaxies: Galaxies, vector: Vector) -> Floats:
    var_m = np.maximum(galaxies.var_m + vector.relation.sigma_m**2, 0.0)
    var_w = galaxies.var_w + vector.relation.sigma_w**2
    return np.array([galaxies.mass + galaxies.shift, galaxies.w, var_m, var_w, galaxies.seen])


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
    return galaxies._replace(w=zero, var_w=zero + _FLAT), vector._replace(relation=relation)
