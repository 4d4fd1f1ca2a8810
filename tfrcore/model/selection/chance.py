"""The forms that a chance of selection takes, as a function of the offset from an anchor.

The offset is in mass, or for the inverse model in width. A galaxy's denominator is the integral
over it of the chance times the density.
"""

from collections.abc import Callable
from typing import NamedTuple

from tfrcore.arrays import Floats, Ints

CERTAIN = 12.0  # the z at which a contour levels off, its chance having long been 1
_BEND_REACH = 5.0  # in z, over which the bend fades by e^-10 and is left to the usual step
NO_LIMIT = 1000.0  # dex: an anchor this far out lies beyond every galaxy


# From a contour's parameter and features to the offset, its slope in the parameter, and z.
Trace = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


class Threshold(NamedTuple):
    """Everything above the anchor is kept, or everything below it."""

    above: bool = True


class Contour(NamedTuple):
    """A smooth chance Phi(z), traced by a parameter x in which the offset and z are both gentle.

    Where the offset turns back, the chance is the sum over its branches, signed by their slopes.
    """

    features: Floats  # (2, galaxies): all that tells one galaxy's contour from another's
    trace: Trace
    parameter: Callable[[Floats], Floats]  # roughly the x of an offset
    breadth: Floats  # the variance that was taken from each galaxy, and put into its contour
    straight: bool  # whether z is straight in x but for one bend, so that a coarse scan maps it
    # The same chance as a sum of the other tails, whose z does not level off. It keeps the
    # precision of a fold whose branches both have chances near one.
    complement: Trace | None = None

    @property
    def stray(self) -> Floats:
        """The most by which an offset can differ from the one that `parameter` gives its x."""
        return CERTAIN * self.breadth**0.5

    def levels_off(self, z: Floats) -> bool:
        """Return whether some values of z come near enough to `CERTAIN` to bend the offset."""
        return bool(self.breadth.any() and z.max() > CERTAIN - _BEND_REACH)


class Sampled(NamedTuple):
    """Any chance at all, with jumps and kinks, but no window narrower than 0.01 dex."""

    keys: Floats  # (galaxies, k): all that tells one galaxy's chance from another's
    at: Callable[[Floats, Floats], Floats]  # from rows of keys, and an offset for each
    observed: Floats  # an offset at which each galaxy's chance is known not to be zero


Chance = Threshold | Contour | Sampled


def breadth_of(chance: Chance) -> Floats | float:
    """Return the variance in mass that a chance has taken over from its galaxies."""
    return chance.breadth if isinstance(chance, Contour) else 0.0


def of_rows(chance: Chance, rows: Ints) -> Chance:
    """Return the chance of some of the galaxies."""
    if isinstance(chance, Contour):
        return chance._replace(features=chance.features.take(rows, 1), breadth=chance.breadth[rows])
    if isinstance(chance, Sampled):
        return chance._replace(keys=chance.keys[rows], observed=chance.observed[rows])
    return chance
