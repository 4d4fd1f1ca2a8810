"""Turn the chosen columns into the shorthands m, w and d."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data import observables, units
from tfrcore.data.catalog import LOG_ANCHOR
from tfrcore.data.choosing import Choice, Chooser, Reading, ambiguous
from tfrcore.data.roles import DISTANCE, REDSHIFT, ROLES, mapping_option
from tfrcore.errors import InputError

# m + d - 3.3 w of any real sample is within a dex of these. It only ever tells d from Mpc.
_ROUGH_SLOPE = 3.3
_ROUGH_INTERCEPT = {"logmb": 10.8, "mag": -1.0}


def to_cz(choice: Choice, values: Floats) -> Floats:
    """Return a redshift in km/s."""
    return values * observables.SPEED_OF_LIGHT if choice.role.name == "z" else values


def to_d(choice: Choice, values: Floats, cosmology: Mapping[str, float]) -> Floats:
    """Return d from any form of distance."""
    match choice.role.name:
        case "d":
            return values
        case "D":
            return 2 * np.log10(values)
        case "mu":
            return 0.4 * (values - 25)
    return observables.distance_parameter(to_cz(choice, values), **cosmology)


def to_w(choice: Choice, values: Floats) -> Floats:
    """Return w from any form of line width."""
    if choice.role.name == "w":
        return values
    return (np.log10(values) if choice.role.name == "W" else values) - LOG_ANCHOR


def to_m(choice: Choice, values: Floats, d: Floats) -> Floats:
    """Return m from any form of mass, or from a magnitude."""
    if choice.role.name == "mag":
        return observables.magnitude_to_m(values)
    return values - d if choice.role.name == "logMbar" else values


def to_dex(choice: Choice, errors: Floats, w: Floats) -> Floats:
    """Return an error in dex."""
    if choice.role.name == "e_W":
        return errors / (10 ** (w + LOG_ANCHOR) * math.log(10))
    return 0.4 * errors if choice.role.name == "e_mag" else errors


def width_error_roles(width: Choice) -> tuple[str, str]:
    """Return the forms of a width's error, starting with the width's own."""
    return ("e_W", "e_logW") if width.role.name == "W" else ("e_logW", "e_W")


def read_width(chooser: Chooser, choice: Choice, rest_frequency: float | None) -> Reading:
    """Read a width or its error. One in frequency becomes a velocity in the galaxy's frame."""
    column = choice.column
    unit = units.split_logarithm(column.unit)[1]
    to_mhz = units.unit_ratio(unit, "MHz") if "hz" in unit.lower() else None
    if to_mhz is None or choice.role.log:
        return chooser.read(choice)
    if rest_frequency is None or not 0 < rest_frequency < math.inf:
        raise InputError(
            f"Column {column} is a width in {column.unit}: give the line's rest frequency in MHz "
            "with rest_frequency= (--rest-frequency), which is 1420.405752 for HI."
        )
    redshift = chooser.require(*REDSHIFT)
    cz = chooser.read(redshift)
    c = observables.SPEED_OF_LIGHT
    per_unit = (c + np.nan_to_num(to_cz(redshift, cz.values))) * to_mhz / rest_frequency
    velocity = replace(column, load=lambda: column.numbers * per_unit, unit="")
    values, defects = chooser.read(choice._replace(column=velocity))
    chooser.used[-1] = choice
    return Reading(values, defects + cz.defects)


def choose_distance(chooser: Chooser, mass: Choice, masses: Floats, w: Floats) -> Choice:
    """Find the distance. One called d or D, with no unit, must also make sense of the masses."""
    if not chooser.find(*DISTANCE) and (heliocentric := chooser.find("Vhelio")):
        raise InputError(
            f"Column {heliocentric.column} is heliocentric. Move it to the CMB frame with "
            f"`tfrcore prepare`, or take it as it is with "
            f"{mapping_option('cz', heliocentric.column)}."
        )
    shorthand = chooser.require(*DISTANCE)
    if not shorthand.open:
        return shorthand
    in_mpc = Choice(shorthand.column, ROLES["D"])
    median = chooser.median(shorthand)
    possible = [in_mpc] if median > shorthand.role.valid[1] else [shorthand, in_mpc]
    offsets = to_m(mass, masses, np.zeros_like(w)) - _ROUGH_SLOPE * w
    if possible[1:] and median > 0 and mass.role.name != "logMbar" and np.isfinite(offsets).any():
        implied = _ROUGH_INTERCEPT[mass.role.name] - np.nanmedian(offsets)
        ds = (median, 2 * math.log10(median))
        possible = [c for c, d in zip(possible, ds, strict=True) if abs(d - implied) < 1]
    if chooser.case_is_lost() and len(possible) == 1:
        return possible[0]
    if shorthand.column.name == "d" and possible != [in_mpc]:
        return shorthand
    raise InputError(ambiguous(shorthand, in_mpc))
