"""The maps of a goodness-of-fit test."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tfrcore.analysis import GoodnessOfFit
from tfrcore.analysis.anchor import PAPER_ANCHOR
from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.plots.style import PLAIN, WIDTH_LABEL, by_label, mass_axis, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESIDUAL_RANGE = 4.0  # standard deviations


def plot_residuals(
    tests: GoodnessOfFit | Iterable[GoodnessOfFit] | Mapping[str, GoodnessOfFit],
) -> "Figure":
    """Draw a row for each model: the data's counts, its mock's, and their residuals.

    Parameters
    ----------
    tests : GoodnessOfFit, or several in a list or in a dict by label
    """
    labelled: dict[str, GoodnessOfFit] = by_label(tests)
    if not labelled:
        raise InputError("There is nothing to draw: give a result of goodness_of_fit.")
    figure = new_figure(11.5, 0.4 + 3.1 * len(labelled))
    rows = figure.subplots(len(labelled), 3, sharex=True, sharey=True, squeeze=False)
    for (data, mock, residual), (label, test) in zip(rows, labelled.items(), strict=True):
        scale = {"cmap": "Greys", "norm": "log", "vmin": 0.5, "vmax": test.observed.max()}
        for axes, counts in ((data, test.observed), (mock, test.expected)):
            mesh = _map(axes, test, np.where(counts > 0, counts, np.nan), **scale)
        figure.colorbar(mesh, ax=mock, label="galaxies in a bin", format="%g")
        limits = {"vmin": -_RESIDUAL_RANGE, "vmax": _RESIDUAL_RANGE}
        mesh = _map(residual, test, test.residuals, cmap="RdBu_r", **limits)
        figure.colorbar(mesh, ax=residual, label=r"(data $-$ mock) / $\sigma$", extend="both")
        residual.set_facecolor("0.85")  # bins that expect too few to test
        data.set_title("data")
        mock.set_title(f"mock: {label}", **PLAIN)
        residual.set_title(rf"residuals: $\chi^2_\nu$ = {test.reduced_chi_square:.2f}")
        mass_axis(data, test.quantity)
    for axes in rows[-1]:
        axes.set_xlabel(WIDTH_LABEL)
    return figure


def _map(axes: Any, test: GoodnessOfFit, values: Floats, **scale: Any) -> Any:
    return axes.pcolormesh(test.w_edges + PAPER_ANCHOR, test.mass_edges, values.T, **scale)
