"""Putting a model's terms together for a catalogue."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import Catalog
from tfrcore.likelihood.grid import GridTotal
from tfrcore.likelihood.normalisers import (
    GasNormaliser,
    JointNormaliser,
    MassNormaliser,
    WidthNormaliser,
)
from tfrcore.likelihood.planning.direct import Direct
from tfrcore.likelihood.planning.points import NO_LIMIT, Places
from tfrcore.likelihood.planning.relation import LN_10
from tfrcore.likelihood.terms import Constant, GasRatio, Integrals, Jacobian, Summand, Term
from tfrcore.model.definition import Model
from tfrcore.model.options import Curvature, Extinction, Outliers, VelocityNoise
from tfrcore.model.selection import HIFluxLimit, MassLimit, Selection
from tfrkernels.plans import Backend

_WIDTHS_SCANNED = np.arange(-9.0, 4.0, 0.01)


class Assembly(NamedTuple):
    """A likelihood's parts."""

    terms: list[Term]  # of each galaxy's ln p
    summands: list[Summand]  # of ln L, by the chosen method
    numerator: Term  # ln T alone


class _Denominator(NamedTuple):
    """Places whose integrals normalise the density, and whatever else it takes."""

    places: Places | None = None
    terms: tuple[Term, ...] = ()
    gas_limits: Places | None = None


def grid_obstacle(catalog: Catalog, model: Model) -> str | None:
    """Return why the model's integrals cannot be tabulated, if they cannot."""
    galaxies = _galaxies(catalog, model)
    if model.option(VelocityNoise) or (galaxies.var_m + galaxies.var_w + galaxies.noise).any():
        return "errors and velocity noise give each galaxy its own scatter"
    if model.option(Extinction):
        return "extinction is no convolution in width"
    if model.kind == "inverse" and model.option(Curvature):
        return "a curve makes the inverse model's rows no Gaussians"
    return None


def assemble(catalog: Catalog, model: Model, backend: Backend, method: str) -> Assembly:
    """Return the parts of the likelihood."""
    direct, galaxies = Direct(backend, model.inclination), _galaxies(catalog, model)
    inverse = model.kind == "inverse"
    on_host = bool(
        model.option(Outliers)
        or (inverse and (model.option(Curvature) or model.option(Extinction)))
    )
    denominator = (_over_width if inverse else _over_mass)(catalog, model, direct, galaxies)
    numerator = Integrals(direct, galaxies, on_host=on_host)
    integrals: list[Term] = [numerator]
    if denominator.places:
        integrals = [Integrals(direct, galaxies, denominator.places, on_host=on_host)]
    if denominator.gas_limits:
        integrals.append(GasNormaliser(direct, denominator.gas_limits))

    summands: list[Summand] = [*integrals]
    if method == "grid":
        limits = denominator.gas_limits or denominator.places
        if denominator.places and (inverse or model.selection is None):
            # These rows never fall to zero, so no convolution of finite length can give them.
            rest = Integrals(direct, denominator.places, on_host=on_host)
            summands = [GridTotal(direct, [galaxies], [numerator], gas=False), rest]
        else:
            tables = [galaxies, limits] if limits else [galaxies]
            summands = [GridTotal(direct, tables, summands, gas=bool(denominator.gas_limits))]
    return Assembly([*integrals, *denominator.terms], [*summands, *denominator.terms], numerator)


def _galaxies(catalog: Catalog, model: Model) -> Places:
    places = Places.exact(catalog.m + catalog.d, catalog.w)
    if catalog.m_err is not None and model.kind != "inverse":
        places = places._replace(var_m=catalog.m_err**2)
    if catalog.w_err is not None and model.kind == "dual":
        places = places._replace(var_w=catalog.w_err**2)
    if catalog.w_err is not None and model.kind == "inverse":
        places = places._replace(noise=catalog.w_err**2)
    if model.option(VelocityNoise):
        places = places._replace(noise=VelocityNoise.sigma_d(catalog) ** 2)
    return places


def _above(galaxies: Places, mass: Floats) -> Places:
    """Return the places of denominators that count the galaxies above a mass."""
    return galaxies._replace(
        mass=mass, weight=np.full(len(mass), -1.0), cumulative=np.full(len(mass), True)
    )


def _over_mass(catalog: Catalog, model: Model, direct: Direct, galaxies: Places) -> _Denominator:
    """Normalise the forward and dual models."""
    selection = model.selection
    if selection is None:
        return _Denominator(_above(galaxies, np.full(len(catalog), NO_LIMIT)))
    if isinstance(selection, MassLimit):
        limit, terms = selection.at(catalog.w), list[Term]()
        limits = _above(galaxies, limit + catalog.d)
        if selection.width:
            limits = limits._replace(var_m=limits.var_m + selection.width**2)
            terms.append(Constant(log_ndtr((catalog.m - limit) / selection.width)))
        if model.joint:
            return _Denominator(None, (*terms, JointNormaliser(direct, limits)))
        return _Denominator(limits, tuple(terms))
    if isinstance(selection, HIFluxLimit):
        r = np.log10(np.expm1(LN_10 * (catalog.m - selection.measured(catalog))))
        limits = galaxies._replace(
            mass=selection.at(catalog.w) + catalog.d, weight=-galaxies.weight
        )
        return _Denominator(None, (GasRatio(galaxies.mass, r, selection.degree),), limits)

    def chance(rows: Ints, mass: Floats) -> Floats:
        return selection(mass - catalog.d[rows], catalog.w[rows])

    ln_s = Constant(np.log(selection(catalog.m, catalog.w)))
    return _Denominator(None, (ln_s, MassNormaliser(direct, galaxies, chance)))


def _over_width(catalog: Catalog, model: Model, direct: Direct, galaxies: Places) -> _Denominator:
    """Normalise the inverse model. A selection on mass alone cancels."""
    selection, jacobian, dusty = model.selection, Jacobian(len(catalog)), model.option(Extinction)
    if selection is None or not selection.depends_on_width:
        if not dusty:
            return _Denominator(None, (jacobian,))
        everything = _above(galaxies, galaxies.mass)._replace(w=np.full(len(catalog), NO_LIMIT))
        return _Denominator(everything, (jacobian,))

    measured = selection.measured(catalog)
    if not dusty and (widest := _widest_kept(selection, measured)) is not None:
        limited = np.isfinite(widest)
        places = _above(galaxies, galaxies.mass)._replace(w=np.where(limited, widest, catalog.w))
        return _Denominator(places._replace(weight=places.weight * limited), (jacobian,))

    def chance(rows: Ints, w: Floats) -> Floats:
        return selection(measured[rows], w)

    ln_s = Constant(np.log(selection(measured, catalog.w)))
    return _Denominator(None, (ln_s, WidthNormaliser(direct, galaxies, chance)))


def _widest_kept(selection: Selection, measured: Floats) -> Floats | None:
    """Return the widths at which a sharp limit that rises with width loses each galaxy.

    The normaliser is then one cumulative integral. For any other selection, return None.
    """
    if not isinstance(selection, MassLimit | HIFluxLimit):
        return None
    if isinstance(selection, MassLimit) and selection.width:
        return None
    limits = selection.at(_WIDTHS_SCANNED)
    beyond = np.searchsorted(limits, measured, side="right")
    if (np.diff(limits) < 0).any() or not beyond.all():
        return None
    limited = beyond < len(limits)
    low, high = _WIDTHS_SCANNED[beyond - 1], _WIDTHS_SCANNED[beyond * limited]
    for _ in range(45):
        middle = (low + high) / 2
        kept = measured >= selection.at(middle)
        low, high = np.where(kept, middle, low), np.where(kept, high, middle)
    return np.where(limited, low, np.inf)
