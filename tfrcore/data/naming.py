"""Decide which column plays which role, and which columns go with it."""

import warnings
from dataclasses import replace
from itertools import islice, product

import numpy as np

from tfrcore.data import units
from tfrcore.data.ambiguity import Interpreter
from tfrcore.data.roles import (
    MASS,
    REDSHIFT,
    ROLES,
    SHAPE,
    STARS,
    WIDTH,
    Choice,
    fold,
    mapping_option,
    usual_names,
)
from tfrcore.data.settings import Settings
from tfrcore.data.tables.headings import split_unit, stem
from tfrcore.data.tables.table import Column, Table, printable
from tfrcore.errors import InputError, TfrWarning

_ERROR_NAMES = ("e_{}", "{}_err", "err_{}", "{}_error", "sig{}", "sigma_{}", "{}_unc")
_ERROR_SIDES = (
    ("e_{}", "E_{}"),
    ("em_{}", "ep_{}"),
    *(
        (f"{{}}_{error}{lower}", f"{{}}_{error}{upper}")
        for error in ("err_", "err", "error_", "e")
        for lower, upper in (("lo", "hi"), ("low", "high"), ("lo", "up"), ("low", "up"),
                             ("lower", "upper"), ("minus", "plus"), ("m", "p"))
    ),
)  # fmt: skip
_LIMIT_NAMES = ("l_{}", "{}_lim", "lim_{}", "{}_limit", "{}_ul", "{}_uplim", "f_{}", "{}_flag")
_RIVALS = (MASS, STARS, WIDTH, ("d", "D", "mu"), REDSHIFT, SHAPE)


class Namer:
    """Finds a table's columns by role: those the user mapped, or else by their usual names."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self.mapped = table, settings.columns
        self.interpreter = Interpreter(table, settings.sentinels)
        for role, name in self.mapped.items():
            if role not in ROLES:
                raise InputError(
                    f"{mapping_option(role, name or '')} names no role. The role comes first, and "
                    f"is one of {list_roles()}."
                )
        for forms in _RIVALS:
            if len(asked := [role for role in forms if self.asked_for(role)]) > 1:
                raise InputError(f"columns= (--column) gives {' and '.join(asked)}: keep one.")
        self._chosen = {
            role: named_column(table, name) for role, name in self.mapped.items() if name
        }
        for role, column in self._chosen.items():
            self._doubt(role, column)

    def asked_for(self, *roles: str) -> bool:
        """Tell whether the user mapped a column to any of these roles."""
        return any(self.mapped.get(role) for role in roles)

    def find(self, *roles: str) -> Choice | None:
        """Return the best column for the first of these roles that has one."""
        for role in roles:
            if role in self._chosen:
                return self.interpreter.log_or_linear(Choice(self._chosen[role], ROLES[role]))
        for role in (role for role in roles if role not in self.mapped):
            for name in ROLES[role].names.split():
                column = match_column(self.table, name)
                if column is None or column in self._chosen.values():
                    continue
                found = self.interpreter.by_usual_name(column, role)
                if found is None or found.role.name in self.mapped:
                    continue
                if (role, found.role.name) != ("d", "D"):  # which waits its turn, after cz
                    return found
        return None

    def missing(self, *roles: str) -> str:
        """Say how to name a column for one of these roles."""
        forms = "\n".join(
            f"  {role}: {ROLES[role].meaning} ({', '.join(ROLES[role].names.split()[:4]) or role})"
            for role in roles
        )
        others = ", or for another of these roles" if roles[1:] else ""
        return (
            f"Found no column for {roles[0]}{others}:\n{forms}\n"
            f"With {mapping_option(roles[0])} or the like, name one in {self.table}, which has "
            f"{self.table.list_columns()}."
        )

    def find_errors(self, measured: Choice) -> list[Choice]:
        """Return a column's error, or its lower and upper ones. With no unit, they have its own."""
        errors, unit = self._find_errors(measured), measured.column.unit
        inherits = not (measured.role.log or units.split_logarithm(unit)[0])
        return [
            error._replace(column=replace(error.column, unit=unit))
            if inherits and not (error.column.unit or error.role.log or unit == error.role.unit)
            else error
            for error in errors
        ]

    def find_limit_flags(self, column: Column) -> list[Column]:
        """Return the columns that may mark some of a column's values as limits."""
        table, name = self._home(column)
        names = {
            form.format(each).casefold() for form in _LIMIT_NAMES for each in (name, stem(name))
        }
        return [flag for flag in table.columns if flag.name.casefold() in names]

    def _find_errors(self, measured: Choice) -> list[Choice]:
        roles = measured.role.errors
        if any(role in self.mapped for role in roles):
            return list(filter(None, [self.find(*roles)]))
        table, name = self._home(measured.column)
        names = name, stem(name)
        named_after = (
            match_column(table, form.format(n)) for n, form in product(names, _ERROR_NAMES)
        )
        columns = _two_sides(table, *names) or list(islice(filter(None, named_after), 1))
        if columns:
            if units.split_logarithm(columns[0].unit)[0]:
                roles = tuple(role for role in roles if ROLES[role].log) or roles
            return [Choice(column, ROLES[roles[0]]) for column in columns]
        plain = Namer(table, Settings())
        usual = plain.find(measured.role.name)
        if usual and usual.column.name != name:
            return []  # a plain e_W belongs to the width that the user passed over
        error = plain.find(*roles)
        if error is None or error.column in self._chosen.values():
            return []
        sides = _two_sides(table, error.column.name[2:])
        return [error._replace(column=side) for side in sides] or [error]

    def _home(self, column: Column) -> tuple[Table, str]:
        """Return where to look for what goes with a column, and its name there.

        If joined tables share the name, that is the column's own table, lest it borrow another's.
        """
        name, columns = column.former_name or column.name, self.table.columns
        if all(other.former_name != name for other in columns):
            return self.table, name
        own = [other for other in columns if other.places.file == column.places.file]
        return Table([replace(c, name=c.former_name or c.name) for c in own], column.places), name

    def _doubt(self, role: str, column: Column) -> None:
        if role in ("W", "logW") and fold(stem(column.name)) in usual_names("Vrot", "logVrot"):
            doubt = (
                "is named like a rotation speed, which is half a line width. If it is one, use "
                + mapping_option(role.replace("W", "Vrot"), column)
            )
        elif role in REDSHIFT and self.interpreter.is_channel(column):
            doubt = "looks like a channel of a data cube, and not a redshift"
        else:
            return
        warnings.warn(f"Column {column} {doubt}.", TfrWarning, stacklevel=2)


def list_roles() -> str:
    """List the roles that a user may give, for a message."""
    return ", ".join(role for role in ROLES if not role.startswith("corr_"))


def match_column(table: Table, name: str) -> Column | None:
    """Return the column of this name, minding case, punctuation and a unit only if it must."""
    folded = fold(name)
    matches = (
        [column for column in table.columns if column.name == name]
        or [column for column in table.columns if fold(column.name) == folded]
        or [column for column in table.columns if stem(column.name) == name]
        or [column for column in table.columns if fold(stem(column.name)) == folded]
    )
    # VizieR starts the names of the columns that it adds with an underscore.
    matches = [column for column in matches if not column.name.startswith("_")] or matches
    if not all(_are_copies(matches[0], other) for other in matches[1:]):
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


def _are_copies(one: Column, other: Column) -> bool:
    return (one.name, one.unit) == (other.name, other.unit) and np.array_equal(
        one.text(), other.text()
    )


def _two_sides(table: Table, *names: str) -> list[Column]:
    columns = {column.name: column for column in table.columns}
    for name, sides in product(names, _ERROR_SIDES):
        if all(side.format(name) in columns for side in sides):
            return [columns[side.format(name)] for side in sides]
    return []
