"""The likelihood of each galaxy's distance, for one parameter vector."""

from dataclasses import replace
from functools import partial

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import LOG_ANCHOR, Catalog
from tfrcore.likelihood.distances.kept import ALLOWED_ERROR, DISC_WIDTHS, Kept
from tfrcore.likelihood.distances.selected import Selected, for_each, place_of
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.options import Curvature
from tfrcore.model.relation import Values
from tfrkernels.plans import Backend

_ENDLESS_WIDTHS = np.log10([0.3, 30_000.0]) - LOG_ANCHOR
_INSIDE = 1e-6  # dex, which keeps round-off from carrying a mass beyond the end of a curve
_BIAS_STEP = 0.1  # dex, between the places where a bias is found: a quarter of a usual error


class Trials:
    """A catalogue's galaxies at trial values of d. Their own d is only where they start from.

    The model must have no option that describes velocities. The inverse model gives p(w | m, d),
    and must have no selection and no dust. The others give p(m, w | d), with any gas ratio.
    """

    def __init__(self, catalog: Catalog, model: Model, values: Values, backend: Backend) -> None:
        self._model, self._d = model, catalog.d
        direct = Direct(backend, model.inclination)
        self._integrator = Integrator(model, direct)
        self._curve = model.option(Curvature) if model.kind == "inverse" else None
        unbent = replace(model, options=tuple(o for o in model.options if o is not self._curve))
        galaxies, motions = unbent.galaxies(catalog)
        for move in motions:
            galaxies = move(galaxies, values)
        self._vector = Vector(values, model.relation(values), galaxies)
        self._kept = Kept(model, direct, self._vector)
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

    def select_within(self, ranges: Floats, peaks: Floats | None = None) -> None:
        """Allow from now on for the selection, in each galaxy's range of d.

        Z is constant without one. Without the `peaks` of the posteriors it is rough, which serves
        to find those, and to compare two parameter vectors.
        """
        if self._model.selection:
            galaxies = self._vector.galaxies
            to_place = place_of(galaxies) - self._d
            places, peaks = ranges + to_place[:, None], None if peaks is None else peaks + to_place
            self._selected = Selected(self._kept.ln_count, galaxies, places, peaks)

    def bias(self, d: Floats, *, rough: bool = False) -> tuple[Floats, Floats]:
        """Return the bias of each posterior's mean if the galaxy is truly at d, and its slope.

        Without a selection a likelihood only slides with d, and its mean has none.
        """
        if not self._model.selection:
            return np.zeros(len(d)), np.zeros(len(d))
        galaxies = self._vector.galaxies
        steps = (d - self._d + place_of(galaxies)) / _BIAS_STEP
        nodes = np.arange(np.floor(steps.min()) - 1, np.floor(steps.max()) + 3)
        rows, nearest = np.arange(len(d)), np.rint(steps - nodes[0]).astype(np.int64)
        sums = partial(self._kept.bias, places=_BIAS_STEP * nodes)
        curves = for_each(sums, galaxies, None if rough else nearest)
        curves = np.broadcast_to(curves, (len(d), len(nodes)))
        below, at, above = (curves[rows, nearest + k] for k in (-1, 0, 1))
        x, rise, bend = steps - nodes[nearest], (above - below) / 2, above - 2 * at + below
        return at + x * (rise + x * bend / 2), (rise + x * bend) / _BIAS_STEP

    def __call__(self, rows: Ints, d: Floats) -> Floats:
        """Return ln p, up to a constant for each of some galaxies, at a row of trial d for each."""
        vector, selection = self._vector, self._model.selection_on_mass
        galaxies = vector.galaxies.take(np.repeat(rows, d.shape[1]))
        galaxies = galaxies.further_by((d - self._d[rows, None]).ravel())
        if self._curve:
            galaxies = self._curve.straighten(galaxies, vector.values)
        ln_p = self._integrator.ln_density(galaxies, vector, ALLOWED_ERROR)
        if selection.names:
            ln_p += selection.ln_measured(galaxies, vector.relation, vector.values)
        ln_p = ln_p.reshape(d.shape)
        if self._selected:
            ln_p -= self._selected(rows, place_of(galaxies).reshape(d.shape))
        return ln_p
