"""Mock catalogues, drawn as in section 6.2 of Fu (2025)."""

from tfrcore.simulation.mock import PAPER_LIMIT, SAMPLES, simulate

__all__ = ["PAPER_LIMIT", "SAMPLES", "simulate"]
