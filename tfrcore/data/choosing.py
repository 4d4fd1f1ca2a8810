"""Decide which column plays which role, and read it on that role's scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data import units
from tfrcore.data.roles import DISTANCE, MASS, ROLES, WIDTH, Role, fold, mapping_option
from tfrcore.data.screening import find_defects, find_sentinels, flagged_rows
from tfrcore.data.tables.headings import split_unit, stem
from tfrcore.data.tables.table import Column, Defect, Table, printable
from tfrcore.errors import InputError

# Names that are used for two things: the role that a stated unit shows, and the other one.
_TWINS = {
    "w": ("W", "w"),
    "d": ("D", "d"),
    "z": ("cz", "z"),
    "redshift": ("cz", "z"),
    "logmb": ("logMbar", "logmb"),
    "m": ("mag", "logmb"),
}
_ERROR_NAMES = ("e_{}", "{}_err", "err_{}", "{}_error", "sig{}", "sigma_{}", "{}_unc")
_KIN = (MASS, WIDTH, DISTANCE, ("e_W", "e_logW"))
_LOWEST_ABSOLUTE_MASS = 7.5  # as the median of a sample


class Choice(NamedTuple):
    """A column in a role. An `open` one has a name whose letter case may hide another role."""

    column: Column
    role: Role
    open: bool = False

    def __str__(self) -> str:
        unit = f" [{printable(self.column.unit)}]" if self.column.unit else ""
        return f"{self.column}{unit} as {self.role.meaning}"


class Reading(NamedTuple):
    """A column's values in the unit of its role, NaN where it has a defect."""

    values: Floats
    defects: list[Defect]


@dataclass
class Chooser:
    """Finds a table's columns by role: those the user mapped, or else by their usual names."""

    table: Table
    mapped: Mapping[str, str | None]
    sentinels: Sequence[float] | None = None
    used: list[Choice] = field(default_factory=list)

    def check_roles(self, allowed: Sequence[str]) -> None:
        """Refuse a mapping for a role that would not be read."""
        for role, name in self.mapped.items():
            if role not in allowed:
                raise InputError(
                    f"{mapping_option(role, name)} names no role. The role comes first, and is "
                    f"one of {', '.join(allowed)}."
                )

    def asked_for(self, *roles: str) -> bool:
        """Tell whether the user mapped a column to any of these roles."""
        return any(self.mapped.get(role) for role in roles)

    def find(self, *roles: str) -> Choice | None:
        """Return the best column for the first of these roles that has one."""
        for role in roles:
            if name := self.mapped.get(role):
                return Choice(named_column(self.table, name), ROLES[role])
        taken = [named_column(self.table, name) for name in self.mapped.values() if name]
        for role in (role for role in roles if role not in self.mapped):
            for name in ROLES[role].names.split():
                column = match_column(self.table, name)
                found = self._interpret(column, role) if column and column not in taken else None
                if found is None or found.role.name in self.mapped:
                    continue
                if (role, found.role.name) != ("d", "D"):  # which waits its turn, after cz
                    return found
        return None

    def require(self, *roles: str) -> Choice:
        """Return what `find` does, or say how to name the missing column."""
        if choice := self.find(*roles):
            return choice
        forms = "\n".join(
            f"  {role}: {ROLES[role].meaning} ({', '.join(ROLES[role].names.split()[:4])})"
            for role in roles
        )
        raise InputError(
            f"Found no column for {' or '.join(roles)} in {self.table}, which has "
            f"{self.table.list_columns()}. Name one with {mapping_option(roles[0])}, "
            f"in the role that suits it:\n{forms}"
        )

    def find_error(self, measured: Choice, *roles: str) -> Choice | None:
        """Return the error of a column. Unless it states a unit, it has that of the column."""
        error, unit = self._find_error(measured, roles), measured.column.unit
        if error is None or error.column.unit or error.role.log or measured.role.log:
            return error
        if units.split_logarithm(unit)[0] or unit in ("", error.role.unit):
            return error
        return error._replace(column=replace(error.column, unit=unit))

    def _find_error(self, measured: Choice, roles: Sequence[str]) -> Choice | None:
        """Find an error by its name: one named after the column has the first of these roles."""
        if not any(role in self.mapped for role in roles):
            names = measured.column.name, stem(measured.column.name)
            for name, pattern in product(names, _ERROR_NAMES):
                if column := match_column(self.table, pattern.format(name)):
                    in_dex = units.split_logarithm(column.unit)[0] and "e_logW" in roles
                    return Choice(column, ROLES["e_logW" if in_dex else roles[0]])
            usual = replace(self, mapped={}).find(measured.role.name)
            if usual and usual.column is not measured.column:
                return None  # a plain e_W belongs to the width that the user passed over
        return self.find(*roles)

    def read(self, choice: Choice) -> Reading:
        """Convert and screen a column, and record that it was used."""
        column, role, _ = choice
        values = self._convert(choice)
        sentinels = find_sentinels(column.numbers, role, self.sentinels)
        measured = np.isfinite(values) & ~sentinels & ((values > 0) | (role.valid[0] < 0))
        if measured.any() and not _is_typical(values[measured], role):
            raise InputError(_wrong_scale(choice, np.where(measured, values, np.nan)))
        defects = find_defects(column, role, values, sentinels)
        self.used.append(choice)
        return Reading(np.where(flagged_rows(defects, len(values)), np.nan, values), defects)

    def median(self, choice: Choice) -> float:
        """Return the median of a column's numbers, leaving out the sentinels."""
        numbers = choice.column.numbers
        usable = np.isfinite(numbers) & ~find_sentinels(numbers, choice.role, self.sentinels)
        return float(np.median(numbers[usable])) if usable.any() else np.nan

    def case_is_lost(self) -> bool:
        """Tell whether the header's letter case was changed, as VCMB or logw shows."""
        usual = {n for role in MASS + WIDTH + DISTANCE for n in ROLES[role].names.split() if n[1:]}
        changed = {name.casefold() for name in usual}
        return any(c.name.casefold() in changed and c.name not in usual for c in self.table.columns)

    def _interpret(self, column: Column, role: str) -> Choice | None:
        """Settle a name that has two meanings by its unit, or by its case and values together."""
        key = fold(stem(column.name))
        if role == "logMbar":
            absolute, apparent = Choice(column, ROLES[role]), Choice(column, ROLES["logmb"])
            if self.median(absolute) < _LOWEST_ABSOLUTE_MASS:
                raise InputError(ambiguous(absolute, apparent))
        if key not in _TWINS:
            return Choice(column, ROLES[role])
        with_unit, without = (Choice(column, ROLES[name]) for name in _TWINS[key])
        log, unit = units.split_logarithm(column.unit)
        if unit and units.unit_ratio(unit, with_unit.role.unit) is not None:
            # Apparent masses are often labelled in solar masses, so the values must agree.
            if key != "logmb" or self.median(with_unit) > _LOWEST_ABSOLUTE_MASS:
                return with_unit
            if column.name == without.role.name:
                return without
            raise InputError(ambiguous(with_unit, without))
        if key == "w" and "hz" in unit.lower():
            return with_unit
        if key == "d" and unit and units.unit_ratio(unit, without.role.unit) is not None:
            return without
        if unit and key not in ("logmb", "m") and units.is_understood(unit):
            return None  # such as a diameter D in arcmin, or a magnitude z
        if key == "d" and log:
            return without
        if key == "d":  # both can have the same values, so the masses must decide
            return without._replace(open=True)
        if key == "w":
            return self._interpret_width(with_unit, without)
        capital = "M" in column.name
        if capital and self.median(without) > _LOWEST_ABSOLUTE_MASS:
            raise InputError(ambiguous(without, Choice(column, ROLES["logMbar"])))
        return without

    def _interpret_width(self, linear: Choice, shorthand: Choice) -> Choice:
        by_case, other = (linear, shorthand) if "W" in linear.column.name else (shorthand, linear)
        median = np.array([self.median(linear)])
        if not _is_typical(median, other.role):
            return by_case
        if self.case_is_lost():
            return other
        raise InputError(ambiguous(by_case, other))

    def _convert(self, choice: Choice) -> Floats:
        column, role, _ = choice
        values = units.in_role_unit(column, role)
        if values is not None:
            return values
        understood, unit = units.is_understood(column.unit), printable(column.unit)
        if self.asked_for(role.name) and (not understood or role.log):
            return column.numbers
        if understood and not role.log:
            raise InputError(
                f"Column {column} is in {unit}, so it cannot be {role.meaning}: "
                f"name another with {mapping_option(role.name)}."
            )
        raise InputError(
            f"Column {column} has the unit {unit}, which is not known for {role.meaning}. "
            f"If that is what it holds, say so with {mapping_option(role.name, column)}."
        )


def match_column(table: Table, name: str) -> Column | None:
    """Return the column of this name, minding case, punctuation and a unit only if it must."""
    matches = (
        [column for column in table.columns if column.name == name]
        or [column for column in table.columns if fold(column.name) == fold(name)]
        or [column for column in table.columns if stem(column.name) == name]
        or [column for column in table.columns if fold(stem(column.name)) == fold(name)]
    )
    if len(matches) > 1:
        raise InputError(
            f"{table} has {len(matches)} columns that could be {printable(name)} "
            f"({', '.join(map(str, matches))}): rename all but one, or give its exact name with "
            "columns= (--column)."
        )
    return matches[0] if matches else None


def named_column(table: Table, name: str) -> Column:
    """Return the column that the user named, with or without the unit in its heading."""
    column = match_column(table, name) or match_column(table, split_unit(name)[0])
    if column is None:
        raise InputError(f"There is no column {name} in {table}, which has {table.list_columns()}.")
    return column


def ambiguous(*choices: Choice) -> str:
    """Word the refusal of a column that could have several roles."""
    column = choices[0].column
    options = "\n".join(
        f"  {mapping_option(role.name, column)} for {role.meaning}" for _, role, _ in choices
    )
    rows = column.places.name(np.isfinite(column.numbers))
    return (
        f"Column {column} is ambiguous: its name, unit and values ({rows}) do not agree on one "
        f"meaning. Settle it with\n{options}"
    )


def _is_typical(values: Floats, role: Role) -> bool:
    low, high = role.typical or role.valid
    return bool(low <= np.median(values) <= high)


def _wrong_scale(choice: Choice, values: Floats) -> str:
    column, role, _ = choice
    low, high = role.typical or role.valid
    median = np.nanmedian(values, keepdims=True)
    kin = next((forms for forms in _KIN if role.name in forms), ())
    cures = [
        f"If it is {ROLES[other].meaning}, use {mapping_option(other, column)}."
        for other in kin
        if _is_typical(median, ROLES[other])
    ]
    return (
        f"Column {column} is on the wrong scale for {role.meaning}: its median is {median[0]:g}, "
        f"and it is outside [{low:g}, {high:g}] in "
        f"{column.places.name((values < low) | (values > high))}. "
        + " ".join(cures or [f"Give its unit in the header, as in '{column} (unit)'."])
    )
