"""The two sets of coordinates in which proposals are shaped.

In the prior's unit cube the scatters trade off along a straight line, and any other ridge is made
straight too. In the logits of the parameters, one that nears a bound does not pile up, and a funnel
that presses it against the bound is straight, so that a proposal's tails reach down its neck.
"""

from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.fitting.newton import Peak
from tfrcore.fitting.prior import Prior
from tfrcore.fitting.ridge import Ridge

CUBE, LOGITS = CHARTS = 0, 1
_NEAREST = 1e-15  # of a range: a point on a bound stands this far inside it


class Charts(NamedTuple):
    """The charts of a prior, and of its posterior's ridge if that is curved."""

    prior: Prior
    ridge: Ridge | None

    def places(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the (charts, ndim, points) coordinates, and the (charts, points) log Jacobians."""
        straight, log_stretch = self.straighten(self.prior.to_cube(theta).T)
        log_stretch += np.log(np.maximum(self.prior.stretch(theta), np.finfo(float).tiny)).sum(1)
        low, high = self.prior.low, self.prior.high
        above, below = (
            np.log(np.maximum(x, _NEAREST * (high - low))).T for x in (theta - low, high - theta)
        )
        log_spread = np.log(high - low).sum() - (above + below).sum(axis=0)
        return np.array([straight, above - below]), np.array([log_stretch, log_spread])

    def straighten(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return (ndim, n) points of the unit cube in its chart, and their log Jacobians."""
        return self.ridge.straighten(unit) if self.ridge else (unit, np.zeros(unit.shape[1]))

    def within_box(self, places: Floats, chart: Ints) -> Floats:
        """Return the parameters of those rows that are in the box, each from its own chart."""
        prior, in_cube = self.prior, chart == CUBE
        theta = prior.low + (prior.high - prior.low) * (1 + np.tanh(places / 2)) / 2
        unit = self.ridge.bend(places[in_cube].T).T if self.ridge else places[in_cube]
        theta[in_cube] = np.where((unit > 0) & (unit < 1), prior.from_cube(unit), np.nan)
        return np.asarray(theta[((theta > prior.low) & (theta < prior.high)).all(axis=1)])

    def bulk(self, peak: Peak) -> tuple[Floats, Floats]:
        """Return the mean and covariance of a Gaussian about the peak, in the cube's chart."""
        centre, covariance = peak.bulk()
        if not self.ridge:
            return centre, covariance
        along = np.arange(len(centre)) == self.ridge.axis
        return along * centre, np.diag(np.where(along, covariance.diagonal(), 1.0))
