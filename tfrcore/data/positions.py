"""Sky positions in degrees, from the sexagesimal forms that surveys publish."""

import re
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.checking import among
from tfrcore.data.roles import Choice, unit_option
from tfrcore.data.tables.packing import TEXT
from tfrcore.data.tables.table import Column, Table, are_blank
from tfrcore.data.units import split_logarithm, unit_ratio
from tfrcore.errors import InputError, TfrWarning

_DEGREES_AN_HOUR = 15.0
_FIRST_PART = re.compile(r"(.*)(RAh|DEd)")
_SIGN_ENDINGS = ("-", "_", "sign", "_sign")  # of DE-, where a name could not keep its dash
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[+\-\u2212]?)(?P<whole>\d+)(?P<mark>[ :hd\u00b0]+)(?P<minutes>\d+\.?\d*)"
    r"(?:[ :m'\u2032]+(?P<seconds>\d+\.?\d*))?[ms'\"\u2032\u2033]?"
)
_OUR_FRAME = re.compile(r"J?2000(\.0)?|ICRS", re.IGNORECASE)


def with_degrees(table: Table) -> Table:
    """Add RAdeg for the CDS columns RAh, RAm and RAs, and DEdeg likewise, with any prefix."""
    named = {column.name: column for column in table.columns}
    added = []
    for first in filter(None, map(_FIRST_PART.fullmatch, named)):
        stem = first[0][:-1]
        if f"{stem}m" in named and f"{stem}deg" not in named:
            parts = [named[name] for name in (first[0], f"{stem}m", f"{stem}s") if name in named]
            scale = _DEGREES_AN_HOUR if first[2] == "RAh" else 1.0
            signs = (named[stem + end] for end in _SIGN_ENDINGS if stem + end in named)
            load = partial(_add_parts, parts, next(signs, parts[0]), scale)
            added.append(Column(f"{stem}deg", load, table.places, "deg"))
    return replace(table, columns=table.columns + added)


def in_degrees(choice: Choice) -> Choice:
    """Convert a column of text such as 12:30:49.4, and refuse numbers that could be hours."""
    column, is_ra = choice.column, choice.role.name == "ra"
    if _OUR_FRAME.fullmatch(column.unit):
        column = replace(column, unit="")
    if np.isnan(column.numbers).any():
        found = [_SEXAGESIMAL.fullmatch(cell) for cell in column.text().tolist()]
        if any(found):
            return choice._replace(column=_from_sexagesimal(column, found, is_ra))
    if is_ra and could_be_hours(column.name, column.numbers, column.unit):
        raise InputError(
            f"Column {column} has no unit and is never above 24, so it could be in hours or in "
            f"degrees. Say which, with {unit_option(column, 'hourangle')} or "
            f"{unit_option(column, 'deg')}."
        )
    return choice._replace(column=column)


def could_be_hours(name: str, ra: Floats, unit: str = "") -> bool:
    """Tell whether nothing shows a right ascension to be in degrees."""
    if split_logarithm(unit)[1] or "deg" in name.lower():
        return False
    possible = ra[(ra >= 0) & (ra <= 360) & ~among(ra, (99, 99.9, 99.99, 99.999))]
    return bool(possible.size) and bool(possible.max() <= 360 / _DEGREES_AN_HOUR)


def _add_parts(parts: list[Column], sign: Column, scale: float) -> Floats:
    size: Floats = np.sum([np.abs(part.numbers) / 60**n for n, part in enumerate(parts)], axis=0)
    negative = [cell.startswith(("-", "\u2212")) for cell in sign.text().tolist()]
    return scale * np.where(negative, -size, size)


def _from_sexagesimal(column: Column, found: list[re.Match[str] | None], is_ra: bool) -> Column:
    """Return degrees. A right ascension is in hours, unless its marks or its unit say otherwise."""
    marks = set("".join(parts["mark"] for parts in found if parts))
    angles, unmarked = np.array([_add_fields(parts) for parts in found]), not marks - set(" :")
    if "1950" in column.unit:
        _warn(f"Took column {column} for J2000, though it is {column.unit}: precess it first.")
    if is_ra and unmarked and column.unit and unit_ratio(column.unit, "deg") == 1:
        if could_be_hours("", angles):
            _warn(
                f"Took the sexagesimal column {column} for degrees, as its unit says. If it is in "
                f"hours, use {unit_option(column, 'hourangle')}."
            )
    elif is_ra and (unmarked or "h" in marks):
        angles *= _DEGREES_AN_HOUR
    cells, text = angles, column.text()
    if (unread := np.isnan(angles) & ~are_blank(text)).any():
        # These stay text, to be named as no number: a decimal among the others could be in hours.
        cells = angles.astype(TEXT)
        cells[unread] = np.strings.add(text[unread], " among sexagesimal angles")
    return replace(column, load=lambda: cells, unit="deg", decimal=".")


def _add_fields(parts: re.Match[str] | None) -> float:
    if parts is None:
        return np.nan
    minutes, seconds = float(parts["minutes"]), float(parts["seconds"] or 0)
    if max(minutes, seconds) > 60:  # which rounding can reach
        return np.nan
    size = int(parts["whole"]) + minutes / 60 + seconds / 3600
    return size if parts["sign"] in ("", "+") else -size


def _warn(message: str) -> None:
    warnings.warn(message, TfrWarning, stacklevel=3)
