"""Fits that cost little."""

import warnings

import numpy as np
import pytest

import tfrcore as tfr
from tfrcore.fitting import fit

# Arguments of a fit that is too brief to converge, though its medians are about right.
BRIEF = {"steps": 12, "progress": False}
brief_chains = pytest.mark.filterwarnings("ignore:The (chain has not converged|posterior of sigma)")


def gaussian_fit(centres, model="custom", catalog=None, **bounds):
    def like(theta):
        return -0.5 * np.sum(((theta - list(centres.values())) / 0.01) ** 2, axis=1)

    like.names, like.model, like.catalog = tuple(centres), model, catalog
    wide = {name: (centre - 0.1, centre + 0.1) for name, centre in centres.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tfr.TfrWarning)
        return fit(like, 1, bounds=wide | bounds, steps=40, progress=False)
