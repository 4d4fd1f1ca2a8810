"""The likelihood of each galaxy's distance, for one parameter vector."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import LOG_ANCHOR, Catalog
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.selected import Selected, place_of
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.options import Curvature
from tfrcore.model.relation import Values
from tfrcore.model.selection import HIFluxLimit
from tfrkernels.plans import Backend

# A flat prior needs ends, because far away a survey keeps only galaxies at its limit, and one that
# is there fits any distance. They are the masses of these edge-on widths in km/s, of which the
# upper is twice that of the fastest discs.
_PRIOR_WIDTHS = np.log10([0.3, 2000.0]) - LOG_ANCHOR
_NARROW = -2.0  # a w of 3 km/s, which no survey resolves
# Steps in w. The midpoint rule is exact for a step of one scatter, and errs by the step's square at
# a kink. A function of the user's may also jump, which its step misplaces by 0.01 dex at the most.
_SMOOTH_STEP, _JUMPING_STEP, _LEAST_STEP = 0.05, 0.02, 0.002
_INSIDE = 1e-6  # dex, which keeps round-off from carrying a mass beyond the end of a curve


class Trials:
    """A catalogue's galaxies at trial values of d. Their own d is only where they start from.

    The model must have no option that describes velocities. The inverse model gives p(w | m, d),
    and must have no selection on width. The others give p(m, w | d), with any gas ratio.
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
        """Each galaxy's lowest and highest d, with shape (galaxies, 2)."""
        values, relation, galaxies = self._vector
        ends = relation.gamma + relation.beta * _PRIOR_WIDTHS
        if self._curve:
            curved = self._curve.contribute(relation, values)
            ends = curved.mass_at(np.clip(_PRIOR_WIDTHS, *curved.rising_branch()[[0, -1]]))
        return (self._d - galaxies.mass - galaxies.shift)[:, None] + ends + [_INSIDE, -_INSIDE]

    def select_within(self, ranges: Floats, *, rough: bool = False) -> None:
        """Allow from now on for the selection, in each galaxy's range of d.

        Z is constant in a complete sample, and cancels from the inverse model. A `rough` one
        serves to compare two parameter vectors.
        """
        if self._model.selection and self._model.kind != "inverse":
            galaxies = self._vector.galaxies
            places = ranges + (place_of(galaxies) - self._d)[:, None]
            self._selected = Selected(partial(self._ln_selected, rough), galaxies, places, rough)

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
        if self._model.kind == "inverse" and vector.relation.kappa:
            ln_p -= self._integrator.ln_over_width(galaxies, vector, None, None)
        ln_p = ln_p.reshape(d.shape)
        if self._selected:
            ln_p -= self._selected(rows, place_of(galaxies).reshape(d.shape))
        return ln_p

    def _ln_selected(self, rough: bool, galaxies: Galaxies) -> Floats:
        """Return ln Z, up to a constant."""
        vector, selection = self._vector, self._model.selection_on_mass
        if not (selection.depends_on_width or vector.relation.curvature):
            return self._integrator.ln_selected(galaxies, vector)
        w, count = self._widths(rough), len(galaxies.w)
        places = galaxies.take(np.repeat(np.arange(count), len(w)))._replace(w=np.tile(w, count))
        ln_above = self._integrator.ln_above(selection.anchored(places), vector)
        return np.asarray(logsumexp(ln_above.reshape(count, len(w)), axis=1))

    def _widths(self, rough: bool) -> Floats:
        """Return the midpoints of a range of w that holds every galaxy.

        A curve that turns up again, or a selection that never ends, keeps endlessly many narrower
        ones. To be conditional on a cut that every galaxy passes costs nothing.
        """
        _, relation, galaxies = self._vector
        selection = self._model.selection_on_mass
        smooth = rough or isinstance(selection, HIFluxLimit) or not selection.depends_on_width
        var_m = relation.sigma_m**2 + galaxies.var_m.min()
        scatter = np.sqrt(relation.sigma_w**2 + galaxies.var_w.min() + var_m / relation.beta**2)
        step = np.clip(scatter, _LEAST_STEP, _SMOOTH_STEP if smooth else _JUMPING_STEP)
        low = min(max(relation.rising_branch()[0], _NARROW), galaxies.w.min())
        high = max(_PRIOR_WIDTHS[1], galaxies.w.max())
        return np.asarray(step * (np.arange(np.floor(low / step), np.ceil(high / step)) + 0.5))
