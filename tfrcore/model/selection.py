"""Selection functions: how likely a survey was to keep a galaxy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError

GAS_MASS_PER_HI_FLUX = 2.356e5  # solar masses / Mpc^2 for 1 Jy km/s, before helium
RATIO_PIVOT = 10.0  # the log mass at which the mean star-to-gas ratio is r_0


class Selection(ABC):
    """How a survey chose its galaxies."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the selection appends to the model's."""
        return ()

    @property
    def depends_on_width(self) -> bool:
        """Whether the chance of selection changes with the line width."""
        return True

    def measured(self, catalog: Catalog) -> Floats:
        """Return the column that the survey selected on, in dex."""
        return catalog.m

    @abstractmethod
    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S, the chance of selection, for values `m` of the measured column."""

    def keeps(self, catalog: Catalog) -> Mask:
        """Return which galaxies could have been selected, as in ``catalog[limit.keeps(catalog)]``.

        Parameters
        ----------
        catalog : Catalog

        Returns
        -------
        ndarray of bool
        """
        return self(self.measured(catalog), catalog.w) > 0

    def for_rows(self, rows: Mask | Ints) -> "Selection":
        """Return the selection of ``catalog[rows]``, in which each galaxy keeps its own limit."""
        return self


@dataclass(frozen=True, eq=False)
class MassLimit(Selection):
    """A limit in apparent mass: the survey keeps galaxies with ``m >= limit``.

    Parameters
    ----------
    limit : float, array_like or callable
        The limit on the scale of ``m``, in dex: one number, one for each galaxy, or a function
        that maps an array of widths ``w`` to their limits.
    width : float
        Makes the limit soft: ``S = Phi((m - limit) / width)``, in dex.
    """

    limit: ArrayLike | Callable[[Floats], ArrayLike]
    width: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.width < math.inf:
            raise InputError(f"The limit's width is {self.width}: give 0 dex or more.")
        if not callable(self.limit):
            limit = _finite_limits(self.limit)
            object.__setattr__(self, "limit", limit if limit.ndim else float(limit))

    @property
    def depends_on_width(self) -> bool:
        """Whether the limit is a function of the line width."""
        return callable(self.limit)

    def at(self, w: Floats) -> Floats:
        """Return the limit, in dex, for galaxies of widths `w`."""
        limit = _finite_limits(_call_users(self.limit, w) if callable(self.limit) else self.limit)
        if limit.ndim and limit.shape != w.shape:
            raise InputError(
                f"There are {limit.size:,} mass limits for {w.size:,} galaxies: "
                "give one limit, or one for each galaxy."
            )
        return np.broadcast_to(limit, w.shape)

    def for_rows(self, rows: Mask | Ints) -> "MassLimit":
        """Return the selection of ``catalog[rows]``, in which each galaxy keeps its own limit."""
        return replace(self, limit=self.limit[rows]) if isinstance(self.limit, np.ndarray) else self

    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S, the chance of selection."""
        margin = m - self.at(w)
        return np.asarray(ndtr(margin / self.width) if self.width else margin >= 0, dtype=float)


@dataclass(frozen=True)
class SelectionFunction(Selection):
    """A selection function of your own.

    Parameters
    ----------
    function : callable
        ``function(m, w)`` maps two arrays of one shape to chances between 0 and 1. It may have
        jumps and kinks, but no window narrower than 0.01 dex.
    """

    function: Callable[[Floats, Floats], ArrayLike]

    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S, the chance of selection."""
        chance = np.asarray(_call_users(self.function, m, w), dtype=float)
        if chance.shape not in ((), m.shape) or not ((chance >= 0) & (chance <= 1)).all():
            raise InputError(
                "The selection function must return a chance between 0 and 1 for every (m, w), "
                "also far from the data: clip it, and mend any NaN."
            )
        return np.broadcast_to(chance, m.shape)


@dataclass(frozen=True)
class HIFluxLimit(Selection):
    """A limit in HI flux that rises with line width. The defaults are ALFALFA's 90% limit.

    The limit is ``log S21 = slope log W + intercept + offset`` up to ``log W = knee``, and goes
    on with `high_slope` above it, for S21 in Jy km/s and W in km/s.

    The forward and dual models then also fit ``r = log10(M_star / M_gas)``, as normal with
    scatter ``sigma_r`` about ``r_0 + r_1 (M - 10) + ...``. The catalogue needs ``m_gas``.

    Parameters
    ----------
    offset : float
        Raises the whole limit, in dex.
    degree : int
        The degree of the mean ratio's polynomial in M, from 0 to 3.
    intercept, slope, knee, high_slope : float
        The limit's coefficients.
    helium : float
        The ratio of gas mass to HI mass that ``m_gas`` includes.
    """

    offset: float = 0.0
    _: KW_ONLY
    degree: int = 1
    intercept: float = -1.14
    slope: float = 0.5
    knee: float = 2.5
    high_slope: float = 1.0
    helium: float = 1.33

    def __post_init__(self) -> None:
        if self.degree not in (0, 1, 2, 3):
            raise InputError(f"The star-to-gas relation's degree is {self.degree}: use 0 to 3.")
        object.__setattr__(self, "degree", int(self.degree))
        if not (all(map(math.isfinite, vars(self).values())) and self.helium > 0):
            raise InputError(f"{self} needs finite coefficients and a positive helium factor.")

    @property
    def names(self) -> tuple[str, ...]:
        """The mean ratio's coefficients, and its scatter in dex."""
        return (*(f"r_{power}" for power in range(self.degree + 1)), "sigma_r")

    def measured(self, catalog: Catalog) -> Floats:
        """Return the apparent gas mass, in dex."""
        if catalog.m_gas is None:
            raise InputError(
                "Selection on HI flux needs gas masses: give the catalogue m_gas, "
                "or its file a sound logmgas column (--column logmgas=NAME, with --drop-bad for "
                "rows that lack one)."
            )
        return catalog.m_gas

    def at(self, w: Floats) -> Floats:
        """Return the limit in apparent gas mass, in dex, for galaxies of widths `w`."""
        log_width = w + 2.5
        above_knee = np.maximum(log_width - self.knee, 0)
        log_flux = self.slope * log_width + (self.high_slope - self.slope) * above_knee
        zero_point = math.log10(GAS_MASS_PER_HI_FLUX * self.helium)
        return log_flux + self.intercept + self.offset + zero_point

    def __call__(self, m: Floats, w: Floats) -> Floats:
        """Return S for apparent gas masses `m`."""
        return np.asarray(m >= self.at(w), dtype=float)


def _call_users(function: Callable[..., ArrayLike], *columns: Floats) -> ArrayLike:
    """Call a user's function, which may overflow harmlessly far out: its result is checked."""
    try:
        with np.errstate(all="ignore"):
            return function(*columns)
    except ArithmeticError as error:
        raise InputError(f"The selection's function raised {error!r}: mend it.") from error


def _finite_limits(given: Any) -> Floats:
    try:
        limit = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A mass limit must be a number on the scale of m: {error}") from error
    if not np.isfinite(limit).all():
        raise InputError(
            "A mass limit is NaN or infinite: give finite limits on the scale of m. The inverse "
            "model calls a function of width for every w from -9 to 4, so clip its argument."
        )
    return limit
