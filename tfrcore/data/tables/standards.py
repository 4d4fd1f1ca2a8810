"""The astronomical formats, which Astropy parses: FITS, VOTable, ECSV, IPAC and CDS."""

import fnmatch
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from tfrcore.data.tables.objects import adopt
from tfrcore.data.tables.opening import blocks, check_rows, check_size
from tfrcore.data.tables.table import Table, printable
from tfrcore.errors import InputError

BYTE_BY_BYTE = re.compile(r"^Byte-by-byte Description of file:?(.*)$", re.IGNORECASE | re.MULTILINE)

_RULE = re.compile(r"-{6,}\s*|={6,}\s*")
_LINKED_DATA = re.compile(rb"<(\w+:)?STREAM\b[^>]*\bhref\s*=|<!ENTITY")


def read_fits(stream: IO[bytes], file: str, is_known: Callable[[str], bool]) -> Table:
    """Read the table of a FITS file that has the most known columns."""
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with _parsing(file, "FITS"), fits.open(stream, memmap=False) as hdus:
        tables, size = [], 0
        for hdu in hdus:  # each header is checked before the data after it are passed over
            size += hdu.size
            check_size(size, file)
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                check_rows(hdu.header["NAXIS2"], file)
                tables.append(hdu)
        best, notes = _pick([hdu.columns.names for hdu in tables], file, is_known)
        table = adopt(AstropyTable.read(tables[best], unit_parse_strict="silent"), file)
    table.notes.extend(notes)
    return table


def read_votable(stream: IO[bytes], file: str, is_known: Callable[[str], bool]) -> Table:
    """Read the table of a VOTable file that has the most known columns."""
    from astropy.io import votable

    rows = sum(block.count(b"<TR>") for block in blocks(stream, file))
    check_rows(rows, file)
    stream.seek(0)
    content = stream.read()
    if _LINKED_DATA.search(content.replace(b"\0", b"")):  # Astropy would fetch any address
        raise InputError(f"{file} links to data elsewhere: save it with its rows inside.")
    for declared in re.findall(rb"""\bnrows\s*=\s*["'](\d{1,30})""", content):
        check_rows(int(declared), file)
    with _parsing(file, "VOTable"):
        tables = list(votable.parse(io.BytesIO(content), verify="ignore").iter_tables())
        best, notes = _pick([[f.name for f in each.fields] for each in tables], file, is_known)
        table = adopt(tables[best].to_table(use_names_over_ids=True), file)
    table.notes.extend(notes)
    return table


def read_ascii(lines: list[str], file: str, kind: str) -> Table:
    """Read an ECSV, IPAC or CDS table from its lines."""
    from astropy.io import ascii

    with _parsing(file, kind):
        rows = [line.rstrip("\n") for line in lines if line.strip("\x1a \t\n")]
        return adopt(ascii.read(rows, format=kind.lower(), guess=False), file)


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


def _pick(
    headers: list[list[str]], file: str, is_known: Callable[[str], bool]
) -> tuple[int, list[str]]:
    if not headers:
        raise InputError(f"{file} holds no table.")
    known = [sum(map(is_known, names)) for names in headers]
    best = known.index(max(known))
    if known.count(known[best]) > 1:
        raise InputError(
            f"{file} holds {len(headers)} tables, and more than one could be the catalogue: "
            "save the one to fit in its own file, or pass it to read_catalog as an Astropy table."
        )
    return best, [f"Read table {best + 1} of the {len(headers)} in {file}."] * (len(headers) > 1)


@contextmanager
def _parsing(file: str, kind: str) -> Iterator[None]:
    """Turn Astropy's many exceptions into one. Its warnings are about style; values are checked."""
    from astropy.utils.exceptions import AstropyWarning

    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = printable(" ".join(str(error).split()), most=300)
        raise InputError(f"{file} is cut short or is not valid {kind}: {reason}") from error
