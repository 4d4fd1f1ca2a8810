"""What a model says of each galaxy, in the form that the integrals take."""

from collections.abc import Callable
from typing import NamedTuple

from tfrcore.arrays import Floats, Ints
from tfrcore.model.relation import Values

UNSEEN = -1.0


class Galaxies(NamedTuple):
    """One value a galaxy along each array's last axis. Masses and widths are in dex."""

    mass: Floats  # m + d
    w: Floats
    var_m: Floats  # its own, beyond the relation's
    var_w: Floats
    shift: Floats  # added to any mass before it is compared with the relation
    seen: Floats  # its evidence of inclination, or UNSEEN
    origin: Floats  # the absolute mass from which the selection measures it: d, plus an own limit
    limit_terms: Floats  # rows of anything else that the selection's limit depends on
    measured: Floats  # what the selection measured of it
    ln_factor: Floats  # multiplies its density

    def take(self, rows: Ints) -> "Galaxies":
        """Return some of the galaxies, which may repeat."""
        return Galaxies._make(column.take(rows, axis=-1) for column in self)

    def further_by(self, change: Floats) -> "Galaxies":
        """Return the galaxies as they would be if d were larger by `change`."""
        return self._replace(mass=self.mass + change, origin=self.origin + change)


Motion = Callable[[Galaxies, Values], Galaxies]  # what an option does to each galaxy
