"""Write a catalogue so that it reads back with no options."""

import gzip
import io
import os
import re
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.data.catalog import GEOMETRY, LOG_ANCHOR, Catalog
from tfrcore.data.galaxies import Galaxies
from tfrcore.data.positions import could_be_hours
from tfrcore.data.roles import CORRECTIONS, MASS, TRUTH_PREFIX, fold, usual_names
from tfrcore.data.settings import Settings
from tfrcore.data.tables.objects import adopt
from tfrcore.data.tables.packing import guard
from tfrcore.errors import InputError, TfrWarning

_ASTROPY_FORMATS = {
    ".ecsv": "ascii.ecsv",
    ".fits": "fits",
    ".fit": "fits",
    ".vot": "votable",
    ".xml": "votable",
}
_NOT_WRITTEN = re.compile(r"\.(parquet|pq|h5|hdf5?|np[yz]|xlsx?|votable|json|bz2|xz|zip)")
_ROWS_IN_A_BLOCK = 10_000
_NEEDS_QUOTES = re.compile(r'^#|[",;|\t\r\n]')


def write_catalog(catalog: Catalog, path: str | os.PathLike[str]) -> None:
    """Write a catalogue at full precision, with its extra columns and a mock's truth.

    Parameters
    ----------
    catalog : Catalog
        The galaxies. Each true parameter becomes a constant column, such as ``truth_gamma``.
    path : path
        The file, which is replaced if it exists. It is CSV unless its name ends in .tsv, .ecsv,
        .fits or .vot, and is compressed if .gz follows.
    """
    name, scale = ("mag", 2.5) if catalog.quantity == "magnitude" else ("logmb", 1.0)
    measured = {
        name: -scale * catalog.m if name == "mag" else catalog.m,
        "logW": catalog.w + LOG_ANCHOR,
        "d": catalog.d,
        "Vcmb": catalog.cz,
        "logmgas": catalog.m_gas,
        f"e_{name}": None if catalog.m_err is None else scale * catalog.m_err,
        "e_logW": catalog.w_err,
        **{role: getattr(catalog, field) for role, field in CORRECTIONS.items()},
    }
    columns: dict[str, NDArray[Any]] = {k: v for k, v in measured.items() if v is not None}
    truth = {
        TRUTH_PREFIX + label: np.broadcast_to(float(value), len(catalog))
        for label, value in catalog.truth.items()
    }
    geometry = _geometry_to_write(catalog, {**catalog.extra, **truth})
    # An extra column must not pass for one of these when the file is read back.
    rivals = usual_names(*MASS[: MASS.index(name)], *geometry)
    columns |= with_plain_degrees(geometry)
    reserved = rivals | {fold(taken) for taken in columns}
    for label, values in catalog.extra.items():
        columns[f"{label}_extra" if fold(label) in reserved else label] = values
    write_table(columns | truth, path)


def _geometry_to_write(catalog: Catalog, others: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Return the position and axis ratio, but for what the other columns give back anyway."""
    reader = Galaxies(adopt(others), Settings())
    geometry = {}
    for name in GEOMETRY:
        if (values := getattr(catalog, name)) is not None:
            found = reader.optional(name)
            if not found or not np.array_equal(found.values, values, equal_nan=True):
                geometry[name] = values
    return geometry


def with_plain_degrees(columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Rename a column ra whose degrees a reader could take for hours."""
    return {
        "ra_deg" if name == "ra" and could_be_hours(name, values) else name: values
        for name, values in columns.items()
    }


def write_table(
    columns: Mapping[str, NDArray[Any]], path: str | os.PathLike[str], **meta: object
) -> None:
    """Write columns in the format that the file's name implies, with `meta` in FITS or ECSV."""
    target = Path(path).expanduser()
    name = target.name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if _NOT_WRITTEN.fullmatch(suffix):
        warnings.warn(
            f"{target.name} is plain CSV, in spite of its name: end it in .csv, .tsv, .ecsv, .fits "
            "or .vot, and then .gz to compress it.",
            TfrWarning,
            stacklevel=3,
        )
    try:
        with _replacing(target) as file:
            stream: Any = gzip.GzipFile("", "wb", 6, file, 0) if name.endswith(".gz") else file
            with stream:
                if suffix in _ASTROPY_FORMATS:
                    _write_with_astropy(columns, stream, _ASTROPY_FORMATS[suffix], meta)
                else:
                    _write_delimited(columns, stream, "\t" if suffix == ".tsv" else ",")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside the file and then rename, so that a failure leaves no half of a catalogue."""
    if path.exists() and not path.is_file():  # a pipe or a terminal
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _write_delimited(
    columns: Mapping[str, NDArray[Any]], stream: IO[bytes], delimiter: str
) -> None:
    for name, values in columns.items():
        if values.ndim != 1:
            raise InputError(f"Column {name} has several values a galaxy: write FITS or ECSV.")
    stream.write(f"{delimiter.join(map(_as_text, columns))}\n".encode())
    for start in range(0, len(next(iter(columns.values()))), _ROWS_IN_A_BLOCK):
        block = [_spell(values[start : start + _ROWS_IN_A_BLOCK]) for values in columns.values()]
        stream.write(("\n".join(map(delimiter.join, zip(*block, strict=True))) + "\n").encode())


def _spell(values: NDArray[Any]) -> Iterator[str]:
    if values.dtype.kind in "biuf":
        cells = values.tolist()  # in which a masked value is None
        return (
            ("" if v is None else repr(v) for v in cells)
            if np.ma.is_masked(values)
            else map(repr, cells)
        )
    return (_as_text(v.decode() if isinstance(v, bytes) else str(v)) for v in values.tolist())


def _as_text(name: str) -> str:
    cell = guard(name)
    return '"{}"'.format(cell.replace('"', '""')) if _NEEDS_QUOTES.search(cell) else cell


def _write_with_astropy(
    columns: Mapping[str, NDArray[Any]], stream: IO[bytes], kind: str, meta: Mapping[str, object]
) -> None:
    from astropy.table import Table

    table = Table(meta=meta)
    for name, values in columns.items():
        if values.dtype.kind in "OTU":
            text = np.array([str(value) for value in values.tolist()])
            values = np.strings.encode(text, "utf-8") if kind == "fits" else text
        if np.ma.is_masked(values):
            values = _with_null(values)
        table[name] = values
    buffer = io.StringIO() if kind == "ascii.ecsv" else io.BytesIO()
    try:
        table.write(buffer, format=kind)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"These columns cannot be written as {kind} ({error}): use CSV."
        ) from error
    content = buffer.getvalue()
    stream.write(content.encode() if isinstance(content, str) else content)


def _with_null(values: Any) -> Any:
    """Give masked integers a null that no galaxy has, as FITS marks a blank by a value."""
    from astropy.table import MaskedColumn

    if values.dtype == np.uint64 and values.max() > np.iinfo(np.int64).max:
        return np.array(list(_spell(values)))
    return MaskedColumn(values.astype(np.int64), fill_value=np.iinfo(np.int64).min)
