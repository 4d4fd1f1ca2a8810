"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

BLANKS = frozenset(
    {"", "-", "--", "---", "...", "\N{EN DASH}", "\N{EM DASH}", "?"}
    | {"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\nodata"}
)

_PLAIN_SPELLING = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{FULLWIDTH FULL STOP}": "."}
    | {"D": "e", "d": "e", "E": "e"}  # D is Fortran's
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}", " ")
)
_GROUP_MARK = {".": ",", ",": "."}
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?=[{decimal}]?\d)([1-9]\d{{0,2}}([ {group}]\d{{3}})+|\d*)"
        rf"([{decimal}]\d*)?(e[+-]?\d+)?"
    )
    for decimal, group in _GROUP_MARK.items()
}


def parse_number(cell: str, decimal: str) -> float:
    """Read a cell that has this decimal mark, and perhaps grouped digits. NaN if it cannot be."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    plain = cell.translate(_PLAIN_SPELLING).strip()
    if not _NUMBER[decimal].fullmatch(plain):
        return math.nan
    return float(plain.replace(" ", "").replace(_GROUP_MARK[decimal], "").replace(decimal, "."))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    plain = cell.translate(_PLAIN_SPELLING).strip()
    return any(pattern.fullmatch(plain) for pattern in _NUMBER.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that most cells can only be read with: 1,234 decides nothing, 1,23 does."""
    plain = [cell.translate(_PLAIN_SPELLING).strip() for cell in cells]
    fits = {mark: sum(bool(_NUMBER[mark].fullmatch(cell)) for cell in plain) for mark in ".,"}
    lead_of_comma = fits[","] - fits["."]
    return None if lead_of_comma == 0 else "," if lead_of_comma > 0 else "."
