"""The Hubble diagram, and the velocities on the sky."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.observables import SPEED_OF_LIGHT
from tfrcore.errors import InputError
from tfrcore.plots.style import TRUTH_STYLE, add_legend, new_figure

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MAG_PER_DEX = 5.0
_GALAXY, _MEAN = "#0072B2", "#D55E00"
_LARGEST_DOT = 14  # square points; a legend needs it, as a large sample's dots do not show there
_MOST_BINS, _FEWEST_IN_A_BIN = 12, 20
_IN_A_CELL, _FEWEST_IN_A_CELL = 60, 5  # galaxies
_LABEL_BOX = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
_SKY_BANDS = 18, 12, 9, 6, 4, 3  # of declination, from the finest map to the coarsest


def plot_hubble(table: "Table") -> "Figure":
    """Draw the distance moduli against redshift, and their residuals from the Hubble law.

    Parameters
    ----------
    table : Table
        From `analysis.distances`, or read from its file.
    """
    z, modulus, logdist = _columns(table, "redshifts", "zcmb", "DM", "logdist")
    order = np.argsort(z)
    cz, modulus, residual = (
        SPEED_OF_LIGHT * z[order],
        modulus[order],
        -_MAG_PER_DEX * logdist[order],
    )
    law, figure = modulus - residual, new_figure(7.0, 6.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    size = float(np.clip(6000 / len(cz), 1.5, _LARGEST_DOT))
    dots = {"s": size, "color": _GALAXY, "alpha": 0.4, "linewidths": 0, "rasterized": True}
    top.scatter(cz, modulus, **dots)
    handles = {f"{len(cz):,} galaxies": top.scatter([], [], **dots | {"s": _LARGEST_DOT})}
    handles["Hubble law"] = top.plot(cz, law, **TRUTH_STYLE)[0]
    bottom.scatter(cz, residual, **dots)
    bottom.axhline(0, **TRUTH_STYLE)
    if count := min(len(cz) // _FEWEST_IN_A_BIN, _MOST_BINS):
        bins = zip(np.array_split(cz, count), np.array_split(residual, count), strict=True)
        means = [(np.median(x), y.mean(), y.std() / math.sqrt(len(y) - 1)) for x, y in bins]
        style = {"fmt": "o", "color": _MEAN, "markersize": 4}
        handles["mean residual"] = bottom.errorbar(*np.transpose(means), **style)
    reach = 1.2 * np.percentile(np.abs(residual), 98) + 0.1  # a few face-on galaxies lie far out
    bottom.set(xscale="log", xlabel="$cz$ (km/s)", ylabel="residual (mag)", ylim=(-reach, reach))
    top.set(ylabel="distance modulus (mag)", ylim=(law[0] - reach, law[-1] + reach))
    _plain_ticks(bottom.xaxis, cz[-1] / cz[0])
    add_legend(top, handles, loc="lower right")
    return figure


def plot_velocities(table: "Table") -> "Figure":
    """Draw the galaxies on the sky, over their mean peculiar velocity in cells of equal area.

    Parameters
    ----------
    table : Table
        From `analysis.distances`, or read from its file.
    """
    ra, dec, velocity, z = _columns(table, "positions and redshifts", "RA", "Dec", "Vpec", "zcmb")
    x, y = np.radians(180 - ra), np.radians(dec)  # east is to the left
    for bands in _SKY_BANDS:
        edges = np.linspace(-np.pi, np.pi, 2 * bands + 1), np.arcsin(np.linspace(-1, 1, bands + 1))
        counts = np.histogram2d(x, y, edges)[0]
        if len(x) >= _IN_A_CELL * np.count_nonzero(counts):
            break
    # An error grows with the redshift. A galaxy's own follows its estimate, and would bias a mean.
    total, weight = (np.histogram2d(x, y, edges, weights=v / z**2)[0] for v in (velocity, 1))
    enough = counts >= min(_FEWEST_IN_A_CELL, counts.max())
    means = np.divide(total, weight, out=np.full(counts.shape, np.nan), where=enough)

    figure = new_figure(9.0, 5.4)
    axes = figure.add_subplot(projection="mollweide")
    parts = 8  # of a cell's side, so that it follows the projection's curves
    fine = [np.interp(np.arange(0, len(e) - 0.99, 1 / parts), range(len(e)), e) for e in edges]
    reach = max(float(np.nanpercentile(np.abs(means), 95)), 1.0)
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "rasterized": True}
    mesh = axes.pcolormesh(*fine, np.kron(means.T, np.ones((parts, parts))), **scale)
    size = float(np.clip(3000 / len(x), 0.5, 8))
    axes.scatter(x, y, s=size, color="black", alpha=0.4, linewidths=0, rasterized=True)
    hours = np.arange(4, 24, 4)
    axes.set_xticks(np.radians(180 - 15 * hours), [f"{h}h" for h in hours], bbox=_LABEL_BOX)
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.set(xlabel="right ascension", ylabel="declination", facecolor="0.92")
    axes.grid(color="0.5", linewidth=0.4)
    label = "mean peculiar velocity (km/s); red recedes"
    figure.colorbar(mesh, location="bottom", shrink=0.6, aspect=35, label=label, extend="both")
    return figure


def _columns(table: "Table", what: str, *names: str) -> Floats:
    """Return some columns, for the galaxies that have them all."""
    if missing := [name for name in names if name not in getattr(table, "colnames", ())]:
        raise InputError(f"There is no column {missing[0]}: give a table from analysis.distances.")
    columns = np.array([np.ma.filled(table[name], np.nan) for name in names], dtype=float)
    known = np.isfinite(columns).all(axis=0)
    if not known.any():
        raise InputError(f"This figure needs {what}: give the catalogue those, or leave it out.")
    return np.asarray(columns[:, known])


def _plain_ticks(axis: "Axis", span: float) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5)) if span > 6 else MaxNLocator(5, steps=[1, 2, 4, 5, 10])
    )
    axis.set_major_formatter("{x:,.0f}")
    axis.set_minor_locator(NullLocator())
