"""Sums of normal densities on a lattice, from which the factors of D are made."""

import math

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.reuse import checked_count
from tfrkernels.optional import Gaussians, OptionalKernels
from tfrkernels.plans import BLOCK

LONGEST_RULE = 1024  # nodes: sharper parameters are left to the tables


def in_blocks(count: float) -> int:
    """Round a lattice's length up to whole blocks, unless it is beyond reason."""
    return BLOCK * checked_count(count / BLOCK, LONGEST_RULE // BLOCK)


def normals(
    kernels: OptionalKernels,
    places: Floats,
    centres: Floats,
    variance: Floats | float,
    weights: Floats,
) -> Floats:
    """Return the sums of `Gaussians`, for variances and weights that broadcast to the centres."""
    sharpness = np.empty(centres.shape)
    sharpness[:] = 0.5 / variance
    peaks = weights * (2 * math.pi * variance) ** -0.5
    arrays = map(np.ascontiguousarray, (places, centres, sharpness, peaks))
    return kernels.gaussian_sums(Gaussians(*arrays))
