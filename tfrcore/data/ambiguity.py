"""Settle a name that has two meanings, by its unit, or by its letter case and values together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data import units
from tfrcore.data.checking import find_sentinels
from tfrcore.data.roles import ROLES, TRUTH_PREFIX, Choice, fold, mapping_option
from tfrcore.data.tables.headings import stem
from tfrcore.data.tables.table import Column, Table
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
_CASED_ROLES = ("logmb", "logMbar", "mag", "logW", "W", "cz", "D", "mu", "z")
_LOWEST_ABSOLUTE_MASS = 7.5  # as the median of a sample
# m + d - 3.3 w of any real sample is within a dex of these. It only ever tells d from Mpc.
_ROUGH_SLOPE = 3.3
_ROUGH_INTERCEPT = {"logmb": 10.8, "mag": -1.0}


@dataclass(frozen=True)
class Interpreter:
    """Judges what the columns of a table hold."""

    table: Table
    sentinels: Sequence[float] | None

    def by_usual_name(self, column: Column, role: str) -> Choice | None:
        """Return the role of a column that has a usual name of `role`, or None if it has none."""
        key, choice = fold(stem(column.name)), Choice(column, ROLES[role])
        if role == "logMbar" and self._median(choice) < _LOWEST_ABSOLUTE_MASS:
            raise InputError(ambiguous(choice, Choice(column, ROLES["logmb"])))
        if self.is_channel(column) or (role == "inclination" and self._is_mock()):
            return None
        return self._twin(column, key) if key in _TWINS else self.log_or_linear(choice)

    def log_or_linear(self, choice: Choice) -> Choice:
        """Take a mass as linear if it cannot be a logarithm, or is in a unit such as 1e9 Msun."""
        column, role, _ = choice
        if not role.log or role.unit != "solMass":
            return choice
        linear = Choice(column, ROLES[role.name.removeprefix("log")])
        scaled = units.is_scaled(column.unit) and not fold(column.name).startswith(("log", "lg"))
        return linear if scaled or self._median(choice) > linear.role.valid[0] else choice

    def is_channel(self, column: Column) -> bool:
        """Tell whether a column called z is a source's place in a data cube, and no redshift."""
        if fold(column.name) != "z" or units.split_logarithm(column.unit)[1]:
            return False
        names = {fold(other.name) for other in self.table.columns}
        in_a_cube = {"x", "y"} <= names or bool(names & {"freq", "fsum"})
        return in_a_cube and self._median(Choice(column, ROLES["z"])) > 1

    def distance(
        self, shorthand: Choice, m: Floats | None, w: Floats, is_magnitude: bool
    ) -> Choice:
        """Settle a column d or D that has no unit. It must make sense of apparent masses `m`."""
        in_mpc, median = Choice(shorthand.column, ROLES["D"]), self._median(shorthand)
        possible = [in_mpc] if median > shorthand.role.valid[1] else [shorthand, in_mpc]
        if possible[1:] and median > 0 and m is not None and np.isfinite(m + w).any():
            intercept = _ROUGH_INTERCEPT["mag" if is_magnitude else "logmb"]
            implied = intercept - np.nanmedian(m - _ROUGH_SLOPE * w)
            ds = (median, 2 * math.log10(median))
            possible = [c for c, d in zip(possible, ds, strict=True) if abs(d - implied) < 1]
        if self._case_is_lost() and len(possible) == 1:
            return possible[0]
        if shorthand.column.name == "d" and possible != [in_mpc]:
            return shorthand
        raise InputError(ambiguous(shorthand, in_mpc))

    def _twin(self, column: Column, key: str) -> Choice | None:
        with_unit, without = (Choice(column, ROLES[name]) for name in _TWINS[key])
        log, unit = units.split_logarithm(column.unit)
        if unit and units.unit_ratio(unit, with_unit.role.unit) is not None:
            # Apparent masses are often labelled in solar masses, so the values must agree.
            if key != "logmb" or self._median(with_unit) > _LOWEST_ABSOLUTE_MASS:
                return with_unit
            if column.name == without.role.name:
                return without
            raise InputError(ambiguous(with_unit, without))
        if key == "w" and units.is_in_frequency(unit):
            return with_unit
        if key == "d" and unit and units.unit_ratio(unit, without.role.unit) is not None:
            return without
        if unit and key not in ("logmb", "m") and units.is_understood(unit):
            return None  # such as a diameter D in arcmin, or a magnitude z
        if key == "d":  # both can have the same values, so the masses must decide
            return without._replace(open=not log)
        if key == "w":
            return self._width(with_unit, without)
        if "M" in column.name and self._median(without) > _LOWEST_ABSOLUTE_MASS:
            absolute = self.log_or_linear(Choice(column, ROLES["logMbar"]))
            raise InputError(ambiguous(without, absolute))
        return without

    def _width(self, linear: Choice, shorthand: Choice) -> Choice:
        by_case, other = (linear, shorthand) if "W" in linear.column.name else (shorthand, linear)
        if not other.role.is_typical(self._median(linear)):
            return by_case
        if self._case_is_lost():
            return other
        raise InputError(ambiguous(by_case, other))

    def _median(self, choice: Choice) -> float:
        numbers = choice.column.numbers
        usable = np.isfinite(numbers) & ~find_sentinels(numbers, choice.role, self.sentinels)
        return float(np.median(numbers[usable])) if usable.any() else np.nan

    def _case_is_lost(self) -> bool:
        """Tell whether the header's letter case was changed, as VCMB or logw shows."""
        usual = {name for role in _CASED_ROLES for name in ROLES[role].names.split() if name[1:]}
        changed = {name.casefold() for name in usual}
        return any(c.name.casefold() in changed and c.name not in usual for c in self.table.columns)

    def _is_mock(self) -> bool:
        """Tell a mock, whose inclinations are its hidden truth and no measurement."""
        return any(
            fold(column.name).startswith(fold(TRUTH_PREFIX)) for column in self.table.columns
        )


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
