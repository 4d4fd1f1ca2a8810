"""What the selection does to each galaxy, as a function of its distance."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.products import product
from tfrcore.model.galaxies import Galaxies

# The sharpest term of ln Z is the cutoff, 10^d, which this spline follows to 2 parts in 10,000.
_STEP, _DEGREE = 0.5, 5


def place_of(galaxies: Galaxies) -> Floats:
    """Return the form of each galaxy's distance in which Z differs least between galaxies."""
    return galaxies.origin + galaxies.shift


class Splines:
    """ln Z for each galaxy, up to a constant, from its rises along a `lattice` over some places."""

    def __init__(self, places: Floats) -> None:
        first, last = math.floor(places.min() / _STEP), math.ceil(places.max() / _STEP)
        self.lattice = _STEP * np.arange(min(first, last - _DEGREE) - 1, last + 2)
        steps = np.tri(len(self.lattice), k=-1)[:, :-1]  # ln Z for each rise alone
        spline = make_interp_spline(self.lattice, steps, _DEGREE)
        # From the rises to each power's coefficient, in a Taylor series from each node.
        series = [spline(self.lattice, k) / math.factorial(k) for k in range(_DEGREE + 1)]
        self._to_series = np.transpose(series).reshape(steps.shape[1], -1)

    def __call__(self, rises: Floats, rows: Ints, places: Floats) -> Floats:
        """Return ln Z at a row of places for each of some galaxies. One row of rises serves all."""
        cell = ((places - self.lattice[0]) / _STEP).astype(np.int64).clip(0, len(self.lattice) - 1)
        shared = len(rises) == 1
        series = product(rises if shared else rises[rows], self._to_series).ravel()
        entry = cell if shared else cell + len(self.lattice) * np.arange(len(rows))[:, None]
        x, total = places - self.lattice[cell], np.zeros(places.shape)
        for power in range(_DEGREE, -1, -1):
            total *= x
            total += series[power :: _DEGREE + 1].take(entry)
        return total
