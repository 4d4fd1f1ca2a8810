"""What follows from fits: distances, bias corrections, H0, and checks of a model."""

from tfrcore.analysis.anchor import Anchor, AnchoredFit, at_anchor, unbiased_anchor
from tfrcore.analysis.bias import (
    Schechter,
    eddington_bias,
    empirical_bias,
    hubble_bias,
    malmquist_bias,
)
from tfrcore.analysis.comparison import Comparison, compare_models
from tfrcore.analysis.distance_table import distances
from tfrcore.analysis.goodness import GoodnessOfFit, goodness_of_fit
from tfrcore.analysis.hubble import HubbleFit, hubble_constant
from tfrcore.analysis.model_evidence import Evidence, evidence
from tfrcore.analysis.shifting import ShiftedFit, shift_moments
from tfrcore.analysis.stability import Stability, check_stability

__all__ = [
    "Anchor",
    "AnchoredFit",
    "Comparison",
    "Evidence",
    "GoodnessOfFit",
    "HubbleFit",
    "Schechter",
    "ShiftedFit",
    "Stability",
    "at_anchor",
    "check_stability",
    "compare_models",
    "distances",
    "eddington_bias",
    "empirical_bias",
    "evidence",
    "goodness_of_fit",
    "hubble_bias",
    "hubble_constant",
    "malmquist_bias",
    "shift_moments",
    "unbiased_anchor",
]
