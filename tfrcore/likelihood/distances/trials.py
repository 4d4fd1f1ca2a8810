"""The likelihood of each galaxy's distance, for one parameter vector."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import softmax

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import LOG_ANCHOR, Catalog
from tfrcore.likelihood.distances.kept import Kept
from tfrcore.likelihood.distances.kinds import Kinds
from tfrcore.likelihood.distances.population import ALLOWED_ERROR, DISC_WIDTHS, Fineness
from tfrcore.likelihood.distances.selected import Splines, place_of
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.options import Curvature
from tfrcore.model.relation import Values
from tfrkernels.plans import Backend

_ENDLESS_WIDTHS = np.log10([0.3, 30_000.0]) - LOG_ANCHOR
_INSIDE = 1e-6  # dex, which keeps round-off from carrying a mass beyond the end of a curve
_ROUGH = 2.0  # times the usual steps: the errors of a per cent cancel between two nearby vectors
_MOST_ROUGH_TABLES = 16  # for each vector: more hardly mend a shared error, and take seconds
_USUAL_ERROR = 0.4  # in d
_BIAS_STEP = _USUAL_ERROR / 4  # between the places where a bias is found


class _Selected(NamedTuple):
    """Each galaxy's ln Z, and the `few` kinds from which a rough one is made."""

    splines: Splines
    rises: Floats
    kinds: Kinds
    few: int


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
        self._kept_at = partial(Kept, model, direct, self._vector)
        self._kept = self._kept_at(Fineness(self._vector))
        self._selected: _Selected | None = None
        self._to_place = place_of(galaxies) - self._d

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

    def select(self, d: Floats, ln_p: Floats) -> Floats:
        """Allow from now on for any selection, and return a scan's `ln_p` with it.

        The scan was made without it, at a row of d for each galaxy that spans its posterior.
        """
        if not self._model.selection:
            return ln_p
        places, rows = d + self._to_place[:, None], np.arange(len(d))
        splines, galaxies = Splines(places), self._vector.galaxies

        def means(rises: Floats) -> Floats:
            chances = softmax(ln_p - splines(rises, rows, places), axis=1)
            return np.asarray((chances * d).sum(axis=1))

        kinds = Kinds(self._vector)
        rises, enough = kinds.settled(partial(_rises, self._kept, splines), galaxies, means)
        few = min(enough, _MOST_ROUGH_TABLES) if self._kept.counts_by_tables else 2 * enough
        self._selected = _Selected(splines, rises, kinds, few)
        return ln_p - splines(rises, rows, places)

    def select_as(self, nearby: "Trials") -> None:
        """Allow for the selection as the same galaxies do at nearby values, but for its change."""
        if found := nearby._selected:
            self._kept = self._kept_at(Fineness(nearby._vector))
            rough = self._rough_rises(nearby._vector, found)
            self._selected = found._replace(rises=rough + nearby._beyond_rough)

    @cached_property
    def _beyond_rough(self) -> Floats:
        """What rough rises leave out of the selection's own. Only a shared error needs it."""
        found = cast(_Selected, self._selected)
        return found.rises - self._rough_rises(self._vector, found)

    def _rough_rises(self, planned: Vector, found: _Selected) -> Floats:
        sums = partial(_rises, self._kept_at(Fineness(planned, _ROUGH)), found.splines)
        return found.kinds.roughly(sums, self._vector.galaxies, found.few)

    def bias(self, d: Floats, *, rough: bool = False) -> tuple[Floats, Floats, Floats]:
        """Return the bias of each posterior's mean if the galaxy is truly at d, and its slope.

        The last is the variance of that mean, over the posterior's own on average. A `rough` result
        is the usual galaxy's, which serves to compare two parameter vectors. Without a selection a
        likelihood only slides with d.
        """
        if not self._selected:
            return np.zeros(len(d)), np.zeros(len(d)), np.ones(len(d))
        galaxies, steps = self._vector.galaxies, (d + self._to_place) / _BIAS_STEP
        nodes = np.arange(np.floor(steps.min()) - 1, np.floor(steps.max()) + 3)
        rows, nearest = np.arange(len(d)), np.rint(steps - nodes[0]).astype(np.int64)
        sums = partial(self._kept.bias_and_scatter, places=_BIAS_STEP * nodes)

        def at_each(curves: Floats) -> tuple[Floats, Floats, Floats]:
            curves = np.broadcast_to(curves, (len(d), 2 * len(nodes)))
            below, at, above, scatter = (curves[rows, nearest + k] for k in (-1, 0, 1, len(nodes)))
            x, rise, bend = steps - nodes[nearest], (above - below) / 2, above - 2 * at + below
            return at + x * (rise + x * bend / 2), (rise + x * bend) / _BIAS_STEP, scatter

        def corrections(curves: Floats) -> Floats:
            bias, slope, _ = at_each(curves)
            return bias + np.outer([-_USUAL_ERROR, _USUAL_ERROR], slope)

        if rough:
            return at_each(self._selected.kinds.roughly(sums, galaxies, 1))
        return at_each(self._selected.kinds.settled(sums, galaxies, corrections)[0])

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
            splines, rises, *_ = self._selected
            ln_p -= splines(rises, rows, d + self._to_place[rows, None])
        return ln_p


def _rises(kept: Kept, splines: Splines, galaxies: Galaxies) -> Floats:
    return np.diff(kept.ln_count(galaxies, splines.lattice))
