"""The likelihood: `assembly` makes it of terms, whose integrals `plain` and `quadrature` plan.

`meshes` sums a term over many galaxies at once, and `distances` moves them to trial distances.
"""

from tfrcore.likelihood.core import Likelihood

__all__ = ["Likelihood"]
