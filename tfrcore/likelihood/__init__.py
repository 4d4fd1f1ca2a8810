"""The likelihood. `core` builds it from `terms`, whose integrals `planning` gives to a backend."""

from tfrcore.likelihood.core import Likelihood

__all__ = ["Likelihood"]
