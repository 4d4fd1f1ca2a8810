"""The catalogue: checked, read-only columns in the paper's shorthands."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tfrcore.arrays import Floats
from tfrcore.data.observables import in_unit
from tfrcore.errors import InputError, name_rows

# Each column's meaning, and a range so wide that only a wrong scale or a sentinel leaves it.
_COLUMNS = {
    "m": ("log10 of the apparent mass in solar masses / Mpc^2", -20.0, 20.0),
    "w": ("log10(W) - 2.5, with W in km/s", -8.0, 3.0),
    "d": ("2 log10(D_L), with D_L in Mpc", -4.0, 10.0),
    "m_err": ("the error of m in dex", 0.0, 1e3),
    "w_err": ("the error of w in dex, e_W / (W ln 10)", 0.0, 10.0),
    "m_gas": ("log10 of the apparent gas mass in solar masses / Mpc^2", -20.0, 20.0),
    "cz": ("the redshift in km/s", 1.0, 1e7),
    "_stretch": ("the factor 1 + z that the width was divided by", 0.5, 20.0),
    "_turbulence": ("the width in km/s that was taken off in quadrature", 0.0, 1e3),
    "_gas_offset": ("what was taken off m_gas, in dex", -1.0, 3.0),
}
# Only some options use these, so they are no part of `columns`, which a checkpoint hashes.
GEOMETRY = {
    "ra": ("the J2000 right ascension in degrees", 0.0, 360.0),
    "dec": ("the J2000 declination in degrees", -90.0, 90.0),
    "axis_ratio": ("the minor axis over the major, b/a, or NaN where unknown", 0.0, 1.0),
}
LOG_ANCHOR = 2.5
_HIGHEST_MEDIAN_W = 1.2
_HIGHEST_MEDIAN_MASS = 13.5


@dataclass(frozen=True, eq=False, repr=False)
class Catalog:
    """Galaxies ready to fit. Index it with a mask, a slice or row numbers to take a part.

    Parameters
    ----------
    m : array_like
        log10 of the apparent baryonic mass in solar masses / Mpc^2, or -0.4 times a magnitude.
    w : array_like
        log10(W) - 2.5, for the line width W in km/s, not corrected for inclination.
    d : array_like
        2 log10(D_L), for the luminosity distance in Mpc.
    m_err, w_err : array_like, optional
        Each galaxy's errors in dex. A likelihood adds them in quadrature to the fitted scatters.
    m_gas : array_like, optional
        The gas alone, in the form of `m`. Selection on HI flux needs it.
    cz : array_like, optional
        The redshift that `d` came from, in km/s. Velocity noise uses it.
    axis_ratio : array_like, optional
        The minor axis over the major, b/a. It is NaN or masked where unknown.
    ra, dec : array_like, optional
        The J2000 position in degrees.
    quantity : {"mass", "magnitude"}
        What `m` measures. It chooses the default priors of a fit.
    extra : mapping of str to array_like
        Columns that are carried along and never fitted: names, or a mock's hidden values.
    truth : mapping of str to float
        The parameters that a mock was drawn with.

    Raises
    ------
    InputError
        For an empty catalogue, unequal lengths, missing values and values on the wrong scale.
    """

    m: Floats
    w: Floats
    d: Floats
    m_err: Floats | None = None
    w_err: Floats | None = None
    _: KW_ONLY
    m_gas: Floats | None = None
    cz: Floats | None = None
    axis_ratio: Floats | None = None
    ra: Floats | None = None
    dec: Floats | None = None
    quantity: Literal["mass", "magnitude"] = "mass"
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    truth: Mapping[str, float] = field(default_factory=dict)
    # The corrections that `prepare` made, which `as_observed` undoes.
    _stretch: Floats | None = None
    _turbulence: Floats | None = None
    _gas_offset: Floats | None = None

    def __post_init__(self) -> None:
        if self.quantity not in ("mass", "magnitude"):
            raise InputError(f"quantity is {self.quantity!r}: use 'mass' or 'magnitude'.")
        for name in _COLUMNS | GEOMETRY:
            if name in ("m", "w", "d") or getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_column(name, getattr(self, name)))
        object.__setattr__(self, "extra", {k: np.asarray(v) for k, v in self.extra.items()})
        self._check_lengths()
        self._check_medians()

    @property
    def columns(self) -> dict[str, Floats]:
        """The measured columns that are present, by name, without the axis ratio and position."""
        return {name: v for name, v in self._arrays().items() if name in _COLUMNS}

    def as_observed(self, rows: Any, w: ArrayLike) -> tuple[Floats, Floats]:
        """Undo the corrections to the rest frame and for turbulence, as a survey's limit needs.

        Parameters
        ----------
        rows : index
            The galaxies.
        w : array_like
            Trial values of the corrected w, which broadcast with ``m[rows]``.

        Returns
        -------
        w_observed : ndarray
            What the survey would have measured.
        gas_offset : ndarray
            Added to ``m_gas[rows]``, it gives the apparent gas mass of the uncorrected flux.
        """
        stretch, turbulence, gas_offset = self.corrections[:, rows]
        return observed_width(np.asarray(w, dtype=np.float64), stretch, turbulence), gas_offset

    @property
    def corrections(self) -> Floats:
        """The terms of `observed_width` and the offset in gas, as rows: zero if none was made."""
        zero = np.zeros(len(self))
        stretch = zero if self._stretch is None else np.log10(self._stretch)
        turbulence = zero if self._turbulence is None else self._turbulence / 10**LOG_ANCHOR
        return np.array(
            [stretch, turbulence, zero if self._gas_offset is None else self._gas_offset]
        )

    def __len__(self) -> int:
        return len(self.m)

    def __getitem__(self, rows: slice | ArrayLike) -> "Catalog":
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        columns: dict[str, Any] = {name: v[index] for name, v in self._arrays().items()}
        return replace(self, **columns, extra={name: v[index] for name, v in self.extra.items()})

    def __repr__(self) -> str:
        names = (name for name in self._arrays() if not name.startswith("_"))
        return f"<Catalog of {len(self):,} galaxies: {', '.join(names)}>"

    def _arrays(self) -> dict[str, Floats]:
        return {name: v for name in _COLUMNS | GEOMETRY if (v := getattr(self, name)) is not None}

    def _check_lengths(self) -> None:
        for name, values in (*self.extra.items(), *self._arrays().items()):
            if values.shape[:1] != (len(self),):
                raise InputError(
                    f"Column {name} has {values.size:,} rows but column m has {len(self):,}: "
                    "give every column the same length, one value a galaxy."
                )
        if not len(self):
            raise InputError("The catalogue is empty: columns m, w and d have no rows.")

    def _check_medians(self) -> None:
        if np.median(self.w) > _HIGHEST_MEDIAN_W:
            raise InputError(
                f"Column w is above {_HIGHEST_MEDIAN_W} in {name_rows(self.w > _HIGHEST_MEDIAN_W)}"
                ", as if it held log10(W): subtract 2.5."
            )
        mass = self.m + self.d
        if np.median(mass) > _HIGHEST_MEDIAN_MASS:
            raise InputError(
                f"Column m gives masses m + d above {_HIGHEST_MEDIAN_MASS} in "
                f"{name_rows(mass > _HIGHEST_MEDIAN_MASS)}: subtract d from an absolute mass, "
                "or multiply a magnitude by -0.4."
            )


def observed_width(w: Floats, stretch: Floats, turbulence: Floats) -> Floats:
    """Return the w that a survey saw, given log10(1 + z) and the turbulence in units of 10^w."""
    return stretch + (np.log10(np.hypot(10**w, turbulence)) if turbulence.any() else w)


def corrected_width(w: Floats, stretch: Floats, turbulence: Floats) -> Floats:
    """Invert `observed_width`. A line no wider than the turbulence is left a hair's breadth."""
    rest = w - stretch
    return rest + np.log10(np.maximum(1 - (turbulence * 10**-rest) ** 2, 1e-16)) / 2


def _checked_column(name: str, given: ArrayLike) -> Floats:
    meaning, low, high = (_COLUMNS | GEOMETRY)[name]
    try:
        if name in ("ra", "dec") and getattr(given, "unit", None) is not None:
            given = in_unit(name, given, "deg")
        values: Floats = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {name} must hold numbers, {meaning}: {error}") from error
    if values.ndim != 1:
        raise InputError(f"Column {name} has shape {values.shape}: give one value a galaxy.")
    if isinstance(mask := getattr(given, "mask", None), np.ndarray):
        values[mask] = np.nan
    missing = ~np.isfinite(values)
    if missing.any() and name != "axis_ratio":
        raise InputError(
            f"Column {name} is NaN, infinite or masked in {name_rows(missing)} (counting from 0): "
            "mend or remove those rows."
        )
    outside = (values < low) | (values > high)
    if outside.any():
        raise InputError(
            f"Column {name} is outside [{low:g}, {high:g}] in {name_rows(outside)} (counting from "
            f"0; the first is {values[outside][0]:g}): it must be {meaning}."
        )
    values.flags.writeable = False
    return values
