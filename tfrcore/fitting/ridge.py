"""A posterior's curved ridge, and coordinates in which it is straight.

Data often fix a product or a ratio of parameters far better than any one of them. The posterior is
then a thin curve, and proposals that learn from the walkers take hundreds of steps to find its
ends. Newton's method goes there directly: it holds one parameter, and maximises over the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from tfrcore.arrays import Floats, Mask
from tfrcore.fitting.newton import UNIFORM_PRECISION, Function, Peak, climb, with_floor

_PROBE = 2.0  # standard errors along a straight line from the peak
# A shortfall in ln L there, of twice a Gaussian's own fall. Walkers could cope with more, but a
# rough peak lies beside the ridge, where the curvature understates the errors and so the shortfall.
_CURVED = _PROBE**2
_STRAY = 2.0  # in ln L, from within which one step of Newton's regains the ridge
# A stride costs about ndim^2 evaluations. So many of the shortest reach four standard errors.
_MOST_STRIDES, _SHORTEST_STRIDE = 8, 0.5
_DEPTH = 4.0  # a fall in ln L, beyond which a Gaussian holds 0.2%
# The path must be right to a fraction of the ridge's thickness, and the thickness only roughly.
_PATH_DEGREE, _SHAPE_DEGREE = 5, 2
_FEWEST_STATIONS = _SHAPE_DEGREE + 2
_REACH = 1.4  # half-lengths from the middle: about a stride beyond the ends, where polynomials stop


@dataclass(frozen=True, eq=False)
class Ridge:
    """Stations in the unit cube, each the highest point at its value of one coordinate.

    Attributes
    ----------
    axis : int
        That coordinate.
    points : (stations, ndim)
    precisions : (stations, ndim - 1, ndim - 1)
        The curvature of -ln L in the other coordinates.
    """

    axis: int
    points: Floats
    precisions: Floats

    def straighten(self, unit: Floats) -> tuple[Floats, Floats]:
        """Measure (ndim, n) points from the ridge, in its thickness. Also return ln Jacobian."""
        path, shape = self._at(unit[self.axis])
        offsets = np.einsum("ij,jn->in", self._whitener, np.delete(unit, self.axis, axis=0) - path)
        across = np.einsum("ijn,jn->in", shape, offsets)
        log_stretch = np.log(shape.diagonal() * self._whitener.diagonal()).sum(axis=1)
        return np.insert(across, self.axis, unit[self.axis], axis=0), log_stretch

    def bend(self, straight: Floats) -> Floats:
        """Return the points of the cube that `straighten` takes to these."""
        path, shape = self._at(straight[self.axis])
        offsets = np.delete(straight, self.axis, axis=0)
        for k in range(len(offsets)):  # the shapes are triangular
            offsets[k] -= np.einsum("jn,jn->n", shape[k, :k], offsets[:k])
            offsets[k] /= shape[k, k]
        others: Floats = path + np.einsum("ij,jn->in", np.linalg.inv(self._whitener), offsets)
        return np.insert(others, self.axis, straight[self.axis], axis=0)

    def _at(self, along: Floats) -> tuple[Floats, Floats]:
        """Return the ridge's place and shape in the other coordinates, with points last."""
        path, shape = (np.asarray(polyval(self._scaled(along), c), float) for c in self._series)
        shape = shape.reshape(len(path), len(path), len(along))
        diagonal = np.diag_indices(len(path))
        shape[diagonal] = np.exp(shape[diagonal])
        return path, shape

    def _scaled(self, along: Floats) -> Floats:
        low, high = np.sort(self.points[[0, -1], self.axis])
        return np.asarray(np.clip((2 * along - low - high) / (high - low), -_REACH, _REACH))

    @cached_property
    def _whitener(self) -> Floats:
        """That of the middle station. Beside it, the others' are smooth and near the identity."""
        return _lower_root(self.precisions[len(self.points) // 2])

    @cached_property
    def _series(self) -> tuple[Floats, Floats]:
        x, root = self._scaled(self.points[:, self.axis]), np.linalg.inv(self._whitener)
        shapes = np.array([_lower_root(precision) @ root for precision in self.precisions])
        k = np.arange(len(root))
        shapes[:, k, k] = np.log(shapes[:, k, k])  # so that no extrapolation is singular
        path = polyfit(x, np.delete(self.points, self.axis, axis=1), min(len(x) - 1, _PATH_DEGREE))
        shape = polyfit(x, np.tril(shapes).reshape(len(x), -1), _SHAPE_DEGREE)
        return np.asarray(path, float), np.asarray(shape, float)


def find_ridge(function: Function, peak: Peak, variances: Mask) -> Ridge | None:
    """Follow a log density's ridge from its peak, unless a straight line does that well enough."""
    if len(peak.point) == 1:
        return None
    metric = with_floor(peak.precision, UNIFORM_PRECISION)
    covariance = np.linalg.inv(metric)
    # Each line moves one parameter by a standard error, and the others as they follow it.
    lines = covariance / np.sqrt(np.diag(covariance))[:, None]
    shortfall = _shortfall(function, peak, np.vstack([lines, -lines])).reshape(2, -1).max(axis=0)
    axis = int(shortfall.argmax())
    if shortfall[axis] < _CURVED:
        return None

    # A parabola leaves its tangent as the square of the distance, and ln L falls as that squared.
    stride = lines[axis] * max(_PROBE * (_STRAY / shortfall[axis]) ** 0.25, _SHORTEST_STRIDE)
    others = np.arange(len(stride)) != axis
    top = peak._replace(precision=metric[np.ix_(others, others)])
    behind, ahead = (list(_walk(function, top, s, others, variances)) for s in (-stride, stride))
    if len(stations := [*behind[::-1], top, *ahead]) < _FEWEST_STATIONS:
        return None
    precisions = [with_floor(station.precision, UNIFORM_PRECISION) for station in stations]
    return Ridge(axis, np.array([station.point for station in stations]), np.array(precisions))


def _shortfall(function: Function, peak: Peak, lines: Floats) -> Floats:
    """Return how far below its Gaussian the function lies, some way along each line."""
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(lines > 0, 1 - peak.point, peak.point) / np.abs(lines)
    reach = np.fmin.reduce(room, axis=1, initial=_PROBE)
    values = function(np.clip(peak.point + reach[:, None] * lines, 0, 1))
    return np.where(values > -np.inf, peak.value - reach**2 / 2 - values, 0.0)


def _walk(
    function: Function, top: Peak, stride: Floats, others: Mask, variances: Mask
) -> Iterator[Peak]:
    """Yield a station after each stride, until the ridge falls away or meets a face of the cube."""
    last, turn, inside = top, 0 * stride, ~_on_face(top.point)
    for _ in range(_MOST_STRIDES):
        point = np.clip(last.point + stride + turn, 0, 1)
        if _on_face(point)[inside | ~others].any() or function(point[None])[0] == -np.inf:
            return
        across = partial(_across, function, point, others)
        found = climb(across, point[others], variances[others], _STRAY, last.precision)
        point[others] = found.point
        if _on_face(point)[inside].any() or not found.converged:
            return
        stride, turn = point - last.point, point - last.point - stride
        yield (last := found._replace(point=point))
        if last.value < top.value - _DEPTH:
            return


def _on_face(point: Floats) -> Mask:
    return np.asarray((point <= 0) | (point >= 1))


def _across(function: Function, point: Floats, others: Mask, free: Floats) -> Floats:
    points = np.tile(point, (len(free), 1))
    points[:, others] = free
    return function(points)


def _lower_root(precision: Floats) -> Floats:
    """Return the lower triangular W for which ``W.T @ W`` is the precision."""
    return np.asarray(np.linalg.cholesky(precision[::-1, ::-1]).T[::-1, ::-1])
