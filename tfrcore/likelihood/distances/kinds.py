"""Sums over the survey for a few unlike galaxies, and interpolated for all the others."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator

from tfrcore.arrays import Floats, Ints
from tfrcore.likelihood.terms import Vector
from tfrcore.model.galaxies import UNSEEN, Galaxies

# In d: the root mean square change at which the estimates have settled. It is the 0.005 dex that
# a mean distance may be off, and the kinds that were added last have mended most of it.
_TOLERANCE = 0.01
_FIRST = 8  # kinds: more than the terms of a plane through all the traits
# Dex: smaller scatters change nothing. Where the prior ends, the cutoff bends on the first scale.
_LEAST_SIGMA_M, _LEAST_SIGMA_W = 0.06, 0.01

Sums = Callable[[Galaxies], Floats]  # a row of values for each of any galaxies
Judge = Callable[[Floats], Floats]  # from a row of values for each galaxy, to what they do to its d


class Kinds:
    """A vector's galaxies in an order: the most usual, then each the most unlike all before it.

    Sums come back as a row for each galaxy, or as one for all if they differ only in distance.
    """

    def __init__(self, vector: Vector) -> None:
        self._traits = traits = _traits(vector)
        usual = int(np.abs(traits - np.median(traits, axis=0)).sum(axis=1).argmin())
        self._order, self._gap = [usual], self._gap_to(usual)

    def settled(self, sums: Sums, galaxies: Galaxies, judge: Judge) -> tuple[Floats, int]:
        """Double the kinds until that changes nothing. Return the sums, and how many sufficed."""
        known, enough = sums(galaxies.take(self._first(_FIRST))), _FIRST
        values = self._spread(known)
        estimates = judge(values)
        while len(more := self._first(2 * enough)[enough:]):
            known = np.vstack([known, sums(galaxies.take(more))])
            values, before = self._spread(known), estimates
            estimates = judge(values)
            if np.sqrt(np.mean((estimates - before) ** 2)) < _TOLERANCE:
                break
            enough *= 2
        return values, enough

    def roughly(self, sums: Sums, galaxies: Galaxies, count: int) -> Floats:
        """Return the sums from some kinds, unchecked. Threads may share any that `settled` used."""
        return self._spread(sums(galaxies.take(self._first(count))))

    def _first(self, count: int) -> Ints:
        """Return the rows of the first kinds, or of all if there are fewer."""
        while len(self._order) < count and self._gap.any():
            self._order.append(int(self._gap.argmax()))
            self._gap = np.minimum(self._gap, self._gap_to(self._order[-1]))
        return np.array(self._order[:count])

    def _gap_to(self, row: int) -> Floats:
        return np.asarray(((self._traits - self._traits[row]) ** 2).sum(axis=1))

    def _spread(self, known: Floats) -> Floats:
        """Return a spline through the first kinds' sums, along the axes in which they differ."""
        if len(known) == 1:
            return known
        chosen = self._traits[self._first(len(known))]
        _, sizes, axes = np.linalg.svd(chosen - chosen.mean(axis=0), False)
        axes = axes[sizes > 1e-9].T
        spline = RBFInterpolator(chosen @ axes, known, kernel="cubic", degree=1)
        return np.asarray(spline(self._traits @ axes))


def _traits(vector: Vector) -> Floats:
    """Return a row for each galaxy of all else that Z depends on, in units that matter alike."""
    _, relation, galaxies = vector
    unseen = galaxies.seen == UNSEEN
    traits = [
        np.log10(galaxies.var_m + relation.sigma_m**2 + _LEAST_SIGMA_M**2),
        np.log10(galaxies.var_w + relation.sigma_w**2 + _LEAST_SIGMA_W**2) / 4,
        galaxies.shift,
        3 * np.where(unseen, 0.5, galaxies.seen),
        3 * unseen,  # as far from any that is seen as those can be from each other
        *galaxies.limit_terms,
    ]
    return np.column_stack(traits).round(3)  # a closer likeness would only ill-condition a fit
