"""The astronomical text formats, which Astropy parses: VOTable, ECSV, IPAC and CDS."""

import fnmatch
import io
import re
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from tfrcore.data.tables.objects import adopt
from tfrcore.data.tables.opening import blocks, check_rows, parsing
from tfrcore.data.tables.table import Table
from tfrcore.errors import InputError

BYTE_BY_BYTE = re.compile(r"^Byte-by-byte Description of file:?(.*)$", re.IGNORECASE | re.MULTILINE)

_RULE = re.compile(r"-{6,}\s*|={6,}\s*")
_LINKED_DATA = re.compile(rb"<(\w+:)?STREAM\b[^>]*\bhref\s*=|<!ENTITY")


def read_votable(stream: IO[bytes], file: str) -> list[Table]:
    """Read the tables of a VOTable file."""
    from astropy.io import votable

    rows = sum(block.count(b"<TR>") for block in blocks(stream, file))
    check_rows(rows, file)
    stream.seek(0)
    content = stream.read()
    if _LINKED_DATA.search(content.replace(b"\0", b"")):  # Astropy would fetch any address
        raise InputError(f"{file} links to data elsewhere: save it with its rows inside.")
    for declared in re.findall(rb"""\bnrows\s*=\s*["'](\d{1,30})""", content):
        check_rows(int(declared), file)
    with parsing(file, "VOTable"):
        tables = votable.parse(io.BytesIO(content), verify="ignore").iter_tables()
        return [adopt(table.to_table(use_names_over_ids=True), file) for table in tables]


def read_ascii(lines: list[str], file: str, kind: str) -> Table:
    """Read an ECSV, IPAC or CDS table from its lines."""
    from astropy.io import ascii

    with parsing(file, kind):
        lines = [line.rstrip("\n") for line in lines if line.strip("\x1a \t\n")]
        if kind == "CDS":
            return _read_cds(lines, file)
        return adopt(ascii.read(lines, format=kind.lower(), guess=False), file)


def _read_cds(lines: list[str], file: str) -> Table:
    """Read by the declared byte ranges or, where those are off, by whitespace."""
    from astropy.io import ascii

    reader = ascii.Cds()
    reader.header.get_cols(lines)
    columns, rows = reader.header.cols, reader.data.process_lines(lines)
    cut = _first_cut_number(columns, "\n".join(rows))
    is_spaced = all(len(row.split()) == len(columns) for row in rows)
    if not cut:
        with suppress(*[ValueError] * is_spaced):
            return adopt(ascii.Cds().read(lines), file)
    if not is_spaced:
        raise InputError(
            f"The bytes declared for {cut} cut through its values in {file}: mend them."
        )
    reader = ascii.Cds()
    reader.data.splitter = ascii.BaseSplitter()
    table = adopt(reader.read(lines), file)
    table.notes.append(f"The byte ranges of {file} miss its values, so it was read by whitespace.")
    return table


def _first_cut_number(columns: list[Any], rows: str) -> str | None:
    """Name a column whose numbers run on into bytes that belong to no column."""
    declared = {byte for column in columns for byte in range(column.start, column.end)}
    for column in (each for each in columns if not each.raw_type.startswith("A")):
        for outside, pair in (
            (column.start - 1, rf"^.{{{column.start - 1}}}([\d.]|(?<!\S)-)[\d.]"),
            (column.end, rf"^.{{{column.end - 1}}}[\d.]{{2}}"),
        ):
            if outside >= 0 and outside not in declared and re.search(pair, rows, re.MULTILINE):
                return str(column.name)
    return None


def find_description(path: Path) -> list[str]:
    """Return the byte-by-byte description of a CDS data file, from the ReadMe beside it."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", path.name)
    for readme in (path.parent / "ReadMe", path.parent / "ReadMe.txt"):
        text = readme.read_text("latin-1") if readme.is_file() else ""
        for heading in BYTE_BY_BYTE.finditer(text):
            if any(fnmatch.fnmatch(name, listed) for listed in re.split(r"[, ]+", heading[1])):
                lines = text[heading.start() :].splitlines()
                rules = [number for number, line in enumerate(lines) if _RULE.fullmatch(line)]
                return lines[: rules[2] + 1] if len(rules) > 2 else lines
    return []
