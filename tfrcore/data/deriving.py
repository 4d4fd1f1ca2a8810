"""Derive quantities from a table's columns by the rules, and keep account of what was used."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.data import checking, units
from tfrcore.data.ambiguity import ambiguous
from tfrcore.data.naming import Namer
from tfrcore.data.observables import HI_FREQUENCY, SPEED_OF_LIGHT
from tfrcore.data.positions import in_degrees
from tfrcore.data.roles import (
    HELIOCENTRIC,
    REDSHIFT,
    ROLES,
    ROTATION,
    Choice,
    mapping_option,
)
from tfrcore.data.rules import LOWEST_REDSHIFT, RULES, d_of_redshift
from tfrcore.data.settings import Settings
from tfrcore.data.tables.table import Defect, Table
from tfrcore.errors import InputError

_HOW_TO_GIVE = {
    "rest_frequency": "the line's rest frequency in MHz: give it with rest_frequency= "
    f"(--rest-frequency), which is {HI_FREQUENCY} for HI",
    "mass_to_light": "a mass-to-light ratio: give `tfrcore prepare` one with --mass-to-light R, "
    f"or name a column with {mapping_option('ML')}",
}


class Derived(NamedTuple):
    """Values that are NaN wherever a column behind them has a defect. The main column is first."""

    values: Floats
    choices: tuple[Choice, ...] = ()
    defects: tuple[Defect, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def role(self) -> str:
        """The role of the main column."""
        return self.choices[0].role.name

    def to(self, values: Floats, *others: Any, note: str = "") -> "Derived":
        """Return values that were worked out from these and perhaps from others."""
        parts = [self, *(other for other in others if isinstance(other, Derived))]
        return Derived(
            values,
            tuple(choice for part in parts for choice in part.choices),
            tuple(defect for part in parts for defect in part.defects),
            tuple(line for part in parts for line in part.notes) + (note,) * bool(note),
        )


class Deriver:
    """Works out the quantities of `RULES` for one table. Nothing counts as used until `use`."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self.settings, self.names = table, settings, Namer(table, settings)
        self.known: dict[str, Derived] = {}
        self.used: list[Choice] = []
        self.notes = list(table.notes)
        self.settings_used: set[str] = set()
        self._defects: list[Defect] = []
        self._read: dict[Choice, Derived] = {}

    def get(self, quantity: str) -> Derived:
        """Return a quantity as it was last derived, or else from the best column for it."""
        if quantity in self.known:
            return self.known[quantity]
        if quantity == "d_of_masses":
            return self._d_of_masses()
        return self.derive(quantity, *RULES[quantity])

    def derive(self, quantity: str, *roles: str) -> Derived:
        """Derive a quantity from the best column in one of these roles."""
        if not (choice := self.names.find(*roles)):
            raise InputError(self.names.missing(*roles))
        return self.apply(quantity, choice)

    def apply(self, quantity: str, choice: Choice) -> Derived:
        """Derive a quantity from a column."""
        column, role, _ = choice
        if quantity in ("cz", "d") and role.name in HELIOCENTRIC and not self.has_positions():
            raise InputError(_needs_positions(choice))
        formula, needs = RULES[quantity][role.name]
        given, others = self.read(choice), [self._need(name, choice) for name in needs.split()]
        values = formula(given.values, *(o.values if isinstance(o, Derived) else o for o in others))
        derived = given.to(values, *others)
        if quantity == "cz" and role.name in HELIOCENTRIC:
            problem = f"Column {column} gives a Vcmb that is zero or negative"
            below = Defect(problem, values < LOWEST_REDSHIFT, column.places)
            derived = derived._replace(defects=(*derived.defects, below))
        self.known[quantity] = derived
        return derived

    def read(self, choice: Choice) -> Derived:
        """Return a column in the unit of its role, checked."""
        if choice not in self._read:
            convertible, behind = self._in_plain_unit(choice)
            flags = self.names.find_limit_flags(choice.column)
            values, defects = checking.read_column(
                convertible, flags, self.settings.sentinels, self.names.asked_for(choice.role.name)
            )
            self._read[choice] = Derived(values, (choice,), tuple(defects)).to(values, behind)
        return self._read[choice]

    def error(self, measured: Derived) -> Derived | None:
        """Return the error of the main column, as the table gives it, or say that it has none."""
        choice = measured.choices[0]
        sides = self.names.find_errors(choice)
        if not sides:
            option = mapping_option(choice.role.errors[0])
            self.notes.append(f"Found no error of {choice.column}: {option} names one.")
            return None
        if len(sides) == 1:
            return self.read(sides[0])
        lower, upper = self.read(checking.unsigned(sides[0])), self.read(sides[1])
        note = f"Took the mean of {sides[0].column} and {sides[1].column} as the error."
        return lower.to((lower.values + upper.values) / 2, upper, note=note)

    def error_in_dex(self, measured: Derived) -> Derived | None:
        """Return the error of a mass or a magnitude's m, from that of its main column."""
        error = self.error(measured)
        if error is None or ROLES[error.role].log:
            return error
        if error.role == "e_mag":
            return error.to(0.4 * error.values)
        return error.to(error.values / (self.read(measured.choices[0]).values * math.log(10)))

    def use(self, derived: Derived, *, essential: bool = True) -> Floats:
        """Record a quantity's columns and return it. If essential, its defects spoil their rows."""
        self.used += derived.choices
        self.notes += derived.notes
        self._defects += derived.defects * essential
        return derived.values

    def defects(self) -> list[Defect]:
        """List the defects of what was used, once each."""
        broken = checking.flagged_rows(self.table.defects, len(self.table))
        unique = {defect.problem: defect for defect in self._defects}.values()
        return self.table.defects + [d._replace(rows=d.rows & ~broken) for d in unique]

    def sound_rows(self) -> Mask:
        """Flag the rows in which nothing that was used has a defect."""
        return ~checking.flagged_rows(self.defects(), len(self.table))

    def account(self) -> tuple[str, list[str]]:
        """Return the columns that were used with their roles, and the remarks on them."""
        columns = {choice.column.name for choice in self.used}
        idle = [
            f"{mapping_option(role, name)} has no effect, as nothing is derived from it."
            for role, name in self.names.mapped.items()
            if name and (found := self.names.find(role)) and found.column.name not in columns
        ]
        return "; ".join(dict.fromkeys(map(str, self.used))), [*dict.fromkeys(self.notes), *idle]

    def has_positions(self) -> bool:
        """Tell whether the table has both coordinates."""
        return bool(self.names.find("ra") and self.names.find("dec"))

    def _need(self, name: str, choice: Choice) -> Any:
        """Return a setting or a quantity that the rule for a column takes."""
        if (setting := getattr(self.settings, name, None)) is not None:
            self.settings_used.add(name)
            return setting
        if name in _HOW_TO_GIVE and not (name in RULES and self.names.find(*RULES[name])):
            raise InputError(f"Column {choice.column} needs {_HOW_TO_GIVE[name]}.")
        return self.get(name)

    def _d_of_masses(self) -> Derived:
        roles: Sequence[str] = tuple(RULES["d_of_masses"])
        if choice := self.names.find(*roles):
            if choice.open:
                raise InputError(ambiguous(Choice(choice.column, ROLES["D"]), choice))
            return self.apply("d_of_masses", choice)
        if not self.names.find(*REDSHIFT):
            raise InputError(f"The masses need their distances. {self.names.missing(*roles)}")
        if self.settings.H0 is None:
            raise InputError(
                f"The masses in {self.table} need the distances that they were worked out with. If "
                "those came from the redshifts, give the Hubble constant that they assume, as in "
                f"H0=70 (--H0 70). Otherwise name their column with {mapping_option('D_mass')}."
            )
        cz = self.get("cz")
        d = d_of_redshift(cz.values, self._need("cosmology", cz.choices[0]))
        note = (
            f"Took the masses to assume the redshifts' distances, with H0 = {self.settings.H0:g}."
        )
        return cz.to(d, note=note)

    def _in_plain_unit(self, choice: Choice) -> tuple[Choice, Derived | None]:
        """Convert what a constant factor cannot: sexagesimal angles, and widths in frequency."""
        column, role, _ = choice
        if role.name in ("ra", "dec"):
            return in_degrees(choice), None
        if role.name not in ("W", "e_W", *ROTATION) or role.log:
            return choice, None
        unit = units.split_logarithm(column.unit)[1]
        if not units.is_in_frequency(unit) or not (to_mhz := units.unit_ratio(unit, "MHz")):
            return choice, None
        rest = self._need("rest_frequency", choice)
        cz = self.derive("cz_as_given", *REDSHIFT)
        per_unit = (SPEED_OF_LIGHT + np.nan_to_num(cz.values)) * to_mhz / rest  # in its own frame
        velocity = replace(column, load=lambda: column.numbers * per_unit, unit="")
        return choice._replace(column=velocity), cz


def _needs_positions(choice: Choice) -> str:
    column, role, _ = choice
    as_it_is = {"Vhelio": "cz", "zhelio": "z"}.get(role.name)
    return (
        f"Column {column} is heliocentric, and moving it to the CMB frame needs positions: name "
        f"them with {mapping_option('ra')} and {mapping_option('dec')}"
        + (f", or take it as it is with {mapping_option(as_it_is, column)}." if as_it_is else ".")
    )
