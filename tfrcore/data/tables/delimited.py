"""Read CSV, TSV and whitespace tables, streaming and without Astropy."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import chain, islice

import numpy as np

from tfrcore.data.tables.layout import COMMENT, WHITESPACE, Layout, find_layout, split
from tfrcore.data.tables.packing import PackedText
from tfrcore.data.tables.table import Column, Defect, Places, Table, printable
from tfrcore.errors import InputError

_HEAD_ROWS = 60
_MOST_HEAD_LINES = 5000
_MOST_RAGGED_ROWS = 1000
_CELLS_IN_A_BLOCK = 100_000
_DIGITS = re.compile(r"\d+")
_LINE_WITHOUT_DIGITS = re.compile(r"\n(?!\Z)[^0-9\n]*+(?:\n|\Z)")
# A blank row, a ruled line or a code fence.
_EMPTY_ROW = re.compile(r'[\s,;|"\x1a]*|[\s|+]*[-=]{3}[-=+:|\s,;]*|```\w*\s*')


def read_delimited(text: Iterator[str], file: str, is_known: Callable[[str], bool]) -> Table:
    """Read a text table. `is_known` recognises the names that tell its header from a title."""
    try:
        head = _read_head(text)
        layout = find_layout(head, is_known)
        if layout is None:
            raise InputError(_why_no_header(head, file))
        if "hz" in layout.stray_units.lower():  # a width in kHz would pass for one in km/s
            raise InputError(
                f"The units in {file} ({printable(layout.stray_units)}) do not line up with its "
                "columns: give one for each, with - for none, or write them as in W50 (kHz)."
            )
        lines = enumerate(chain(head[layout.start :], text), start=layout.start + 1)
        return _Rows(layout, head[layout.header], file).read(lines)
    except csv.Error as error:
        raise InputError(f"{file} has a quotation mark that is never closed: {error}.") from error


def _read_head(text: Iterator[str]) -> list[str]:
    head, rows = [], 0
    for line in islice(text, _MOST_HEAD_LINES):
        head.append(line)
        rows += not COMMENT.match(line) and len(_DIGITS.findall(line)) > 1
        if rows == _HEAD_ROWS:
            break
    return head


def _why_no_header(head: list[str], file: str) -> str:
    if not "".join(head).strip():
        return f"{file} is empty: it needs a header such as logmb,W,Vcmb and one galaxy a line."
    return (
        f"{file} has no header line: put the columns' names, such as logmb,W,Vcmb, above the "
        "rows. A CDS table needs its ReadMe in the same folder."
    )


class _Rows:
    """Collects the rows below the header."""

    def __init__(self, layout: Layout, header: str, file: str) -> None:
        self.layout, self.header, self.file = layout, header.strip(), file
        self.width = len(layout.names)
        self.named = max(i + 1 for i, name in enumerate(layout.names) if name)
        self.packed = [PackedText() for _ in layout.names]
        self.lines = array("q")
        self.ragged: list[int] = []
        self.commented_out = 0

    def read(self, lines: Iterator[tuple[int, str]]) -> Table:
        while block := list(islice(lines, 1 + _CELLS_IN_A_BLOCK // self.width)):
            cells = self._split_plain(block) or self._split_carefully(iter(block), lines)
            for index, column in enumerate(self.packed):
                column.add(cells[index :: self.width])
        return self._table()

    def _split_plain(self, block: list[tuple[int, str]]) -> list[str]:
        """Return the cells of a block at once, or none if any line needs a closer look."""
        lines = [line for _, line in block]
        text, delimiter = "".join(lines), self.layout.delimiter
        if any(mark in text for mark in ('"', "'", "#", self.header)):
            return []
        if delimiter == WHITESPACE:
            widths, cells = {len(line.split()) for line in lines}, text.split()
        else:
            widths = {line.count(delimiter) + 1 for line in lines}
            cells = delimiter.join(lines).split(delimiter)
        if widths != {self.width} or _LINE_WITHOUT_DIGITS.search(f"\n{text}"):
            return []
        self.lines.extend(range(block[0][0], block[-1][0] + 1))
        return cells

    def _split_carefully(
        self, block: Iterator[tuple[int, str]], rest: Iterator[tuple[int, str]]
    ) -> list[str]:
        cells = []
        for number, line in block:
            if row := self._split_line(line, number, chain(block, rest)):
                cells += row
                self.lines.append(number)
        return cells

    def _split_line(self, line: str, number: int, rest: Iterator[tuple[int, str]]) -> list[str]:
        """Return the line's cells, or none if it holds no galaxy."""
        row = split(line, self.layout.delimiter)
        if COMMENT.match(line):
            self.commented_out += len(row) == self.width and self.header != line.strip()
            return []
        if _EMPTY_ROW.fullmatch(line) or line.lstrip("\ufeff").strip() == self.header:
            return []
        if '"' in line and self.layout.delimiter != WHITESPACE and row[-1].endswith("\n"):
            row = self._continue_quoted(line, number, rest)
        excess = "".join(row[self.width :]).strip()
        if len(row) < self.named or (excess and not excess.startswith("#")):
            self.ragged.append(len(self.lines))
            if len(self.ragged) > max(_MOST_RAGGED_ROWS, len(self.lines) / 2):
                raise InputError(
                    f"Most rows of {self.file}, such as line {number}, have {len(row)} cells but "
                    f"its header has {self.width}: name each column, and quote names with spaces."
                )
            return [""] * self.width
        return (row + [""] * self.width)[: self.width]

    def _continue_quoted(
        self, line: str, number: int, rest: Iterator[tuple[int, str]]
    ) -> list[str]:
        """Read a row whose quoted cell runs over several lines."""
        delimiter = self.layout.delimiter
        lines = chain([line], (following for _, following in rest))
        row = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        swallowed = (part for cell in row for part in cell.split("\n")[1:])
        if any(part.count(delimiter) >= self.width - 1 for part in swallowed):
            raise csv.Error(f"close or remove the one in line {number}")
        return row

    def _table(self) -> Table:
        layout, count = self.layout, len(self.lines)
        places = Places(self.file, np.arange(1, count + 1), np.array(self.lines, dtype=np.int64))
        columns = [
            Column(name, cells, places, unit, layout.decimal)
            for name, unit, cells in zip(layout.names, layout.units, self.packed, strict=True)
            if name
        ]
        table = Table(columns, places)
        if self.ragged:
            rows = np.zeros(count, dtype=bool)
            rows[self.ragged] = True
            problem = f"The cells do not match the header's {self.width} columns"
            if layout.delimiter == WHITESPACE:
                problem += " (quote names that have spaces, and write nan for a blank)"
            table.defects.append(Defect(problem, rows, places))
        if layout.stray_units:
            table.notes.append(
                f"Did not use the units in {self.file} ({printable(layout.stray_units)}), as they "
                "do not line up with its columns."
            )
        if layout.decimal == ",":
            table.notes.append(f"{self.file} has decimal commas.")
        if self.commented_out:
            table.notes.append(f"Rows of {self.file} commented out by #: {self.commented_out:,}.")
        return table
