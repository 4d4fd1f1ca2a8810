"""From a likelihood to parameters: priors, the maximum, the sampler and its checkpoints."""

from tfrcore.fitting.checkpoint import load_result
from tfrcore.fitting.combined import Combined
from tfrcore.fitting.driver import fit
from tfrcore.fitting.maximum import Maximum, maximize
from tfrcore.fitting.result import FitResult

__all__ = ["Combined", "FitResult", "Maximum", "fit", "load_result", "maximize"]
