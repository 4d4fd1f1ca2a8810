"""Many integrals at once, in logarithms, by panels that are split until they are resolved."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.likelihood.reuse import TooSharpError

# From owners and places to ln of the integrand's size, and its sign unless that is positive.
Integrand = Callable[[Ints, Floats], tuple[Floats, Floats | None]]

_TOLERANCE = 5e-8  # of the integral, for each panel; few panels come near it
_ROUND_OFF = 1e-12
_PARTS = 3
MOST_JUMPS = 300  # more rough places in one integrand are its own round-off, which no split mends
_MOST_ROUNDS = 60  # enough to split any panel down to round-off
_LEAST_EXTENSION = 0.25  # dex
_PANELS_AT_ONCE = 30_000

# Clenshaw and Curtis's rule holds a panel's ends, so that no jump can hide between two panels.
_X = chebyshev.chebpts2(17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_X, len(_X) - 1))
_MEANS = chebyshev.chebval([1, -1], chebyshev.chebint(np.eye(len(_X)))) @ [0.5, -0.5]
_ROWS = np.array([_MEANS @ _TO_SERIES, *_TO_SERIES[-2:]])  # the mean, and the two highest terms


class DivergenceError(OverflowError):
    """An integrand does not fall away."""


class _Panels(NamedTuple):
    owner: Ints
    left: Floats
    right: Floats
    opens: Ints  # -1 or 1 if the range goes on beyond that end, times one more than its extensions


def ln_integrals(
    integrand: Integrand,
    landmarks: Floats,
    ends: tuple[bool, bool] = (True, True),
    extensions: int = 3,
) -> Floats:
    """Return ln of an integral for each row of landmarks.

    The first panels lie between the landmarks, and each of the two `ends` that is true goes on
    outward for as long as the integrand matters, by up to `extensions` ever wider panels.
    A panel that holds the highest value is split
    until it is resolved, so even a needle is found. A second needle needs a landmark.
    """
    at_once = max(1, _PANELS_AT_ONCE // landmarks.shape[1])
    edges = np.sort(landmarks, axis=1)
    starts = range(0, len(edges), at_once)
    return np.concatenate(
        [_integrate(integrand, k, edges[k : k + at_once], ends, extensions) for k in starts]
    )


def _integrate(
    integrand: Integrand, first: int, edges: Floats, ends: tuple[bool, bool], extensions: int
) -> Floats:
    owner, place = np.nonzero(np.diff(edges, axis=1) > 0)
    left, right = edges[owner, place], edges[owner, place + 1]
    opens = 1 * ends[1] * (right == edges[owner, -1]) - 1 * ends[0] * (left == edges[owner, 0])
    panels = _Panels(owner, left, right, opens)
    scale, settled = np.full(len(edges), -1e300), np.zeros(len(edges))
    for _ in range(_MOST_ROUNDS):
        owner, width = panels.owner, panels.right - panels.left
        x = panels.left[:, None] + width[:, None] * (1 + _X) / 2
        ln_f, sign = integrand(first + np.repeat(owner, len(_X)), x.ravel())
        ln_f, before = ln_f.reshape(x.shape), scale.copy()
        np.maximum.at(scale, owner, ln_f.max(axis=1))
        f = np.exp(ln_f - scale[owner, None]) * (1 if sign is None else sign.reshape(x.shape))
        value, *highest = np.einsum("px,rx->rp", f, _ROWS) * width
        settled *= np.exp(before - scale)

        total = np.abs(settled + np.bincount(owner, value, len(edges)))
        allowed = (total * (_TOLERANCE + _ROUND_OFF * np.minimum(np.abs(scale), 1e10)))[owner]
        rough = np.abs(highest[0]) + np.abs(highest[1]) > allowed
        rough &= width > _ROUND_OFF * np.abs(panels.left)
        rough &= np.bincount(owner, rough, len(edges))[owner] <= MOST_JUMPS
        outermost = np.abs(np.where(panels.opens > 0, f[:, -1], f[:, 0]))
        cut_short = (panels.opens != 0) & (outermost * np.maximum(width, 1) > allowed)
        settled += np.bincount(owner, value * ~rough, len(edges))
        if not (rough.any() or cut_short.any()):
            with np.errstate(divide="ignore"):
                return np.asarray(scale + np.log(np.maximum(settled, 0)))
        if (np.abs(panels.opens[cut_short]) > extensions).any():
            raise DivergenceError("an integrand does not fall away")
        panels = _next_panels(panels, rough, cut_short)
    raise TooSharpError("no panels resolve an integral")


def _next_panels(panels: _Panels, rough: Mask, cut_short: Mask) -> _Panels:
    """Return the parts of the rough panels, and new ones beyond those that were cut short."""
    owner, left, right, opens = (column[rough, None] for column in panels)
    edges = left + (right - left) * np.linspace(0, 1, _PARTS + 1)
    # The outer part stays open, since a finer look may lower the integral that it is held against.
    opens = np.where(cut_short[rough, None], 0, opens)
    opens = np.hstack([np.minimum(opens, 0), np.tile(0 * opens, _PARTS - 2), np.maximum(opens, 0)])
    parts = np.repeat(owner, _PARTS), edges[:, :-1].ravel(), edges[:, 1:].ravel(), opens.ravel()

    owner, left, right, opens = (column[cut_short] for column in panels)
    width = np.maximum(2 * (right - left), _LEAST_EXTENSION)
    left = np.where(opens > 0, right, left - width)
    beyond = owner, left, left + width, opens + np.sign(opens)
    return _Panels._make(np.concatenate(pair) for pair in zip(parts, beyond, strict=True))
