"""The terms of ln p that the direct method sums."""

import math
from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.plain.points import Places, PointSet, arrange
from tfrcore.likelihood.plain.relation import scattered_in_mass
from tfrcore.likelihood.terms import Term, Vector, Vectors
from tfrkernels.stencils import stencils

_VALUES_AT_ONCE = 2**21
_LIMIT_STEP = 0.03  # dex, at which ln Z interpolates to 1e-12 of its size


class Integrals(Term):
    """``weight * ln I`` at one place for each galaxy, or at two: a numerator and a denominator."""

    def __init__(
        self, direct: Direct, places: Callable[[Vector], list[Places]], typical: Vector, moves: bool
    ) -> None:
        """Take what gives a vector's places. Unless it `moves`, it gives the same for all."""
        self._direct, self._places, self._typical, self._moves = direct, places, typical, moves
        self._arranged: tuple[PointSet, Floats] | None = None

    def pointwise(self, vector: Vector) -> Floats:
        """Return the value for each galaxy."""
        point_set, weight = self._arrangement(vector)
        values = self._direct.values(point_set, [scattered_in_mass(vector.relation)])
        return np.asarray((values.reshape(weight.shape) * weight).sum(axis=0))

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        at_once = 1 if self._moves else max(1, _VALUES_AT_ONCE // len(self._typical.galaxies.w))
        each, starts = list(vectors), range(0, len(vectors), at_once)
        return np.concatenate([self._totals(each[k : k + at_once]) for k in starts])

    def _totals(self, vectors: list[Vector]) -> Floats:
        point_set, weight = self._arrangement(vectors[0])
        relations = [scattered_in_mass(vector.relation) for vector in vectors]
        if not self._typical.relation.broad_fraction:
            return self._direct.totals(point_set, relations)
        return np.asarray((self._direct.values(point_set, relations) * weight.ravel()).sum(axis=1))

    def _arrangement(self, vector: Vector) -> tuple[PointSet, Floats]:
        if self._arranged is None:  # on first use, which the grid method may never make
            typical = self._places(self._typical)
            weight = np.array([places.weight for places in typical])
            self._arranged = arrange(reduce(Places.followed_by, typical)), weight
        point_set, weight = self._arranged
        if self._moves:
            columns = zip(*((it.mass, it.var_m) for it in self._places(vector)), strict=True)
            point_set = point_set.moved(*map(np.concatenate, columns))
        return point_set, weight


class AboveLimits(Term):
    """Less ln of the number of galaxies of any width above each limit, which is all that varies."""

    def __init__(self, direct: Direct, limits: Places) -> None:
        self._direct = direct
        nodes, self._indices, self._weights = stencils(limits.mass / _LIMIT_STEP)
        self._summed = np.bincount(self._indices.ravel(), self._weights.ravel())
        mass = nodes.astype(np.float64) * _LIMIT_STEP
        self._point_set = arrange(
            limits.take(0 * nodes)._replace(mass=mass, w=0 * mass, var_w=0 * mass)
        )

    def _ln_z(self, vectors: Iterable[Vector]) -> Floats:
        unblurred = [v.relation._replace(sigma_w=math.inf, broad_fraction=0.0) for v in vectors]
        return self._direct.values(self._point_set, unblurred)

    def pointwise(self, vector: Vector) -> Floats:
        """Return the value for each galaxy."""
        return np.asarray(-(self._ln_z([vector])[0][self._indices] * self._weights).sum(axis=1))

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return np.asarray(-(self._ln_z(vectors) * self._summed).sum(axis=1))
