"""A column of text, packed into long strings so that memory stays near the file's size."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Ints

TEXT = np.dtypes.StringDType()  # of variable width, so that one long cell costs only itself

_SEPARATOR = "\0"
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_INTEGERS = re.compile(r"(?: *+(?:0|-?[1-9][0-9]{0,18}+)\s*+(?:\0|\Z))++")


class _Block(NamedTuple):
    """Some cells of a column: packed, or else as numbers with the means to get their text."""

    size: int
    packed: str = ""
    parsed: NDArray[Any] | None = None
    respell: Callable[[], list[str]] | None = None

    def cells(self) -> list[str]:
        return self.respell() if self.respell else self.packed.split(_SEPARATOR)


class PackedText:
    """Cells that are added in blocks. Call it for an array of them."""

    def __init__(self) -> None:
        self._blocks: list[_Block] = []

    def add(self, cells: list[str]) -> None:
        """Append some cells."""
        packed = _SEPARATOR.join(cells)
        if packed.count(_SEPARATOR) >= len(cells):
            packed = _SEPARATOR.join(cell.replace(_SEPARATOR, "\ufffd") for cell in cells)
        if cells:
            self._blocks.append(_Block(len(cells), packed))

    def add_parsed(self, numbers: NDArray[Any], respell: Callable[[], list[str]]) -> None:
        """Append cells that are numbers already. `respell` gives their text, if that is wanted."""
        self._blocks.append(_Block(len(numbers), parsed=numbers, respell=respell))

    def __call__(self) -> NDArray[Any]:
        """Return the cells as text."""
        return self._unpack(TEXT, _to_text)

    def floats(self) -> Floats | None:
        """Return the cells as numbers, if all are empty or spelled as a program would."""
        if any("_" in block.packed for block in self._blocks):  # float() would take 1_000
            return None
        try:
            return self._unpack(np.float64, _to_floats)
        except ValueError:
            return None

    def has_points(self) -> bool:
        """Tell whether the first cells show a decimal point."""
        return any("." in block.packed for block in self._blocks[:1])

    def integers(self) -> Ints | None:
        """Return the cells as integers, if that loses nothing such as a leading zero."""
        if not all(map(_is_whole, self._blocks)):
            return None
        try:
            return self._unpack(np.int64, _to_integers)
        except (ValueError, OverflowError):
            return None

    def _unpack(self, dtype: Any, convert: Callable[[_Block], Any]) -> NDArray[Any]:
        values, start = np.empty(sum(block.size for block in self._blocks), dtype=dtype), 0
        for block in self._blocks:
            values[start : start + block.size] = convert(block)
            start += block.size
        return values


def guard(name: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{name}" if _FORMULA_START.match(name) else name


def unguard(cell: str) -> str:
    """Undo `guard`."""
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def _to_text(block: _Block) -> list[str]:
    return list(map(unguard, block.cells())) if "'" in block.packed else block.cells()


def _is_whole(block: _Block) -> bool:
    if block.parsed is not None:
        return block.parsed.dtype.kind == "i"
    return bool(_PLAIN_INTEGERS.fullmatch(block.packed))


def _to_integers(block: _Block) -> NDArray[Any]:
    return np.fromiter(map(int, block.cells()), np.int64) if block.parsed is None else block.parsed


def _to_floats(block: _Block) -> NDArray[Any]:
    if block.parsed is not None:
        return block.parsed
    cells = block.cells()
    return np.fromiter(map(float, cells if all(cells) else [c or "nan" for c in cells]), np.float64)
