"""Bring a column to the unit of its role. Astropy loads only if a column states a unit."""

import math
import re
import warnings
from typing import Any

from tfrcore.arrays import Floats
from tfrcore.data.observables import HI_FREQUENCY, SPEED_OF_LIGHT
from tfrcore.data.roles import APPARENT_MASS_UNIT, Role
from tfrcore.data.tables.numerals import BLANKS
from tfrcore.data.tables.table import Column

_LOGARITHM = re.compile(r"(?:dex|log10|log|lg)\b[ _]*(.*)|(\[.*\])", re.IGNORECASE)
_NO_UNIT = BLANKS | {"1", "unitless", "dimensionless"}
# Informal spellings, and those that a change of letter case has spoiled.
_SPELLINGS = {
    r"\$|\\(math)?rm": "",  # LaTeX
    r"~|\\[, ]": " ",
    r"(?<![a-z])km[ .*]*(/ *s(ec)?|s(ec)? *(\^|\*\*)?[{(]?(-1|\u207b\u00b9)[})]?|s|ps)(?![a-z])": (
        "km/s"
    ),
    r"\bm/s\b": "m/s",
    r"\b(m_?sun|m_?sol|solmass)\b|m_?([\u2609\u2299]|\\odot|{\\odot})": "solMass",
    r"\b(l_?sun|l_?sol|sollum)\b|l_?([\u2609\u2299]|\\odot|{\\odot})": "solLum",
    r"^(h|hrs?|hours?)$": "hourangle",
    r"jy(?=hz|k?m/s)": "Jy ",
    r"\bmpc": "Mpc",
    r"\bkpc": "kpc",
    r"\bjy": "Jy",
    r"\bkhz": "kHz",
    r"\bmhz": "MHz",
    r"\bghz": "GHz",
    r"\bhz": "Hz",
    r"\bdeg(rees?)?\b": "deg",
    r"^(ab ?)?mag(nitudes?|s)?( ?\(?(ab|vega|st)\)?)?$": "mag",
}


def split_logarithm(unit: str) -> tuple[bool, str]:
    """Part ``dex(km/s)`` into (True, "km/s"). The second is empty for a pure number."""
    log = _LOGARITHM.fullmatch(unit.strip())
    inner = (log[1] or log[2] or "") if log else unit.strip()
    if inner[:1] + inner[-1:] in ("()", "[]"):
        inner = inner[1:-1].strip()
    return bool(log), "" if inner.lower().strip("-") in _NO_UNIT else inner


def unit_ratio(unit: str, target: str) -> float | None:
    """Return how many of `target` make one `unit`, or None if they measure different things."""
    if unit == target:
        return 1.0
    parsed = _parse(unit)
    if parsed is None or not parsed.is_equivalent(_parse(target)):
        return None
    return float(parsed.to(_parse(target)))


def is_understood(unit: str) -> bool:
    """Tell whether a unit can be parsed."""
    return _parse(split_logarithm(unit)[1]) is not None


def is_in_frequency(unit: str) -> bool:
    """Tell whether a width or a flux is measured along an axis of frequency."""
    return "hz" in unit.lower()


def is_scaled(unit: str) -> bool:
    """Tell whether a unit is a multiple of the solar mass, such as 1e9 Msun."""
    log, inner = split_logarithm(unit)
    return bool(inner) and not log and unit_ratio(inner, "solMass") not in (None, 1)


def in_role_unit(column: Column, role: Role) -> Floats | None:
    """Return a column's numbers in its role's unit, or None if its own cannot be converted."""
    log, unit = split_logarithm(column.unit)
    if not unit:
        return None if column.unit.lower() == "dex" and not role.log else column.numbers
    if role.name.startswith("e_log"):  # an error in dex may carry the unit of what it describes
        return column.numbers if unit_ratio(unit, "mag") is None else None
    ratio = unit_ratio(unit, role.unit)
    if ratio is None and role.unit == APPARENT_MASS_UNIT:  # whose / Mpc^2 is often left out
        ratio = unit_ratio(unit, "solMass")
    if role.unit == "Jy km/s" and is_in_frequency(unit) and (jy_mhz := unit_ratio(unit, "Jy MHz")):
        ratio = jy_mhz * SPEED_OF_LIGHT / HI_FREQUENCY  # which gives the HI mass with no 1 + z
    if ratio is None:
        return None
    if role.log:
        return column.numbers + math.log10(ratio)
    return ratio * (10 ** column.numbers.clip(max=300) if log else column.numbers)


def _parse(unit: str) -> Any:
    from astropy import units

    for pattern, standard in _SPELLINGS.items():
        unit = re.sub(pattern, standard, unit, flags=re.IGNORECASE)
    with warnings.catch_warnings(action="ignore", category=units.UnitsWarning):
        for style in ("generic", "cds"):
            parsed = units.Unit(unit, format=style, parse_strict="silent")
            if not isinstance(parsed, units.UnrecognizedUnit):
                return parsed
    return None
