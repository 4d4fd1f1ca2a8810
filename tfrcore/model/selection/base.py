"""What a selection contributes to a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, name_rows
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.relation import Relation, Values
from tfrcore.model.selection.chance import NO_LIMIT, Chance, Sampled

_WIDTHS_SCANNED = np.arange(-9.0, 4.0, 0.01)
_HALVINGS = 45  # of a scan's step, to reach round-off
# Panels of 0.1 dex, whose samples miss no window of 0.01, over the widths of galaxies.
_WIDTH_LANDMARKS = np.concatenate([[-4.0, -3.0, -2.5], np.arange(-20, 11) / 10])


class Selection(ABC):
    """How a survey chose its galaxies."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the selection appends to the model's."""
        return ()

    @property
    def depends_on_width(self) -> bool:
        """Whether the chance of selection changes with the line width."""
        return True

    def measured(self, catalog: Catalog) -> Floats:
        """Return the column that the survey selected on, in dex."""
        return catalog.m

    @abstractmethod
    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S, the chance of selection, for values `m` of the measured column."""

    def keeps(self, catalog: Catalog) -> Mask:
        """Return which galaxies could have been selected, as in ``catalog[limit.keeps(catalog)]``.

        Parameters
        ----------
        catalog : Catalog

        Returns
        -------
        ndarray of bool
        """
        return self(self.measured(catalog), catalog.w) > 0

    def for_rows(self, rows: Mask | Ints) -> "Selection":
        """Return the selection of ``catalog[rows]``, in which each galaxy keeps its own limit."""
        return self

    def check(self, catalog: Catalog, inverse: bool) -> None:
        """Refuse galaxies that could not have been selected."""
        if (lost := ~self.keeps(catalog)).any():
            raise InputError(
                f"{lost.sum():,} of the {len(catalog):,} galaxies lie below the selection's limit "
                f"({name_rows(lost)}, counting from 0), where the model allows none. "
                f"Cut them first: {self._how_to_cut}."
            )

    @property
    def _how_to_cut(self) -> str:
        return "catalog = catalog[selection.keeps(catalog)]"

    def ln_chance(self, catalog: Catalog) -> Floats:
        """Return ln S of each galaxy as it was observed."""
        return np.log(self(self.measured(catalog), catalog.w))

    def annotate(self, galaxies: Galaxies, catalog: Catalog) -> Galaxies:
        """Return the galaxies with what the methods below need to know of each."""
        return galaxies

    @property
    def moves(self) -> bool:
        """Whether `given_measured` changes anything."""
        return False

    def ln_measured(self, galaxies: Galaxies, relation: Relation, values: Values) -> Floats:
        """Return ln of the density of what else was measured, for a selection with `names`."""
        raise NotImplementedError

    def given_measured(self, galaxies: Galaxies, relation: Relation, values: Values) -> Galaxies:
        """Return the galaxies with what that measurement says of their scatter in mass."""
        return galaxies

    def anchored(self, galaxies: Galaxies) -> Galaxies:
        """Return the galaxies at the masses from which their chances are measured."""
        return galaxies._replace(mass=galaxies.origin)

    @abstractmethod
    def over_mass(
        self, anchored: Galaxies, relation: Relation, values: Values
    ) -> tuple[Galaxies, Chance]:
        """Return the chance of selection along the mass axis, and the galaxies that it is of."""

    def over_width(self, catalog: Catalog) -> tuple[Floats, Chance]:
        """Return each galaxy's anchor on the width axis, and its chance of selection along it."""
        keys = self.measured(catalog)[:, None]
        return np.zeros(len(catalog)), Sampled(keys, lambda key, w: self(key[:, 0], w), catalog.w)

    def width_landmarks(self, galaxies: Galaxies) -> Floats:
        """Return for each galaxy some widths between which S hides nothing from a sampling."""
        return np.broadcast_to(_WIDTH_LANDMARKS, (len(galaxies.w), len(_WIDTH_LANDMARKS)))


def widest_kept(limit_at: Callable[[Floats], Floats], measured: Floats) -> Floats | None:
    """Return the width at which a rising limit reaches each value, or None if it ever falls."""
    limits = limit_at(_WIDTHS_SCANNED)
    beyond = np.searchsorted(limits, measured, side="right")
    if (np.diff(limits) < 0).any() or not beyond.all():
        return None
    limited = beyond < len(limits)
    low, high = _WIDTHS_SCANNED[beyond - 1], _WIDTHS_SCANNED[beyond * limited]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        kept = measured >= limit_at(middle)
        low, high = np.where(kept, middle, low), np.where(kept, high, middle)
    return np.where(limited, low, NO_LIMIT)


def call_users(function: Callable[..., ArrayLike], *columns: Floats) -> ArrayLike:
    """Call a user's function, which may overflow harmlessly far out: its result is checked."""
    try:
        with np.errstate(all="ignore"):
            return function(*columns)
    except ArithmeticError as error:
        raise InputError(f"The selection's function raised {error!r}: mend it.") from error
