"""The data, with the relation and the limit."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.analysis.anchor import PAPER_ANCHOR
from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.fitting import FitResult
from tfrcore.model.definition import define_model
from tfrcore.model.options import Curvature
from tfrcore.model.options.base import named_column
from tfrcore.model.parameters import COVARIATE
from tfrcore.model.selection import HIFluxLimit, MassLimit, Selection
from tfrcore.plots.style import (
    TRUTH_STYLE,
    WIDTH_LABEL,
    add_legend,
    by_label,
    colours,
    mass_axis,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIMIT_COLOUR = "#AA3377"
_BINS = 70


def plot_data(
    catalog: Catalog,
    fits: FitResult | Iterable[FitResult] | Mapping[str, FitResult] = (),
    *,
    selection: Selection | Callable[[Floats, Floats], ArrayLike] | None = None,
    truth: Mapping[str, float] | None = None,
) -> "Figure":
    """Draw mass against width with the edge-on relation, and beside it the sample's limit.

    Parameters
    ----------
    catalog : Catalog
    fits : FitResult, or several in a list or in a dict by label
        Each one's median relation is drawn, at the mean of any covariate.
    selection : MassLimit, HIFluxLimit or callable, optional
        Drawn against distance, or against width if it depends on that.
    truth : mapping of str to float, optional
        The true parameters, such as a mock's ``catalog.truth``.
    """
    figure = new_figure(9.6, 4.0)
    left, right = figure.subplots(1, 2)
    _galaxies(left, catalog.w + PAPER_ANCHOR, catalog.m + catalog.d)
    left.set_xlabel(WIDTH_LABEL)
    mass_axis(left, catalog.quantity)
    labelled: dict[str, FitResult] = by_label(fits)
    lines = {
        label: _relation(left, catalog, result.median, color=colour, linewidth=1.6)
        for (label, result), colour in zip(labelled.items(), colours(labelled), strict=True)
    }
    if truth:
        lines["truth"] = _relation(left, catalog, truth, **TRUTH_STYLE)
    if lines:
        add_legend(left, lines, loc="upper left", title="edge-on relation")

    limit = define_model("dual", selection, ()).selection
    if limit and limit.depends_on_width:
        _limit_in_width(right, catalog, limit)
    else:
        _limit_in_distance(right, catalog, limit)
    return figure


def _galaxies(axes: Any, x: Floats, y: Floats) -> None:
    """Draw galaxies as points if they are few, or else as counts, and hold the view on them."""
    extent = [end for values in (x, y) for end in _view(values)]
    if len(x) < 2000:
        axes.scatter(x, y, s=7, color="0.45", linewidths=0)
    else:
        from matplotlib.colors import LinearSegmentedColormap

        greys = LinearSegmentedColormap.from_list("galaxies", ["0.88", "0.3"])
        axes.hexbin(x, y, gridsize=_BINS, extent=extent, mincnt=1, cmap=greys, linewidths=0.1)
    axes.set(xlim=extent[:2], ylim=extent[2:])


def _view(values: Floats) -> tuple[float, float]:
    """Return a range that holds all values but any that would squash the rest."""
    low, high = np.quantile(values, [0.01, 0.99])
    margin = (high - low) or 1.0
    near = values[(values >= low - margin / 4) & (values <= high + margin / 4)]
    return near.min() - margin / 20, near.max() + margin / 20


def _across(view: tuple[float, float]) -> Floats:
    return np.linspace(*view, 400)


def _relation(axes: Any, catalog: Catalog, values: Mapping[str, float], **style: Any) -> Any:
    if not {"gamma", "beta"} <= set(values):
        raise InputError(
            f"A relation needs one gamma and one beta, but there are {', '.join(values)}: "
            "give one sample's values as truth=."
        )
    log_width = _across(axes.get_xlim())
    coefficients = [values.get(name, 0.0) for name in ("gamma", "beta", *Curvature(4).names)]
    mass = np.polyval(coefficients[::-1], log_width - PAPER_ANCHOR)
    for name in values:
        if name.startswith(COVARIATE):
            column = named_column(catalog, name.removeprefix(COVARIATE), "The relation")
            mass += values[name] * column.mean()
    return axes.plot(log_width, mass, **style)[0]


def _limit_in_distance(axes: Any, catalog: Catalog, limit: Selection | None) -> None:
    place = 10 ** (catalog.d / 2) if catalog.cz is None else catalog.cz
    _galaxies(axes, place, catalog.m + catalog.d)
    axes.set_xlabel("$D_L$ (Mpc)" if catalog.cz is None else "$cz$ (km/s)")
    axes.locator_params(axis="x", nbins=6)
    mass_axis(axes, catalog.quantity)
    if not isinstance(limit, MassLimit):
        return
    limits = limit.at(catalog.w)
    shown = np.argsort(place)[np.linspace(0, len(place) - 1, 1000).astype(int)]
    style = {"linestyle": "", "marker": ".", "markersize": 2} if np.ptp(limits) else {}
    (line,) = axes.plot(place[shown], (limits + catalog.d)[shown], color=_LIMIT_COLOUR, **style)
    label = "each galaxy's limit" if style else "limit"
    add_legend(axes, {label + " (50%)" * bool(limit.width): line}, loc="lower right", markerscale=3)


def _limit_in_width(axes: Any, catalog: Catalog, limit: Selection) -> None:
    w, measured, kind = catalog.w, limit.measured(catalog), "baryonic"
    if isinstance(limit, HIFluxLimit):
        w, gas_offset = catalog.as_observed(slice(None), w)
        measured, kind = measured + gas_offset, "gas"
        if catalog.corrections.any():
            axes.set_title("as observed, before corrections", fontsize="medium")
    _galaxies(axes, w + PAPER_ANCHOR, measured)
    in_mass = rf"$\log_{{10}}$ apparent {kind} mass ($M_\odot$/Mpc$^2$)"
    axes.set_ylabel(in_mass if catalog.quantity == "mass" else r"$-0.4 \times$ apparent magnitude")
    axes.set_xlabel(WIDTH_LABEL)
    log_width = _across(axes.get_xlim())
    if isinstance(limit, MassLimit | HIFluxLimit):
        label = "limit" + " (50%)" * bool(getattr(limit, "width", 0))
        edge = limit.at(log_width - PAPER_ANCHOR)
    else:
        m, w = np.meshgrid(_across(axes.get_ylim()), log_width - PAPER_ANCHOR)
        chance = limit(m.ravel(), w.ravel()).reshape(m.shape)
        above = chance > chance.max() / 2
        label = "half the highest chance of selection"
        edge = np.where(above.any(axis=1), m[0, above.argmax(axis=1)], np.nan)
    add_legend(axes, {label: axes.plot(log_width, edge, color=_LIMIT_COLOUR)[0]}, loc="lower right")
