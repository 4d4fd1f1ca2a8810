"""Measured axis ratios: a weight for each galaxy at each inclination."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.model.galaxies import UNSEEN
from tfrcore.model.options.base import Option
from tfrcore.model.relation import Relation, Values, View


@dataclass(frozen=True)
class AxisRatios(Option):
    """Use the catalogue's ``axis_ratio``, b/a, as noisy evidence of each latent inclination.

    A disc of thickness ``q_0`` shows ``sqrt(q_0^2 + (1 - q_0^2) cos^2(inclination))``. A fraction
    ``f_q`` of the measured ratios say nothing, and the rest scatter about that by ``sigma_q``.
    The model is conditional on b/a, so a sample may be cut on it. Galaxies may lack one.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """``q_0``, ``sigma_q`` and ``f_q``."""
        return ("q_0", "sigma_q", "f_q")

    def contribute(self, relation: Relation, values: Values) -> Relation:
        """Return the relation with how discs look."""
        return relation._replace(view=View(*(values[name] for name in self.names)))

    def evidence(self, catalog: Catalog) -> Floats:
        """Return each galaxy's b/a."""
        return np.nan_to_num(self.columns(catalog)["axis_ratio"], nan=UNSEEN)

    def columns(self, catalog: Catalog) -> dict[str, Floats]:
        """Return the axis ratios."""
        if catalog.axis_ratio is None:
            raise InputError(
                "AxisRatios needs b/a: give the catalogue axis_ratio, or its file such a column "
                "(--column axis_ratio=NAME)."
            )
        return {"axis_ratio": catalog.axis_ratio}

    def doubts(self, catalog: Catalog) -> Iterator[str]:
        """Warn if there is no ratio to use."""
        if (self.evidence(catalog) == UNSEEN).all():
            yield "No galaxy has an axis ratio, so q_0, sigma_q and f_q will return their priors."
