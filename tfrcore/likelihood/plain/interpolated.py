"""The grid method for integrals that are no convolutions: its entries come from a function."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.interpolation import summed_weights
from tfrcore.likelihood.plain.points import Extent, Places
from tfrcore.likelihood.plain.relation import scattered_in_mass
from tfrcore.likelihood.plain.steps import REFINEMENTS, choose_step, entries, too_coarse
from tfrcore.likelihood.plain.tables import MASS_STEPS
from tfrcore.likelihood.reuse import Plans, round_down
from tfrcore.likelihood.terms import Summand, Vector, Vectors
from tfrcore.model.galaxies import Galaxies


class _Lattice(NamedTuple):
    galaxies: Galaxies  # one at each node that the real ones need
    weights: Floats  # for the total, and for two estimates of its error


class Interpolated(Summand):
    """The sum of a smooth function over galaxies that differ only in mass and width."""

    def __init__(self, function: Callable[[Galaxies, Vector], Floats], galaxies: Galaxies) -> None:
        self._function, self._galaxies, self._size = function, galaxies, len(galaxies.w)
        places = Places.densities(galaxies.mass, galaxies.w, galaxies.var_m, galaxies.var_w)
        self._extent = Extent.of(places)
        self._lattices = Plans(partial(_lattice, galaxies), lambda it: it.weights.size, 2_000_000)

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return np.array([self._total(vector) for vector in vectors])

    def _total(self, vector: Vector) -> float:
        widest = choose_step(scattered_in_mass(vector.relation), self._size, self._extent)
        for refinement in REFINEMENTS if widest else ():
            step = round_down(refinement * widest, 4)
            if entries(step, [self._extent]) > 2 * self._size:  # of which about half are needed
                break
            nodes, weights = self._lattices[step]
            total, error_m, error_w = (weights * self._function(nodes, vector)).sum(axis=1).tolist()
            if not too_coarse(total, error_m, error_w, self._size):
                return float(total)
        return float(self._function(self._galaxies, vector).sum())


def _lattice(galaxies: Galaxies, step: float) -> _Lattice:
    rows, columns, sums = summed_weights(galaxies.mass / (MASS_STEPS * step), galaxies.w / step)
    row, column = np.nonzero(sums[3])
    mass, w = rows[row].astype(np.float64), columns[column].astype(np.float64)
    nodes = galaxies.take(0 * row)._replace(mass=MASS_STEPS * step * mass, w=step * w)
    return _Lattice(nodes, sums[:3, row, column])
