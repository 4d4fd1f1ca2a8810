"""Parts of a sample, each with the selection that it then has."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.data.catalog import Catalog
from tfrcore.model.selection import HIFluxLimit, MassLimit, Selection, SelectionFunction


class Subsample(NamedTuple):
    """Which galaxies of a catalogue, and the selection that they obey."""

    label: str
    rows: Mask
    selection: Selection | None


def raised_cut(catalog: Catalog, selection: Selection | None, by: float, luck: Floats) -> Subsample:
    """Return the galaxies that a limit `by` dex higher would have kept.

    `luck` holds a uniform deviate for each galaxy. It thins those near a soft limit, so that
    what remains obeys the raised soft limit exactly, and so that the cuts stay nested.
    """
    label, raised = f"limit +{by:g}", selection
    if isinstance(selection, HIFluxLimit):
        raised = replace(selection, offset=selection.offset + by)
        return Subsample(label, raised.keeps(catalog), raised)
    if isinstance(selection, MassLimit):
        limit = _Raised(selection, by) if callable(selection.limit) else np.add(selection.limit, by)
        raised = replace(selection, limit=limit)
    else:
        # With no limit to raise, cut away the share of galaxies that Euclidean counts would lose.
        lowest = float(np.quantile(catalog.m, 1 - 10 ** (-1.5 * by)))
        label, step = f"m >= {lowest:.3f}", MassLimit(lowest)
        raised = SelectionFunction(_Both(selection, step)) if selection else step
    measured = raised.measured(catalog)
    before = selection(measured, catalog.w) if selection else 1.0
    rows = luck * before < raised(measured, catalog.w)
    return Subsample(label, rows, raised.for_rows(rows))


def distance_shells(catalog: Catalog, selection: Selection | None, count: int) -> list[Subsample]:
    """Split a catalogue by distance into shells of equal numbers."""
    shell = np.searchsorted(np.quantile(catalog.d, np.arange(1, count) / count), catalog.d)
    name, place = ("Mpc", 10 ** (catalog.d / 2)) if catalog.cz is None else ("km/s", catalog.cz)
    parts = []
    for rows in (shell == k for k in np.unique(shell)):
        label = f"{place[rows].min():,.0f} to {place[rows].max():,.0f} {name}"
        parts.append(Subsample(label, rows, selection and selection.for_rows(rows)))
    return parts


@dataclass(frozen=True)
class _Raised:
    limit: MassLimit
    by: float

    def __call__(self, w: Floats) -> Floats:
        return self.limit.at(w) + self.by


@dataclass(frozen=True)
class _Both:
    first: Selection
    second: Selection

    def __call__(self, m: Floats, w: Floats) -> Floats:
        return self.first(m, w) * self.second(m, w)
