"""Row filters such as ``4000 < Vcmb < 15000``, parsed and never executed."""

import operator
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tfrcore.arrays import Mask
from tfrcore.data.checking import among
from tfrcore.data.tables.table import Column, are_blank
from tfrcore.errors import InputError

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_TERM = r"""\s*("[^"]*"|'[^']*'|[^<>=!"']+?)\s*"""
_SIGN = f"({'|'.join(_COMPARISONS)})"
_CHAIN = re.compile(f"{_TERM}{_SIGN}{_TERM}(?:{_SIGN}{_TERM})?")
_MEMBERSHIP = re.compile(r"\s*(.+?)\s+in\s+[(\[]?(.+?)[)\]]?\s*")
_NO_VALUE = (-99, -99.9, -99.99, -999, -999.9, -9999, 999.9)


class Verdict(NamedTuple):
    """The rows where a condition holds, those where it has no value to test, and its terms."""

    holds: Mask
    unknown: Mask
    terms: tuple[str, ...]


def evaluate(
    condition: str, find_column: Callable[[str], Column], sentinels: Sequence[float] | None
) -> Verdict:
    """Test each row against a comparison, a range or a list such as ``Flag in 1,2``."""
    compare = partial(_compare, find_column, [*_NO_VALUE, *(sentinels or ())])
    if chain := _CHAIN.fullmatch(condition):
        left, sign, middle, next_sign, right = chain.groups()
        first = compare(left, sign, middle)
        second = compare(middle, next_sign, right) if next_sign else first
        unknown = first.unknown | second.unknown
        return Verdict(first.holds & second.holds, unknown, first.terms + second.terms)
    if (member := _MEMBERSHIP.fullmatch(condition)) and not re.search(_SIGN, condition):
        each = [compare(member[1], "==", v.strip()) for v in member[2].split(",")]
        return each[0]._replace(holds=np.logical_or.reduce([verdict.holds for verdict in each]))
    raise InputError(
        f'Cannot understand --where "{condition}". Write one condition a --where, such as '
        '"Flag == 1", "4000 < Vcmb <= 15000", "Flag in 1,2" or "Type != \'E\'".'
    )


def _compare(
    find_column: Callable[[str], Column], no_value: list[float], left: str, sign: str, right: str
) -> Verdict:
    as_text = left[:1] in ("'", '"') or right[:1] in ("'", '"')
    sides: list[Any] = []
    gaps = []
    for term in (left, right):
        if term[:1] in ("'", '"'):
            sides.append(term[1:-1])
        elif (number := _as_float(term)) is not None:
            sides.append(term if as_text else number)
        else:
            values, gap = _column_values(find_column(term), as_text, no_value)
            sides.append(values)
            gaps.append(gap)
    if not gaps:
        raise InputError(f'--where "{left} {sign} {right}" names no column.')
    asks_for_blanks = bool({left, right} & {"''", '""'})
    unknown = np.logical_or.reduce(gaps) & (not asks_for_blanks)
    return Verdict(_COMPARISONS[sign](*sides) & ~unknown, unknown, (left, right))


def _as_float(term: str) -> float | None:
    try:
        number = float(term)
    except ValueError:
        return None
    return int(term) if term.isdigit() and number < 2**63 else number  # a long ID stays exact


def _column_values(column: Column, as_text: bool, no_value: list[float]) -> tuple[Any, Mask]:
    if as_text:
        return column.text(), are_blank(column.text())
    numbers = column.numbers
    gap = np.isnan(numbers) | among(numbers, no_value)
    if np.isnan(numbers).all() and not are_blank(column.text()).all():
        raise InputError(f"Column {column} holds no numbers: quote the text to compare it with.")
    stored = np.ma.filled(column.stored(), 0)
    # In the stored type, float32 0.1 equals 0.1 and an 18-digit ID keeps its digits.
    return (stored if stored.dtype.kind in "iuf" else numbers), gap
