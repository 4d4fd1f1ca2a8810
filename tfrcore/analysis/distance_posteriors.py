"""The posteriors of d: where they lie, how the fit's errors move them, and their means' bias."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev

from tfrcore.analysis import marginals
from tfrcore.analysis.estimates import Estimate
from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import Catalog
from tfrcore.likelihood.trials import Trials
from tfrcore.model.definition import define_model
from tfrcore.simulation.lookalike import draw_lookalike
from tfrkernels.plans import Backend

_MOCK_GALAXIES = 100_000  # at 0.3 dex each, a fifth of them fix a mean logdist to 0.002
_BIAS_DEGREE, _RESPONSE_DEGREE = 4, 2  # the response is one more than the bias's slope, and noisier
_NUDGE = 0.005  # dex, for the slope of ln p


class Posteriors:
    """The posterior of d for each galaxy of a catalogue, at a fit's values."""

    def __init__(self, catalog: Catalog, estimate: Estimate, backend: Backend) -> None:
        self._catalog, self._estimate, self._backend = catalog, estimate, backend
        self.ln_density = trials = self._trials(estimate.values)
        # Z falls with distance, so it can raise the far tail of a density but not the near one.
        ranges = trials.prior
        ranges[:, 0] = marginals.trimmed(trials, ranges)[:, 0]
        trials.select_within(ranges, rough=True)
        self.ranges = marginals.trimmed(trials, ranges)
        trials.select_within(self.ranges)

    def shared_shifts(self, nodes: Ints) -> Floats:
        """Return how far each mean moves for a standard deviation along each of the fit's axes."""
        if not self._estimate.free:
            return np.zeros((len(self.ranges), 1))
        prior = self.ln_density.prior

        def means(values: dict[str, float]) -> Floats:
            trials = self._trials(values)
            ends = trials.prior
            ranges = np.where(self.ranges == prior, ends, self.ranges).clip(*ends.T[:, :, None])
            trials.select_within(ranges, rough=True)
            return marginals.means(trials, ranges, nodes)

        centre, neighbours = means(self._estimate.values), self._estimate.neighbours()
        return np.column_stack([(means(near) - centre) / step for near, step in neighbours])

    def calibration(self, d: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the mean's bias for galaxies that are truly at d, and its response to an offset.

        Both are polynomials in d, through mock galaxies that stand where these do. Without Z, a
        straight relation's likelihood only slides with d, and its mean has no bias.
        """
        model, values = self._estimate.model, self._estimate.values
        if not model.selection:
            return np.zeros(len(d)), np.ones(len(d))
        rows = np.arange(math.ceil(_MOCK_GALAXIES / len(d)) * len(d)) % len(d)
        catalog, dual = replace(self._catalog, d=d), replace(model, kind="dual")
        drawn = draw_lookalike(catalog, rows, dual, {"sigma_w": 0.0} | values, rng)
        mock = replace(catalog[rows], m=drawn["m"], w=drawn["w"], m_gas=drawn.get("m_gas"))
        model = define_model(model.kind, model.selection.for_rows(rows), model.options)
        found = Posteriors(mock, self._estimate._replace(model=model), self._backend)
        error = marginals.means(found.ln_density, found.ranges) - mock.d
        score = found.scores(mock.d)

        def trend(each: Floats, degree: int) -> Floats:
            distinct = len(np.unique(d.round(2)))
            curve = Chebyshev.fit(
                mock.d, each, min(degree, distinct - 1), [d.min(), d.max() + 1e-3]
            )
            return np.asarray(curve(d))

        # The score has a mean of zero, so taking it out of the errors removes only noise.
        bias = trend(error - score * (error @ score) / (score @ score), _BIAS_DEGREE)
        return bias, trend((error - bias[rows]) * score, _RESPONSE_DEGREE)

    def scores(self, d: Floats) -> Floats:
        """Return the slope of each ln p at d."""
        ranges = d.clip(*self.ranges.T)[:, None] + [-_NUDGE, _NUDGE]
        parts = marginals.sampled(self.ln_density, ranges, np.arange(len(d)), 2)
        return np.concatenate([np.diff(ln_p)[:, 0] for _, _, ln_p in parts]) / (2 * _NUDGE)

    def _trials(self, values: dict[str, float]) -> Trials:
        return Trials(self._catalog, self._estimate.model, values, self._backend)
