"""The likelihood of each galaxy's distance, for one parameter vector."""

from dataclasses import replace

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import LOG_ANCHOR, Catalog
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.kept import DISC_WIDTHS, Kept
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.selected import Selected, place_of
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.options import Curvature
from tfrcore.model.relation import Values
from tfrkernels.plans import Backend

_ENDLESS_WIDTHS = np.log10([0.3, 30_000.0]) - LOG_ANCHOR
_INSIDE = 1e-6  # dex, which keeps round-off from carrying a mass beyond the end of a curve


class Trials:
    """A catalogue's galaxies at trial values of d. Their own d is only where they start from.

    The model must have no option that describes velocities. The inverse model gives p(w | m, d),
    and must have no selection and no dust. The others give p(m, w | d), with any gas ratio.
    """

    def __init__(self, catalog: Catalog, model: Model, values: Values, backend: Backend) -> None:
        self._model, self._d = model, catalog.d
        self._integrator = Integrator(model, Direct(backend, model.inclination))
        self._curve = model.option(Curvature) if model.kind == "inverse" else None
        unbent = replace(model, options=tuple(o for o in model.options if o is not self._curve))
        galaxies, motions = unbent.galaxies(catalog)
        for move in motions:
            galaxies = move(galaxies, values)
        self._vector = Vector(values, model.relation(values), galaxies)
        self._selected: Selected | None = None

    @property
    def prior(self) -> Floats:
        """Each galaxy's lowest and highest d, with shape (galaxies, 2).

        A flat prior needs ends, because far away a survey keeps only galaxies at its limit, and one
        that is there fits any distance. With no velocity function a density falls away by itself.
        """
        values, relation, galaxies = self._vector
        widths = DISC_WIDTHS if relation.kappa else _ENDLESS_WIDTHS
        ends = relation.gamma + relation.beta * widths
        if self._curve:
            curved = self._curve.contribute(relation, values)
            ends = curved.mass_at(np.clip(widths, *curved.rising_branch()[[0, -1]]))
        return (self._d - galaxies.mass - galaxies.shift)[:, None] + ends + [_INSIDE, -_INSIDE]

    def select_within(self, ranges: Floats, *, rough: bool = False) -> None:
        """Allow from now on for the selection, in each galaxy's range of d.

        Z is constant without one. A `rough` Z serves to compare two parameter vectors.
        """
        if self._model.selection:
            galaxies = self._vector.galaxies
            places = ranges + (place_of(galaxies) - self._d)[:, None]
            kept = Kept(self._model.selection, self._integrator, self._vector, rough)
            self._selected = Selected(kept, galaxies, places, rough)

    def __call__(self, rows: Ints, d: Floats) -> Floats:
        """Return ln p, up to a constant for each of some galaxies, at a row of trial d for each."""
        vector, selection = self._vector, self._model.selection_on_mass
        galaxies = vector.galaxies.take(np.repeat(rows, d.shape[1]))
        galaxies = galaxies.further_by((d - self._d[rows, None]).ravel())
        if self._curve:
            galaxies = self._curve.straighten(galaxies, vector.values)
        ln_p = self._integrator.ln_density(galaxies, vector)
        if selection.names:
            ln_p += selection.ln_measured(galaxies, vector.relation, vector.values)
        ln_p = ln_p.reshape(d.shape)
        if self._selected:
            ln_p -= self._selected(rows, place_of(galaxies).reshape(d.shape))
        return ln_p
