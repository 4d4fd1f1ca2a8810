"""Split many plain lines at once, and parse their numbers, with NumPy's reader."""

import re
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.data.tables.layout import WHITESPACE, Layout
from tfrcore.data.tables.packing import PackedText

_LINE_WITHOUT_NUMBERS = re.compile(r'\n(?!\Z|(?:.*?[\t ,;|"])??-?\d[\d.eE+-]*+[\s,;|"])')
_WIDENING = (np.int64, np.float64, object)


class BlockReader:
    """Adds blocks of lines to columns. Each column keeps the narrowest type that it has fitted."""

    def __init__(self, columns: list[PackedText], layout: Layout, header: str) -> None:
        self._columns, self._delimiter = columns, layout.delimiter
        quotes = ('"', "'") if layout.delimiter == WHITESPACE else (' "',)
        self._doubtful = ("#", header, *quotes)
        self._kinds: list[type] = [np.int64 if layout.decimal == "." else object] * len(columns)

    def add(self, lines: list[str]) -> bool:
        """Add the lines, or return False if any needs a closer look."""
        text = "".join(lines)
        if any(mark in text for mark in self._doubtful) or text.isspace():
            return False
        if '"' in text and text.count('"') % 2:
            return False
        try:
            columns = self._parse(lines, text)
        except ValueError:
            return False
        if len(columns[0]) < len(lines):  # a blank line, or a quoted cell that runs over several
            return False
        for index, (column, cells) in enumerate(zip(self._columns, columns, strict=True)):
            if cells.dtype == object:
                column.add(cells.tolist())
            else:
                column.add_parsed(cells, partial(self._respell, text, index))
        return True

    def _parse(self, lines: list[str], text: str) -> list[NDArray[Any]]:
        kinds = self._kinds
        if np.int64 in kinds and _has_leading_zero(text):  # 007 is a name
            kinds = [object if kind is np.int64 else kind for kind in kinds]
        if set(kinds) != {object}:
            with suppress(ValueError):
                return self._load(lines, kinds)
        if _LINE_WITHOUT_NUMBERS.search(f"\n{text}"):
            raise ValueError("A header, a rule or a blank row.")
        columns = self._load(lines, [object] * len(kinds))
        self._kinds = list(map(_widened, self._kinds, columns))
        return columns

    def _respell(self, text: str, index: int) -> list[str]:
        return list(self._load(text.split("\n"), [object], usecols=index)[0])

    def _load(self, lines: list[str], kinds: list[type], **options: Any) -> list[NDArray[Any]]:
        row = np.dtype([(str(index), kind) for index, kind in enumerate(kinds)])
        between = None if self._delimiter == WHITESPACE else self._delimiter
        # Early releases of NumPy 2 only warn as they cut 1.5 down to an integer.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            rows = np.loadtxt(lines, row, None, between, ndmin=1, quotechar='"', **options)
        return [rows[str(index)].copy() for index in range(len(kinds))]


def _has_leading_zero(text: str) -> bool:
    codes = np.frombuffer(text.encode(), np.uint8)
    digit = codes - np.uint8(ord("0")) < 10
    found = (codes[:-1] == ord("0")) & digit[1:]
    found[1:] &= ~digit[:-2] & (codes[:-2] != ord("."))
    return bool(found.any())


def _widened(kind: type, cells: NDArray[Any]) -> type:
    for wider in _WIDENING[_WIDENING.index(kind) : -1]:
        with suppress(ValueError, OverflowError):
            cells.astype(wider)
            return wider
    return object
