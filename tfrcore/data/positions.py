"""Sky positions in degrees, from the sexagesimal forms that surveys publish."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.checking import among
from tfrcore.data.roles import Choice, unit_option
from tfrcore.data.tables.table import Column, Table
from tfrcore.data.units import split_logarithm
from tfrcore.errors import InputError

_DEGREES_AN_HOUR = 15.0
_FIRST_PART = re.compile(r"(.*)(RAh|DEd)")
_SEXAGESIMAL = re.compile(
    r"([+\-\u2212]?)(\d+)[ :hd\u00b0]+(\d+\.?\d*)(?:[ :m']+(\d+\.?\d*))?[ms'\"]?"
)


def with_degrees(table: Table) -> Table:
    """Add RAdeg for the CDS columns RAh, RAm and RAs, and DEdeg likewise, with any prefix."""
    named = {column.name: column for column in table.columns}
    added = []
    for first in filter(None, map(_FIRST_PART.fullmatch, named)):
        stem = first[0][:-1]
        if f"{stem}m" in named and f"{stem}deg" not in named:
            parts = [named[name] for name in (first[0], f"{stem}m", f"{stem}s") if name in named]
            scale = _DEGREES_AN_HOUR if first[2] == "RAh" else 1.0
            load = partial(_add_parts, parts, named.get(f"{stem}-", parts[0]), scale)
            added.append(Column(f"{stem}deg", load, table.places, "deg"))
    return replace(table, columns=table.columns + added)


def in_degrees(choice: Choice) -> Choice:
    """Convert a column of text such as 12:30:49.4, and refuse numbers that could be hours."""
    column = choice.column
    scale = _DEGREES_AN_HOUR if choice.role.name == "ra" else 1.0
    if np.isnan(column.numbers).any():
        found = [_SEXAGESIMAL.fullmatch(cell) for cell in column.text().tolist()]
        if any(found):
            degrees = scale * np.array([_add_fields(parts) for parts in found])
            return choice._replace(column=replace(column, load=lambda: degrees, unit="deg"))
    if choice.role.name == "ra" and could_be_hours(column.name, column.numbers, column.unit):
        raise InputError(
            f"Column {column} has no unit and is never above 24, so it could be in hours or in "
            f"degrees. Say which, with {unit_option(column, 'hourangle')} or "
            f"{unit_option(column, 'deg')}."
        )
    return choice


def could_be_hours(name: str, ra: Floats, unit: str = "") -> bool:
    """Tell whether nothing shows a right ascension to be in degrees."""
    if split_logarithm(unit)[1] or "deg" in name.lower():
        return False
    possible = ra[(ra >= 0) & (ra <= 360) & ~among(ra, (99, 99.9, 99.99, 99.999))]
    return bool(possible.size) and bool(possible.max() <= 360 / _DEGREES_AN_HOUR)


def _add_parts(parts: list[Column], sign: Column, scale: float) -> Floats:
    size: Floats = np.sum([np.abs(part.numbers) / 60**n for n, part in enumerate(parts)], axis=0)
    return scale * np.where(np.strings.startswith(sign.text(), "-"), -size, size)


def _add_fields(parts: re.Match[str] | None) -> float:
    if parts is None:
        return np.nan
    size = int(parts[2]) + float(parts[3]) / 60 + float(parts[4] or 0) / 3600
    return size if parts[1] in ("", "+") else -size
