"""Denominators galaxy by galaxy, by adaptive panels: slow, but exact for any parameters."""

import math

import numpy as np
from scipy.special import log_ndtr

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.quadrature.adaptive import ln_integrals
from tfrcore.likelihood.quadrature.density import Density
from tfrcore.likelihood.quadrature.support import Support, support
from tfrcore.model.selection.chance import Chance, Contour, Sampled, Threshold, of_rows
from tfrkernels.optional import DEPTH, VAR_W

_SIGMAS = np.array([-7.0, -3.5, 0.0, 3.5, 7.0])  # panels that resolve a Gaussian at once
_CONTOUR_LANDMARKS = np.array([-8, -4, -2, -1, 0, 1, 2.5, 6, 12, 24])
_STRAY_PANELS = np.linspace(0.25, 1, 4)
_EXTENSIONS = 9  # which reach at least 100 dex beyond the support
_FAR = 20.0  # dex: with a stray contour's own deviation, more than its samples lie apart
_CANCELLED = 0.03  # of a negative term: with a peak about one wide in x, D has lost a digit or more
_SAMPLED_PANEL = 0.1  # dex: its samples lie less than 0.01 apart
_SAMPLED_REACH = 12.0  # dex from the ridge, beyond which only an absurd error reaches


def by_panels(density: Density, places: Floats, chance: Chance, axis: int) -> Floats:
    """Return ln of each place's denominator."""
    ln_d, ln_cancelled = _integrate(density, places, chance, axis)
    if isinstance(chance, Contour) and chance.complement and (lost := ln_cancelled > ln_d).any():
        rows, other = np.flatnonzero(lost), chance._replace(trace=chance.complement)
        ln_d[rows] = _integrate(density, places.take(rows, axis=1), of_rows(other, rows), axis)[0]
    return ln_d


def _integrate(
    density: Density, places: Floats, chance: Chance, axis: int
) -> tuple[Floats, Floats]:
    """Return ln D, and of a size below which D has cancelled from branches with likely chances."""
    # Each component is integrated apart, so that a broad one hides no narrow one.
    mixture, narrow = density.relation.mixture, density.unmixed()
    fraction, more = np.repeat(mixture, places.shape[1], axis=0).T
    rows = np.tile(np.arange(places.shape[1]), len(mixture))
    places, chance = places.take(rows, axis=1), of_rows(chance, rows)
    places[VAR_W] += more
    bounds = support(narrow, places, axis)
    reach = np.maximum(bounds.high - places[axis], 0)
    negative = np.full(len(rows), -np.inf)  # ln of the largest such term

    def integrand(owner: Ints, x: Floats) -> tuple[Floats, Floats | None]:
        ln_f, sign, points = np.zeros(len(x)), None, places.take(owner, axis=1)
        if isinstance(chance, Contour):
            x, slope, z = chance.trace(x, *chance.features.take(owner, axis=1))
            ln_f, sign = log_ndtr(z) + np.log(np.abs(slope) + 1e-300), np.sign(slope)
            if chance.breadth.any():  # far from the support, T is dear and cannot matter
                beyond = np.maximum(bounds.low[owner] - x - points[axis], x - reach[owner])
                ln_f[beyond > _FAR + np.sqrt(chance.breadth[owner])] = -np.inf
        elif isinstance(chance, Sampled):
            with np.errstate(divide="ignore"):
                ln_f = np.log(chance.at(chance.keys[owner], x))
        points[axis] += x
        alive = ln_f > -np.inf

        def matters(ln_t: Floats) -> Mask:
            ln_terms, peak = ln_f[alive] + ln_t, np.full(places.shape[1], -np.inf)
            np.maximum.at(peak, owner[alive], ln_terms)
            return np.asarray(ln_terms > peak[owner[alive]] - DEPTH)

        if alive.any():
            ln_f[alive] += narrow.ln(points.compress(alive, axis=1), matters)
        if sign is not None:
            np.maximum.at(negative, owner, np.where((sign < 0) & (z > 0), ln_f, -np.inf))
        return ln_f, sign

    ends = (not chance.above, chance.above) if isinstance(chance, Threshold) else (True, True)
    ln_parts = ln_integrals(integrand, _landmarks(bounds, places[axis], chance), ends, _EXTENSIONS)
    parts = np.array([ln_parts, negative + math.log(_CANCELLED)]) + np.log(fraction)
    ln_d, ln_cancelled = np.logaddexp.reduce(parts.reshape(2, len(mixture), -1), axis=1)
    return ln_d, ln_cancelled


def _landmarks(bounds: Support, anchor: Floats, chance: Chance) -> Floats:
    """Return the edges of the first panels, as offsets or as a contour's parameter."""
    low, ridge, high, sigma = (column[:, None] for column in bounds)
    low, ridge, high = (mark - anchor[:, None] for mark in (low, ridge, high))
    inner = ridge + sigma * _SIGMAS, high - (high - np.maximum(ridge, low)) * [0, 1 / 3, 2 / 3]
    marks = np.hstack([low, np.clip(np.hstack(inner), low, high)])
    if isinstance(chance, Contour):
        if chance.stray.any():
            furthest = np.maximum(high, 0) + chance.stray[:, None]
            marks = np.hstack([marks, furthest * _STRAY_PANELS])
        marks = np.maximum(chance.parameter(marks), 0.0)
        return np.hstack([np.minimum(_CONTOUR_LANDMARKS, marks.max(axis=1, keepdims=True)), marks])
    if isinstance(chance, Sampled):
        start = np.maximum(low, ridge - _SAMPLED_REACH)
        stop = np.minimum(high, ridge + _SAMPLED_REACH)
        # The chance may be zero all over the support, but is not where the galaxy was observed.
        observed = chance.observed[:, None]
        start, stop = np.minimum(start, observed - 0.5), np.maximum(stop, observed + 0.5)
        panels = _SAMPLED_PANEL * np.arange(math.ceil((stop - start).max() / _SAMPLED_PANEL))
        return np.hstack([marks, observed, stop, np.minimum(start + panels, stop)])
    side: float = 1 if chance.above else -1
    # A limit far short of the support is as none, and one beyond it needs a panel of its own.
    limit = np.maximum(
        (side * marks).min(axis=1, keepdims=True) - np.ptp(marks, axis=1)[:, None], 0
    )
    marks = np.hstack([limit, limit + _SAMPLED_PANEL, np.maximum(side * marks, limit)])
    return np.asarray(side * marks)
