"""The grid method for integrals that are no convolutions: its entries come from a function."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.interpolation import MASS_STEPS, summed_weights
from tfrcore.likelihood.plain.points import Places
from tfrcore.likelihood.plain.relation import Relations
from tfrcore.likelihood.plain.steps import Tabulated
from tfrcore.likelihood.reuse import Plans
from tfrcore.likelihood.terms import Each, Vector, Vectors
from tfrcore.model.galaxies import Galaxies

_ENTRIES_A_GALAXY = 2  # of which about half are needed, each at a galaxy's cost
# Nodes at the fringe are the hardest and weigh least, so together they may add this to the error.
_SPARE, _MOST_LEEWAY = 0.1, 1e3


class _Lattice(NamedTuple):
    galaxies: Galaxies  # one at each node that the real ones need
    weights: Floats  # for the total, and for two estimates of its error


class Interpolated(Tabulated):
    """The sum of a smooth function over galaxies that differ only in mass and width."""

    def __init__(self, function: Callable[[Galaxies, Vector], Floats], galaxies: Galaxies) -> None:
        places = Places.densities(galaxies.mass, galaxies.w, galaxies.var_m, galaxies.var_w)
        exact = Each(partial(function, galaxies))
        super().__init__([places], exact, _ENTRIES_A_GALAXY * len(galaxies.w))
        self._function = function
        self._lattices = Plans(partial(_lattice, galaxies), lambda it: it.weights.size, 2_000_000)

    def _sums(self, vectors: Vectors, relations: Relations, steps: Floats) -> Floats:
        pairs = zip((self._lattices[step] for step in steps.tolist()), vectors, strict=True)
        return np.array([(it.weights * self._function(it.galaxies, v)).sum(1) for it, v in pairs])


def _lattice(galaxies: Galaxies, step: float) -> _Lattice:
    rows, columns, sums = summed_weights(galaxies.mass / (MASS_STEPS * step), galaxies.w / step)
    row, column = np.nonzero(sums[3])
    mass, w = rows[row].astype(np.float64), columns[column].astype(np.float64)
    nodes = galaxies.take(0 * row)._replace(mass=MASS_STEPS * step * mass, w=step * w)
    weights = sums[:3, row, column]
    size = np.abs(weights).max(axis=0) / np.abs(weights[0]).mean()
    leeway = np.maximum(_SPARE / np.maximum(size, _SPARE / _MOST_LEEWAY), 1)
    return _Lattice(nodes._replace(leeway=leeway), weights)
