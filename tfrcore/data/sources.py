"""Open one table or join several, and give their columns the units that the files leave out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tfrcore.data import units
from tfrcore.data.joining import join
from tfrcore.data.naming import named_column
from tfrcore.data.positions import with_degrees
from tfrcore.data.roles import ROLES, fold, unit_option
from tfrcore.data.settings import Settings
from tfrcore.data.tables.loading import load_table
from tfrcore.data.tables.table import Column, Table
from tfrcore.errors import InputError

# What SoFiA measures in a cube of frequencies. A table that was saved as CSV has lost these.
_SOFIA_UNITS = {"freq": "Hz", "fsum": "Jy Hz", "w50": "Hz", "w20": "Hz", "wm50": "Hz"}


def open_table(sources: Sequence[Any], settings: Settings, on: Sequence[str] = ()) -> Table:
    """Return the sources as one table. If they are joined `on` an ID, report how that went."""
    tables = [with_degrees(load_table(s, settings.is_wanted, settings.encoding)) for s in sources]
    for each in tables:
        if not len(each):
            raise InputError(f"The catalogue is empty: {each} has no rows.")
    table = join(tables, on, settings) if tables[1:] or on else tables[0]
    return _with_sofia_units(_with_units(table, settings.units))


def _with_units(table: Table, stated: Mapping[str, str]) -> Table:
    chosen = {named_column(table, name): str(unit) for name, unit in stated.items()}
    for column, unit in chosen.items():
        if not units.is_understood(unit):
            raise InputError(
                f"Cannot understand {unit_option(column, unit)}: give a unit such as km/s, Hz, "
                "Jy Hz, hourangle, 1e9 Msun or dex(Msun), or nothing for a pure number."
            )
    return replace(table, columns=[_in(column, chosen.get(column)) for column in table.columns])


def _with_sofia_units(table: Table) -> Table:
    if not {"freq", "fsum"} <= {fold(column.name) for column in table.columns}:
        return table
    known = {c: _SOFIA_UNITS[fold(c.name)] for c in table.columns if _lacks_sofia_unit(c)}
    if known:
        listed = ", ".join(f"{column} in {unit}" for column, unit in known.items())
        table.notes.append(f"Took {table} for a SoFiA catalogue, with {listed}.")
    return replace(table, columns=[_in(column, known.get(column)) for column in table.columns])


def _lacks_sofia_unit(column: Column) -> bool:
    name = fold(column.name)
    if name not in _SOFIA_UNITS or column.unit:
        return False
    # Some releases give widths in km/s and frequencies in MHz, which are far smaller numbers.
    highest = {"fsum": -np.inf, "freq": ROLES["freq"].valid[1]}.get(name, ROLES["W"].valid[1])
    return bool((column.numbers > highest).mean() > 0.5)


def _in(column: Column, unit: str | None) -> Column:
    return column if unit is None else replace(column, unit=unit)
