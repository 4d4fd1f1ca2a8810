"""Figures. Each function returns a Matplotlib ``Figure`` and needs neither pyplot nor a display."""

from tfrcore.plots.data import plot_data
from tfrcore.plots.distances import plot_hubble, plot_velocities
from tfrcore.plots.posteriors import plot_corner, plot_shifting
from tfrcore.plots.residuals import plot_residuals
from tfrcore.plots.style import require_matplotlib
from tfrcore.plots.traces import plot_traces

__all__ = [
    "plot_corner",
    "plot_data",
    "plot_hubble",
    "plot_residuals",
    "plot_shifting",
    "plot_traces",
    "plot_velocities",
    "require_matplotlib",
]
