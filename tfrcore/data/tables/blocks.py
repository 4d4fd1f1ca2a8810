"""Split many plain lines at once, and parse their numbers, with NumPy's reader."""

import re
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.data.tables.layout import WHITESPACE
from tfrcore.data.tables.packing import PackedText

_LEADING_ZERO = re.compile(r"0(?<![\d.]0)\d")
_LINE_WITHOUT_NUMBERS = re.compile(r'\n(?!\Z|(?:.*?[\t ,;|"])??-?\d[\d.eE+-]*+[\s,;|"])')
_WIDENING = (np.int64, np.float64, object)


class BlockReader:
    """Adds blocks of lines to columns. Each column keeps the narrowest type that it has fitted."""

    def __init__(self, columns: list[PackedText], delimiter: str, decimal: str) -> None:
        self._columns, self._delimiter = columns, delimiter
        self._kinds: list[type] = [np.int64 if decimal == "." else object] * len(columns)

    def add(self, lines: list[str]) -> bool:
        """Add the lines, or return False if any needs a closer look."""
        text = "".join(lines)
        marks = ("#", '"', "'") if self._delimiter == WHITESPACE else ("#", ' "')
        if any(mark in text for mark in marks) or text.count('"') % 2 or text.isspace():
            return False
        try:
            rows = self._parse(lines, text)
        except ValueError:
            return False
        if len(rows) < len(lines):  # a blank line, or a quoted cell that runs over several
            return False
        for index, column in enumerate(self._columns):
            cells = rows[str(index)]
            if cells.dtype == object:
                column.add(cells.tolist())
            else:
                column.add_parsed(cells.copy(), partial(self._respell, text, index))
        return True

    def _parse(self, lines: list[str], text: str) -> NDArray[Any]:
        kinds = self._kinds
        if np.int64 in kinds and _LEADING_ZERO.search(text):  # 007 is a name
            kinds = [object if kind is np.int64 else kind for kind in kinds]
        if set(kinds) != {object}:
            with suppress(ValueError):
                return self._load(lines, kinds)
        if _LINE_WITHOUT_NUMBERS.search(f"\n{text}"):
            raise ValueError("A header, a rule or a blank row.")
        rows = self._load(lines, [object] * len(self._kinds))
        self._kinds = [_widened(kind, rows[str(index)]) for index, kind in enumerate(self._kinds)]
        return rows

    def _respell(self, text: str, index: int) -> list[str]:
        return list(self._load(text.split("\n"), [object], usecols=index)["0"])

    def _load(self, lines: list[str], kinds: list[type], **options: Any) -> NDArray[Any]:
        row = np.dtype([(str(index), kind) for index, kind in enumerate(kinds)])
        between = None if self._delimiter == WHITESPACE else self._delimiter
        # Early releases of NumPy 2 only warn as they cut 1.5 down to an integer.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.loadtxt(lines, row, None, between, ndmin=1, quotechar='"', **options)


def _widened(kind: type, cells: NDArray[Any]) -> type:
    for wider in _WIDENING[_WIDENING.index(kind) : -1]:
        with suppress(ValueError, OverflowError):
            cells.astype(wider)
            return wider
    return object
