"""Outliers: a mixture of two scatters in width."""

from dataclasses import dataclass

from tfrcore.model.options.base import Option
from tfrcore.model.relation import Relation, Values


@dataclass(frozen=True)
class Outliers(Option):
    """A fraction ``f_out`` of galaxies whose widths have ``sigma_out`` dex of further scatter.

    It adds in quadrature to the others' scatter, so that the outliers are always the broader kind.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """``f_out``, and ``sigma_out`` in dex."""
        return ("f_out", "sigma_out")

    def contribute(self, relation: Relation, values: Values) -> Relation:
        """Return the relation with its broad component."""
        return relation._replace(broad_fraction=values["f_out"], broad_sigma=values["sigma_out"])
