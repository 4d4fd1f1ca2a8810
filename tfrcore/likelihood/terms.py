"""Parameter vectors, and the terms whose sum is a galaxy's ln p."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.relation import Relation, Values


class Vector(NamedTuple):
    """One parameter vector, with all that the model makes of it."""

    values: Values
    relation: Relation
    galaxies: Galaxies


class Vectors:
    """Rows of parameters. They become vectors only if visited, which the grid method avoids."""

    def __init__(self, theta: Floats, model: Model, make: Callable[[Values], Vector]) -> None:
        self._theta, self._model, self._make = theta, model, make
        self._made: list[Vector] = []

    def __len__(self) -> int:
        return len(self._theta)

    def __iter__(self) -> Iterator[Vector]:
        if not self._made:
            names, rows = self._model.names, self._theta.tolist()
            self._made = [self._make(dict(zip(names, row, strict=True))) for row in rows]
        return iter(self._made)

    def take(self, rows: Ints) -> "Vectors":
        """Return some of the rows."""
        some = Vectors(self._theta[rows], self._model, self._make)
        some._made = self._made and [self._made[row] for row in rows.tolist()]
        return some

    def relations(self) -> Relation:
        """Return all the relations as one, with an array in place of each fitted number."""
        columns = dict(zip(self._model.names, self._theta.T, strict=True))
        return self._model.relation(cast(Values, columns))


class Summand(ABC):
    """A part of ln L."""

    @abstractmethod
    def total(self, vectors: Vectors) -> Floats:
        """Return its value for each vector."""

    def total_of_pairs(self, vectors: Vectors) -> Floats:
        """Return the same for neighbours that will be subtracted, and so should err alike."""
        return self.total(vectors)


class Term(Summand):
    """A part of every galaxy's ln p."""

    @abstractmethod
    def pointwise(self, vector: Vector) -> Floats:
        """Return its value for each galaxy."""


class Each(Term):
    """A term that a function gives for each galaxy."""

    def __init__(self, function: Callable[[Vector], Floats]) -> None:
        self._function = function

    def pointwise(self, vector: Vector) -> Floats:
        """Return the value for each galaxy."""
        return self._function(vector)

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return np.array([self._function(vector).sum() for vector in vectors])


class Scaled(Term):
    """Values that the parameters change only by a common factor, if at all."""

    def __init__(self, values: Floats, factor: Callable[[Vector], float] = lambda _: 1.0) -> None:
        self._values, self._total, self._factor = values, float(values.sum()), factor

    def pointwise(self, vector: Vector) -> Floats:
        """Return the value for each galaxy."""
        return self._values * self._factor(vector)

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return np.array([self._total * self._factor(vector) for vector in vectors])
