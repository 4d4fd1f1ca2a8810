"""Parameter vectors, and the terms whose sum is a galaxy's ln p."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.relation import Relation, Values


class Vector(NamedTuple):
    """One parameter vector, with all that the model makes of it."""

    values: Values
    relation: Relation
    galaxies: Galaxies


Vectors = Sequence[Vector]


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
