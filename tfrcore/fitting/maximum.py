"""The maximum-likelihood point, with errors from the curvature."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting.combined import LogLikelihood, base_name, catalogs_of
from tfrcore.fitting.newton import PRECISE, ROUGH, Peak, climb, with_floor
from tfrcore.fitting.prior import Bounds, Posterior, Prior
from tfrcore.model.parameters import PARAMETERS

_MEDIAN_PROJECTION = -0.0625  # log10 sin(60 degrees), the median of isotropic orientations
_SEARCH_POINTS = 256


@dataclass(frozen=True, eq=False)
class Maximum:
    """The maximum of a likelihood within its bounds.

    Attributes
    ----------
    names : tuple of str
        The free parameters, in the order of `theta` and `covariance`.
    theta : ndarray
        Their values at the maximum.
    covariance : ndarray
        The inverse of the curvature of -ln L. It is only a guide for a parameter on a bound.
    log_likelihood : float
        ln L at the maximum.
    values, errors : dict
        Every parameter's value and standard error, in the likelihood's order. A fixed one's error
        is zero.
    at_bounds : dict
        ``"lower"`` or ``"upper"`` for each parameter that lies on a bound.
    """

    names: tuple[str, ...]
    theta: Floats
    covariance: Floats
    log_likelihood: float
    values: dict[str, float]
    errors: dict[str, float]
    at_bounds: dict[str, str]


def maximize(
    like: LogLikelihood, *, bounds: Bounds | None = None, start: Mapping[str, float] | None = None
) -> Maximum:
    """Find the maximum-likelihood point within the bounds, in a few hundred evaluations.

    Parameters
    ----------
    like : Likelihood
        Or any callable with ``.names`` that maps an (n, ndim) batch to n values of ln L.
    bounds : dict, optional
        ``(low, high)`` in place of a parameter's default range, or one number to fix it.
    start : dict, optional
        Starting values for any of the parameters. The others start from the data.

    Returns
    -------
    Maximum
    """
    posterior = Posterior(like, bounds)
    prior = posterior.prior
    peak = find_peak(posterior, {} if start is None else start, precise=True)
    if not peak.converged:
        warnings.warn(
            "The search for the maximum did not settle, so its values and errors are rough: "
            "narrow the bounds, give start=, or use fit.",
            TfrWarning,
            stacklevel=2,
        )
    theta = prior.from_cube(peak.point)
    covariance = _covariance(prior, peak)
    names = tuple(prior.bounds)
    values = prior.fixed | dict(zip(names, theta.tolist(), strict=True))
    errors = dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    sides = {0.0: "lower", 1.0: "upper"}
    return Maximum(
        names,
        theta,
        covariance,
        peak.value,
        values={name: values[name] for name in prior.ranges},
        errors={name: errors.get(name, 0.0) for name in prior.ranges},
        at_bounds={n: sides[x] for n, x in zip(names, peak.point, strict=True) if x in sides},
    )


def find_peak(posterior: Posterior, start: Mapping[str, float], *, precise: bool) -> Peak:
    """Return the posterior's peak, in the prior's unit cube."""
    point = posterior.prior.to_cube(_first_guess(posterior, start))
    if posterior.in_cube(point[None])[0] == -np.inf:
        points = np.random.default_rng(0).random((_SEARCH_POINTS, len(point)))
        values = posterior.in_cube(points)
        if values.max() == -np.inf:
            raise InputError("ln L is -inf wherever it was tried within the bounds: check them.")
        point = points[values.argmax()]
    return climb(posterior.in_cube, point, posterior.prior.squared, PRECISE if precise else ROUGH)


def _first_guess(posterior: Posterior, start: Mapping[str, float]) -> Floats:
    """Start from typical values, with each intercept through the middle of its galaxies."""
    prior = posterior.prior
    if not isinstance(start, Mapping):
        raise InputError(f"start is {start!r}: give a dict such as {{'gamma': 10.5}}.")
    for name, value in start.items():
        if name not in prior.ranges or not np.isfinite(value):
            raise InputError(
                f"Cannot start {name!r} at {value}: give finite values "
                f"for any of {', '.join(prior.ranges)}."
            )
    guess: dict[str, float] = {}
    for name in sorted(prior.ranges, key=lambda name: base_name(name) == "gamma"):
        low, high = prior.ranges[name]
        base, catalogs = base_name(name), catalogs_of(posterior.like, name)
        value = PARAMETERS[base].typical if base in PARAMETERS else (low + high) / 2
        if base == "gamma" and catalogs:
            shared = guess.get("beta", PARAMETERS["beta"].typical)
            beta = guess.get(name.replace("gamma", "beta", 1), shared)
            intercepts = [c.m + c.d - beta * (c.w - _MEDIAN_PROJECTION) for c in catalogs]
            value = float(np.median(np.concatenate(intercepts)))
        if not low < value < high:
            value = np.clip(value, low + (high - low) / 20, high - (high - low) / 20)
        guess[name] = float(np.clip(start.get(name, value), low, high))
    return np.array([guess[name] for name in prior.bounds])


def _covariance(prior: Prior, peak: Peak) -> Floats:
    """Carry the covariance from the cube to the parameters. No error exceeds its prior's width."""
    in_cube = np.linalg.inv(with_floor(peak.precision, 1.0))
    # Near zero a scatter's error is the root of its variance's, not that over twice the scatter.
    least = np.sqrt(np.sqrt(np.diag(in_cube)) * np.abs(prior.high**2 - prior.low**2)) / 2
    stretch = prior.stretch(np.maximum(prior.from_cube(peak.point), least))
    return np.asarray(in_cube / np.outer(stretch, stretch))
