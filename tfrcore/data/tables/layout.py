"""Find the delimiter, the header and the units in the first lines of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tfrcore.data.tables.headings import UNIT, split_unit, unwrap
from tfrcore.data.tables.numerals import BLANKS, decimal_mark, is_number
from tfrcore.data.tables.packing import unguard

WHITESPACE = " "
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")  # but not a spreadsheet's #N/A or #REF!

_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_DECLARED_DELIMITER = re.compile(r'"?sep=(\\t|.)', re.IGNORECASE)
_RULE = re.compile(r'[-=+:|\s,;"]*[-=]{2}[-=+:|\s,;"]*')
_WORD = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_HEADING = re.compile(r'"[^"]*"|[(\[][^)\]]*[)\]]+(?!\S)|\S+')
_SPACED_UNIT = re.compile(r"(?<=\w) (?=(s|Mpc)\W{0,3}-[12])", re.IGNORECASE)  # km s-1
_REMARK = re.compile(r"\s(in|are|is)\s")  # as in "# widths in km/s"
_FORMAT = re.compile(
    r"%[-+\d.]*[a-z]|[AIFED]\d+(\.\d+)?|char|str|string|int|long|float|double|real"
)
_PROSE = re.compile(r"[a-z]{3,}\s+[a-z]{2}", re.IGNORECASE)
_COLUMN_NUMBERS = re.compile(r"(\W*\(\d+\)){2,}\W*")


class Layout(NamedTuple):
    """How a text table is laid out. `header` and `start` count lines from 0.

    `stray_units` is a row of units that could not be lined up with the names.
    """

    delimiter: str
    names: list[str]
    units: list[str]
    decimal: str
    header: int
    start: int
    stray_units: str


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]
    commented: bool
    numbers: int


def split(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, which may be quoted."""
    if delimiter == WHITESPACE:
        if '"' not in line and "'" not in line:
            return line.split()
        return [a.replace('""', '"') or b or c for a, b, c in _WORD.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def find_layout(head: list[str], is_known: Callable[[str], bool]) -> Layout | None:
    """Try each delimiter, and keep the one that puts the most numbers under a header."""
    declared = _DECLARED_DELIMITER.match(head[0]) if head else None
    present = [d for d in _DELIMITERS if any(d in line for line in head)]
    if "\t" in present and WHITESPACE not in present:
        present.append(WHITESPACE)
    delimiters = [declared[1].replace("\\t", "\t")] if declared else present
    scored = [found for d in delimiters if (found := _try_delimiter(head, d, is_known))]
    return max(scored, key=lambda found: found[0])[1] if scored else None


def _try_delimiter(
    head: list[str], delimiter: str, is_known: Callable[[str], bool]
) -> tuple[tuple[int, int], Layout] | None:
    lines = [_parse(n, text, delimiter) for n, text in enumerate(head)]
    lines = [line for line in lines if any(line.cells) and not _RULE.fullmatch(line.text)]
    widths = Counter(len(line.cells) for line in lines if line.numbers and not line.commented)
    width = widths.most_common(1)[0][0] if widths else 0

    def merit(index: int) -> tuple[bool, int, bool, bool, bool]:
        line, below = lines[index], lines[index + 1 : index + 3]
        above_formats = not line.commented and any(map(_gives_formats, below[:1]))
        known = sum(is_known(split_unit(cell)[0]) for cell in line.cells)
        rows = [len(row.cells) for row in below if row.numbers]
        fits = len(_headings(line, delimiter)) in (width, *rows[: not line.commented])
        known *= fits or not line.commented
        return above_formats, known, fits, not line.commented, bool(rows)

    candidates = [i for i, line in enumerate(lines) if _could_be_header(line, is_known)]
    candidates = [i for i in candidates if i - 1 not in candidates or not _is_units(lines[i])]
    if not candidates:
        return None
    best = max(candidates, key=merit)
    header, below = lines[best], lines[best + 1 :]
    names, units = map(list, zip(*map(split_unit, _headings(header, delimiter)), strict=True))
    start, stray_units = header.number + 1, ""
    for line, holds_units in _lines_under_header(below):
        start, given = line.number + 1, _units(line, delimiter)
        if not holds_units:
            continue
        lined_up = len(given) == len(names) or (delimiter != WHITESPACE and delimiter in line.text)
        if lined_up and not (line.commented and _REMARK.search(line.text)):
            units = [a or b for a, b in zip(units, given + [""] * len(units), strict=False)]
        else:
            stray_units = line.text.strip()
    start += start < len(head) and bool(_RULE.fullmatch(head[start]))
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    rows = [line for line in below if not line.commented and not any(line.cells[len(names) :])]
    rows = [line for line in rows if len(line.cells) >= named]
    numbers = [cell for line in rows for cell in line.cells if is_number(cell)]
    layout = Layout(delimiter, names, units, _decimal(numbers), header.number, start, stray_units)
    return (len(numbers), merit(best)[1]), layout


def _parse(number: int, text: str, delimiter: str) -> _Line:
    commented = bool(COMMENT.match(text))
    bare = (text.lstrip().lstrip("#") if commented else text).rstrip("\n")
    cells = [cell.strip() for cell in split(bare, delimiter)]
    if commented and len(cells) == 1:  # as numpy.savetxt leaves a header above commas
        cells = split(bare, WHITESPACE)
    return _Line(number, bare, cells, commented, sum(map(is_number, cells)))


def _could_be_header(line: _Line, is_known: Callable[[str], bool]) -> bool:
    words = len(_filled(line)) - line.numbers
    if line.numbers:
        return words > line.numbers and sum(map(is_known, line.cells)) > 1
    return words > 1


def _headings(line: _Line, delimiter: str) -> list[str]:
    if delimiter != WHITESPACE:
        return [unguard(cell) for cell in line.cells]
    headings: list[str] = []
    for word in _HEADING.findall(line.text):
        if headings and word[0] in "([":
            headings[-1] += f" {word}"
        else:
            headings.append(word.strip("\"'"))
    return headings


def _lines_under_header(below: list[_Line]) -> Iterator[tuple[_Line, bool]]:
    """Yield the lines of formats, units, descriptions and column numbers, and which are units."""
    # The Extragalactic Distance Database has formats, units and descriptions, in that order.
    has_formats = any(map(_gives_formats, below[:1]))
    for index, line in enumerate(below[:3]):
        if line.numbers:
            return
        if _COLUMN_NUMBERS.fullmatch(line.text) or _gives_formats(line) or _is_prose(line):
            yield line, False
        elif has_formats or _mentions_units(line):
            yield line, not (has_formats and index == 2)
        else:
            return


def _filled(line: _Line) -> list[str]:
    return [cell for cell in line.cells if cell.lower() not in BLANKS]


def _gives_formats(line: _Line) -> bool:
    return 2 * sum(bool(_FORMAT.fullmatch(cell)) for cell in line.cells) > len(line.cells) > 1


def _is_prose(line: _Line) -> bool:
    phrases = sum(bool(_PROSE.search(UNIT.sub("", cell))) for cell in line.cells)
    return 2 * phrases > len(line.cells) > 1


def _is_units(line: _Line) -> bool:
    """Tell whether most cells are nothing but units, though ``mag`` is also a column's name."""
    bare = sum(not any(map(str.isalpha, UNIT.sub("", cell))) for cell in _filled(line))
    return 2 * bare > len(_filled(line))


def _mentions_units(line: _Line) -> bool:
    filled = _filled(line)
    bracketed = sum(cell[0] in "([" for cell in filled)
    dashes = set(line.cells[0] if filled else "".join(line.cells)) == {"-"}  # for no unit
    nameless = dashes and not re.search(r"\d", line.text)
    return bool(UNIT.search(line.text) or 2 * bracketed > len(filled) or nameless)


def _units(line: _Line, delimiter: str) -> list[str]:
    spaced = delimiter == WHITESPACE or delimiter not in line.text
    cells = _HEADING.findall(_SPACED_UNIT.sub(".", line.text)) if spaced else line.cells
    return [unwrap(cell.strip('"')) for cell in cells]


def _decimal(numbers: list[str]) -> str:
    only_commas = any("," in cell for cell in numbers) and not any("." in cell for cell in numbers)
    return decimal_mark(n for n in numbers if not n.isdigit()) or ("," if only_commas else ".")
