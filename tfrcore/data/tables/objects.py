"""Take tables that are already in memory: Astropy's, pandas frames, dicts and record arrays."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.data.tables.headings import split_unit
from tfrcore.data.tables.opening import check_rows
from tfrcore.data.tables.packing import TEXT
from tfrcore.data.tables.table import Column, Places, Table
from tfrcore.errors import InputError


def adopt(source: Any, file: str = "") -> Table:
    """Wrap an object's columns, importing neither Astropy nor pandas. `file` is its origin."""
    named = _named_columns(source)
    lengths = [_length(name, values) for name, values in named]
    count = lengths[0] if lengths else 0
    for (name, _), length in zip(named, lengths, strict=True):
        if length != count:
            raise InputError(
                f"Column {name} has {length:,} rows but column {named[0][0]} has {count:,}: "
                "give every column the same length, one value a galaxy."
            )
    check_rows(count, file or "The table")
    places = Places(file, np.arange(count) + bool(file))
    columns = []
    for heading, values in named:
        name, unit = split_unit(str(heading).strip())
        unit = str(getattr(values, "unit", None) or unit)
        columns.append(Column(name, partial(_cells, values), places, unit))
    return Table(columns, places)


def _named_columns(source: Any) -> list[tuple[Any, Any]]:
    if hasattr(source, "colnames"):
        columns = [(name, source[name]) for name in source.colnames]
        skies = [(name, values.icrs) for name, values in columns if hasattr(values, "icrs")]
        return columns + [(f"{n}.{a}", getattr(sky, a)) for n, sky in skies for a in ("ra", "dec")]
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        index = source.index
        levels = [name for name in index.names if name is not None and name not in source.columns]
        return [(name, index.get_level_values(name)) for name in levels] + list(source.items())
    if isinstance(source, Mapping):
        return list(source.items())
    if isinstance(source, np.ndarray) and source.dtype.names:
        return [(name, source[name]) for name in source.dtype.names]
    raise InputError(
        f"Cannot read a catalogue from a {type(source).__name__}: give a path, an Astropy table, "
        "a pandas frame, a record array or a dict of arrays."
    )


def _length(name: Any, values: Any) -> int:
    try:
        return len(values)
    except TypeError as error:
        raise InputError(f"Column {name} is a single value: give one value a galaxy.") from error


def _cells(values: Any) -> NDArray[Any]:
    """Return numbers with their mask, or text that is empty where masked."""
    nullable = getattr(getattr(values, "dtype", None), "numpy_dtype", None)
    try:
        if nullable is not None and nullable.kind in "iu":  # which pandas would turn into floats
            cells = values.to_numpy(nullable, na_value=0)
        else:
            cells = np.asarray(getattr(values, "unmasked", values))
    except (TypeError, ValueError):  # a list of quantities, or of lists of unequal lengths
        return np.array([str(value) for value in values], dtype=TEXT)
    mask = np.asarray(values.isna()) if hasattr(values, "isna") else getattr(values, "mask", False)
    mask = np.broadcast_to(mask, cells.shape) if np.shape(mask) == cells.shape else False
    if not cells.dtype.isnative:  # NumPy's cast to text ignores byte order
        cells = cells.astype(cells.dtype.newbyteorder("="))
    if cells.dtype.kind not in "OSUT":
        return np.ma.MaskedArray(cells, mask=mask)
    if cells.dtype.kind == "S":
        cells = np.strings.decode(cells, "utf-8", "replace")
    elif cells.dtype.kind == "O":
        cells = np.frompyfunc(_spelled, 1, 1)(cells)
    text: NDArray[Any] = cells.astype(TEXT)
    text[mask] = ""
    return text


def _spelled(cell: Any) -> str:
    return cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)
