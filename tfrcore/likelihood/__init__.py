"""The likelihood: `assembly` makes it of terms, whose integrals `plain` and `quadrature` plan."""

from tfrcore.likelihood.core import Likelihood

__all__ = ["Likelihood"]
