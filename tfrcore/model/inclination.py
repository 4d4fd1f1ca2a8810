"""Priors on the inclination. Without one, a model takes orientations to be isotropic."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.model.options import Option


class InclinationDensity(Option, ABC):
    """A distribution of the inclination angle, which is 0 face-on and pi/2 edge-on."""

    @property
    @abstractmethod
    def knots(self) -> Floats:
        """Rising angles in radians. The density is smooth between them and zero outside."""

    @abstractmethod
    def density(self, angle: Floats) -> Floats:
        """Return the probability per radian at angles within the knots."""

    @property
    def contrast(self) -> float:
        """The e-folds between the highest and the lowest density at any knots but the ends."""
        density = self.density(self.knots)
        return math.log(density.max() / density[1:-1].min(initial=density.max()))


@dataclass(frozen=True)
class InclinationCut(InclinationDensity):
    """Isotropic orientations, of which the sample keeps those above an inclination.

    Parameters
    ----------
    minimum : float
        The lowest inclination in degrees. 0 keeps every galaxy.
    """

    minimum: float

    def __post_init__(self) -> None:
        if not 0 <= self.minimum < 90:
            raise InputError(f"The inclination cut is {self.minimum}: give degrees in [0, 90).")

    @property
    def knots(self) -> Floats:
        """The cut and edge-on, in radians."""
        return np.radians([self.minimum, 90.0])

    def density(self, angle: Floats) -> Floats:
        """Return the probability per radian."""
        return np.sin(angle) / math.cos(math.radians(self.minimum))


ISOTROPIC = InclinationCut(0.0)


@dataclass(frozen=True, init=False)
class InclinationTable(InclinationDensity):
    """A tabulated distribution of inclinations: linear between its rows and zero beyond them.

    Parameters
    ----------
    degrees : array_like
        Rising inclinations, from 0 (face-on) to 90 (edge-on).
    weights : array_like
        The probability per degree at each, on any scale. Only the first and last may be zero.
    """

    degrees: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(self, degrees: ArrayLike, weights: ArrayLike) -> None:
        x, y = np.asarray(degrees, dtype=float), np.asarray(weights, dtype=float)
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            raise InputError("An inclination table needs two rows or more, each with a weight.")
        if not (x[0] >= 0 and x[-1] <= 90 and (np.diff(x) > 0).all()):
            raise InputError("The table's inclinations must rise, within 0 to 90 degrees.")
        if not (np.isfinite(y).all() and y.min() >= 0 and y.max() > 0 and (y[1:-1] > 0).all()):
            raise InputError(
                "The table's weights must be positive, though the first and last may be zero: "
                "leave out the empty rows at its ends, and smooth over any gap."
            )
        object.__setattr__(self, "degrees", tuple(x.tolist()))
        object.__setattr__(self, "weights", tuple(y.tolist()))

    @property
    def knots(self) -> Floats:
        """The table's inclinations in radians."""
        return np.radians(self.degrees)

    def density(self, angle: Floats) -> Floats:
        """Return the probability per radian."""
        area = float(np.trapezoid(self.weights, self.knots))
        return np.asarray(np.interp(angle, self.knots, self.weights)) / area


@dataclass(frozen=True)
class CorrectedWidths(Option):
    """The catalogue's widths are already corrected for inclination."""


InclinationPrior = InclinationDensity | CorrectedWidths
