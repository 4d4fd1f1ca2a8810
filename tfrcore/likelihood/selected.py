"""ln Z, the joint density's denominator, as a function of each galaxy's distance.

A distance's posterior needs only the slope of ln Z, and that roughly. So Z is integrated on a
lattice of distances for a few unlike galaxies, and interpolated for the others.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator, make_interp_spline

from tfrcore.arrays import Floats, Ints
from tfrcore.model.galaxies import UNSEEN, Galaxies

# The sharpest term of ln Z is the cutoff, 10^d, which this spline follows to 2 parts in 10,000.
_STEP, _DEGREE = 0.5, 5
# Of the slope of ln Z in d, relative to one more than its size. An error in the slope moves a
# posterior by that times its variance, so this is a hundredth of a usual error or so.
_TOLERANCE = 0.02
_FIRST_GALAXIES = 8  # more than the terms of a plane through all the traits
_USUAL_SIGMA_M, _USUAL_SIGMA_W = 0.1, 0.03  # errors well below these change nothing


def place_of(galaxies: Galaxies) -> Floats:
    """Return the form of each galaxy's distance in which Z differs least between galaxies."""
    return galaxies.origin + galaxies.shift


class Selected:
    """ln Z for some galaxies, up to a constant for each.

    Parameters
    ----------
    integral : callable
        Gives ln Z of any galaxies, each at all of some places.
    galaxies : Galaxies
    places : ndarray
        Its lowest and highest values bound the places that will be asked for.
    rough : bool
        Let one usual galaxy stand for all.
    """

    def __init__(
        self,
        integral: Callable[[Galaxies, Floats], Floats],
        galaxies: Galaxies,
        places: Floats,
        rough: bool,
    ) -> None:
        self._integral = integral
        first, last = math.floor(places.min() / _STEP), math.ceil(places.max() / _STEP)
        self._lattice = _STEP * np.arange(min(first, last - _DEGREE) - 1, last + 2)
        steps = np.tri(len(self._lattice), k=-1)[:, :-1]  # ln Z for each rise alone
        spline = make_interp_spline(self._lattice, steps, _DEGREE)
        self._to_derivatives = np.array([spline(self._lattice, k) for k in range(_DEGREE + 1)])
        self._rises = np.empty((len(galaxies.w), len(self._lattice) - 1))
        if rough:
            traits = _traits(galaxies)
            usual = np.abs(traits - np.median(traits, axis=0)).sum(axis=1).argmin(keepdims=True)
            self._rises[:] = self._integrated(galaxies.take(usual))
            return
        unseen = galaxies.seen == UNSEEN
        for rows in filter(len, (np.flatnonzero(unseen), np.flatnonzero(~unseen))):
            self._rises[rows] = self._interpolated(galaxies.take(rows))

    def __call__(self, rows: Ints, places: Floats) -> Floats:
        """Return ln Z for some of the galaxies, at a row of places for each."""
        derivatives = np.einsum("gr,okr->okg", self._rises[rows], self._to_derivatives)
        cell = ((places - self._lattice[0]) / _STEP).astype(np.int64)
        x, entry = places - self._lattice[cell], cell * len(rows) + np.arange(len(rows))[:, None]
        total = np.zeros(places.shape)
        for order in range(_DEGREE, -1, -1):  # a Taylor series from the node below
            total = total * x / (order + 1) + derivatives[order].ravel()[entry]
        return total

    def _interpolated(self, galaxies: Galaxies) -> Floats:
        """Return each galaxy's rises of ln Z from one node of the lattice to the next.

        The number of galaxies that are integrated doubles until the new ones were well foretold.
        """
        traits, first, kind = np.unique(_traits(galaxies), True, True, axis=0)
        kinds, gap, settled = galaxies.take(first), np.full(len(traits), np.inf), False
        chosen = _most_unlike(traits, gap, _FIRST_GALAXIES)
        rises = self._integrated(kinds.take(chosen))
        while len(chosen) < len(traits):
            foretell = _interpolator(traits[chosen], rises)
            if settled:
                return foretell(traits)[kind.ravel()]
            more = _most_unlike(traits, gap, len(chosen))
            found = self._integrated(kinds.take(more))
            error = np.abs(foretell(traits[more]) - found) / (_STEP + np.abs(found))
            settled = error.max() < _TOLERANCE
            chosen, rises = np.append(chosen, more), np.vstack([rises, found])
        return rises[np.argsort(chosen)[kind.ravel()]]

    def _integrated(self, galaxies: Galaxies) -> Floats:
        return np.diff(self._integral(galaxies, self._lattice), axis=1)


def _traits(galaxies: Galaxies) -> Floats:
    """Return a row for each galaxy of all else that Z depends on, in units that matter alike."""
    traits = [
        np.log10(galaxies.var_m + _USUAL_SIGMA_M**2),
        np.log10(galaxies.var_w + _USUAL_SIGMA_W**2) / 2,
        galaxies.shift,
        galaxies.seen,
        *galaxies.limit_terms,
    ]
    return np.column_stack(traits).round(3)  # a closer likeness would only ill-condition a fit


def _interpolator(traits: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """Return a spline through scattered points, along the axes in which they differ."""
    _, sizes, axes = np.linalg.svd(traits - traits.mean(axis=0), full_matrices=False)
    axes = axes[sizes > 1e-9].T
    spline = RBFInterpolator(traits @ axes, values, kernel="cubic", degree=1)
    return lambda others: np.asarray(spline(others @ axes))


def _most_unlike(traits: Floats, gap: Floats, count: int) -> Ints:
    """Choose up to `count` rows, each the furthest from all before it, and update their `gap`."""
    chosen: list[int] = []
    while len(chosen) < count and gap.any():
        chosen.append(int(gap.argmax()))
        np.minimum(gap, ((traits - traits[chosen[-1]]) ** 2).sum(axis=1), out=gap)
    return np.array(chosen)
