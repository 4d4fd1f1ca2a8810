"""What a likelihood is a density of. Only densities of the same values can be compared.

What a model is conditional on does not matter. One that ignores a covariate or the axis ratios is
conditional on them too, and claims that they say nothing.
"""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from tfrcore.fitting.combined import Combined, catalogs_of


class Density(NamedTuple):
    """The quantities that a model predicts, and a hash of the galaxies in any order."""

    of: str
    galaxies: str


def densities_of(like: Any) -> tuple[Density, ...]:
    """Return the density of each independent sample. A user's function is of unknown data."""
    if isinstance(like, Combined):
        parts = like.likelihoods.values()
        return tuple(sorted(density for part in parts for density in densities_of(part)))
    if not (catalogs_of(like) and hasattr(like, "joint")):
        return (Density("the data", ""),)
    catalog, inverse = like.catalog, like.model == "inverse"
    predicted = {
        "m": not inverse,
        "w": inverse or like.joint,
        "m_gas": "sigma_r" in like.names,  # an HI flux limit, unless it cancels
    }
    of = [name for name, is_predicted in predicted.items() if is_predicted]
    values = np.array([getattr(catalog, name) for name in sorted({"m", "w", "d", *of})])
    galaxies = hashlib.sha256(values[:, np.lexsort(values)].tobytes()).hexdigest()
    return (Density(" and ".join(of), galaxies),)
