"""Columns that remember their unit and where each of their rows came from."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.data.tables.numerals import BLANKS, decimal_mark, is_number, parse_number
from tfrcore.errors import InputError

TEXT = np.dtypes.StringDType()  # of variable width, so that one long cell costs only itself
FORMULA_START = re.compile(r"'*[=+\-@\t\r]")  # what a spreadsheet would run, unless after a '

_SAMPLE = 200
_MOST_ROWS_NAMED = 5


class Places(NamedTuple):
    """Where rows lie: in a file, from row 1, or in an object (no `file`), from row 0."""

    file: str
    rows: Ints
    lines: Ints | None = None

    def take(self, rows: Ints) -> "Places":
        """Return the places of some rows."""
        return Places(self.file, self.rows[rows], None if self.lines is None else self.lines[rows])

    def name(self, flagged: Mask) -> str:
        """Name the flagged rows, such as ``"rows 3, 8 (lines 4, 9) of a.csv"``."""
        found = np.flatnonzero(flagged)
        shown, plural = found[:_MOST_ROWS_NAMED], "s" if len(found) > 1 else ""
        text = f"row{plural} {', '.join(map(str, self.rows[shown]))}"
        if self.lines is not None:
            text += f" (line{plural} {', '.join(map(str, self.lines[shown]))})"
        if len(found) > len(shown):
            text += f" and {len(found) - len(shown):,} more"
        return f"{text} of {self.file}" if self.file else f"{text} (counting from 0)"


class Defect(NamedTuple):
    """Rows that cannot be used, and why."""

    problem: str
    rows: Mask
    places: Places

    def __str__(self) -> str:
        return f"{self.problem} in {self.places.name(self.rows)}"


@dataclass(frozen=True, eq=False)
class Column:
    """A named column. `load` gives its cells, as `TEXT` or as numbers that may be masked."""

    name: str
    load: Callable[[], NDArray[Any]]
    places: Places
    unit: str = ""
    decimal: str = "."

    def __str__(self) -> str:
        return printable(self.name)

    def take(self, rows: Ints) -> "Column":
        """Return some rows of the column."""
        return replace(self, load=lambda: self.load()[rows], places=self.places.take(rows))

    @cached_property
    def numbers(self) -> Floats:
        """The cells as float64, with NaN for whatever is not a number."""
        cells = self.load()
        if cells.ndim != 1 or cells.dtype.kind not in "Tbiuf":
            raise InputError(
                f"Column {self} holds {cells.dtype} of shape {cells.shape}: "
                "give one real number a galaxy."
            )
        return self._parse(cells) if cells.dtype == TEXT else _widen(cells)

    def text(self) -> NDArray[Any]:
        """Return the cells as text without padding, empty where masked."""
        cells = self.load()
        if cells.dtype != TEXT:
            text = np.asarray(cells).astype(TEXT)
            text[np.ma.getmaskarray(cells) | (text == "nan")] = ""
            return text
        text = np.strings.strip(cells)
        for row in np.flatnonzero(np.strings.startswith(text, "'")):
            text[row] = unguard(text[row])
        return text

    def identifiers(self) -> NDArray[Any]:
        """Return the cells as integers if that loses nothing, and otherwise as text."""
        text = self.text()
        if self.load().dtype.kind == "f":  # pandas turns whole numbers with a gap into floats
            whole = np.strings.endswith(text, ".0")
            text[whole] = np.strings.replace(text[whole], ".0", "")
        with suppress(ValueError, OverflowError):
            integers = text.astype(np.int64)
            if np.array_equal(integers.astype(TEXT), text):
                return integers
        return text

    def values(self) -> NDArray[Any]:
        """Return the cells in their natural type, to be carried along."""
        cells = self.load()
        if cells.dtype != TEXT:
            if np.ma.is_masked(cells) and cells.dtype.kind in "biuf":
                return _widen(cells)
            return np.array(cells, dtype=cells.dtype.newbyteorder("="))
        sample = [cell.strip() for cell in cells[:_SAMPLE].tolist()]
        if set(sample) <= {"True", "False"} and set(self.text().tolist()) <= {"True", "False"}:
            return np.asarray(self.text() == "True")
        if not all(is_number(cell) or cell.lower() in BLANKS for cell in sample):
            return self.text()
        if all(cell.lstrip("-").isdigit() for cell in sample):
            whole = self.identifiers()
            if whole.dtype != TEXT or all(map(str.isdigit, whole.tolist())):  # such as 007
                return whole
        numbers = self._parse(cells)
        return numbers if are_blank(cells[np.isnan(numbers)]).all() else self.text()

    def _parse(self, cells: NDArray[Any]) -> Floats:
        # float() would take 1_000 for a number, and 1.234 for a fraction in any locale.
        if self.decimal == "." and not (np.strings.find(cells, "_") >= 0).any():
            with suppress(ValueError):
                return cells.astype(np.float64)
        spelled = cells.tolist()
        mark = decimal_mark(spelled[:_SAMPLE]) or self.decimal
        return np.fromiter((parse_number(cell, mark) for cell in spelled), np.float64, len(cells))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length, the rows that are broken as a whole, and remarks on the reading."""

    columns: list[Column]
    places: Places
    defects: list[Defect] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places.rows)

    def __str__(self) -> str:
        return self.places.file or "the table"

    def list_columns(self, most: int = 40) -> str:
        """List the columns' names, for a message."""
        names = ", ".join(str(column) for column in self.columns[:most])
        return names + (", ..." if len(self.columns) > most else "")


def are_blank(text: NDArray[Any]) -> Mask:
    """Flag the text cells that stand for no value."""
    return np.fromiter((cell.strip().lower() in BLANKS for cell in text.tolist()), bool, len(text))


def guard(name: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{name}" if FORMULA_START.match(name) else name


def unguard(cell: str) -> str:
    """Undo `guard`."""
    return cell[1:] if cell.startswith("'") and FORMULA_START.match(cell) else cell


def printable(text: str, most: int = 60) -> str:
    """Shorten text from a file and escape its control characters, for a message."""
    shown = text if len(text) <= most else f"{text[:most]}..."
    return shown if shown.isprintable() else repr(shown)


def _widen(cells: NDArray[Any]) -> Floats:
    return np.where(np.ma.getmaskarray(cells), np.nan, np.asarray(cells, dtype=np.float64))
