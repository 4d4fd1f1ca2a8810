"""Join survey tables on an ID."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Ints
from tfrcore.data.choosing import match_column
from tfrcore.data.screening import find_repeats, flagged_rows, has_name, rows_to_keep
from tfrcore.data.tables.packing import TEXT
from tfrcore.data.tables.table import Column, Defect, Table
from tfrcore.errors import InputError

_LEADING_ZEROS = re.compile(r"^0+(?=\d+$)")


def join(
    tables: Sequence[Table], on: Sequence[str], *, drop_bad: bool, report: Callable[[str], object]
) -> Table:
    """Keep the rows of the first table whose ID is in all the others, in their order.

    Each table's ID is the first of the names `on` that it has. The joined ID takes the first name,
    and another name that is already taken gains its table's number, as in ``Dist_2``.
    """
    if not on:
        raise InputError("Several tables need an ID to be joined on: name it with --on.")
    keys = [_key_column(table, on) for table in tables]
    ids = _comparable(keys)
    # The first table may repeat an ID, as a filter may yet settle which row to keep.
    sound = [
        _sound_rows(table, key, drop_bad, unique=table is not tables[0])
        for table, key in zip(tables, keys, strict=True)
    ]
    rows = [sound[0]]
    for table, theirs, usable in zip(tables[1:], ids[1:], sound[1:], strict=True):
        partners = _look_up(ids[0][rows[0]], theirs[usable])
        found = partners >= 0
        if not found.any():
            raise InputError(f"{tables[0]} and {table} have no ID in common: check --on.")
        rows = [*(earlier[found] for earlier in rows), usable[partners[found]]]
        report(f"Joined {table}: {found.sum():,} rows match, and {(~found).sum():,} have no match.")
    columns = [replace(keys[0].take(rows[0]), name=on[0])]
    for number, (table, key, kept) in enumerate(zip(tables, keys, rows, strict=True), start=1):
        taken = {column.name for column in columns}
        for column in table.columns:
            if column is not key:
                name = f"{column.name}_{number}" if column.name in taken else column.name
                columns.append(replace(column.take(kept), name=name))
    return Table(columns, tables[0].places.take(rows[0])._replace(file=", ".join(map(str, tables))))


def _key_column(table: Table, on: Sequence[str]) -> Column:
    for column in filter(None, map(partial(match_column, table), on)):
        return column
    raise InputError(
        f"{table} has no column {' or '.join(on)}, but has {table.list_columns()}. "
        "List each table's name for the ID, as in --on AGC,AGCNr."
    )


def _comparable(keys: list[Column]) -> list[NDArray[Any]]:
    """Return the IDs in one type, so that 007 in a text table meets 7 in a binary one."""
    ids = [key.identifiers for key in keys]
    if all(each.dtype != TEXT for each in ids):
        return ids
    return [
        np.array([_LEADING_ZEROS.sub("", str(name)) for name in each.tolist()], dtype=TEXT)
        for each in ids
    ]


def _sound_rows(table: Table, key: Column, drop_bad: bool, *, unique: bool) -> Ints:
    broken = flagged_rows(table.defects, len(table))
    blank = Defect(f"Column {key} has no ID", ~has_name(key.identifiers) & ~broken, key.places)
    defects = [*table.defects, blank, *(find_repeats(key) if unique else [])]
    return np.flatnonzero(rows_to_keep(defects, np.ones(len(table), dtype=bool), drop=drop_bad))


def _look_up(wanted: NDArray[Any], available: NDArray[Any]) -> Ints:
    """Return the row of each wanted ID among those available, or -1."""
    rows = {name: row for row, name in enumerate(available.tolist())}
    return np.fromiter((rows.get(name, -1) for name in wanted.tolist()), np.int64, len(wanted))
