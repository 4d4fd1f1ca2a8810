"""Corner plots that overlay several posteriors and the truth."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tfrcore.analysis import AnchoredFit, ShiftedFit
from tfrcore.analysis.influence import RELATION
from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.fitting import FitResult
from tfrcore.plots.style import (
    TRUTH_STYLE,
    add_legend,
    by_label,
    colours,
    new_figure,
    parameter_label,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Posterior = FitResult | AnchoredFit

_ENCLOSED = (0.95, 0.68)
_BINS = 60
_SMOOTHING = 0.25  # standard deviations
_MARGIN = 1.0  # inches, for ticks and labels


def plot_corner(
    fits: Posterior | Iterable[Posterior] | Mapping[str, Posterior],
    *,
    truth: Mapping[str, float] | None = None,
    names: Sequence[str] | None = None,
) -> "Figure":
    """Draw each parameter's posterior, and each pair's 68% and 95% contours.

    Parameters
    ----------
    fits : FitResult, or several in a list or in a dict by label
        They are overlaid, each wherever it has the parameters.
    truth : mapping of str to float, optional
        The true parameters, such as a mock's ``catalog.truth``.
    names : sequence of str, optional
        The parameters to show. By default, every one that is free in any fit.
    """
    labelled: dict[str, Posterior] = by_label(fits)
    widest_first = sorted(labelled.values(), key=lambda fit: -len(fit.names))
    free = list(dict.fromkeys(name for fit in widest_first for name in fit.names))
    shown = free if names is None else list(names)
    if not shown or set(shown) - set(free):
        raise InputError(f"Cannot draw the parameters {shown}: the fits' free ones are {free}.")
    return _corner(labelled, colours(labelled), shown, truth or {})


def plot_shifting(shifted: ShiftedFit, *, truth: Mapping[str, float] | None = None) -> "Figure":
    """Draw the posterior of gamma and beta in each round of moment shifting, and the forward fit's.

    Parameters
    ----------
    shifted : ShiftedFit
    truth : mapping of str to float, optional
        The true parameters, such as a mock's ``catalog.truth``.
    """
    figure = new_figure(9.6, 4.2)
    from matplotlib import colormaps

    panels = figure.subplot_mosaic([["both", "gamma"], ["both", "beta"]], width_ratios=[3, 2])
    rounds, truth = shifted.rounds, truth or {}
    shades = [colours(["inverse"])[0], *colormaps["RdPu"](np.linspace(0.45, 1, len(rounds) - 1))]
    fits = {"forward": shifted.forward, "round 0 (inverse)": rounds[0]}
    fits |= {f"round {k}": result for k, result in enumerate(rounds) if k}
    handles = {}
    for (label, fit), colour in zip(fits.items(), [*colours(["forward"]), *shades], strict=True):
        _contours(panels["both"], fit["gamma"], fit["beta"], colour)
        handles[label] = panels["both"].plot([], [], color=colour)[0]
    for name in RELATION:
        for k, (result, colour) in enumerate(zip(rounds, shades, strict=True)):
            panels[name].plot([k, k], result.interval(name), color=colour)
            panels[name].plot(k, result.median[name], "o", color=colour, markersize=4)
        panels[name].set(ylabel=parameter_label(name)[0], xticks=range(len(rounds)))
        if name in truth:
            handles["truth"] = panels[name].axhline(truth[name], **TRUTH_STYLE)
    _mark_truth(panels["both"], truth.get("gamma"), truth.get("beta"))
    panels["both"].set(xlabel=parameter_label("gamma")[0], ylabel=parameter_label("beta")[0])
    panels["both"].set_title(rf"Moment shifting with $\sigma_m = {shifted.sigma_m:g}$")
    panels["both"].locator_params(nbins=5)
    panels["beta"].set_xlabel("round")
    add_legend(figure, handles, loc="outside right upper")
    return figure


def _corner(
    fits: Mapping[str, Posterior],
    shades: Sequence[str],
    names: Sequence[str],
    truth: Mapping[str, float],
) -> "Figure":
    size = max(1.55 * len(names) + 0.6, 5.0)
    figure = new_figure(size, size)
    grid = figure.add_gridspec(len(names), len(names))
    if len(names) > 1:  # automatic layout spaces many panels unevenly, and takes seconds
        figure.set_layout_engine("none")
        near, far = _MARGIN / size, 1 - _MARGIN / size / 6
        grid.update(left=near, bottom=near, right=far, top=far, wspace=0.15, hspace=0.15)
    views = {n: _view([f[n] for f in fits.values() if n in f.names], truth.get(n)) for n in names}
    for row, y in enumerate(names):
        for column, x in enumerate(names[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            for fit, colour in zip(fits.values(), shades, strict=True):
                if x == y and x in fit.names:
                    _marginal(axes, fit[x], colour)
                elif x in fit.names and y in fit.names:
                    _contours(axes, fit[x], fit[y], colour)
            _mark_truth(axes, truth.get(x), None if x == y else truth.get(y))
            axes.set(xlim=views[x], ylim=(0, 1.08) if x == y else views[y])
            _dress(axes.xaxis, x if row == len(names) - 1 else None, rotation=45)
            _dress(axes.yaxis, y if column == 0 and row else None)
            if x == y:
                axes.set_yticks([])
    handles = {k: axes.plot([], [], color=c)[0] for k, c in zip(fits, shades, strict=True)}
    if set(truth) & set(names):
        handles["truth"] = axes.plot([], [], **TRUTH_STYLE)[0]
    place = "upper right" if len(names) > 1 else "outside upper right"
    add_legend(figure, handles, loc=place, fontsize="large")
    figure.align_labels([axes for axes in figure.axes if axes.get_xlabel() or axes.get_ylabel()])
    return figure


def _view(columns: Sequence[Floats], truth: float | None) -> tuple[float, float]:
    ends = [end for column in columns for end in np.quantile(column, [0.001, 0.999])]
    ends += [] if truth is None else [truth]
    margin = 0.06 * (np.ptp(ends) or 1.0)
    return min(ends) - margin, max(ends) + margin


def _dress(axis: Any, name: str | None, rotation: float = 0) -> None:
    """Give an axis a few ticks, and label it if it is on the outside of the figure."""
    axis.get_major_locator().set_params(nbins=4, prune="both")
    axis.get_major_formatter().set_useOffset(False)
    axis.set_tick_params(labelsize="small", labelrotation=rotation, label1On=name is not None)
    if name is not None:
        label, properties = parameter_label(name)
        axis.set_label_text(label, fontsize="medium" if properties else "x-large", **properties)


def _mark_truth(axes: Any, x: float | None, y: float | None) -> None:
    if x is not None:
        axes.axvline(x, **TRUTH_STYLE)
    if y is not None:
        axes.axhline(y, **TRUTH_STYLE)


def _marginal(axes: Any, samples: Floats, colour: Any) -> None:
    (x,), density = _smoothed(samples[:, None], margin=0)
    density /= density.max()
    inside = np.linspace(*np.percentile(samples, [16, 84]))
    axes.plot(x, density, color=colour)
    axes.fill_between(inside, np.interp(inside, x, density), color=colour, alpha=0.25, linewidth=0)


def _contours(axes: Any, x: Floats, y: Floats, colour: Any) -> None:
    if not (np.ptp(x) and np.ptp(y)):
        axes.plot(x, y, color=colour)
        return
    # Smooth across the correlation, not along the axes, so that a thin ridge stays thin.
    slope = np.cov(x, y)[0, 1] / np.var(x, ddof=1)
    (along, across), density = _smoothed(np.column_stack([x, y - slope * x]), margin=2)
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.searchsorted(np.cumsum(ranked), np.multiply(_ENCLOSED, ranked.sum()))]
    along, across = np.meshgrid(along, across, indexing="ij")
    for level in levels:
        where = (
            np.clip(along, x.min(), x.max()),
            np.clip(across + slope * along, y.min(), y.max()),
            density,
        )
        axes.contourf(*where, levels=[level, 2 * density.max()], colors=[colour], alpha=0.2)
        axes.contour(*where, levels=[level], colors=[colour], linewidths=1)
    axes.use_sticky_edges = False


def _smoothed(samples: Floats, margin: int) -> tuple[list[Floats], Floats]:
    """Return the centres of bins along each column, and a lightly smoothed histogram.

    It is reflected at the samples' extremes, so that a posterior keeps its height at a bound, and
    has `margin` empty bins around it, so that its contours close.
    """
    from scipy.ndimage import gaussian_filter

    counts, edges = np.histogramdd(samples, _BINS)
    steps = np.array([e[1] - e[0] for e in edges])
    density = gaussian_filter(counts, _SMOOTHING * samples.std(axis=0) / steps, mode="reflect")
    index = np.arange(-margin, _BINS + margin) + 0.5
    return [e[0] + step * index for e, step in zip(edges, steps, strict=True)], np.pad(
        density, margin
    )
