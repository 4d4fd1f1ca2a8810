"""What the selection does to each galaxy, as a function of its distance.

A distance needs only the slope of ln Z, and that roughly. So sums over the survey are made on a
lattice of distances for a few unlike galaxies, and interpolated for the others.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator, make_interp_spline

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.quadrature.products import product
from tfrcore.model.galaxies import UNSEEN, Galaxies

# The sharpest term of ln Z is the cutoff, 10^d, which this spline follows to 2 parts in 10,000.
_STEP, _DEGREE = 0.5, 5
# In d: the mean change at which the estimates have settled. It is a twentieth of a usual error, and
# the galaxies that were added last have mended most of it.
_TOLERANCE = 0.02
_USUAL_VARIANCE = 0.2  # of a posterior of d, which moves by this times an error in ln Z's slope
_FIRST_GALAXIES = 8  # more than the terms of a plane through all the traits
_USUAL_SIGMA_M, _USUAL_SIGMA_W = 0.1, 0.03  # errors well below these change nothing

Sums = Callable[[Galaxies], Floats]  # a row of values for each of any galaxies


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
    peaks : ndarray or None
        The place that matters most to each galaxy. Without them one usual galaxy stands for all.
    """

    def __init__(
        self,
        integral: Callable[[Galaxies, Floats], Floats],
        galaxies: Galaxies,
        places: Floats,
        peaks: Floats | None,
    ) -> None:
        first, last = math.floor(places.min() / _STEP), math.ceil(places.max() / _STEP)
        self._lattice = _STEP * np.arange(min(first, last - _DEGREE) - 1, last + 2)
        steps = np.tri(len(self._lattice), k=-1)[:, :-1]  # ln Z for each rise alone
        spline = make_interp_spline(self._lattice, steps, _DEGREE)
        # From the rises to each power's coefficient, in a Taylor series from each node.
        series = [spline(self._lattice, k) / math.factorial(k) for k in range(_DEGREE + 1)]
        self._to_series = np.transpose(series).reshape(steps.shape[1], -1)
        self._rises = for_each(
            lambda some: np.diff(integral(some, self._lattice), axis=1),
            galaxies,
            None if peaks is None else self._cell(peaks),
            _USUAL_VARIANCE / _STEP,
        )

    def __call__(self, rows: Ints, places: Floats) -> Floats:
        """Return ln Z for some of the galaxies, at a row of places for each."""
        shared, cell = len(self._rises) == 1, self._cell(places)
        series = product(self._rises if shared else self._rises[rows], self._to_series).ravel()
        entry = cell if shared else cell + len(self._lattice) * np.arange(len(rows))[:, None]
        x, total = places - self._lattice[cell], np.zeros(places.shape)
        for power in range(_DEGREE, -1, -1):
            total *= x
            total += series[power :: _DEGREE + 1].take(entry)
        return total

    def _cell(self, places: Floats) -> Ints:
        return np.asarray((places - self._lattice[0]) / _STEP).astype(np.int64)


def for_each(sums: Sums, galaxies: Galaxies, columns: Ints | None, gain: float = 1.0) -> Floats:
    """Return the sums for each galaxy, from those of a few.

    An error in a galaxy's own one of the `columns`, times `gain`, is one in its d. Without columns,
    the one row of a usual galaxy stands for all.
    """
    if columns is None:
        traits = _traits(galaxies)
        usual = np.abs(traits - np.median(traits, axis=0)).sum(axis=1).argmin(keepdims=True)
        return sums(galaxies.take(usual))
    unseen = galaxies.seen == UNSEEN
    groups = list(filter(len, (np.flatnonzero(unseen), np.flatnonzero(~unseen))))
    found = [_interpolated(sums, galaxies.take(rows), columns[rows], gain) for rows in groups]
    return np.asarray(np.vstack(found)[np.argsort(np.concatenate(groups))])


def _interpolated(sums: Sums, galaxies: Galaxies, columns: Ints, gain: float) -> Floats:
    """Double the number of galaxies that are summed for, until that changes the others little."""
    traits, first, kind = np.unique(_traits(galaxies), True, True, axis=0)
    kinds, kind, gap = galaxies.take(first), kind.ravel(), np.full(len(traits), np.inf)
    chosen = _most_unlike(traits, gap, _FIRST_GALAXIES)
    known, before = sums(kinds.take(chosen)), np.full(len(kind), np.inf)
    while len(chosen) < len(traits):
        foretold = _interpolator(traits[chosen], known)(traits)
        own = gain * foretold[kind, columns]
        if np.abs(own - before).mean() < _TOLERANCE:
            return foretold[kind]
        more, before = _most_unlike(traits, gap, len(chosen)), own
        chosen, known = np.append(chosen, more), np.vstack([known, sums(kinds.take(more))])
    return known[np.argsort(chosen)[kind]]


def _traits(galaxies: Galaxies) -> Floats:
    """Return a row for each galaxy of all else that Z depends on, in units that matter alike."""
    traits = [
        np.log10(galaxies.var_m + _USUAL_SIGMA_M**2),
        np.log10(galaxies.var_w + _USUAL_SIGMA_W**2) / 4,
        galaxies.shift,
        2 * galaxies.seen,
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
