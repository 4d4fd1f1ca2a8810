"""Check a column's scale and its rows, and refuse the bad rows or drop them on request."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.data import units
from tfrcore.data.roles import NAMESAKES, ROLES, Choice, Role, mapping_option, unit_option
from tfrcore.data.tables.packing import TEXT
from tfrcore.data.tables.table import Column, Defect, are_blank, printable
from tfrcore.errors import InputError, TfrWarning

_NINES = (9.99, 9.999, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999)
_USUAL_SENTINELS = (*_NINES, 99, 99999.9, 999999)
_NEIGHBOURHOOD = 0.1
_CHANCE = 1e-3
_MOST_LIMIT_MARKS = 4  # upper, lower, neither and blank: more, and they are the limits themselves
_REMARK = re.compile(r"[a-z ]{5,}")  # in place of a unit, as in W (observed)
_LIMIT_SIGN = re.compile("[<>\u2264\u2265]")
_LIMIT_WORD = re.compile(r"[ul]l?|upper|lower|true|-?1(\.0)?", re.IGNORECASE)


def read_column(
    choice: Choice, flags: list[Column], sentinels: Sequence[float] | None, asked_for: bool
) -> tuple[Floats, list[Defect]]:
    """Return a column in the unit of its role, NaN where it has a defect, and those defects."""
    column, role, _ = choice
    values = _converted(choice, asked_for)
    absent = find_sentinels(column.numbers, role, sentinels)
    measured = np.isfinite(values) & ~absent & ((values > 0) | (role.valid[0] < 0))
    if measured.any() and not role.is_typical(np.median(values[measured])):
        raise InputError(_wrong_scale(choice, np.where(measured, values, np.nan)))
    defects = _find_defects(column, role, values, absent)
    for flag in flags:
        if (limits := _marks_limits(flag)).any():
            problem = f"Column {flag} marks {column} as a limit (such as {_example(flag, limits)})"
            defects.append(Defect(problem, limits, flag.places))
    return np.where(flagged_rows(defects, len(values)), np.nan, values), defects


def unsigned(lower: Choice) -> Choice:
    """Return a lower error as a size, if the table gives it a minus sign."""
    numbers = lower.column.numbers
    absent = find_sentinels(numbers, lower.role._replace(valid=(-math.inf, math.inf)), None)
    absent |= numbers == -99
    if (numbers[~absent] > 0).any():
        return lower
    sizes = np.where(absent, numbers, np.abs(numbers))
    return lower._replace(column=replace(lower.column, load=lambda: sizes))


def find_sentinels(numbers: Floats, role: Role, given: Sequence[float] | None) -> Mask:
    """Flag the numbers that stand for no value: those `given`, or else the usual ones."""
    if given is not None:
        return among(numbers, given)
    flagged = among(numbers, role.placeholders)
    usual = among(np.abs(numbers), _USUAL_SENTINELS)
    for found in np.unique(numbers[usual]):
        value = float(f"{found:.6g}")  # undo a rounding to float32
        possible = role.valid[0] <= value <= role.valid[1]
        suspect = abs(value) in _NINES and role.unit != "deg"  # any angle is as likely as another
        if not possible or (suspect and _stands_out(numbers, value)):
            flagged |= numbers == found
    return flagged


def _converted(choice: Choice, asked_for: bool) -> Floats:
    column, role, _ = choice
    values = units.in_role_unit(column, role)
    if values is not None:
        return values
    understood, unit = units.is_understood(column.unit), printable(column.unit)
    if asked_for and (not understood or role.log):
        if not _REMARK.fullmatch(unit):
            warnings.warn(
                f"Took column {column} to be {role.meaning}, and ignored its unit, {unit}. If it "
                f"needs converting, give its unit with {unit_option(column)}.",
                TfrWarning,
                stacklevel=2,
            )
        return column.numbers
    if understood and not role.log:
        raise InputError(
            f"Column {column} is in {unit}, so it cannot be {role.meaning}: name another with "
            f"{mapping_option(role.name)}, or correct its unit with {unit_option(column)}."
        )
    raise InputError(
        f"Column {column} has the unit {unit}, which is not known for {role.meaning}. "
        f"If that is what it holds, say so with {mapping_option(role.name, column)}. "
        f"Otherwise correct its unit with {unit_option(column)}."
    )


def _wrong_scale(choice: Choice, values: Floats) -> str:
    column, role, _ = choice
    low, high = role.typical or role.valid
    median = float(np.nanmedian(values))
    namesakes = {name for group in NAMESAKES if role.name in group for name in group}
    cures = [
        f"If it is {other.meaning}, use {mapping_option(other.name, column)}."
        for other in ROLES.values()
        if other.name in namesakes and other.is_typical(median)
    ]
    if role.unit not in ("", "mag"):
        cures.append(f"If it is in another unit, give that with {unit_option(column)}.")
    return (
        f"Column {column} is on the wrong scale for {role.meaning}: its median is {median:g}, "
        f"and it is outside [{low:g}, {high:g}] in "
        f"{column.places.name((values < low) | (values > high))}. "
        + " ".join(cures or [f"Name another with {mapping_option(role.name)}."])
    )


def _marks_limits(flag: Column) -> Mask:
    """Flag the rows with < or >. A column that is only about limits may also say U, or 1."""
    text = flag.text()
    only_limits = not re.search("^f_|flag$", flag.name, re.IGNORECASE)
    marks = set(text.tolist())
    in_words = only_limits and len(marks) <= _MOST_LIMIT_MARKS
    found = [m for m in marks if _LIMIT_SIGN.search(m) or (in_words and _LIMIT_WORD.fullmatch(m))]
    return np.isin(text, np.array(found, dtype=TEXT))


def _find_defects(column: Column, role: Role, values: Floats, sentinels: Mask) -> list[Defect]:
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
        Defect(
            f"Column {column} {problem.format(_example(column, rows))}",
            rows,
            column.places,
            missing=rows is blank or rows is sentinels,
        )
        for problem, rows in problems.items()
        if rows.any()
    ]


def find_repeats(column: Column, ids: np.ndarray, considered: Mask) -> list[Defect]:
    """Flag each row whose ID an earlier row has. Blanks and rows of dots name no galaxy."""
    hashes = np.fromiter(map(hash, ids), np.int64) if ids.dtype == TEXT else ids
    if np.diff(np.sort(hashes)).all():
        return []  # as is usual, and far quicker to tell
    named = considered & has_name(ids)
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
    negative = np.strings.startswith(ids, "-") & np.strings.isdigit(np.strings.lstrip(ids, "-"))
    return np.asarray(~are_blank(np.strings.strip(ids, ".-_*")) & ~negative)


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
    warnings.warn(f"Dropped {count}:\n{listed}", TfrWarning, stacklevel=4)
    return considered & ~bad


def among(numbers: Floats, values: Sequence[float]) -> Mask:
    """Flag the numbers that equal one of the values, in double or in single precision."""
    exact = np.ravel(np.asarray(values, dtype=np.float64))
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
