"""The flags for selection and effects, which mean the same in a mock and in a fit."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.cli.values import arguments_of, number, user_function
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, TfrWarning, name_rows
from tfrcore.model.inclination import CorrectedWidths, InclinationCut, InclinationTable
from tfrcore.model.options import (
    AxisRatios,
    Covariate,
    Curvature,
    Extinction,
    Flow,
    Option,
    Outliers,
    VelocityNoise,
)
from tfrcore.model.selection import HIFluxLimit, MassLimit, Selection, SelectionFunction

COMPLETE = "complete"
EFFECTS = (
    *("velocity_noise", "extinction", "curvature", "inclination", "outliers"),
    *("axis_ratios", "covariate", "flow"),
)
_DEX_PER_UNIT = {"mass": 1.0, "magnitude": -0.4}
_LARGEST_LIMIT = 50.0  # in dex or in magnitudes


@dataclass(frozen=True)
class Limit:
    """A limit as its flag states it: in dex or magnitudes, and perhaps as the name of a column."""

    quantity: str
    limit: float | str | Callable[[Floats], Any]
    width: float

    def selection(self, catalog: Catalog | None) -> MassLimit:
        """Return the limit for a catalogue, or for a mock that is yet to be drawn."""
        if catalog is not None and catalog.quantity != self.quantity:
            flag = "--mass-limit" if catalog.quantity == "mass" else "--mag-limit"
            raise InputError(f"The catalogue gives each galaxy's {catalog.quantity}: use {flag}.")
        scale = _DEX_PER_UNIT[self.quantity]
        limit = _column(catalog, self.limit) if isinstance(self.limit, str) else self.limit
        in_dex = _Scaled(limit, scale) if callable(limit) else scale * limit
        return MassLimit(in_dex, abs(scale) * self.width)

    def rows_with_a_limit(self, catalog: Catalog, *, drop: bool) -> Catalog:
        """Refuse the rows that a column of limits has no value for, or drop them on request."""
        if not isinstance(self.limit, str):
            return catalog
        # A sentinel such as -99 would pass for no limit at all, and 999 would cut its galaxy.
        bad = ~(np.abs(_column(catalog, self.limit)) < _LARGEST_LIMIT)
        if not bad.any():
            return catalog
        fault = f"Column {self.limit} has a blank or a sentinel in {name_rows(bad, first=1)}"
        if not drop or bad.all():
            raise InputError(f"{fault}: give every galaxy a limit, or add --drop-bad.")
        warnings.warn(f"{fault} of those read: dropped {bad.sum():,}.", TfrWarning, stacklevel=1)
        return catalog[~bad]


Stated = Limit | Selection | str | None  # a selection's flag, COMPLETE, or nothing at all


def limit_of(quantity: str) -> Callable[[str], Limit]:
    """Return the type of a limit's flag."""
    return arguments_of(partial(_limit, quantity))


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the selection and the effects."""
    choice = parser.add_argument_group("selection (one of these)").add_mutually_exclusive_group()
    select = partial(choice.add_argument, dest="selection")
    select(
        "--mass-limit",
        type=limit_of("mass"),
        metavar="X[,width=W]",
        help="the lowest apparent log mass: a number, a column, or a function of w as module:name; "
        "a width in dex makes it soft",
    )
    select(
        "--mag-limit",
        type=limit_of("magnitude"),
        metavar="X[,width=W]",
        help="the same for magnitudes: the faintest, with any width in magnitudes",
    )
    select(
        "--hi-flux-limit",
        **_optional_arguments(HIFluxLimit, "OFFSET,NAME=X"),
        help="ALFALFA's width-dependent limit in HI flux, raised by OFFSET dex; "
        "names: degree, intercept, slope, knee, high_slope, helium; coupled=True ties the gas "
        "fraction to the scatter in mass, with r_res",
    )
    select(
        "--selection",
        type=lambda text: SelectionFunction(user_function(text)),
        metavar="MODULE:NAME",
        help="your own function S(m, w), the chance that a galaxy is selected",
    )
    select("--complete", **_switch(COMPLETE), help="the sample has no limit at all")

    effects = parser.add_argument_group("effects")
    effects.add_argument(
        "--velocity-noise",
        **_optional_arguments(VelocityNoise, "KM/S,NAME=X"),
        help="peculiar velocities, of a given size or else with sigma_cz; names: n, gaussian_in",
    )
    effects.add_argument("--extinction", **_switch(Extinction()), help="dust, with tau")
    effects.add_argument(
        "--curvature",
        **_optional_arguments(Curvature, "DEGREE"),
        help="a polynomial relation, with beta_2 and upward (default degree: 2)",
    )
    effects.add_argument(
        "--outliers", **_switch(Outliers()), help="broader width scatter, with f_out and sigma_out"
    )
    effects.add_argument(
        "--axis-ratios",
        **_switch(AxisRatios()),
        help="b/a as noisy evidence of inclination, with q_0, sigma_q and f_q",
    )
    effects.add_argument(
        "--covariate",
        type=_covariate,
        action="append",
        metavar="COLUMN",
        help="a linear term in a column, with c_COLUMN; may be repeated",
    )
    effects.add_argument(
        "--flow",
        **_optional_arguments(Flow, "template=COLUMN"),
        help="a bulk flow, with V_x, V_y and V_z; a column of predicted velocities adds beta_flow",
    )
    incline = partial(effects.add_mutually_exclusive_group().add_argument, dest="inclination")
    incline(
        "--inclination-cut",
        type=arguments_of(InclinationCut),
        metavar="DEGREES",
        help="the sample holds only galaxies more inclined than this",
    )
    incline(
        "--inclination-table",
        type=_inclination_table,
        metavar="FILE",
        help="the distribution of inclinations, as two columns: degrees and weight",
    )
    incline(
        "--corrected-widths",
        **_switch(CorrectedWidths()),
        help="the widths are already corrected for inclination",
    )


def options_from(args: argparse.Namespace) -> tuple[Option, ...]:
    """Return the effects that were asked for, in an order that does not depend on the flags'."""
    stated = [given for name in EFFECTS if (given := getattr(args, name))]
    return tuple(o for given in stated for o in (given if isinstance(given, list) else [given]))


def selection_from(stated: Stated, catalog: Catalog | None = None) -> Selection | None:
    """Return the selection that a flag stands for."""
    if isinstance(stated, Limit):
        return stated.selection(catalog)
    return stated if isinstance(stated, Selection) else None


def _switch(value: object) -> dict[str, Any]:
    return {"action": "store_const", "const": value}


def _optional_arguments(make: Callable[..., object], metavar: str) -> dict[str, Any]:
    return {"type": arguments_of(make), "nargs": "?", "const": make(), "metavar": metavar}


def _covariate(column: str) -> Covariate:
    try:
        return Covariate(column)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _limit(quantity: str, /, limit: float | str, *, width: float = 0.0) -> Limit:
    if not width >= 0:
        raise InputError(f"The limit's width is {width}: give 0 or more.")
    if isinstance(limit, str):
        return Limit(quantity, user_function(limit) if ":" in limit else limit, width)
    return Limit(quantity, number(str(limit)), width)


@dataclass(frozen=True)
class _Scaled:
    function: Callable[[Floats], Any]
    scale: float

    def __call__(self, w: Floats) -> Floats:
        return np.asarray(self.function(w), dtype=np.float64) * self.scale


def _column(catalog: Catalog | None, name: str) -> Floats:
    if catalog is None:
        raise InputError(f"A mock has no column {name!r}: give a number or module:name as a limit.")
    found = [column for column in catalog.extra if column.casefold() == name.casefold()]
    if not found:
        raise InputError(
            f"The limit {name!r} is neither a number nor one of the catalogue's spare columns "
            f"({', '.join(catalog.extra) or 'it has none'})."
        )
    values = catalog.extra[name if name in found else found[0]]
    if values.dtype.kind not in "iuf":
        raise InputError(f"Column {name} must hold numbers: a limit for each galaxy.")
    return values.astype(float)


def _inclination_table(path: str) -> InclinationTable:
    try:
        lines = Path(path).read_text("utf-8-sig", "replace").splitlines()
        rows = [cells for line in lines if (cells := line.split("#")[0].replace(",", " ").split())]
        has_header = bool(rows) and rows[0][0].strip("\"'")[:1].isalpha()
        degrees, weights = np.array(rows[has_header:], dtype=float).T
        return InclinationTable(degrees, weights)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    except ValueError as error:
        message = f"{path} must hold two columns of numbers: degrees and weight"
        raise argparse.ArgumentTypeError(message) from error
