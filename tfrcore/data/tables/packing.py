"""A column of text, packed into long strings so that memory stays near the file's size."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Ints

TEXT = np.dtypes.StringDType()  # of variable width, so that one long cell costs only itself

_SEPARATOR = "\0"
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_INTEGERS = re.compile(r"(?: *+(?:0|-?[1-9][0-9]{0,18}+)\s*+(?:\0|\Z))++")


class PackedText:
    """Cells that are added in blocks. Call it for an array of them."""

    def __init__(self) -> None:
        self._blocks: list[tuple[int, str]] = []

    def add(self, cells: list[str]) -> None:
        """Append some cells."""
        block = _SEPARATOR.join(cells)
        if block.count(_SEPARATOR) >= len(cells):
            block = _SEPARATOR.join(cell.replace(_SEPARATOR, "\ufffd") for cell in cells)
        if cells:
            self._blocks.append((len(cells), block))

    def __call__(self) -> NDArray[Any]:
        """Return the cells as text."""
        guarded = any("'" in block for _, block in self._blocks)
        return self._unpack(TEXT, lambda cells: list(map(unguard, cells)) if guarded else cells)

    def floats(self) -> Floats | None:
        """Return the cells as numbers, if all are spelled as a program would spell them."""
        if any("_" in block for _, block in self._blocks):  # float() would take 1_000
            return None
        try:
            return self._unpack(np.float64, _to_floats)
        except ValueError:
            return None

    def integers(self) -> Ints | None:
        """Return the cells as integers, if that loses nothing such as a leading zero."""
        if not all(_PLAIN_INTEGERS.fullmatch(block) for _, block in self._blocks):
            return None
        try:
            return self._unpack(np.int64, lambda cells: list(map(int, cells)))
        except (ValueError, OverflowError):
            return None

    def _unpack(self, dtype: Any, convert: Callable[[list[str]], Any]) -> NDArray[Any]:
        values, start = np.empty(sum(count for count, _ in self._blocks), dtype=dtype), 0
        for count, block in self._blocks:
            values[start : start + count] = convert(block.split(_SEPARATOR))
            start += count
        return values


def guard(name: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{name}" if _FORMULA_START.match(name) else name


def unguard(cell: str) -> str:
    """Undo `guard`."""
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def _to_floats(cells: list[str]) -> Floats | float:
    if cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):  # as a mock's truth is
        return float(cells[0])
    return np.array(cells, dtype=np.float64)
