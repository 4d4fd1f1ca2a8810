"""Effects that a model can include. Likelihoods and the simulator take them as ``options=``."""

from tfrcore.model.options.axis_ratios import AxisRatios
from tfrcore.model.options.base import Option
from tfrcore.model.options.covariate import Covariate
from tfrcore.model.options.curvature import Curvature
from tfrcore.model.options.extinction import Extinction
from tfrcore.model.options.flow import Flow
from tfrcore.model.options.outliers import Outliers
from tfrcore.model.options.velocity_noise import VelocityNoise

__all__ = [
    "AxisRatios",
    "Covariate",
    "Curvature",
    "Extinction",
    "Flow",
    "Option",
    "Outliers",
    "VelocityNoise",
]
