"""Exact, fast Tully-Fisher fits without inclinations, by the method of Fu (2025)."""

from tfrcore.data.catalog import Catalog
from tfrcore.errors import BackendUnavailableError, InputError, TfrWarning
from tfrcore.model.inclination import CorrectedWidths, InclinationCut, InclinationTable
from tfrcore.model.options import Curvature, Extinction, Outliers, VelocityNoise
from tfrcore.model.selection import HIFluxLimit, MassLimit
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
    "MassLimit",
    "Outliers",
    "TfrWarning",
    "VelocityNoise",
    "__version__",
]
