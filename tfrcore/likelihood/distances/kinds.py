"""Sums over the survey for a few unlike galaxies, and interpolated for all the others."""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator, make_interp_spline

from tfrcore.arrays import Floats, Ints
from tfrcore.model.galaxies import UNSEEN, Galaxies

# In d: the root mean square change at which the estimates have settled. It is a tenth of a usual
# error, and the galaxies that were added last have mended most of it.
_TOLERANCE = 0.04
_FIRST = 8  # galaxies: more than the terms of a plane through all the traits
_USUAL_SIGMA_M, _USUAL_SIGMA_W = 0.1, 0.03  # errors well below these change nothing
# In ln of the variance in mass: the longest step of rough sums, and a span that needs none.
_VARIANCE_STEP, _ALIKE = math.log(4), 0.01

Sums = Callable[[Galaxies], Floats]  # a row of values for each of any galaxies
Judge = Callable[[Floats], Floats]  # from a row of values for each galaxy, to its estimate of d


def settled(sums: Sums, galaxies: Galaxies, judge: Judge) -> Floats:
    """Return each galaxy's sums. Those that are made double until the estimates stand still.

    If the galaxies differ only in distance, one row serves all.
    """
    traits, (gap, before) = _traits(galaxies), np.full((2, len(galaxies.w)), np.inf)
    chosen = _most_unlike(traits, gap, _FIRST)
    known = sums(galaxies.take(chosen))
    while gap.any():
        estimates = judge(values := _interpolated(traits, chosen, known))
        if np.sqrt(np.mean((estimates - before) ** 2)) < _TOLERANCE:
            return values
        more, before = _most_unlike(traits, gap, len(chosen)), estimates
        chosen, known = np.append(chosen, more), np.vstack([known, sums(galaxies.take(more))])
    return _interpolated(traits, chosen, known)


def usual_row(galaxies: Galaxies) -> int:
    """Return the row of the galaxy that is nearest the median in every trait."""
    traits = _traits(galaxies)
    return int(np.abs(traits - np.median(traits, axis=0)).sum(axis=1).argmin())


def roughly(sums: Sums, galaxies: Galaxies, usual: int) -> Floats:
    """Return the sums of the `usual` galaxy, but with each one's own variance in mass.

    That alone cannot be left out: far away, Z and T both count galaxies that it scatters upward.
    """
    x = np.log(galaxies.var_m + _USUAL_SIGMA_M**2)
    if np.ptp(x) < _ALIKE:
        return sums(galaxies.take(np.array([usual])))
    count = max(math.ceil(np.ptp(x) / _VARIANCE_STEP) + 1, 3)
    nodes, some = np.linspace(x.min(), x.max(), count), galaxies.take(np.full(count, usual))
    known = sums(some._replace(var_m=np.maximum(np.exp(nodes) - _USUAL_SIGMA_M**2, 0.0)))
    return np.asarray(make_interp_spline(nodes, known, min(count - 1, 3))(x))


def _interpolated(traits: Floats, chosen: Ints, known: Floats) -> Floats:
    """Return a spline through the chosen galaxies, along the axes in which they differ."""
    if len(chosen) == 1:
        return known
    _, sizes, axes = np.linalg.svd(traits[chosen] - traits[chosen].mean(axis=0), False)
    traits = traits @ axes[sizes > 1e-9].T
    return np.asarray(RBFInterpolator(traits[chosen], known, kernel="cubic", degree=1)(traits))


def _traits(galaxies: Galaxies) -> Floats:
    """Return a row for each galaxy of all else that Z depends on, in units that matter alike."""
    unseen = galaxies.seen == UNSEEN
    traits = [
        np.log10(galaxies.var_m + _USUAL_SIGMA_M**2),
        np.log10(galaxies.var_w + _USUAL_SIGMA_W**2) / 4,
        galaxies.shift,
        3 * np.where(unseen, 0.5, galaxies.seen),
        3 * unseen,  # as far from any that is seen as those can be from each other
        *galaxies.limit_terms,
    ]
    return np.column_stack(traits).round(3)  # a closer likeness would only ill-condition a fit


def _most_unlike(traits: Floats, gap: Floats, count: int) -> Ints:
    """Choose up to `count` rows, each the furthest from all before it, and update their `gap`."""
    chosen: list[int] = []
    while len(chosen) < count and gap.any():
        chosen.append(int(gap.argmax()))
        np.minimum(gap, ((traits - traits[chosen[-1]]) ** 2).sum(axis=1), out=gap)
    return np.array(chosen)
