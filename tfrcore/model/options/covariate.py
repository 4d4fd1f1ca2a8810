"""A third variable in the relation: a shift for each galaxy."""

from dataclasses import dataclass

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.model.galaxies import Motion
from tfrcore.model.options.base import Option, named_column
from tfrcore.model.parameters import COVARIATE


@dataclass(frozen=True)
class Covariate(Option):
    """A linear term in a column x of the catalogue: ``M = mu(v) + c x``, with c fitted.

    The model is conditional on x, and gamma is the intercept at x = 0. In the forward and dual
    models x must not depend on the scatter in mass. A model may have several covariates.

    Parameters
    ----------
    name : str
        One of the catalogue's ``extra`` columns, or of its own, such as ``"cz"``.
    """

    name: str

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise InputError(f"The covariate is {self.name!r}: give the name of a column.")

    @property
    def names(self) -> tuple[str, ...]:
        """``c_`` and the column's name, in dex for each unit of the column."""
        return (COVARIATE + self.name,)

    def motion(self, catalog: Catalog) -> Motion:
        """Return the shift that takes the term from each mass, and so from its limit."""
        x, (name,) = self.columns(catalog)[self.name], self.names
        return lambda galaxies, values: galaxies._replace(shift=galaxies.shift - values[name] * x)

    def columns(self, catalog: Catalog) -> dict[str, Floats]:
        """Return the column."""
        return {self.name: named_column(catalog, self.name, "The covariate")}
