"""Many one-dimensional posteriors at once: where each lies, and its moments."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tfrcore.arrays import Floats, Ints
from tfrcore.errors import TfrWarning, name_rows

LnDensity = Callable[[Ints, Floats], Floats]  # of some rows, at a row of trial values for each

_FIRST_NODES = 33
_MOST_NODES = 8193
_DEPTH = 14.0  # e-folds below its peak at which a posterior is cut: a millionth
# How a mean moves is set, to a few per cent, by a core this deep and steps this many times longer.
_CORE_DEPTH, _CORE_STRIDE = 8.0, 3.6
_MOST_ZOOMS = 12  # each at least halves a range, and a needle's falls 16-fold
# Between a rule and its alternate nodes, in standard deviations. The error falls at least as the
# step's fourth power, so the rule's own is under a thousandth.
_TOLERANCE = 0.01
# Two rules can agree by luck on an edge that neither resolves. A Gaussian that is resolved falls
# less than this many e-folds in a step, from any node that holds this share of it.
_CLIFF, _SHARE = 6.0, 1e-3
_END_WEIGHTS = np.array([3 / 8, 7 / 6, 23 / 24])  # Gregory's, for a posterior that its prior cuts
_POINTS_AT_ONCE = 100_000
_MOST_SKEWNESS = 0.99  # a skew normal's cannot pass 0.9953
_HALVINGS = 9  # of the range of skewness, which leave 0.002


class Sketch(NamedTuple):
    """The core of each posterior, and the number of nodes that follows a change in its mean."""

    ranges: Floats
    nodes: Ints


def trimmed(ln_density: LnDensity, ranges: Floats) -> tuple[Floats, Floats]:
    """Return each range, of shape (rows, 2), without its negligible ends, and roughly its peak."""
    ranges, peaks, rows = ranges.copy(), np.empty(len(ranges)), np.arange(len(ranges))
    for _ in range(_MOST_ZOOMS):
        before = np.ptp(ranges[rows], axis=1)
        for some, x, ln_p in _sampled(ln_density, ranges, rows, _FIRST_NODES):
            ranges[some] = _above(x, ln_p, _DEPTH)
            peaks[some] = x[np.arange(len(some)), ln_p.argmax(axis=1)]
        rows = rows[np.ptp(ranges[rows], axis=1) < before / 4]
    return ranges, peaks


def moments(ln_density: LnDensity, ranges: Floats) -> tuple[Floats, Sketch]:
    """Return the mean, the standard deviation and a skew normal's alpha, with shape (3, rows)."""
    found, rough = np.empty((3, len(ranges))), np.ones(len(ranges), dtype=bool)
    nodes, sketch = _FIRST_NODES, Sketch(ranges.copy(), np.empty(len(ranges), dtype=np.int64))
    while rough.any() and nodes < _MOST_NODES:
        nodes = 2 * nodes - 1
        for some, x, ln_p in _sampled(ln_density, ranges, np.flatnonzero(rough), nodes):
            chance, fewer = _chances(ln_p), _chances(ln_p[:, ::2])
            mean, sigma = fine = _mean_and_sigma(x, chance)
            change = np.abs(fine - _mean_and_sigma(x[:, ::2], fewer)).max(axis=0)
            steep = np.abs(np.diff(ln_p[:, ::2])) > _CLIFF
            cliff = (steep & (fewer[:, 1:] + fewer[:, :-1] > _SHARE)).any(axis=1)
            rough[some] = cliff | (change >= _TOLERANCE * sigma)
            z = (x[:, ::2] - mean[:, None]) / np.maximum(sigma, 1e-9)[:, None]
            found[:, some] = mean, sigma, _closest_shape(z, fewer)
            sketch.ranges[some] = core = _above(x, ln_p, _CORE_DEPTH)
            strides = np.ptp(core, axis=1) / (_CORE_STRIDE * (x[:, 1] - x[:, 0]))
            sketch.nodes[some] = 1 + 4 * np.ceil(np.maximum(strides, 8) / 4)  # in a few batches
    if rough.any():
        warnings.warn(
            f"The posterior is too sharp to resolve in {name_rows(rough)} (counting from 0), so "
            "its mean and error are rough: check the scatters.",
            TfrWarning,
            stacklevel=3,
        )
    return found, sketch


def means(ln_density: LnDensity, ranges: Floats, nodes: Ints) -> Floats:
    """Return the means by given numbers of nodes, unchecked."""
    found = np.empty(len(ranges))
    for count in np.unique(nodes).tolist():
        for some, x, ln_p in _sampled(ln_density, ranges, np.flatnonzero(nodes == count), count):
            found[some] = (_chances(ln_p) * x).sum(axis=1)
    return found


def tabulated(ln_density: LnDensity, ranges: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Return evenly spaced values across each range, and the normalised density at them."""
    parts = _sampled(ln_density, ranges, np.arange(len(ranges)), nodes)
    _, x, ln_p = map(np.concatenate, zip(*parts, strict=True))
    density = np.exp(ln_p - ln_p.max(axis=1, keepdims=True))
    return x, density / np.asarray(np.trapezoid(density, x))[:, None]


def _sampled(
    ln_density: LnDensity, ranges: Floats, rows: Ints, nodes: int
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield some of the rows, evenly spaced values across their ranges, and ln p at those."""
    at_once = max(_POINTS_AT_ONCE // nodes, 1)
    for first in range(0, len(rows), at_once):
        some = rows[first : first + at_once]
        x = np.linspace(ranges[some, 0], ranges[some, 1], nodes, axis=1)
        yield some, x, ln_density(some, x)


def _above(x: Floats, ln_p: Floats, depth: float) -> Floats:
    """Return for each row the nodes on either side of all that lie within `depth` of its peak."""
    matters, count = ln_p >= ln_p.max(axis=1, keepdims=True) - depth, x.shape[1]
    ends = [matters.argmax(axis=1) - 1, count - matters[:, ::-1].argmax(axis=1)]
    return np.take_along_axis(x, np.clip(ends, 0, count - 1).T, axis=1)


def _chances(ln_p: Floats) -> Floats:
    chance = np.exp(ln_p - ln_p.max(axis=1, keepdims=True))
    chance[:, :3] *= _END_WEIGHTS
    chance[:, -3:] *= _END_WEIGHTS[::-1]
    return np.asarray(chance / chance.sum(axis=1, keepdims=True))


def _mean_and_sigma(x: Floats, chance: Floats) -> Floats:
    mean = (chance * x).sum(axis=1)
    return np.array([mean, np.sqrt((chance * (x - mean[:, None]) ** 2).sum(axis=1))])


def _closest_shape(z: Floats, chance: Floats) -> Floats:
    """Return alpha of the standardised skew normal under which the standardised z are likeliest.

    To match the skewness instead would give a long-tailed posterior a cliff on its other side.
    """

    def ln_likelihood(skewness: Floats) -> Floats:
        alpha, mean = _skew_normal(skewness)
        stretch = np.sqrt(1 - mean**2)
        t = mean[:, None] + stretch[:, None] * z
        ln_p = log_ndtr(alpha[:, None] * t) - t**2 / 2
        return np.asarray(np.log(stretch) + (chance * ln_p).sum(axis=1))

    skewness, step = np.zeros(len(z)), _MOST_SKEWNESS
    for _ in range(_HALVINGS):
        step /= 2
        nudge = step / 8
        skewness += step * np.sign(
            ln_likelihood(skewness + nudge) - ln_likelihood(skewness - nudge)
        )
    return _skew_normal(skewness)[0]


def _skew_normal(skewness: Floats) -> tuple[Floats, Floats]:
    """Return alpha, and the mean for unit scale."""
    ratio = np.cbrt(skewness * 2 / (4 - math.pi))  # of the mean to the standard deviation
    mean = ratio / np.sqrt(1 + ratio**2)
    return mean / np.sqrt(2 / math.pi - mean**2), mean
