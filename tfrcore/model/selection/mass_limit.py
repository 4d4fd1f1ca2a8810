"""A limit in apparent mass: a threshold for each galaxy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.relation import Relation, Values
from tfrcore.model.selection.base import Selection, call_users, widest_kept
from tfrcore.model.selection.chance import Chance, Threshold


@dataclass(frozen=True, eq=False)
class MassLimit(Selection):
    """A limit in apparent mass: the survey keeps galaxies with ``m >= limit``.

    Parameters
    ----------
    limit : float, array_like or callable
        The limit on the scale of ``m``, in dex: one number, one for each galaxy, or a function
        that maps an array of widths ``w`` to their limits.
    width : float
        Makes the limit soft: ``S = Phi((m - limit) / width)``, in dex.
    """

    limit: ArrayLike | Callable[[Floats], ArrayLike]
    width: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.width < math.inf:
            raise InputError(f"The limit's width is {self.width}: give 0 dex or more.")
        if not callable(self.limit):
            limit = _finite_limits(self.limit)
            object.__setattr__(self, "limit", limit if limit.ndim else float(limit))

    @property
    def depends_on_width(self) -> bool:
        """Whether the limit is a function of the line width."""
        return callable(self.limit)

    def at(self, w: Floats) -> Floats:
        """Return the limit, in dex, for galaxies of widths `w`."""
        limit = _finite_limits(call_users(self.limit, w) if callable(self.limit) else self.limit)
        if limit.ndim and limit.shape != w.shape:
            raise InputError(
                f"There are {limit.size:,} mass limits for {w.size:,} galaxies: "
                "give one limit, or one for each galaxy."
            )
        return np.broadcast_to(limit, w.shape)

    def for_rows(self, rows: Mask | Ints) -> "MassLimit":
        """Return the selection of ``catalog[rows]``, in which each galaxy keeps its own limit."""
        return replace(self, limit=self.limit[rows]) if isinstance(self.limit, np.ndarray) else self

    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S, the chance of selection."""
        margin = m - self.at(w)
        return np.asarray(ndtr(margin / self.width) if self.width else margin >= 0, dtype=float)

    def check(self, catalog: Catalog, inverse: bool) -> None:
        """Refuse galaxies below a sharp limit. A soft one's ln S is finite where S underflows."""
        if not self.width or (inverse and self.depends_on_width):
            super().check(catalog, inverse)

    @property
    def _how_to_cut(self) -> str:
        if isinstance(self.limit, np.ndarray):
            return "keep = selection.keeps(catalog), then catalog[keep] and MassLimit(limits[keep])"
        return super()._how_to_cut

    def ln_chance(self, catalog: Catalog) -> Floats:
        """Return ln S of each galaxy as it was observed."""
        margin = catalog.m - self.at(catalog.w)
        return np.asarray(log_ndtr(margin / self.width) if self.width else 0 * margin)

    def annotate(self, galaxies: Galaxies, catalog: Catalog) -> Galaxies:
        """Return the galaxies with any fixed limit as their origin."""
        if self.depends_on_width:
            return galaxies
        return galaxies._replace(origin=galaxies.origin + self.at(catalog.w))

    def anchored(self, galaxies: Galaxies) -> Galaxies:
        """Return the galaxies at their limits. A soft limit is a sharp one on a blurred mass."""
        limit = galaxies.origin + self.at(galaxies.w) if self.depends_on_width else galaxies.origin
        return galaxies._replace(mass=limit, var_m=galaxies.var_m + self.width**2)

    def over_mass(
        self, anchored: Galaxies, relation: Relation, values: Values
    ) -> tuple[Galaxies, Chance]:
        """Return a threshold."""
        return anchored, Threshold()

    def over_width(self, catalog: Catalog) -> tuple[Floats, Chance]:
        """Return a threshold in width, if the limit is sharp and rises."""
        if not self.width and (widest := widest_kept(self.at, catalog.m)) is not None:
            return widest, Threshold(above=False)
        return super().over_width(catalog)


def _finite_limits(given: Any) -> Floats:
    try:
        limit = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A mass limit must be a number on the scale of m: {error}") from error
    if not np.isfinite(limit).all():
        raise InputError(
            "A mass limit is NaN or infinite: give finite limits on the scale of m. The inverse "
            "model calls a function of width for every w from -9 to 4, so clip its argument."
        )
    return limit
