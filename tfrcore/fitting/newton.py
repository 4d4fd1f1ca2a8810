"""A damped Newton method in the unit cube, on batches of finite differences.

Differences are taken along the principal axes of the last curvature, a fraction of a standard
error long. So they stay accurate for strongly correlated parameters, and step over the tiny jumps
that a change of quadrature leaves in ln L.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask

Function = Callable[[Floats], Floats]

# Tolerances in ln L. The second is a third of a standard error, for far fewer evaluations.
PRECISE, ROUGH = 1e-5, 0.05

_MAX_ITERATIONS = 100
_FIRST_WIDTH = 0.01  # the standard error assumed until there is a curvature
_STEP = 0.25  # of the differences, in standard errors
_SHORTEST_STEP = 0.01
UNIFORM_PRECISION = 12.0  # of the cube itself: nothing is less well known than this
_DAMPINGS = (1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0)
_STEP_FRACTIONS = (1.0, 0.5, 0.2, 2.0)
_MOST_SHRINKAGE = 6.0  # of a variance in one iteration
_NEARLY_ZERO = 2e-4  # of a variance's range: from below this it may go straight to its bound


class Peak(NamedTuple):
    """The highest point found, the value there, and the inverse of its covariance."""

    point: Floats
    value: float
    precision: Floats
    converged: bool

    def bulk(self) -> tuple[Floats, Floats]:
        """Return the mean and covariance of a Gaussian near the peak that is mostly in the cube."""
        metric = with_floor(self.precision, UNIFORM_PRECISION)
        covariance = np.asarray(np.linalg.inv(metric))
        shift = _shift_inward(self.point, metric, room=np.sqrt(np.diag(covariance)))
        return self.point + shift, covariance


def climb(
    function: Function,
    point: Floats,
    variances: Mask,
    tolerance: float,
    precision: Floats | None = None,
) -> Peak:
    """Maximise a log density from a point where it is finite, never leaving the unit cube.

    It stops on gaining less than `tolerance`. A guess at the `precision` saves iterations.
    The coordinates marked as `variances` shrink only gradually. Newton's step overshoots them from
    afar, and a likelihood with next to no scatter is slow to evaluate away from its maximum.
    """
    value, precise = float(function(point[None])[0]), tolerance < ROUGH
    if precision is None:
        precision = np.eye(len(point)) / _FIRST_WIDTH**2
    step, gain = _STEP, np.inf
    for _ in range(_MAX_ITERATIONS):
        metric = with_floor(precision, UNIFORM_PRECISION)
        symmetric = precise and gain < 1
        derivatives = _differentiate(function, point, metric, step, symmetric)
        if derivatives is None:  # the differences reached where the density is zero
            step /= 4
            if step < _SHORTEST_STEP**3:
                break
            continue
        gradient, curvature = derivatives
        # Where a face holds the point back, the density falls off as an exponential of that slope.
        held = ((point == 0) & (gradient < 0)) | ((point == 1) & (gradient > 0))
        precision = with_floor(curvature + np.diag(held * gradient**2), 0.01)
        lowest = np.where(variances & (point > _NEARLY_ZERO), point / _MOST_SHRINKAGE, 0.0)
        trials = _trial_points(point, gradient, precision, lowest)
        move = trials[0] - point
        promised = gradient @ move - move @ precision @ move / 2
        values = function(trials)
        gain = max(values.max() - value, 0.0)
        if gain > 0:
            point, value = trials[values.argmax()], float(values.max())
        if gain < tolerance and symmetric == precise:
            if step < _SHORTEST_STEP or (promised < 10 * tolerance and _alike(metric, precision)):
                return Peak(point, value, precision, converged=True)
            step /= 2  # stalled short of the promise: the differences may be too coarse
    return Peak(point, value, precision, converged=False)


def with_floor(matrix: Floats, floor: float) -> Floats:
    """Return a symmetric matrix with its eigenvalues made positive, and at least `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    sizes = np.maximum(np.abs(values), max(floor, 1e-14 * np.abs(values).max()))
    return np.asarray((vectors * sizes) @ vectors.T)


def _alike(metric: Floats, precision: Floats) -> bool:
    """Whether differences scaled to `metric` were of a fit length for the curvature they found."""
    ratios = np.linalg.eigvals(np.linalg.solve(metric, with_floor(precision, UNIFORM_PRECISION)))
    return bool(np.all((ratios.real > 0.1) & (ratios.real < 10)))


def _differentiate(
    function: Function, point: Floats, metric: Floats, step: float, symmetric: bool
) -> tuple[Floats, Floats] | None:
    """Return the gradient and minus the Hessian, or None if the function is not finite nearby."""
    ndim = len(point)
    scales, vectors = np.linalg.eigh(metric)
    axes = step * (vectors / np.sqrt(scales)).T
    i, j = np.triu_indices(ndim, 1)
    signs = (1, -1) if symmetric else (1,)
    offsets = np.vstack([np.zeros(ndim), axes, -axes, *(s * (axes[i] + axes[j]) for s in signs)])
    # Beside a face, differentiate at the nearest place with room and extrapolate.
    shift = _shift_inward(point, metric, room=np.abs(offsets).max(axis=0))
    values = function(point + shift + offsets)
    if not np.isfinite(values).all():
        return None
    ahead, behind, corners = np.split(values[1:] - values[0], [ndim, 2 * ndim])
    slope, bend = (ahead - behind) / 2, ahead + behind
    sides = (bend[i] + bend[j]) / 2 + (0 if symmetric else slope[i] + slope[j])
    hessian = np.diag(bend)
    hessian[i, j] = hessian[j, i] = corners.reshape(len(signs), len(i)).mean(axis=0) - sides
    inverse = np.linalg.inv(axes)
    curvature = -inverse @ hessian @ inverse.T
    return inverse @ slope + curvature @ shift, curvature


def _trial_points(point: Floats, gradient: Floats, precision: Floats, lowest: Floats) -> Floats:
    """Return Newton's point, then others along its line and along the path of rising damping."""
    diagonal = np.diag(np.diag(precision))
    newton, *damped = (
        _best_move(gradient, precision + damping * diagonal, lowest - point, 1 - point)
        for damping in (0.0, *_DAMPINGS)
    )
    trials = point + np.array([*(fraction * newton for fraction in _STEP_FRACTIONS), *damped])
    return np.where(trials < lowest + 1e-14, lowest, np.where(trials > 1 - 1e-14, 1.0, trials))


def _shift_inward(point: Floats, metric: Floats, room: Floats) -> Floats:
    """Return the shortest move, in standard errors, that leaves `room` to every face."""
    return _best_move(np.zeros(len(point)), metric, room - point, 1 - room - point)


def _best_move(gradient: Floats, precision: Floats, low: Floats, high: Floats) -> Floats:
    """Maximise ``gradient @ x - x @ precision @ x / 2`` for x between `low` and `high`."""
    # An active-set method of our own, because importing SciPy's takes longer than many a fit.
    move = np.clip(0.0, low, high)
    held = np.zeros(len(move), dtype=bool)
    for _ in range(10 * len(move)):  # it ends far sooner, unless round-off makes it cycle
        free = ~held
        step = np.zeros(len(move))
        step[free] = np.linalg.solve(precision[free][:, free], (gradient - precision @ move)[free])
        faces = np.where(step > 0, high, low)
        crosses = np.abs(step) > np.abs(faces - move)
        if crosses.any():
            reach = np.divide(faces - move, step, out=np.ones(len(move)), where=crosses)
            first = reach.argmin()
            move = np.clip(move + reach[first] * step, low, high)
            move[first], held[first] = faces[first], True
            continue
        move = move + step
        inward = held * (gradient - precision @ move) * np.where(move == low, 1, -1)
        if inward.max() <= 0:
            break
        held[inward.argmax()] = False
    return np.asarray(move)
