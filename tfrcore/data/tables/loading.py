"""Tell a source's format from its content, and load it."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from tfrcore.data.tables import binary, opening, standards
from tfrcore.data.tables.delimited import read_delimited
from tfrcore.data.tables.objects import adopt
from tfrcore.data.tables.table import Table
from tfrcore.errors import InputError

_START_BYTES = 2**16
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19]")
_MOST_CONTROL_SHARE = 0.05
_BINARY_FORMATS = {
    re.compile(rb"SIMPLE  ="): binary.read_fits,
    re.compile(rb"\x89HDF"): binary.read_hdf5,
    re.compile(rb"\x93NUMPY|PK\x03\x04.{26}[^\0]+\.npy", re.DOTALL): binary.read_numpy,
    re.compile(rb"PAR1[\0-\x1f]"): binary.read_parquet,
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF": "a PDF document",
}
_ASCII_FORMATS = {
    "ECSV": re.compile(r"\A\s*# %ECSV"),
    "CDS": standards.BYTE_BY_BYTE,
    "IPAC": re.compile(r"\A(\\.*\n|\s*\n)*\|.*\|\s*\n\|\s*(char|double|float|real|int|long)\b"),
}


def load_table(source: Any, is_known: Callable[[str], bool], encoding: str | None = None) -> Table:
    """Load an object, or the table of a file that has the most columns whose names are known."""
    if not isinstance(source, str | os.PathLike):
        return adopt(source)
    path = Path(source).expanduser()
    tables = _read_tables(path, is_known, encoding)
    if not tables:
        raise InputError(f"{path.name} holds no table.")
    known = [sum(is_known(column.name) for column in table.columns) for table in tables]
    if known.count(max(known)) > 1:
        raise InputError(
            f"{path.name} holds {len(tables)} tables, and more than one could be the catalogue: "
            "save the one to fit in its own file."
        )
    best = known.index(max(known))
    if tables[1:]:
        tables[best].notes.append(f"Read table {best + 1} of the {len(tables)} in {path.name}.")
    return tables[best]


def _read_tables(path: Path, is_known: Callable[[str], bool], encoding: str | None) -> list[Table]:
    with opening.open_unpacked(path) as stream:
        raw = opening.peek(stream, _START_BYTES)
        for mark, read in _BINARY_FORMATS.items():
            if mark.match(raw):
                return read(stream, path.name)
        start = raw.decode(opening.marked_encoding(raw) or "utf-8-sig", "replace")
        if start.lstrip().startswith("<") and "VOTABLE" in start:
            return standards.read_votable(stream, path.name)
        _refuse_other_formats(raw, start, path.name)
        return _read_text(stream, path, re.sub("\r\n?", "\n", start), is_known, encoding)


def _refuse_other_formats(raw: bytes, start: str, file: str) -> None:
    kinds = [kind for magic, kind in _OTHER_FORMATS.items() if raw.startswith(magic)]
    if start.lstrip().lower().startswith(("<!doctype html", "<html")):
        kinds.append("a web page")
    if kinds or len(_CONTROL_CHARACTER.findall(start)) > _MOST_CONTROL_SHARE * len(start):
        raise InputError(
            f"{file} is {kinds[0] if kinds else 'not text'}, which cannot be read: "
            "save the table as CSV, ECSV, FITS or VOTable."
        )


def _read_text(
    stream: IO[bytes], path: Path, start: str, is_known: Callable[[str], bool], encoding: str | None
) -> list[Table]:
    opening.check_lines(stream, path.name)
    found = encoding or opening.find_encoding(stream, path.name)
    kinds = [kind for kind, mark in _ASCII_FORMATS.items() if mark.search(start)]
    with opening.open_text(stream, found, path.name) as text:
        if kinds:
            tables = [standards.read_ascii(list(text), path.name, kinds[0])]
        elif description := standards.find_description(path):
            tables = [standards.read_ascii([*description, *text], path.name, "CDS")]
        else:
            tables = read_delimited(text, path.name, is_known)
    if not encoding and not found.startswith("utf"):
        for table in tables:
            table.notes.append(
                f"{path.name} is not UTF-8, so its names were read as {found}: "
                "encoding= (--encoding) sets another code page."
            )
    return tables
