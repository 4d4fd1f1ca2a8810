"""Z, the number of galaxies that a survey would keep, by rules just fine enough for distances."""

import numpy as np
from scipy.special import logsumexp

from tfrcore.arrays import Floats
from tfrcore.data.catalog import LOG_ANCHOR
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.selected import place_of
from tfrcore.likelihood.terms import Vector
from tfrcore.model.galaxies import Galaxies
from tfrcore.model.selection import HIFluxLimit, Selection, SelectionFunction

DISC_WIDTHS = np.log10([0.3, 2000.0]) - LOG_ANCHOR  # up to twice that of the fastest discs
_NARROW = -2.0  # a w of 3 km/s, which no survey resolves
# Steps in w. The midpoint rule is exact for a step of one scatter, and errs by the step's square at
# a kink. A function of the user's may also jump, which its step misplaces by 0.01 dex at the most.
_SMOOTH_STEP, _JUMPING_STEP, _LEAST_STEP = 0.05, 0.02, 0.002
_MASS_STEP, _ROUGH_MASS_STEP = 0.005, 0.05  # the first misses no window of 0.01 dex
_HEAVIEST = 2.0  # dex above the widest disc, beyond which no scatter carries a galaxy


class Kept:
    """Integrates T times the chance of selection over both axes, perhaps only roughly."""

    def __init__(
        self, selection: Selection, integrator: Integrator, vector: Vector, rough: bool
    ) -> None:
        self._selection, self._integrator = selection, integrator
        self._vector, self._rough = vector, rough

    def __call__(self, galaxies: Galaxies, places: Floats) -> Floats:
        """Return ln Z, up to a constant, with a row for each galaxy and a column for each place."""
        vector, selection = self._vector, self._selection
        shape = len(galaxies.w), len(places)
        if isinstance(selection, SelectionFunction):
            each = (galaxies.take(np.array([row])) for row in range(shape[0]))
            return np.array([self._ln_sampled(one, places) for one in each])
        galaxies = galaxies.take(np.repeat(np.arange(shape[0]), shape[1]))
        galaxies = galaxies.further_by(np.tile(places, shape[0]) - place_of(galaxies))
        if not (selection.depends_on_width or vector.relation.curvature):
            return self._integrator.ln_selected(galaxies, vector).reshape(shape)
        w, count = self._widths(), len(galaxies.w)
        galaxies = galaxies.take(np.repeat(np.arange(count), len(w)))._replace(w=np.tile(w, count))
        ln_above = self._integrator.ln_above(selection.anchored(galaxies), vector)
        return np.asarray(logsumexp(ln_above.reshape(*shape, len(w)), axis=2))

    def _ln_sampled(self, galaxy: Galaxies, places: Floats) -> Floats:
        """Return ln Z under a function S(m, w), from one table of T and one of S.

        The places are whole steps in mass apart, so each only slides one table along the other.
        """
        relation, step = self._vector.relation, _ROUGH_MASS_STEP if self._rough else _MASS_STEP
        low, high = relation.gamma + relation.beta * DISC_WIDTHS + [0, _HEAVIEST]
        masses, w = step * (np.arange(low // step, high // step) + 0.5), self._widths()
        table = galaxy.take(np.zeros(len(masses) * len(w), dtype=np.int64))
        table = table._replace(mass=masses.repeat(len(w)) - table.shift, w=np.tile(w, len(masses)))
        ln_t = self._integrator.ln_density(table, self._vector).reshape(len(masses), len(w))

        slides = np.rint((places[-1] - places) / step).astype(np.int64)
        m = masses[0] - places[-1] + step * np.arange(len(masses) + slides[0])
        with np.errstate(divide="ignore"):
            ln_s = np.log(self._selection(*np.meshgrid(m, w, indexing="ij")))
        return np.array([logsumexp(ln_t + ln_s[k : k + len(masses)]) for k in slides])

    def _widths(self) -> Floats:
        """Return the midpoints of a range of w that holds every galaxy.

        A curve that turns up again, or a selection that never ends, keeps endlessly many narrower
        ones. To be conditional on a cut that every galaxy passes costs nothing.
        """
        _, relation, galaxies = self._vector
        selection = self._selection
        smooth = self._rough or isinstance(selection, HIFluxLimit) or not selection.depends_on_width
        var_m = relation.sigma_m**2 + galaxies.var_m.min()
        scatter = np.sqrt(relation.sigma_w**2 + galaxies.var_w.min() + var_m / relation.beta**2)
        step = np.clip(scatter, _LEAST_STEP, _SMOOTH_STEP if smooth else _JUMPING_STEP)
        low = min(max(relation.rising_branch()[0], _NARROW), galaxies.w.min())
        high = max(DISC_WIDTHS[1], galaxies.w.max())
        return np.asarray(step * (np.arange(np.floor(low / step), np.ceil(high / step)) + 0.5))
