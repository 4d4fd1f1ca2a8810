"""Join survey tables on an ID."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Ints
from tfrcore.data.checking import find_repeats, flagged_rows, has_name, rows_to_keep
from tfrcore.data.naming import match_column
from tfrcore.data.settings import Settings
from tfrcore.data.tables.packing import TEXT
from tfrcore.data.tables.table import Column, Defect, Table, printable
from tfrcore.errors import InputError

_PADDING = re.compile(r"(?<![\d.])0+(?=\d)")
_SPACE = re.compile(r"(?<![\d\s_])[\s_]+|[\s_]+(?![\d\s_])")  # but not one that parts two numbers
_EXAMPLES = 3


def join(tables: Sequence[Table], on: Sequence[str], settings: Settings) -> Table:
    """Keep the rows of the first table whose ID is in all the others, in their order.

    Each table's ID is the first of the names `on` that it has. The joined ID takes the first name,
    and another name that is already taken gains its table's number, as in ``Dist_2``.
    """
    if not on:
        raise InputError("Several tables need an ID to be joined on: name it with --on.")
    for table in tables:
        settings.report(f"Read {len(table):,} rows from {table}.")
    keys = [_key_column(table, on) for table in tables]
    ids = comparable(keys)
    # The first table may repeat an ID, as a filter may yet settle which row to keep.
    sound = [
        _sound_rows(table, key, own, settings.drop_bad, unique=table is not tables[0])
        for table, key, own in zip(tables, keys, ids, strict=True)
    ]
    rows = [sound[0]]
    for table, key, theirs, usable in zip(tables[1:], keys[1:], ids[1:], sound[1:], strict=True):
        partners = _look_up(ids[0][rows[0]], theirs[usable])
        found = partners >= 0
        if not found.any():
            raise InputError(
                f"{tables[0]} and {table} have no ID in common: check --on. The first has "
                f"{_examples(keys[0], rows[0])}, and the second {_examples(key, usable)}."
            )
        unmatched = f", such as {_examples(keys[0], rows[0][~found])}" if not found.all() else ""
        rows = [*(earlier[found] for earlier in rows), usable[partners[found]]]
        settings.report(
            f"Joined {table}: {found.sum():,} rows match, and {(~found).sum():,} have no "
            f"match{unmatched}."
        )
    columns = [replace(keys[0].take(rows[0]), name=on[0])]
    for number, (table, key, kept) in enumerate(zip(tables, keys, rows, strict=True), start=1):
        taken = {column.name for column in columns}
        for column in (each.take(kept) for each in table.columns if each is not key):
            renamed = replace(column, name=f"{column.name}_{number}", former_name=column.name)
            columns.append(renamed if column.name in taken else column)
    places = tables[0].places.take(rows[0])._replace(file=", ".join(map(str, tables)))
    return Table(columns, places, notes=[note for table in tables for note in table.notes])


def comparable(keys: list[Column]) -> list[NDArray[Any]]:
    """Return IDs in one type and one spelling, so that NGC 0055 meets ngc55, and 007 meets 7."""
    ids = [key.identifiers for key in keys]
    if all(each.dtype != TEXT for each in ids):
        return ids
    return [np.array([_plain(str(name)) for name in each.tolist()], dtype=TEXT) for each in ids]


def _plain(name: str) -> str:
    return " ".join(_SPACE.sub("", _PADDING.sub("", name)).casefold().split())


def _examples(key: Column, rows: Ints) -> str:
    return ", ".join(map(printable, key.take(rows[:_EXAMPLES]).text().tolist()))


def _key_column(table: Table, on: Sequence[str]) -> Column:
    for column in filter(None, map(partial(match_column, table), on)):
        return column
    raise InputError(
        f"{table} has no column {' or '.join(on)}, but has {table.list_columns()}. "
        "List each table's name for the ID, as in --on AGC,AGCNr."
    )


def _sound_rows(
    table: Table, key: Column, ids: NDArray[Any], drop_bad: bool, *, unique: bool
) -> Ints:
    every, broken = np.ones(len(table), dtype=bool), flagged_rows(table.defects, len(table))
    blank = Defect(f"Column {key} has no ID", ~has_name(key.identifiers) & ~broken, key.places)
    defects = [*table.defects, blank, *(find_repeats(key, ids, every) if unique else [])]
    return np.flatnonzero(rows_to_keep(defects, every, drop=drop_bad))


def _look_up(wanted: NDArray[Any], available: NDArray[Any]) -> Ints:
    """Return the row of each wanted ID among those available, or -1."""
    rows = {name: row for row, name in enumerate(available.tolist())}
    return np.fromiter((rows.get(name, -1) for name in wanted.tolist()), np.int64, len(wanted))
