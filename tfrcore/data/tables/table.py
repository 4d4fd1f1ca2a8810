"""Columns that remember their unit and where each of their rows came from."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.data.tables.numerals import BLANKS, decimal_mark, is_number, parse_number
from tfrcore.data.tables.packing import TEXT, PackedText
from tfrcore.errors import InputError

_SAMPLE = 200
_EXACT_IN_A_FLOAT = 2**53
_BOOLEANS = {"True", "False"}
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
    """Rows that cannot be used, and why. A value that is `missing` is absent, not wrong."""

    problem: str
    rows: Mask
    places: Places
    missing: bool = False

    def __str__(self) -> str:
        return f"{self.problem} in {self.places.name(self.rows)}"


@dataclass(frozen=True, eq=False)
class Column:
    """A named column. `load` gives its cells, as `TEXT` or as numbers that may be masked.

    `former_name` is the name in its own table, if a join had to change it.
    """

    name: str
    load: Callable[[], NDArray[Any]]
    places: Places
    unit: str = ""
    decimal: str = "."
    former_name: str = ""

    def __str__(self) -> str:
        return printable(self.name)

    def take(self, rows: Ints) -> "Column":
        """Return some rows of the column."""
        return replace(self, load=lambda: self.load()[rows], places=self.places.take(rows))

    @cached_property
    def numbers(self) -> Floats:
        """The cells as float64, with NaN for whatever is not a number."""
        if self._plain_floats is not None:
            return self._plain_floats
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
        return np.strings.strip(cells)

    @cached_property
    def identifiers(self) -> NDArray[Any]:
        """The cells as integers if that loses nothing, and otherwise as text."""
        if isinstance(self.load, PackedText) and (plain := self.load.integers()) is not None:
            return plain
        cells = self.load()
        if cells.dtype.kind == "i" and not np.ma.is_masked(cells):
            return np.asarray(cells, dtype=np.int64)
        text = self.text()
        whole = np.strings.endswith(text, ".0")  # as pandas makes them when one is missing
        text[whole] = [name.removesuffix(".0") for name in text[whole].tolist()]
        integers = _as_integers(text)
        return text if integers is None else integers

    def stored(self) -> NDArray[Any]:
        """Return the cells in their natural type, with a mask if integers have blanks."""
        if isinstance(self.load, PackedText):
            quick = self._plain_floats if self.load.has_points() else self.load.integers()
            if quick is not None:
                return quick
        cells = self.load()
        if cells.dtype == TEXT:
            return self._infer_type(np.strings.strip(cells))
        if not np.ma.is_masked(cells):
            return np.array(cells)
        return _widen(cells) if cells.dtype.kind == "f" else cells

    def values(self) -> NDArray[Any]:
        """Return the cells with no mask: a blank is NaN, or they are text if floats lose digits."""
        cells = self.stored()
        if not np.ma.is_masked(cells):
            return cells
        if cells.dtype.kind in "biu" and not (np.abs(_widen(cells)) >= _EXACT_IN_A_FLOAT).any():
            return _widen(cells)
        return self.text()

    def _infer_type(self, text: NDArray[Any]) -> NDArray[Any]:
        sample = set(text[:_SAMPLE].tolist())
        if sample <= _BOOLEANS and set(text.tolist()) <= _BOOLEANS:
            return np.asarray(text == "True")
        if not all(is_number(cell) or cell.lower() in BLANKS for cell in sample):
            return text
        blank = np.isnan(self.numbers)
        if not are_blank(text[blank]).all():
            return text
        if blank.all() or not np.strings.isdigit(np.strings.lstrip(text[~blank], "-")).all():
            return self.numbers
        whole = _as_integers(np.where(blank, "0", text))
        if whole is None:  # such as 007, which is a name, or -05, which is not
            return text if np.strings.isdigit(text[~blank]).all() else self.numbers
        return np.ma.MaskedArray(whole, blank) if blank.any() else whole

    @cached_property
    def _plain_floats(self) -> Floats | None:
        if isinstance(self.load, PackedText) and self.decimal == ".":
            return self.load.floats()
        return None

    def _parse(self, cells: NDArray[Any]) -> Floats:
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
    bare = np.strings.strip(text)
    blank = np.asarray(np.strings.str_len(bare) <= max(map(len, BLANKS)))
    blank[blank] = [cell.lower() in BLANKS for cell in bare[blank].tolist()]
    return blank


def printable(text: str, most: int = 60) -> str:
    """Shorten text from a file and escape its control characters, for a message."""
    shown = text if len(text) <= most else f"{text[:most]}..."
    return shown if shown.isprintable() else repr(shown)


def _as_integers(text: NDArray[Any]) -> Ints | None:
    """Return text as integers, if they would be spelled the same."""
    with suppress(ValueError, OverflowError):
        integers = text.astype(np.int64)
        if np.array_equal(integers.astype(TEXT), text):
            return integers
    return None


def _widen(cells: NDArray[Any]) -> Floats:
    return np.where(np.ma.getmaskarray(cells), np.nan, np.asarray(cells, dtype=np.float64))
