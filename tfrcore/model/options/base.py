"""What an option can contribute to a model."""

from collections.abc import Iterator

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, name_rows
from tfrcore.model.galaxies import Motion
from tfrcore.model.relation import Relation, Values


class Option:
    """An effect that a model can include. By default it contributes nothing."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the option appends to the model's."""
        return ()

    def contribute(self, relation: Relation, values: Values) -> Relation:
        """Return the relation with what the option does to all galaxies alike."""
        return relation

    def motion(self, catalog: Catalog) -> Motion | None:
        """Return how the option shifts or scatters each galaxy, if it does."""
        return None

    def evidence(self, catalog: Catalog) -> Floats | None:
        """Return each galaxy's evidence of inclination, if the option uses any."""
        return None

    def columns(self, catalog: Catalog) -> dict[str, Floats]:
        """Return the data that the option reads beyond `Catalog.columns`, or say what is amiss."""
        return {}

    def doubts(self, catalog: Catalog) -> Iterator[str]:
        """Yield what deserves a warning."""
        yield from ()


def named_column(catalog: Catalog, name: str, user: str) -> Floats:
    """Return a catalogue's column of finite numbers, which `user` needs."""
    columns = {**catalog.columns, **catalog.extra}
    if name not in columns:
        raise InputError(
            f"{user} needs a column {name!r}, and the catalogue has {', '.join(columns)}: name one "
            "of those, or add it to the catalogue's extra (prepare keeps a column with --keep)."
        )
    try:
        values: Floats = np.ma.filled(np.ma.asarray(columns[name]).astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{user} needs numbers in column {name!r}: {error}") from error
    if values.ndim != 1:
        raise InputError(f"Column {name!r} has shape {values.shape}: give one value a galaxy.")
    if (missing := ~np.isfinite(values)).any():
        raise InputError(
            f"{user} needs a number for every galaxy, and column {name!r} has none in "
            f"{name_rows(missing)} (counting from 0): mend or cut those rows."
        )
    return values
