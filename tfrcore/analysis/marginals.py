"""Many one-dimensional posteriors at once: where each lies, and its moments."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.errors import TfrWarning, name_rows

LnDensity = Callable[[Ints, Floats], Floats]  # of some rows, at a row of trial values for each

_FIRST_NODES = 33
_MOST_NODES = 8193
_DEPTH = 14.0  # e-folds below its peak at which a posterior is cut: a millionth
# How a mean moves is found to a few per cent by a rule that follows a slide to this share. A change
# of shape errs by a few times more, and most of all in the wings, whose ends get a tenth of it.
_SLIDE_TOLERANCE, _END_TOLERANCE = 0.01, 0.001
_FEWEST_STEPS = 12  # over a core: a Gaussian slides truly on 8, but a change in its wings does not
_MOST_ZOOMS = 12  # each at least halves a range, and a needle's falls 16-fold
# A rule with half the nodes errs by twice the highest harmonic of a posterior. The error falls at
# least as the step's fourth power, so at this size the rule's own is under a thousandth.
_TOLERANCE = 0.005
_END_WEIGHTS = np.array([3 / 8, 7 / 6, 23 / 24])  # Gregory's, for a posterior that its prior cuts
_POINTS_AT_ONCE = 100_000
_MOST_SKEWNESS = 0.99  # a skew normal's cannot pass 0.9953
_HALVINGS = 9  # of the range of skewness, which leave 0.002


class Sketch(NamedTuple):
    """The core of each posterior, and the number of nodes that follows a change in its mean."""

    ranges: Floats
    nodes: Ints


def scanned(
    ln_density: LnDensity, ranges: Floats, nodes: int = _FIRST_NODES
) -> tuple[Floats, Floats]:
    """Return evenly spaced values across each range, of shape (rows, 2), and ln p at them."""
    parts = _sampled(ln_density, ranges, np.arange(len(ranges)), nodes)
    _, x, ln_p = map(np.concatenate, zip(*parts, strict=True))
    return x, ln_p


def significant(x: Floats, ln_p: Floats) -> Floats:
    """Return the range of each row of x, without its negligible ends."""
    return _around(x, ln_p >= ln_p.max(axis=1, keepdims=True) - _DEPTH)


def trimmed(ln_density: LnDensity, x: Floats, ln_p: Floats) -> Floats:
    """Return the significant ranges of a scan, and scan again those that it hardly saw."""
    ranges, rows, before = significant(x, ln_p), np.arange(len(x)), np.ptp(x, axis=1)
    for _ in range(_MOST_ZOOMS):
        rows = rows[np.ptp(ranges[rows], axis=1) < before / 4]
        before = np.ptp(ranges[rows], axis=1)
        for some, x, ln_p in _sampled(ln_density, ranges, rows, _FIRST_NODES):
            ranges[some] = significant(x, ln_p)
    return ranges


def moments(ln_density: LnDensity, ranges: Floats) -> tuple[Floats, Sketch]:
    """Return the mean, the standard deviation and a skew normal's alpha, with shape (3, rows)."""
    found, rough = np.empty((3, len(ranges))), np.ones(len(ranges), dtype=bool)
    nodes, sketch = _FIRST_NODES, Sketch(ranges.copy(), np.empty(len(ranges), dtype=np.int64))
    while rough.any() and nodes < _MOST_NODES:
        nodes = 2 * nodes - 1
        for some, x, ln_p in _sampled(ln_density, ranges, np.flatnonzero(rough), nodes):
            chance, density = _chances(ln_p), np.exp(ln_p - ln_p.max(axis=1, keepdims=True))
            density /= density.mean(axis=1, keepdims=True)  # for a range of length one
            rough[some] = _highest(_harmonics(density)) > _TOLERANCE
            mean = (chance * x).sum(axis=1)
            offset = x - mean[:, None]
            sigma = np.sqrt((chance * offset**2).sum(axis=1))
            z = offset[:, ::2] / np.maximum(sigma, 1e-9)[:, None]
            found[:, some] = mean, sigma, _closest_shape(z, _chances(ln_p[:, ::2]))
            sketch.ranges[some], sketch.nodes[some] = _sketch(x, density * offset)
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
    x, ln_p = scanned(ln_density, ranges, nodes)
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


def _around(x: Floats, matters: Mask) -> Floats:
    """Return for each row the nodes on either side of all that matter."""
    count = x.shape[1]
    ends = [matters.argmax(axis=1) - 1, count - matters[:, ::-1].argmax(axis=1)]
    return np.take_along_axis(x, np.clip(ends, 0, count - 1).T, axis=1)


def _chances(ln_p: Floats) -> Floats:
    chance = np.exp(ln_p - ln_p.max(axis=1, keepdims=True))
    chance[:, :3] *= _END_WEIGHTS
    chance[:, -3:] *= _END_WEIGHTS[::-1]
    return np.asarray(chance / chance.sum(axis=1, keepdims=True))


def _harmonics(rows: Floats) -> Floats:
    """Return the size of each row's harmonics. Its ends are joined, as a prior's is no edge."""
    joined = rows - np.linspace(rows[:, 0], rows[:, -1], rows.shape[1], axis=1)
    return np.abs(np.fft.rfft(joined[:, :-1], norm="forward"))


def _highest(harmonics: Floats | Mask) -> Floats:
    """Return the largest of each row's last quarter: an edge on a node leaves none in the last."""
    return np.asarray(harmonics[:, 3 * harmonics.shape[1] // 4 :].max(axis=1))


def _sketch(x: Floats, moment: Floats) -> Sketch:
    """Return rules whose means follow posteriors that slide, given ``p (x - mean)`` times the span.

    A range that ends at x misses ``p (x - mean)`` of a slide. With k steps a mean errs by twice the
    k-th harmonic of that product, and the error goes through a cycle in a slide of one step.
    """
    span = np.maximum(np.ptp(x, axis=1), 1e-9)
    moment = moment / span[:, None]
    core, harmonics = _around(x, np.abs(moment) > _END_TOLERANCE), _harmonics(moment)
    k = np.arange(harmonics.shape[1])
    too_few = 4 * math.pi * k * harmonics > _SLIDE_TOLERANCE
    steps = np.where(_highest(too_few), 2 * k[-1], (k * too_few).max(axis=1) + 1)
    finer = np.maximum(steps * np.ptp(core, axis=1) / span / _FEWEST_STEPS, 1)
    steps = _FEWEST_STEPS * np.exp2(np.ceil(2 * np.log2(finer)) / 2)  # in a few batches
    return Sketch(core, 1 + np.rint(steps).astype(np.int64))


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
