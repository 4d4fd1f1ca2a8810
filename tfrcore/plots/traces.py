"""The walkers' paths."""

from typing import TYPE_CHECKING

import numpy as np

from tfrcore.fitting import FitResult
from tfrcore.plots.style import PLAIN, colours, new_figure, parameter_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STEPS = 1500  # more than a figure has pixels for


def plot_traces(result: FitResult) -> "Figure":
    """Draw every walker's path in each parameter and in ln L, with the burn-in shaded.

    Parameters
    ----------
    result : FitResult
    """
    paths = dict(zip(result.names, np.moveaxis(result.chain, 2, 0), strict=True))
    paths["ln(L / best)"] = result.log_prob - result.log_prob.max()
    figure = new_figure(8.0, 0.8 + 1.15 * len(paths))
    panels = figure.subplots(len(paths), sharex=True)
    steps = np.arange(0, len(result.chain), 1 + len(result.chain) // _MOST_STEPS)
    for axes, (name, path) in zip(panels, paths.items(), strict=True):
        axes.plot(steps, path[steps], color="0.35", alpha=0.25, linewidth=0.5, rasterized=True)
        axes.plot(steps, path[steps, 0], color=colours([result.model])[0], linewidth=1)
        axes.axvspan(0, result.burn_in, color="#E69F00", alpha=0.15, linewidth=0)
        # The start may lie far off, and would flatten what matters.
        low, high = path[result.burn_in :].min(), path[result.burn_in :].max()
        margin = 0.15 * ((high - low) or 1.0)
        axes.set(xlim=(0, len(result.chain)), ylim=(low - margin, high + margin))
        label, properties = parameter_label(name)
        axes.set_ylabel(label, fontsize="medium" if properties else "large", **properties)
        axes.ticklabel_format(axis="y", useOffset=False)
    state = "converged" if result.converged else "NOT converged"
    title = f"{result.model} model, {state}: burn-in shaded, one walker in colour"
    panels[0].set_title(title, **PLAIN)
    panels[-1].set_xlabel("step")
    figure.align_ylabels()
    return figure
