"""Coherent peculiar velocities: a change of distance for each galaxy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import SPEED_OF_LIGHT, distance_series
from tfrcore.errors import InputError, name_rows
from tfrcore.model.galaxies import Galaxies, Motion
from tfrcore.model.options.base import Option, named_column
from tfrcore.model.relation import LN_10, Values

_SLOWEST = 1000.0  # km/s: a flow within the default priors can exceed a smaller redshift


@dataclass(frozen=True)
class Flow(Option):
    """A bulk flow V, and perhaps a multiple of predicted velocities, fitted with the relation.

    A galaxy in direction n recedes at ``u = V . n + beta_flow * template`` beyond the Hubble flow,
    so that ``1 + z_cosmic = (1 + z) / (1 + u / c)``. The catalogue needs ``cz``, ``ra`` and
    ``dec``.

    Parameters
    ----------
    template : str, optional
        One of the catalogue's ``extra`` columns: radial peculiar velocities in km/s.
    """

    template: str | None = None

    def __post_init__(self) -> None:
        if not (self.template is None or (isinstance(self.template, str) and self.template)):
            raise InputError(
                f"The template is {self.template!r}: give the name of a column. The flow itself is "
                "the parameters V_x, V_y and V_z."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """``V_x``, ``V_y`` and ``V_z`` in km/s, in Galactic axes, and any ``beta_flow``."""
        return ("V_x", "V_y", "V_z") + ("beta_flow",) * bool(self.template)

    def motion(self, catalog: Catalog) -> Motion:
        """Return the change in d. A galaxy that the flow leaves no redshift has no density."""
        columns = self.columns(catalog)
        cz, patterns = columns["cz"], galactic_directions(columns["ra"], columns["dec"])
        if self.template:
            patterns = np.vstack([patterns, columns["template"]])
        patterns, z = patterns / SPEED_OF_LIGHT, cz / SPEED_OF_LIGHT
        per_observed = 1 / (z * distance_series(z))

        def move(galaxies: Galaxies, values: Values) -> Galaxies:
            u = np.einsum("k,kn->n", [values[name] for name in self.names], patterns)  # over c
            possible = (u < z) & (u > -1 / 2)
            if not possible.all():
                u, ln_factor = u * possible, np.where(possible, galaxies.ln_factor, -np.inf)
                galaxies = galaxies._replace(ln_factor=ln_factor)
            cosmic = (z - u) / (1 + u)
            return galaxies.further_by(
                2 / LN_10 * np.log(cosmic * distance_series(cosmic) * per_observed)
            )

        return move

    def columns(self, catalog: Catalog) -> dict[str, Floats]:
        """Return the redshifts, the positions and any template."""
        if catalog.cz is None or catalog.ra is None or catalog.dec is None:
            missing = [name for name in ("cz", "ra", "dec") if getattr(catalog, name) is None]
            raise InputError(
                f"A flow needs redshifts and positions, and the catalogue has no "
                f"{' or '.join(missing)}: add them, or name their columns "
                f"(--column {missing[0]}=NAME)."
            )
        columns = {"cz": catalog.cz, "ra": catalog.ra, "dec": catalog.dec}
        if (lost := np.isnan(catalog.ra + catalog.dec)).any():
            raise InputError(
                f"A flow needs every position, and there is none in {name_rows(lost)} (counting "
                "from 0): mend or cut those rows."
            )
        if self.template:
            columns["template"] = named_column(catalog, self.template, "The flow's template")
        return columns

    def doubts(self, catalog: Catalog) -> Iterator[str]:
        """Warn of galaxies that a flow could stop."""
        if (near := self.columns(catalog)["cz"] < _SLOWEST).any():
            yield (
                f"cz is below {_SLOWEST:g} km/s in {name_rows(near)} (counting from 0). No flow "
                "can exceed a galaxy's redshift, so those will bound it: cut them."
            )


def galactic_directions(ra: Floats, dec: Floats) -> Floats:
    """Return the unit vectors in Galactic axes, with shape (3, n), of J2000 degrees."""
    from astropy.coordinates import SkyCoord

    return np.asarray(SkyCoord(ra, dec, unit="deg").galactic.cartesian.xyz.value)
