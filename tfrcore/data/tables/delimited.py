"""Read CSV, TSV and whitespace tables, streaming and without Astropy."""

import csv
import re
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice

import numpy as np

from tfrcore.data.tables.blocks import BlockReader
from tfrcore.data.tables.headings import split_unit
from tfrcore.data.tables.layout import COMMENT, WHITESPACE, Layout, find_layout, split
from tfrcore.data.tables.numerals import BLANKS, is_number
from tfrcore.data.tables.packing import PackedText
from tfrcore.data.tables.table import Column, Defect, Places, Table, printable
from tfrcore.errors import InputError

_HEAD_ROWS = 60
_MOST_HEAD_LINES = 5000
_MOST_LINES_UNDER_A_HEADER = 6
_MOST_RAGGED_ROWS = 1000
_CELLS_IN_A_BLOCK = 30_000
_DIGITS = re.compile(r"\d+")
_SENTENCE = re.compile(r"[#\s]*(\S+ )*[a-z]+,? [a-z]+\b.*\n?")  # has two plain words running
_VIZIER_TABLE = "#Table\t"
# A blank row, a ruled line or a code fence.
_EMPTY_ROW = re.compile(r'[\s,;|"\x1a]*|[\s|+"]*[-=]{3}[-=+:|\s,;"]*|```\w*\s*')


def read_delimited(text: Iterator[str], file: str, is_known: Callable[[str], bool]) -> list[Table]:
    """Read a file's tables. `is_known` recognises the names that tell a header from a title."""
    lines = _Lines(text)
    tables: list[Table] = []
    try:
        while not tables or lines.peek(1):
            head = _head(lines)
            if layout := find_layout(head, is_known):
                lines.skip(layout.start)
                tables.append(_Rows(layout, head[layout.header], file, is_known).read(lines))
            elif head and all(COMMENT.match(line) or not line.strip() for line in head) and tables:
                lines.skip(len(head))
            else:
                raise InputError(_why_no_header(head, file))
    except csv.Error as error:
        raise InputError(f"{file} has a quotation mark that is never closed: {error}.") from error
    return [table for table in tables if len(table)] or tables[:1]


class _Lines:
    """Lines that are counted as they are taken, and can be looked at first."""

    def __init__(self, text: Iterator[str]) -> None:
        self._text, self._ahead, self.taken = text, deque[str](), 0

    def __iter__(self) -> Iterator[str]:
        while self.peek(1):
            self.taken += 1
            yield self._ahead.popleft()

    def peek(self, count: int) -> list[str]:
        self._ahead.extend(islice(self._text, max(count - len(self._ahead), 0)))
        return list(islice(self._ahead, count))

    def skip(self, count: int) -> None:
        self._ahead = deque(islice(self._ahead, count, None))
        self.taken += count


def _head(lines: _Lines) -> list[str]:
    """Return the coming lines, down to some rows of the next table."""
    head, rows = [], 0
    for line in lines.peek(_MOST_HEAD_LINES):
        if rows == _HEAD_ROWS or (rows and line.startswith(_VIZIER_TABLE)):
            break
        head.append(line)
        rows += not COMMENT.match(line) and len(_DIGITS.findall(line)) > 1
    return head


def _why_no_header(head: list[str], file: str) -> str:
    if not "".join(head).strip():
        return f"{file} is empty: it needs a header such as logmb,W,Vcmb and one galaxy a line."
    return (
        f"{file} has no header line: put the columns' names, such as logmb,W,Vcmb, above the "
        "rows. A CDS table needs its ReadMe in the same folder."
    )


class _Rows:
    """Collects the rows below a header, down to the next table."""

    def __init__(
        self, layout: Layout, header: str, file: str, is_known: Callable[[str], bool]
    ) -> None:
        if "hz" in layout.stray_units.lower():  # a width in kHz would pass for one in km/s
            raise InputError(
                f"The units in {file} ({printable(layout.stray_units)}) do not line up with its "
                "columns: give one for each, with - for none, or write them as in W50 (kHz)."
            )
        self.layout, self.header, self.file = layout, header.strip(), file
        self.width, self.is_known = len(layout.names), is_known
        self.named = max(i + 1 for i, name in enumerate(layout.names) if name)
        self.packed = [PackedText() for _ in layout.names]
        self.lines = array("q")
        self.ragged: list[int] = []
        self.commented_out = 0
        self.ended = False

    def read(self, lines: _Lines) -> Table:
        plain = BlockReader(self.packed, self.layout, self.header)
        while not self.ended and (block := lines.peek(1 + _CELLS_IN_A_BLOCK // self.width)):
            if plain.add(block):
                numbers = lines.taken + np.arange(1, len(block) + 1, dtype=np.int64)
                self.lines.frombytes(numbers.tobytes())
                lines.skip(len(block))
            else:
                cells = self._split_carefully(lines, len(block))
                for index, column in enumerate(self.packed):
                    column.add(cells[index :: self.width])
        return self._table()

    def _split_carefully(self, lines: _Lines, count: int) -> list[str]:
        cells = []
        for _ in range(count):
            coming = lines.peek(1)
            row = split(coming[0], self.layout.delimiter) if coming else []
            if not coming or self._starts_a_table(coming[0], row, lines):
                self.ended = True
                break
            line, number = next(iter(lines)), lines.taken
            if row := self._checked_row(line, row, lines):
                cells += row
                self.lines.append(number)
        return cells

    def _starts_a_table(self, line: str, row: list[str], lines: _Lines) -> bool:
        """Tell whether a line is another header: distinct words, with a number under each."""
        if line.startswith(_VIZIER_TABLE):
            return True
        delimiter = self.layout.delimiter
        if COMMENT.match(line):
            if not COMMENT.match(self.header):
                return False
            row = split(line.lstrip().lstrip("#"), delimiter)
        if not self.lines or any(map(is_number, row)) or self._is_header(line):
            return False
        names = [cell.strip() for cell in row if cell.strip().lower() not in BLANKS]
        if len(set(names)) < max(len(row) - 1, len(names), 2) or _EMPTY_ROW.fullmatch(line):
            return False
        if len(row) == self.width and not self._is_more_than_a_row(line, row):
            return False
        below = (split(each, delimiter) for each in lines.peek(_MOST_LINES_UNDER_A_HEADER))
        return len(row) == len(next((each for each in below if any(map(is_number, each))), []))

    def _is_more_than_a_row(self, line: str, row: list[str]) -> bool:
        """Tell a header from a remark, and from a galaxy that has only limits or words."""
        if _SENTENCE.fullmatch(line):
            return False
        cells = [cell.strip() for cell in row]
        words = all(cell[:1].isalpha() and cell.lower() not in BLANKS for cell in cells)
        known = sum(self.is_known(split_unit(cell)[0]) for cell in cells)
        return known > 1 or (words and not _DIGITS.search(cells[0]))  # as NGC55 would have

    def _is_header(self, line: str) -> bool:
        return line.lstrip("\ufeff").strip() == self.header

    def _checked_row(self, line: str, row: list[str], lines: _Lines) -> list[str]:
        """Return the line's cells, or none if it holds no galaxy."""
        if _EMPTY_ROW.fullmatch(line) or self._is_header(line):
            return []
        if COMMENT.match(line):
            self.commented_out += len(row) == self.width
            return []
        if '"' in line and self.layout.delimiter != WHITESPACE and row[-1].endswith("\n"):
            row = self._continue_quoted(line, lines)
        excess = "".join(row[self.width :]).strip()
        if len(row) < self.named or (excess and not excess.startswith("#")):
            self.ragged.append(len(self.lines))
            if len(self.ragged) > max(_MOST_RAGGED_ROWS, len(self.lines) / 2):
                raise InputError(
                    f"Most rows of {self.file}, such as line {lines.taken}, have {len(row)} cells "
                    f"but its header has {self.width}: name each column, and quote names with "
                    "spaces."
                )
            return [""] * self.width
        return (row + [""] * self.width)[: self.width]

    def _continue_quoted(self, line: str, lines: _Lines) -> list[str]:
        """Read a row whose quoted cell runs over several lines."""
        delimiter, number = self.layout.delimiter, lines.taken
        row = next(csv.reader(chain([line], lines), delimiter=delimiter, skipinitialspace=True))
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
