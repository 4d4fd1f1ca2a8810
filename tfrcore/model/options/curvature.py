"""A curved relation: higher powers of the true width."""

from dataclasses import dataclass

import numpy as np

from tfrcore.errors import InputError
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.options.base import Option
from tfrcore.model.relation import Relation, Values


@dataclass(frozen=True)
class Curvature(Option):
    """A curved relation, ``M = gamma + beta v + beta_2 v^2 + ...`` in the edge-on width v.

    The velocity function stays the paper's, a Schechter function of ``beta v - v_star``.

    Parameters
    ----------
    degree : int
        The highest power of v: 2, 3 or 4.
    """

    degree: int = 2

    def __post_init__(self) -> None:
        if self.degree not in (2, 3, 4):
            raise InputError(f"The curve's degree is {self.degree}: use 2, 3 or 4.")
        object.__setattr__(self, "degree", int(self.degree))

    @property
    def names(self) -> tuple[str, ...]:
        """``beta_2`` and upward."""
        return tuple(f"beta_{power}" for power in range(2, self.degree + 1))

    def contribute(self, relation: Relation, values: Values) -> Relation:
        """Return the relation with its higher powers."""
        return relation._replace(curvature=tuple(values[name] for name in self.names[::-1]))

    def straighten(self, galaxies: Galaxies, values: Values) -> Galaxies:
        """Move exact masses from the curve onto its tangent at v = 0, keeping their true widths.

        A mass that the curve never reaches has no density.
        """
        line = Relation.of(values)
        v = self.contribute(line, values).width_at(galaxies.mass + galaxies.shift)
        return galaxies._replace(
            shift=line.mass_at(np.nan_to_num(v)) - galaxies.mass,
            ln_factor=np.where(np.isnan(v), -np.inf, galaxies.ln_factor),
        )
