"""Layers of sums over inclination, between which a galaxy's evidence of it is interpolated.

The first layer is given no evidence, and each further one a value on a lattice.
"""

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.tracks import Track
from tfrcore.model.galaxies import UNSEEN
from tfrcore.model.relation import View
from tfrkernels.optional import STEPS_A_SIGMA
from tfrkernels.plans import BLOCK

_ALLOWED = 1e-7  # in the chance of any evidence, which is at least its floor
_LEAST_FLOOR = 2e-4  # of the peak: layers are made no finer for a lower one
_MIRRORED_ERROR = 1e-7  # a stencil's, for a Gaussian and its mirror image at STEPS_A_SIGMA


def choose_layers(view: View | None, seen: Floats) -> Floats:
    """Return the evidence that each further layer is given."""
    if not view or not len(seen := seen[seen != UNSEEN]):
        return np.zeros(0)
    allowed = _ALLOWED * min(max(view.floor / max(view.height, 1e-9), _LEAST_FLOOR), 1)
    step: float = view.blur / STEPS_A_SIGMA * (allowed / _MIRRORED_ERROR) ** (1 / BLOCK)
    first, last = int(seen.min() / step) - BLOCK // 2, int(seen.max() / step) + BLOCK // 2 + 1
    return step * np.arange(first, last + 1, dtype=np.float64)


def among(layers: Floats, seen: Floats) -> Floats:
    """Return each galaxy's place among the layers."""
    if not len(layers):
        return np.zeros(len(seen))
    return np.asarray((1 + (seen - layers[0]) / (layers[1] - layers[0])) * (seen != UNSEEN))


def matches(view: View | None, layers: Floats, track: Track) -> Floats:
    """Return the density of each layer's evidence, at each inclination."""
    densities = np.ones((1 + len(layers), len(track.i)))
    if view:
        densities[1:] = view.density(layers[:, None], view.look(np.exp(track.ln_cosine)))
    return densities


def unfloored_error(view: View | None) -> float:
    """Return the layers' error as a share of the sum without evidence, if no floor bounds it."""
    if view and view.floor < _LEAST_FLOOR * view.height:
        return _ALLOWED * _LEAST_FLOOR * view.height
    return 0.0
