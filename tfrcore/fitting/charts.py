"""The two sets of coordinates in which proposals are shaped.

In the prior's unit cube the scatters trade off along a straight line, and any other ridge is made
straight too. In the box of the parameters themselves, one that nears zero does not pile up.
"""

from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.fitting.newton import Peak
from tfrcore.fitting.prior import Prior
from tfrcore.fitting.ridge import Ridge

CUBE, BOX = CHARTS = 0, 1


class Charts(NamedTuple):
    """The charts of a prior, and of its posterior's ridge if that is curved."""

    prior: Prior
    ridge: Ridge | None

    def places(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the (charts, ndim, points) coordinates, and the (charts, points) log Jacobians."""
        straight, log_stretch = self.straighten(self.prior.to_cube(theta).T)
        log_stretch += np.log(np.maximum(self.prior.stretch(theta), np.finfo(float).tiny)).sum(1)
        return np.array([straight, theta.T]), np.array([log_stretch, np.zeros(len(theta))])

    def straighten(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return (ndim, n) points of the unit cube in its chart, and their log Jacobians."""
        return self.ridge.straighten(unit) if self.ridge else (unit, np.zeros(unit.shape[1]))

    def within_box(self, places: Floats, chart: Ints) -> Floats:
        """Return the parameters of those rows that are in the box, each from its own chart."""
        prior, theta, in_cube = self.prior, places.copy(), chart == CUBE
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
