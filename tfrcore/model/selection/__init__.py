"""Selection functions: how likely a survey was to keep a galaxy."""

from tfrcore.model.selection.base import Selection
from tfrcore.model.selection.function import SelectionFunction
from tfrcore.model.selection.hi_flux import RATIO_PIVOT, HIFluxLimit
from tfrcore.model.selection.mass_limit import MassLimit

__all__ = ["RATIO_PIVOT", "HIFluxLimit", "MassLimit", "Selection", "SelectionFunction"]
