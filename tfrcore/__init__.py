"""Exact, fast Tully-Fisher fits without inclinations, by the method of Fu (2025)."""

from tfrcore.backends import backend_status, register_backend
from tfrcore.data.catalog import Catalog
from tfrcore.data.reading import read_catalog
from tfrcore.data.writing import write_catalog
from tfrcore.errors import BackendUnavailableError, InputError, TfrWarning
from tfrcore.fitting import Combined, FitResult, Maximum, fit, load_result, maximize
from tfrcore.likelihood import Likelihood
from tfrcore.model.inclination import CorrectedWidths, InclinationCut, InclinationTable
from tfrcore.model.options import (
    AxisRatios,
    Covariate,
    Curvature,
    Extinction,
    Flow,
    Outliers,
    VelocityNoise,
)
from tfrcore.model.selection import HIFluxLimit, MassLimit
from tfrcore.simulation import simulate
from tfrcore.version import __version__

__all__ = [
    "AxisRatios",
    "BackendUnavailableError",
    "Catalog",
    "Combined",
    "CorrectedWidths",
    "Covariate",
    "Curvature",
    "Extinction",
    "FitResult",
    "Flow",
    "HIFluxLimit",
    "InclinationCut",
    "InclinationTable",
    "InputError",
    "Likelihood",
    "MassLimit",
    "Maximum",
    "Outliers",
    "TfrWarning",
    "VelocityNoise",
    "__version__",
    "backend_status",
    "fit",
    "load_result",
    "maximize",
    "read_catalog",
    "register_backend",
    "simulate",
    "write_catalog",
]
