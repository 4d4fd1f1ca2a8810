"""A selection function of the user's: a chance that can only be sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.relation import Relation, Values
from tfrcore.model.selection.base import Selection, call_users
from tfrcore.model.selection.chance import Chance, Sampled


@dataclass(frozen=True)
class SelectionFunction(Selection):
    """A selection function of your own.

    Parameters
    ----------
    function : callable
        ``function(m, w)`` maps two arrays of one shape to chances between 0 and 1. It may have
        jumps and kinks, but no window narrower than 0.01 dex.
    """

    function: Callable[[Floats, Floats], ArrayLike]

    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S, the chance of selection."""
        chance = np.asarray(call_users(self.function, m, w), dtype=float)
        if chance.shape not in ((), m.shape) or not ((chance >= 0) & (chance <= 1)).all():
            raise InputError(
                "The selection function must return a chance between 0 and 1 for every (m, w), "
                "also far from the data: clip it, and mend any NaN."
            )
        return np.broadcast_to(chance, m.shape)

    def annotate(self, galaxies: Galaxies, catalog: Catalog) -> Galaxies:
        """Return the galaxies with their apparent masses."""
        return galaxies._replace(measured=catalog.m)

    def over_mass(
        self, anchored: Galaxies, relation: Relation, values: Values
    ) -> tuple[Galaxies, Chance]:
        """Return S itself, since the offset from d is m."""
        keys = anchored.w[:, None]
        return anchored, Sampled(keys, lambda key, m: self(m, key[:, 0]), anchored.measured)
