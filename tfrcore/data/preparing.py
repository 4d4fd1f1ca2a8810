"""From survey tables to a catalogue that is ready to fit."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Mask
from tfrcore.data.catalog import GEOMETRY
from tfrcore.data.checking import find_repeats, rows_to_keep
from tfrcore.data.conditions import evaluate
from tfrcore.data.corrections import correct
from tfrcore.data.deriving import Derived
from tfrcore.data.galaxies import Galaxies, to_m
from tfrcore.data.joining import comparable
from tfrcore.data.naming import named_column
from tfrcore.data.roles import ABSOLUTE, DISTANCE, MAGNITUDE, MASS, OWN_DISTANCE, WIDTH, Choice
from tfrcore.data.rules import d_of_redshift
from tfrcore.data.settings import Settings
from tfrcore.data.sources import open_table
from tfrcore.data.tables.objects import adopt
from tfrcore.data.tables.table import Column
from tfrcore.data.writing import with_plain_degrees
from tfrcore.errors import InputError, TfrWarning

# What a fit may not need. A defect in one of these is left blank, and spoils no row.
_LESSER = ("e_W", "e_logmb", "e_mag", "e_Mbar", "logmgas", *GEOMETRY)


def prepare(
    sources: Sequence[Any],
    settings: Settings,
    *,
    on: Sequence[str] = (),
    where: Sequence[str] = (),
    keep: Sequence[str] = (),
) -> dict[str, NDArray[Any]]:
    """Join tables, build the catalogue's columns and filter its rows, as `tfrcore prepare` does."""
    table, report = open_table(sources, settings, on), settings.report
    if on:
        settings = replace(settings, columns={"id": on[0], **settings.columns})
    else:
        report(f"Read {len(table):,} rows from {table}.")
    galaxies = Galaxies(table, settings)
    derived = _derive_columns(galaxies)
    built = {name: galaxies.use(it, essential=name not in _LESSER) for name, it in derived.items()}
    wide_enough = correct(galaxies, built)
    ids = galaxies.names.find("id")
    galaxies.used += [ids] if ids else []
    used, notes = galaxies.account()
    for line in (f"Using {used}.", *notes):
        report(line)

    # Only rows that pass the filters are checked, as the rest will never be fitted.
    passed, defects = _filter(galaxies, built, where, wide_enough), galaxies.defects()
    output: dict[str, NDArray[Any]] = dict(built)
    if ids:
        spelled = comparable([ids.column])[0] if on else ids.column.identifiers
        defects += find_repeats(ids.column, spelled, passed & galaxies.sound_rows())
        output = {ids.column.name: ids.column.identifiers, **output}
    rows = rows_to_keep(defects, passed, drop=settings.drop_bad)
    for defect in {d.problem: d for it in derived.values() for d in it.defects}.values():
        if (defect.rows & rows).any():
            report(f"{defect._replace(rows=defect.rows & rows)}, so those values are left blank.")
    output = with_plain_degrees({name: values[rows] for name, values in output.items()})
    for column in (named_column(table, name) for name in keep):
        name, values = column.name, column.stored()[rows]
        if name in output and _is_copied(column, rows, output[name]):
            continue
        if name in output or _would_be_fitted(name, output | {name: values}):
            name += "_extra"
            report(f"Kept {column} as {name}, so that a fit does not take it for a built column.")
        output[name] = values
    return output


def _would_be_fitted(name: str, columns: dict[str, NDArray[Any]]) -> bool:
    """Tell whether a reader would take a column for the mass, the width or the distance."""
    names = Galaxies(adopt(columns), Settings()).names
    with suppress(InputError):  # it would ask
        chosen = [names.find(*roles) for roles in (MASS, WIDTH, DISTANCE)]
        return name in [choice.column.name for choice in chosen if choice]
    return False


def _is_copied(column: Column, rows: Mask, built: NDArray[Any]) -> bool:
    """Tell whether a built column holds just what the table's own does."""
    if built.dtype.kind == "f":
        return bool(np.allclose(column.numbers[rows], built, equal_nan=True))
    return True  # the ID


def _derive_columns(galaxies: Galaxies) -> dict[str, Derived]:
    """Return the columns to write, under the names that a reader will know them by."""
    mass, cz = galaxies.mass_column(prefer_parts=True), galaxies.survey_redshift()
    columns = {"Vcmb": cz, "d": _own_distance(galaxies, mass, cz), "W": galaxies.width("W")}
    columns["e_W"] = galaxies.width_error(in_dex=False)
    if mass and mass.role.name in ABSOLUTE and "d" not in galaxies.known:
        name, brightness = mass.role.name, galaxies.read(mass)  # a fit will choose the distances
    else:
        brightness = galaxies.brightness(mass)
        name = "mag" if brightness.role in MAGNITUDE else "logmb"
    columns[name] = brightness
    if name in (*MAGNITUDE, "Mbar") and (error := galaxies.error(brightness)):
        columns[error.role] = error
    elif name in ("logmb", "logMbar"):
        columns["e_logmb"] = galaxies.mass_error(brightness)
    unknown = np.full(len(galaxies.table), np.nan)
    if own := columns["d"]:
        d = own.values
    else:
        d = d_of_redshift(cz.values, galaxies.settings.cosmology) if cz else unknown
    columns["logmgas"] = galaxies.gas(unknown if name in ABSOLUTE else to_m(brightness), d)
    columns |= {name: galaxies.optional(name) for name in GEOMETRY}
    if galaxies.settings.H0 is not None and "cosmology" not in galaxies.settings_used:
        warnings.warn(
            "--H0 has no effect, as no mass takes its distance from a redshift.",
            TfrWarning,
            stacklevel=2,
        )
    return {name: column for name, column in columns.items() if column}


def _own_distance(galaxies: Galaxies, mass: Choice | None, cz: Derived | None) -> Derived | None:
    """Return d if it is to be written: for lack of redshifts, or to go with absolute masses."""
    is_absolute = mass is not None and mass.role.name in ABSOLUTE
    if cz and not is_absolute and not galaxies.names.asked_for("d"):
        return None
    if d := galaxies.distance(OWN_DISTANCE, mass):
        return d
    if not cz and not is_absolute:
        raise InputError(galaxies.names.missing(*DISTANCE))
    if cz and galaxies.settings.H0 is not None:
        galaxies.derive("d", cz.role)
    return None


def _filter(
    galaxies: Galaxies, built: dict[str, Floats], conditions: Sequence[str], passed: Mask
) -> Mask:
    """Flag the rows that also meet every condition, and report what each one cuts."""
    table, defective = galaxies.table, ~galaxies.sound_rows()
    given = {choice.column.name: choice.column for choice in galaxies.used}

    def find(name: str) -> Column:
        if name in built:
            values = built[name]
            if name in given:  # an impossible value can still fail a condition
                values = np.where(np.isnan(values), given[name].numbers, values)
            return Column(name, lambda: values, table.places)
        try:
            return named_column(table, name)
        except InputError as error:
            raise InputError(
                f"{error} A condition may also use {', '.join(built)}. "
                "Quote text, and give each condition its own --where."
            ) from None

    for condition in conditions:
        holds, unknown, names = evaluate(condition, find, galaxies.settings.sentinels)
        if built.keys() & names:  # a defect behind a built column must still be reported
            holds, unknown = holds | (unknown & defective), unknown & ~defective
        cut, blank = (passed & ~holds).sum(), (passed & unknown).sum()
        passed = passed & holds
        for_lack = f" ({blank:,} for having no value)" if blank else ""
        galaxies.settings.report(
            f"{condition}: cut {cut:,} rows{for_lack}, leaving {passed.sum():,}."
        )
        if not passed.any():
            raise InputError(f'No row is left after --where "{condition}".')
    return passed
