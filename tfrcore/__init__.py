"""Exact, fast Tully-Fisher fits without inclinations, by the method of Fu (2025)."""

from tfrcore.data.catalog import Catalog
from tfrcore.errors import BackendUnavailableError, InputError, TfrWarning
from tfrcore.likelihood import Likelihood
from tfrcore.model.inclination import CorrectedWidths, InclinationCut, InclinationTable
from tfrcore.model.options import Curvature, Extinction, Outliers, VelocityNoise
from tfrcore.model.selection import HIFluxLimit, MassLimit
from tfrcore.simulation import simulate
from tfrcore.version import __version__

__all__ = [
    "BackendUnavailableError",
    "Catalog",
    "CorrectedWidths",
    "Curvature",
    "Extinction",
    "HIFluxLimit",
    "InclinationCut",
    "InclinationTable",
    "InputError",
    "Likelihood",
    "MassLimit",
    "Outliers",
    "TfrWarning",
    "VelocityNoise",
    "__version__",
    "simulate",
]
