"""Dust: a dimming for each inclination."""

from dataclasses import dataclass

from tfrcore.model.options.base import Option
from tfrcore.model.relation import LN_10, Relation, Values


@dataclass(frozen=True)
class Extinction(Option):
    """Dust that dims a galaxy by ``tau log10(sec(inclination))`` magnitudes, with tau fitted."""

    @property
    def names(self) -> tuple[str, ...]:
        """``tau`` in magnitudes."""
        return ("tau",)

    def contribute(self, relation: Relation, values: Values) -> Relation:
        """Return the relation with its dimming in dex."""
        return relation._replace(dimming=0.4 * values["tau"] / LN_10)
