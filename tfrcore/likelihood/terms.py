"""The terms whose sum is a galaxy's ln p."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.planning.direct import Direct
from tfrcore.likelihood.planning.points import Places, PointSet, arrange
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.model.selection import RATIO_PIVOT

Relations = Sequence[Relation]
_VALUES_AT_ONCE = 2**22


class Summand(ABC):
    """A part of ln L."""

    @abstractmethod
    def total(self, relations: Relations) -> Floats:
        """Return its value for each relation."""


def sum_of(summands: Sequence[Summand], relations: Relations) -> Floats:
    """Return the sum of some parts of ln L, for each relation."""
    return reduce(operator.add, (summand.total(relations) for summand in summands))


class Term(Summand):
    """A part of every galaxy's ln p."""

    @abstractmethod
    def pointwise(self, relation: Relation) -> Floats:
        """Return its value for each galaxy."""

    def total(self, relations: Relations) -> Floats:
        """Return its sum over the galaxies, for each relation."""
        return np.array([self.pointwise(relation).sum() for relation in relations])


class Integrals(Term):
    """``weight * ln I`` at one place for each galaxy, or at two: a numerator and a denominator."""

    def __init__(self, direct: Direct, *places: Places, on_host: bool) -> None:
        """Prepare the places. Outliers and the inverse model's options need summing `on_host`."""
        self._direct, self._places, self._on_host = direct, places, on_host
        self._arranged: list[PointSet] = []

    @property
    def _point_set(self) -> PointSet:
        if not self._arranged:  # on first use, which the grid method may never make
            self._arranged.append(arrange(reduce(Places.followed_by, self._places)))
        return self._arranged[0]

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        values = self._direct.values(self._point_set, [relation]).reshape(len(self._places), -1)
        return np.asarray((values * [places.weight for places in self._places]).sum(axis=0))

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        if not self._on_host:
            return self._direct.totals(self._point_set, relations)
        weight = np.concatenate([places.weight for places in self._places])
        at_once = max(1, _VALUES_AT_ONCE // len(weight))
        parts = (relations[k : k + at_once] for k in range(0, len(relations), at_once))
        return np.concatenate(
            [(self._direct.values(self._point_set, part) * weight).sum(axis=1) for part in parts]
        )


class Constant(Term):
    """Values that no parameter changes, such as ln S."""

    def __init__(self, values: Floats) -> None:
        self._values, self._total = values, values.sum()

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        return self._values

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        return np.full(len(relations), self._total)


class Jacobian(Term):
    """ln(beta), which turns a density in mass into the inverse model's density in width."""

    def __init__(self, size: int) -> None:
        self._size = size

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        return np.full(self._size, math.log(relation.beta))

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        return np.array([self._size * math.log(relation.beta) for relation in relations])


class GasRatio(Term):
    """The density of each galaxy's star-to-gas ratio r."""

    def __init__(self, mass: Floats, r: Floats, degree: int) -> None:
        self._design = np.column_stack([np.vander(mass - RATIO_PIVOT, degree + 1), r])
        self._factor = np.asarray(np.linalg.qr(self._design, "r"))  # gives the same sum of squares

    def pointwise(self, relation: Relation) -> Floats:
        """Return the value for each galaxy."""
        return -self._half_squares(self._design, relation) - self._ln_norm(relation)

    def total(self, relations: Relations) -> Floats:
        """Return the sum over the galaxies, for each relation."""
        size = len(self._design)
        return np.array(
            [
                -self._half_squares(self._factor, r).sum() - size * self._ln_norm(r)
                for r in relations
            ]
        )

    @staticmethod
    def _half_squares(design: Floats, relation: Relation) -> Floats:
        return np.asarray(
            ((design * [*relation.ratio, -1.0]).sum(axis=1) / relation.sigma_r) ** 2 / 2
        )

    @staticmethod
    def _ln_norm(relation: Relation) -> float:
        return math.log(relation.sigma_r * math.sqrt(2 * math.pi))
