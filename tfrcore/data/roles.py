"""What a column can mean: each role's usual names, its unit and its possible values."""

import re
from typing import NamedTuple

from tfrcore.data.tables.headings import stem


class Role(NamedTuple):
    """One meaning of a column.

    `names` are in order of preference. A value outside `valid`, or among the `placeholders`, is a
    defect of its row. A median outside `typical` shows the whole column to be on another scale.
    """

    name: str
    meaning: str
    names: str
    unit: str
    valid: tuple[float, float]
    typical: tuple[float, float] | None = None
    log: bool = False
    placeholders: tuple[float, ...] = ()


APPARENT_MASS_UNIT = "solMass/Mpc2"
_TINY = 1e-30


def _log_mass(name: str, meaning: str, names: str, *, apparent: bool) -> Role:
    if apparent:
        meaning = f"log10 of the apparent {meaning} in solar masses / Mpc^2"
        return Role(name, meaning, names, APPARENT_MASS_UNIT, (-8, 14), (0, 9.8), True, (0, -1))
    meaning = f"log10 of the {meaning} in solar masses"
    return Role(name, meaning, names, "solMass", (2, 15), (6, 13), True)


def _dex_error(name: str, names: str, highest: float = 900) -> Role:
    meaning = f"the error of {name.removeprefix('e_')} in dex"
    return Role(name, meaning, names, "", (0, highest), (0, 1.5), True, (99,))


# fmt: off
ROLES = {role.name: role for role in (
    _log_mass("logmb", "baryonic mass", "logmb logmb_app m", apparent=True),
    _log_mass("logMbar", "baryonic mass", "logMbar logMbary logMbaryon", apparent=False),
    Role("mag", "the apparent magnitude", "mag appmag", "mag", (-5, 40), (0, 35),
         placeholders=(0, -1)),
    Role("logW", "log10 of the line width in km/s", "logW logW50 logWmx logW20", "km/s",
         (-5.5, 3.9), (1.2, 3.3), True, (0, -1)),
    Role("W", "the line width in km/s", "W W50 Wmx Wm50 width linewidth Wobs WHI W20",
         "km/s", (1e-5, 8000), (10, 2000)),
    Role("w", "log10(W) - 2.5", "w", "", (-8, 1.4), (-1.5, 0.8), True),
    Role("d", "2 log10 of the distance in Mpc", "d", "Mpc2", (-4, 9), None, True, (0, -1)),
    Role("cz", "the redshift in km/s, CMB frame", "Vcmb czcmb V3k cz", "km/s",
         (1, 3e5), (50, 3e5)),
    Role("D", "the luminosity distance in Mpc", "D DL Dist Distance Dis Dlum lumdist",
         "Mpc", (0.01, 9000), (0.5, 3000)),
    Role("mu", "the distance modulus", "DM distmod mu", "mag", (15, 46), (24, 43)),
    Role("z", "the redshift z, CMB frame", "zcmb z redshift zspec", "", (4e-6, 1)),
    _log_mass("logmgas", "gas mass", "logmgas m_gas", apparent=True),
    _dex_error("e_logmb", "e_logmb m_err"),
    Role("e_mag", "the error of the magnitude", "e_mag", "mag", (0, 900), (0, 3), False, (99,)),
    _dex_error("e_logW", "e_logW w_err", highest=9),
    Role("e_W", "the error of the line width in km/s", "e_W sigW W_err", "km/s", (0, 5000),
         (0.3, 300)),
    Role("id", "the galaxy's name", "ID AGC AGCNr PGC UGC ObjID GalID source_id Name Galaxy Object",
         "", (0, 0)),
    # The rest are read only in preparing a catalogue.
    Role("Vhelio", "the heliocentric velocity in km/s", "Vhelio Vhel czhel HRV RVel Vh", "km/s",
         (-900, 3e5), (50, 3e5), False, (-99,)),
    Role("ra", "the J2000 right ascension in degrees",
         "RAdeg_HI HIRAdeg RAdeg RAJ2000 RA_ICRS RA", "deg", (0, 360)),
    Role("dec", "the J2000 declination in degrees",
         "DECdeg_HI HIDEdeg DEdeg DECdeg DEJ2000 DECJ2000 DE_ICRS Dec DE", "deg", (-90, 90)),
    Role("flux", "the HI flux in Jy km/s", "HIflux S21 Sint F21 FHI SHI", "Jy km/s", (_TINY, 1e6)),
    Role("e_flux", "the error of the HI flux in Jy km/s", "e_flux sigflux", "Jy km/s", (0, 1e6)),
    _log_mass("logMstar", "stellar mass", "logMstar logMs logMstellar", apparent=False),
    _dex_error("e_logMstar", "e_logMstar"),
    Role("ML", "the mass-to-light ratio in solar units", "ML MtoL", "", (_TINY, 90)),
)}
# fmt: on

# The forms that each quantity may come in, in order of preference.
MASS = ("logmb", "logMbar", "mag")
WIDTH = ("logW", "W", "w")
DISTANCE = ("d", "cz", "D", "mu", "z")
REDSHIFT = ("cz", "z")


def fold(name: str) -> str:
    """Reduce a column's name to what matters: ``Log10(W_50)`` and ``logw50`` are the same."""
    return re.sub(r"[\W_]+", "", name.casefold()).replace("log10", "log")


_KNOWN = frozenset(fold(name) for role in ROLES.values() for name in role.names.split())


def is_known(name: str) -> bool:
    """Tell whether this is a usual name for any role."""
    return fold(stem(name)) in _KNOWN


def mapping_option(role: str, column: object = "NAME") -> str:
    """Spell the option that gives a column a role, for Python and for the command line."""
    return f'columns={{"{role}": "{column}"}} (--column {role}={column})'
