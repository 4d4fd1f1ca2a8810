"""The posteriors of d: where they lie, their means' bias, and how the fit's errors move them."""

import warnings

import numpy as np

from tfrcore.analysis import marginals
from tfrcore.analysis.estimates import Estimate
from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import TfrWarning, name_rows
from tfrcore.likelihood.distances.trials import Trials
from tfrkernels.plans import Backend
from tfrkernels.threads import run_each

_LEAST_RESPONSE = 0.25  # to divide by less would magnify the errors of the bias itself


class Posteriors:
    """The posterior of d for each galaxy of a catalogue, at a fit's values.

    Given a d `near` each true one, `d` and `sigma` are those of an estimate that has no bias there.
    Otherwise they are the posterior's own `mean` and standard deviation.
    """

    def __init__(
        self, catalog: Catalog, estimate: Estimate, backend: Backend, near: Floats | None
    ) -> None:
        self._catalog, self._estimate, self._backend, self._near = catalog, estimate, backend, near
        self.ln_density = trials = self._trials(estimate.values)
        # Z falls with distance, so it can raise the far tail of a density but not the near one.
        ranges = trials.prior
        ranges[:, 0] = marginals.significant(*marginals.scanned(trials, ranges))[:, 0]
        d, ln_p = marginals.scanned(trials, ranges)
        self.ranges = marginals.trimmed(trials, d, trials.select(d, ln_p))
        (self.mean, sigma, self.alpha), self._sketch = marginals.moments(trials, self.ranges)

        self.d, self.sigma, self.response = self.mean, sigma, np.ones(len(sigma))
        if near is not None:
            bias, slope, scatter = trials.bias(near)
            self.response = np.maximum(1 + slope, _LEAST_RESPONSE)
            self.d = near + (self.mean - bias - near) / self.response
            self.sigma = sigma * np.sqrt(np.maximum(scatter, _LEAST_RESPONSE)) / self.response
        if (deaf := self.response == _LEAST_RESPONSE).any():
            warnings.warn(
                f"The mass and width say too little of the distance in {name_rows(deaf)} (counting "
                "from 0) for an offset to come back at full size: give those no weight.",
                TfrWarning,
                stacklevel=3,
            )

    def shared_shifts(self, threads: int) -> Floats:
        """Return how far each d moves for a standard deviation along each of the fit's axes."""
        if not self._estimate.free:
            return np.zeros((len(self.ranges), 1))
        cores, nodes = self._sketch
        at_the_end = cores == self.ln_density.prior

        def estimates(values: dict[str, float]) -> Floats:
            """Return what changes as the estimates do, to first order."""
            trials = self._trials(values)
            ends = trials.prior
            ranges = np.where(at_the_end, ends, cores).clip(*ends.T[:, :, None])
            trials.select_as(self.ln_density)
            means = marginals.means(trials, ranges, nodes)
            if self._near is None:
                return means
            bias, slope, _ = trials.bias(self._near, rough=True)
            slope *= self.response > _LEAST_RESPONSE
            return np.asarray((means - bias - slope * (self.d - self._near)) / self.response)

        neighbours, steps = zip(*self._estimate.neighbours(), strict=True)
        passes = [self._estimate.values, *neighbours]
        found = np.empty((len(self.ranges), len(passes)))

        def task(k: int) -> None:
            found[:, k] = estimates(passes[k])

        run_each(task, len(passes), threads)
        return np.asarray((found[:, 1:] - found[:, :1]) / steps)

    def _trials(self, values: dict[str, float]) -> Trials:
        return Trials(self._catalog, self._estimate.model, values, self._backend)
