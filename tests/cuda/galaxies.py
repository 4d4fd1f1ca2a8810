"""A small likelihood, and parameters near its truth."""

import numpy as np

from tfrcore import MassLimit
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS
from tfrcore.simulation import simulate


def likelihood(backend, method="direct", n=100, **arguments):
    limit = MassLimit(5.736)
    catalog = simulate(n, seed=1, selection=limit)
    return Likelihood(
        catalog, selection=limit, backend=backend, method=method, threads=1, **arguments
    )


def vectors(like, count=3):
    typical = np.array([PARAMETERS[name].typical for name in like.names])
    return typical * np.random.default_rng(0).normal(1, 1e-3, (count, len(typical)))
