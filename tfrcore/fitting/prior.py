"""Flat priors, and the posterior that they make of a likelihood."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.errors import InputError
from tfrcore.fitting.combined import (
    LogLikelihood,
    base_name,
    catalogs_of,
    check_likelihood,
    quantity_of,
)
from tfrcore.model.parameters import COVARIATE, PARAMETERS

Bounds = Mapping[str, float | Sequence[float]]

# Every band from the ultraviolet to the infrared: M0 from -15 to -27, slopes from -3.75 to -13.75.
_MAGNITUDE_BOUNDS = {
    "gamma": (-4.0, 0.8),
    "beta": (1.5, 5.5),
    "sigma_m": (0.001, 0.5),
    "sigma_w": (0.001, 0.15),
}
_ADDED_IN_QUADRATURE = ("sigma_m", "sigma_w", "sigma_cz", "sigma_r")


@dataclass(frozen=True)
class Prior:
    """A box: every parameter's range, in the likelihood's order. A fixed one's has no width."""

    ranges: Mapping[str, tuple[float, float]]

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The ranges of the free parameters."""
        return {name: (low, high) for name, (low, high) in self.ranges.items() if low < high}

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The values of the others."""
        return {name: low for name, (low, high) in self.ranges.items() if low == high}

    @cached_property
    def low(self) -> Floats:
        """The free parameters' lower bounds."""
        return np.array([low for low, _ in self.bounds.values()])

    @cached_property
    def high(self) -> Floats:
        """The free parameters' upper bounds."""
        return np.array([high for _, high in self.bounds.values()])

    @cached_property
    def squared(self) -> Mask:
        """Which free parameters are scatters that enter the likelihood only as variances."""
        scatters = np.array([base_name(name) in _ADDED_IN_QUADRATURE for name in self.bounds])
        return np.asarray(scatters & (self.low >= 0))

    def to_cube(self, theta: Floats) -> Floats:
        """Map the box to the unit cube, linearly in each parameter or in its square.

        The scatters trade off along an arc, which is a straight line in their variances. So ln L
        is nearly quadratic in the cube, where both the optimiser and the proposal work.
        """
        origin, span = self._cube
        return (self._square(theta) - origin) / span

    def from_cube(self, unit: Floats) -> Floats:
        """Map points of the unit cube back to parameters."""
        origin, span = self._cube
        theta = origin + span * unit
        theta[..., self.squared] = np.sqrt(np.maximum(theta[..., self.squared], 0))
        return np.clip(theta, self.low, self.high)  # against round-off on the faces

    def stretch(self, theta: Floats) -> Floats:
        """Return the derivative of each coordinate of the cube by its parameter."""
        return np.where(self.squared, 2 * theta, 1.0) / self._cube[1]

    @cached_property
    def _cube(self) -> tuple[Floats, Floats]:
        return self._square(self.low), self._square(self.high) - self._square(self.low)

    def _square(self, theta: Floats) -> Floats:
        return np.where(self.squared, theta * theta, theta)


class Posterior:
    """ln L of the free parameters inside the prior, and -inf outside, where it is never called."""

    def __init__(self, like: LogLikelihood, bounds: Bounds | None) -> None:
        check_likelihood(like)
        self.like = like
        self.prior = _make_prior(like, bounds or {})
        self._template = np.array([low for low, _ in self.prior.ranges.values()])
        self._free = np.array([name in self.prior.bounds for name in like.names])

    def __call__(self, theta: Floats) -> Floats:
        """Return the log posterior, up to a constant, for each row."""
        inside = ((theta >= self.prior.low) & (theta <= self.prior.high)).all(axis=1)
        log_prob = np.full(len(theta), -np.inf)
        if inside.any():
            log_prob[inside] = self._log_likelihood(theta[inside])
        return log_prob

    def in_cube(self, unit: Floats) -> Floats:
        """Return the same at points of the prior's unit cube, still per unit of the parameters."""
        return self(self.prior.from_cube(unit))

    def _log_likelihood(self, theta: Floats) -> Floats:
        vectors = np.tile(self._template, (len(theta), 1))
        vectors[:, self._free] = theta
        values = np.asarray(self.like(vectors), dtype=float)
        if values.shape != (len(theta),):
            raise InputError(
                f"The likelihood returned shape {values.shape} for {len(theta)} parameter "
                "vectors: it must take an (n, ndim) batch and return n values."
            )
        if (broken := ~(values < np.inf)).any():
            raise InputError(
                f"The likelihood is {values[broken][0]} at {vectors[broken][0].tolist()}: "
                "it must return a finite number or -inf."
            )
        return values


def _make_prior(like: LogLikelihood, bounds: Bounds) -> Prior:
    names = tuple(like.names)
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds is {bounds!r}: give a dict such as {{'gamma': (10, 11)}}.")
    if len(set(names)) < len(names):
        raise InputError(f"The likelihood repeats a name in {names}: give each parameter its own.")
    for name in bounds:
        if name not in names and name not in map(base_name, names):
            raise InputError(f"There is no parameter {name!r} to bound: use {', '.join(names)}.")
    given = {base: PARAMETERS[base].bounds for base in map(base_name, names) if base in PARAMETERS}
    given |= _MAGNITUDE_BOUNDS if quantity_of(like) == "magnitude" else {}
    given |= {base: _covariate_range(like, base) for base in given if base.startswith(COVARIATE)}
    given |= {name: _checked_range(name, value) for name, value in bounds.items()}
    if missing := [name for name in names if name not in given and base_name(name) not in given]:
        raise InputError(f"There is no default prior for {', '.join(missing)}: give bounds=.")
    prior = Prior({name: given.get(name) or given[base_name(name)] for name in names})
    if not prior.bounds:
        raise InputError("Every parameter is fixed, so there is nothing to fit: free one.")
    return prior


def _covariate_range(like: LogLikelihood, name: str) -> tuple[float, float]:
    """Return the default range, over the whole powers of ten in the span of the column."""
    column = name.removeprefix(COVARIATE)
    held = ({**c.columns, **c.extra}.get(column) for c in catalogs_of(like))
    spans = [np.ptp(np.percentile(x.astype(float), [5, 95])) for x in held if x is not None]
    scale = 10.0 ** math.trunc(math.log10(max(spans, default=0) or 1))
    low, high = PARAMETERS[name].bounds
    return low / scale, high / scale


def _checked_range(name: str, given: float | Sequence[float]) -> tuple[float, float]:
    cure = "give finite (low, high) with low < high, or one number to fix it."
    try:
        ends = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The bounds of {name} are {given!r}: {cure}") from error
    if not (
        np.isfinite(ends).all() and (ends.shape == () or (ends.shape == (2,) and ends[0] < ends[1]))
    ):
        raise InputError(f"The bounds of {name} are {given!r}: {cure}")
    low, high = float(ends.min()), float(ends.max())
    parameter = PARAMETERS.get(base_name(name))
    least, most = parameter.domain if parameter else (-math.inf, math.inf)
    # A range may start on the edge of an open domain, as beta's (0, 5) does.
    if low < math.nextafter(least, -math.inf) or high < least or high > most:
        raise InputError(
            f"The bounds of {name} are {given!r}, but it has a meaning only from "
            f"{round(least, 9):g} to {most:g}: keep within that."
        )
    return low, high
