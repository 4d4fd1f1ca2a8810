"""Find the rows that cannot be fitted, and refuse them or drop them on request."""

import math
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.data.roles import Role, mapping_option
from tfrcore.data.tables.packing import TEXT
from tfrcore.data.tables.table import Column, Defect, are_blank, printable
from tfrcore.errors import InputError, TfrWarning

_NINES = (9.99, 9.999, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999)
_USUAL_SENTINELS = (*_NINES, 99, 99999.9, 999999)
_NEIGHBOURHOOD = 0.1
_CHANCE = 1e-3


def find_sentinels(numbers: Floats, role: Role, given: Sequence[float] | None) -> Mask:
    """Flag the numbers that stand for no value: those `given`, or else the usual ones."""
    if given is not None:
        return among(numbers, given)
    flagged = among(numbers, role.placeholders)
    usual = among(np.abs(numbers), _USUAL_SENTINELS)
    for found in np.unique(numbers[usual]):
        value = float(f"{found:.6g}")  # undo a rounding to float32
        possible = role.valid[0] <= value <= role.valid[1]
        if not possible or (abs(value) in _NINES and _stands_out(numbers, value)):
            flagged |= numbers == found
    return flagged


def find_defects(column: Column, role: Role, values: Floats, sentinels: Mask) -> list[Defect]:
    """List what is wrong with a column, whose `values` are in the unit of its role."""
    unread = np.isnan(column.numbers)
    blank = unread.copy()
    if unread.any():
        blank[unread] = are_blank(column.text()[unread])
    low, high = role.valid
    outside = ((values < low) | (values > high)) & ~sentinels
    too_low = outside & (values <= 0) & (low >= 0)
    problems = {
        "is blank, NaN or masked": blank,
        "is not a number (such as {})": unread & ~blank,
        "holds a sentinel (such as {})": sentinels,
        f"is {'zero or negative' if low > 0 else 'negative'} (such as {{}})": too_low,
        f"cannot be {role.meaning} (such as {{}})": outside & ~too_low,
    }
    return [
        Defect(f"Column {column} {problem.format(_example(column, rows))}", rows, column.places)
        for problem, rows in problems.items()
        if rows.any()
    ]


def find_repeats(column: Column, among: Mask | None = None) -> list[Defect]:
    """Flag each row whose ID an earlier row has. Blanks and rows of dots name no galaxy."""
    ids = column.identifiers
    named = np.ones(len(ids), dtype=bool) if among is None else among.copy()
    named &= has_name(ids)
    rows = np.flatnonzero(named)
    named[rows[np.unique(ids[rows], return_index=True)[1]]] = False
    if not named.any():
        return []
    first = np.zeros(len(ids), dtype=bool)
    first[rows[np.argmax(ids[rows] == ids[np.argmax(named)])]] = True
    example = f"such as {_example(column, named)}, first seen in {column.places.name(first)}"
    return [Defect(f"Column {column} repeats an ID ({example})", named, column.places)]


def has_name(ids: np.ndarray) -> Mask:
    """Flag the IDs that are not blanks or fillers."""
    if ids.dtype != TEXT:
        return np.asarray(ids >= 0)
    return np.asarray(~are_blank(np.strings.strip(ids, ".-_*")))


def flagged_rows(defects: Iterable[Defect], count: int) -> Mask:
    """Flag the rows that have any of the defects."""
    rows = np.zeros(count, dtype=bool)
    for defect in defects:
        rows |= defect.rows
    return rows


def rows_to_keep(defects: Iterable[Defect], considered: Mask, *, drop: bool) -> Mask:
    """Refuse the defects in the rows considered or, if asked, drop those rows with a warning."""
    found = [d._replace(rows=d.rows & considered) for d in defects if (d.rows & considered).any()]
    if not found:
        return considered
    bad = flagged_rows(found, len(considered))
    listed = "\n".join(f"  {defect}." for defect in found)
    count = f"{bad.sum():,} of {considered.sum():,} rows"
    if not (considered & ~bad).any():
        raise InputError(f"No row can be used:\n{listed}")
    if not drop:
        cures = "Mend them, or drop them with drop_bad=True (--drop-bad)."
        if "repeats an ID" in listed:
            cures += f" To allow repeats, use {mapping_option('id', '')}."
        if "holds a sentinel" in listed:
            cures += " If a value is real, list the true sentinels with sentinels= (--sentinels)."
        raise InputError(f"{count} cannot be used:\n{listed}\n{cures}")
    warnings.warn(f"Dropped {count}:\n{listed}", TfrWarning, stacklevel=3)
    return considered & ~bad


def among(numbers: Floats, values: Sequence[float]) -> Mask:
    """Flag the numbers that equal one of the values, in double or in single precision."""
    exact = np.asarray(values, dtype=np.float64)
    return np.isin(numbers, np.concatenate([exact, exact.astype(np.float32)]))


def _stands_out(numbers: Floats, value: float) -> bool:
    """Tell whether a possible value, such as cz = 9999, is too frequent to be a measurement.

    Its neighbours that have as many decimals show how often chance alone would give it.
    """
    decimals = len(f"{value:g}".partition(".")[2])
    near = numbers[np.abs(numbers - value) < _NEIGHBOURHOOD * abs(value)]
    hits = among(near, [value])
    alike = _is_rounded(near, decimals) & ~hits
    if decimals:
        alike &= ~_is_rounded(near, decimals - 1)
    expected = alike.sum() / (2 * _NEIGHBOURHOOD * abs(value) * 10**decimals)
    count = int(hits.sum())
    if expected == 0:
        return True
    log_chance = count * math.log(expected) - expected - math.lgamma(count + 1)
    return bool(count > 3 * expected and log_chance < math.log(_CHANCE))


def _is_rounded(numbers: Floats, decimals: int) -> Mask:
    rounded = numbers.round(decimals)
    return np.asarray((numbers == rounded) | (numbers == rounded.astype(np.float32)))


def _example(column: Column, rows: Mask) -> str:
    return printable(column.take(np.flatnonzero(rows)[:1]).text()[0])
