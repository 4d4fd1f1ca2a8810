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
        ranges[:, 0] = marginals.trimmed(trials, ranges)[0][:, 0]
        trials.select_within(ranges)
        self.ranges, peaks = marginals.trimmed(trials, ranges)
        trials.select_within(self.ranges, peaks)
        (self.mean, sigma, self.alpha), self._sketch = marginals.moments(trials, self.ranges)

        self.d, self.response = self._debiased(trials, self.mean)
        # A posterior that shrinks its mean by R shrinks its variance by R too, and not by R^2.
        self.sigma = sigma / np.sqrt(self.response)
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
            trials = self._trials(values)
            ends = trials.prior
            ranges = np.where(at_the_end, ends, cores).clip(*ends.T[:, :, None])
            trials.select_within(ranges)
            return self._debiased(trials, marginals.means(trials, ranges, nodes), rough=True)[0]

        neighbours, steps = zip(*self._estimate.neighbours(), strict=True)
        passes = [self._estimate.values, *neighbours]
        found = np.empty((len(self.ranges), len(passes)))

        def task(k: int) -> None:
            found[:, k] = estimates(passes[k])

        run_each(task, len(passes), threads)
        return np.asarray((found[:, 1:] - found[:, :1]) / steps)

    def _debiased(self, trials: Trials, mean: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """Return the estimates, and how far the means move for each dex that a true d does."""
        if self._near is None:
            return mean, np.ones(len(mean))
        bias, slope = trials.bias(self._near, rough=rough)
        response = np.maximum(1 + slope, _LEAST_RESPONSE)
        return self._near + (mean - bias - self._near) / response, response

    def _trials(self, values: dict[str, float]) -> Trials:
        return Trials(self._catalog, self._estimate.model, values, self._backend)
