"""Find the unit in a column's heading."""

import re

UNIT = re.compile(
    r"(?<![a-z])(k?m[ ./]*s(ec)?|[km]?pc|dex|mag|deg(rees?)?|[kmg]?hz|m?jy|m_?(sun|sol)|solmass)"
    r"(?![a-z])",
    re.IGNORECASE,
)

_NAME_AND_UNIT = re.compile(r"(.+?)(\s*)(\[.*\]|\(.*\))")
_NAME_AND_ANGLE = re.compile(r"(ra|dec?)[(\[](h|hrs?|hours?|rad)[)\]]", re.IGNORECASE)
_NAME_AND_SUFFIX = re.compile(r"(.+?)[_ /]+(?:km[_ /p]?s|([km]pc|[kmg]?hz))", re.IGNORECASE)


def split_unit(heading: str) -> tuple[str, str]:
    """Part ``W50 (km/s)`` into a name and a unit. ``log(W)`` and ``W50_kms`` stay whole names."""
    if angle := _NAME_AND_ANGLE.fullmatch(heading):
        return angle[1], angle[2]
    parts = _NAME_AND_UNIT.fullmatch(heading)
    if parts and parts[1].lower() not in ("log", "log10") and (parts[2] or UNIT.search(parts[3])):
        return parts[1], unwrap(parts[3])
    suffixed = _NAME_AND_SUFFIX.fullmatch(heading)
    return heading, (suffixed[2] or "km/s") if suffixed else ""


def stem(name: str) -> str:
    """Return a name without the unit that ends it, as in ``W50_kms``."""
    suffixed = _NAME_AND_SUFFIX.fullmatch(name)
    return suffixed[1] if suffixed else name


def unwrap(unit: str) -> str:
    """Take the brackets off a unit."""
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("()", "[]") else unit
