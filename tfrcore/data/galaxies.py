"""Choose among the routes to the galaxies' masses, widths and distances."""

import math
from collections.abc import Sequence

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import LOG_ANCHOR
from tfrcore.data.deriving import Derived, Deriver
from tfrcore.data.observables import apparent_baryonic_mass, magnitude_to_m
from tfrcore.data.roles import (
    ABSOLUTE,
    GAS,
    HELIOCENTRIC,
    MAGNITUDE,
    MASS,
    REDSHIFT,
    ROLES,
    ROTATION,
    SHAPE,
    STARS,
    Choice,
    mapping_option,
)
from tfrcore.data.rules import RULES
from tfrcore.errors import InputError

# What most fits do not need, and the roles that it is taken from unasked. To fill `cz` or `m_gas`
# from more would change the hash of a file that a checkpoint was made from.
OPTIONAL = {
    "cz": ("the redshift", ("cz", "z")),
    "gas": ("the gas mass", ("logmgas",)),
    "ra": ("the right ascension", ("ra",)),
    "dec": ("the declination", ("dec",)),
    "axis_ratio": ("the axis ratio", SHAPE),
}
_HIGHEST_GAS_MASS = 11.5  # log10 of solar masses, for the median of a sample


class Galaxies(Deriver):
    """The quantities that both a catalogue and a prepared table are made of."""

    def mass_column(self, *, prefer_parts: bool) -> Choice | None:
        """Return the column of the mass or magnitude, or None if gas and stars are to be summed."""
        names = self.names
        if names.asked_for(*STARS, "ML") or self._star_roles() != STARS:
            return None
        if not names.asked_for(*MASS):
            has_new_gas = names.asked_for(*GAS) and not names.asked_for("logmgas")
            wants_parts = has_new_gas or (prefer_parts and not names.find("logmb"))
            if wants_parts and names.find(*STARS) and names.find(*GAS):
                return None
        choice = names.find(*MASS)
        if not choice and not names.find(*STARS):
            raise InputError(names.missing(*MASS, *STARS))
        return choice

    def brightness(self, column: Choice | None) -> Derived:
        """Return the apparent log mass or magnitude, for what `mass_column` gave."""
        if column:
            return self.apply("brightness", column)
        gas, stars = self.get("gas"), self.derive("stars", *self._star_roles())
        return gas.to(apparent_baryonic_mass(gas.values, stars.values), stars)

    def mass_error(self, brightness: Derived) -> Derived | None:
        """Return the error of m in dex. That of a sum weighs each part by its share of the mass."""
        if brightness.role in MASS:
            return self.error_in_dex(brightness)
        parts = self.get("gas"), self.get("stars")
        of_gas, of_stars = map(self.error_in_dex, parts)
        if of_gas is None or of_stars is None:
            return None
        shares = [10 ** (part.values - brightness.values) for part in parts]
        return of_gas.to(np.hypot(shares[0] * of_gas.values, shares[1] * of_stars.values), of_stars)

    def width(self, quantity: str) -> Derived:
        """Return the line width as "W" or as "w"."""
        width = self.get(quantity)
        if width.role not in ROTATION:
            return width
        note = (
            f"Took the width to be twice {width.choices[0].column}. A rotation speed is corrected "
            "for inclination, so fit it with CorrectedWidths() (--corrected-widths)."
        )
        return width.to(width.values, note=note)

    def width_error(self, *, in_dex: bool) -> Derived | None:
        """Return the error of the line width, in dex or in km/s."""
        width = self.get("w" if in_dex else "W")
        if (error := self.error(width)) is None:
            return None
        errors = error.values * (2 if error.role in ROTATION else 1)
        if ROLES[error.role].log == in_dex:
            return error.to(errors)
        if in_dex:
            return error.to(errors / (10 ** (width.values + LOG_ANCHOR) * math.log(10)))
        return error.to(errors * (width.values * math.log(10)))

    def distance(self, roles: Sequence[str], mass: Choice | None) -> Derived | None:
        """Return d from the best column in these roles, for what `mass_column` gave."""
        choice = self.names.find(*roles)
        if choice and choice.open:
            m = None if mass and mass.role.name in ABSOLUTE else to_m(self.brightness(mass))
            is_magnitude = mass is not None and mass.role.name in MAGNITUDE
            choice = self.names.interpreter.distance(choice, m, self.get("w").values, is_magnitude)
        return self.apply("d", choice) if choice else None

    def survey_redshift(self) -> Derived | None:
        """Return cz in the CMB frame, unless the table's own distances are the better choice."""
        names = self.names
        if names.asked_for(*REDSHIFT):
            return self.get("cz")
        stated = names.find("cz", "z")
        if stated and "cmb" in stated.column.name.lower():
            return self.apply("cz", stated)
        if heliocentric := names.find(*(("Vhelio",) if stated else HELIOCENTRIC)):
            column, role, _ = heliocentric
            is_meant = role.name == "Vhelio" or (
                role.name == "freq" and self.settings.rest_frequency
            )
            if (is_meant and self.has_positions()) or not (stated or names.find("d", "D", "mu")):
                return self.apply("cz", heliocentric)
            option = mapping_option(role.name, column)
            self.notes.append(f"Did not use {column}. To take the redshifts from it, use {option}.")
        if not stated:
            return None
        option = mapping_option("zhelio" if stated.role.name == "z" else "Vhelio", stated.column)
        self.notes.append(
            f"Took {stated.column} to be in the CMB frame. If it is heliocentric, use {option}."
        )
        return self.apply("cz", stated)

    def optional(self, quantity: str) -> Derived | None:
        """Return one of `OPTIONAL` if it is known, asked for, or in a column that can be read."""
        what, roles = OPTIONAL[quantity]
        if quantity in self.known or self.names.asked_for(*RULES[quantity]):
            found: Derived | None = self.get(quantity)
        else:
            try:
                choice = self.names.find(*roles)
                found = self.apply(quantity, choice) if choice else None
            except InputError as error:
                self.notes.append(f"Left out {what}. {error}")
                return None
        if found and quantity == "axis_ratio":  # in which a missing value is merely unknown
            return found._replace(defects=tuple(d for d in found.defects if not d.missing))
        return found

    def gas(self, m: Floats, d: Floats) -> Derived | None:
        """Return the apparent gas mass, if the table has it. `m` and `d` show an absolute one."""
        needed = "gas" in self.known or self.names.asked_for(*GAS)
        gas = self.optional("gas")
        if gas is None or gas.role != "logmgas":
            return gas
        above_total = (gas.values > m + 1) & (m > 0)  # not for magnitudes
        if ((gas.values + d > _HIGHEST_GAS_MASS) | above_total).mean() <= 0.5:
            return gas
        column = gas.choices[0].column
        doubt = (
            f"Column {column} seems to hold absolute masses: if so, use "
            f"{mapping_option('logMgas', column)}."
        )
        if needed:
            raise InputError(doubt)
        self.notes.append(f"Left out the gas mass. {doubt}")
        return None

    def _star_roles(self) -> tuple[str, ...]:
        if self.settings.solar_magnitude is not None:
            return MAGNITUDE
        if self.settings.mass_to_light is None and not self.names.asked_for("ML"):
            return STARS
        if not self.names.find("lum"):
            raise InputError(
                "A mass-to-light ratio needs luminosities: name them with "
                f"{mapping_option('lum')}, or have `tfrcore prepare` build them from magnitudes "
                "with --solar-magnitude."
            )
        return ("lum",)


def to_m(brightness: Derived) -> Floats:
    """Return m, for an apparent log mass or magnitude."""
    return magnitude_to_m(brightness.values) if brightness.role in MAGNITUDE else brightness.values
