"""The benchmark's figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from tfrcore.benchmark.timing import PAPER, Timing
from tfrcore.plots.style import PLAIN, add_legend, colours, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_timings(timings: Sequence[Timing], title: str) -> "Figure":
    """Draw each backend's and method's best time against the catalogue's size, for each model."""
    models = list(dict.fromkeys(timing.case.model for timing in timings))
    backends = list(dict.fromkeys(t.case.backend for t in timings if t.case.backend != PAPER))
    colour = dict(zip(backends, colours(backends), strict=True)) | {PAPER: "black"}
    figure = new_figure(2.2 + 3.2 * len(models), 4.0)
    panels = figure.subplots(1, len(models), sharey=True, squeeze=False)[0]
    handles = {}
    for axes, model in zip(panels, models, strict=True):
        curves: dict[tuple[str, str], dict[int, float]] = {}
        for case, seconds, *_ in timings:
            if case.model == model and seconds:
                best = curves.setdefault((case.backend, case.method), {})
                best[case.galaxies] = min(seconds, best.get(case.galaxies, seconds))
        for (backend, method), best in curves.items():
            style = "s--" if method == "direct" else "o-"
            label = "Fu (2025) in NumPy" if backend == PAPER else f"{backend} {method}"
            handles[label] = axes.loglog(
                list(best), list(best.values()), style, color=colour[backend]
            )[0]
        axes.set(title=f"{model} model", xlabel="galaxies")
    panels[0].set_ylabel("seconds for one ln L, at best batch and threads")
    add_legend(figure, handles, loc="outside right center")
    figure.suptitle(title, **PLAIN)
    return figure
