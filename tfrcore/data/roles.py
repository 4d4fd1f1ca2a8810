"""What a column can mean: each role's usual names, its unit and its possible values."""

import re
import shlex
from typing import NamedTuple
from unicodedata import normalize

from tfrcore.data.tables.headings import stem
from tfrcore.data.tables.table import Column, printable


class Role(NamedTuple):
    """One meaning of a column.

    `names` are in order of preference. A value outside `valid`, or among the `placeholders`, is a
    defect of its row. A median outside `typical` shows the whole column to be on another scale.
    `errors` are the roles that its error may have, starting with the one on its own scale.
    """

    name: str
    meaning: str
    names: str
    unit: str
    valid: tuple[float, float]
    typical: tuple[float, float] | None = None
    log: bool = False
    placeholders: tuple[float, ...] = ()
    errors: tuple[str, ...] = ()

    def is_typical(self, median: float) -> bool:
        """Tell whether a column with this median can be on the role's scale."""
        low, high = self.typical or self.valid
        return bool(low <= median <= high)


class Choice(NamedTuple):
    """A column in a role. An `open` one has a name whose letter case may hide another role."""

    column: Column
    role: Role
    open: bool = False

    def __str__(self) -> str:
        unit = f" [{printable(self.column.unit)}]" if self.column.unit else ""
        return f"{self.column}{unit} as {self.role.meaning}"


APPARENT_MASS_UNIT = "solMass/Mpc2"
TRUTH_PREFIX = "truth_"
_TINY = 1e-30


def _apparent_mass(name: str, kind: str, names: str) -> Role:
    meaning = f"log10 of the apparent {kind} mass in solar masses / Mpc^2"
    errors = (f"e_{name}",)
    return Role(name, meaning, names, APPARENT_MASS_UNIT, (-8, 14), (0, 9.8), True, (0, -1), errors)


def _mass(name: str, kind: str, log_names: str, names: str, dex_error: str) -> tuple[Role, ...]:
    """Return the roles of a mass: its logarithm, itself, and its error in solar masses."""
    meaning = f"the {kind} mass in solar masses"
    return (
        Role(f"log{name}", f"log10 of {meaning}", log_names, "solMass", (2, 15), (6, 13), True,
             errors=(dex_error,)),
        Role(name, meaning, names, "solMass", (1e2, 1e15), (1e6, 1e13),
             errors=(f"e_{name}", dex_error)),
        Role(f"e_{name}", f"the error of {meaning}", f"e_{name}", "solMass", (0, 1e15),
             (1e3, 1e13)),
    )  # fmt: skip


def _dex_error(name: str, other_names: str = "", highest: float = 900) -> Role:
    meaning = f"the error of {name.removeprefix('e_')} in dex"
    return Role(name, meaning, f"{name} {other_names}", "", (0, highest), (0, 1.5), True, (99,))


def _correction(name: str, meaning: str, highest: float) -> Role:
    return Role(name, meaning, name, "", (-1, highest))


# fmt: off
ROLES = {role.name: role for role in (
    _apparent_mass("logmb", "baryonic", "logmb logmb_app m"),
    *_mass("Mbar", "baryonic", "logMbar logMbary logMbaryon", "Mbar Mbary Mbaryon", "e_logmb"),
    _dex_error("e_logmb", "m_err"),
    Role("mag", "the apparent magnitude", "mag appmag", "mag", (-5, 40), (0, 35),
         placeholders=(0, -1), errors=("e_mag",)),
    Role("absmag", "the absolute magnitude", "absmag Mabs", "mag", (-30, -2), (-27, -8),
         errors=("e_mag",)),
    Role("e_mag", "the error of the magnitude", "e_mag", "mag", (0, 900), (0, 3), False, (99,)),

    *_mass("Mstar", "stellar", "logMstar logMs logMstellar lgMstar", "Mstar Mstellar",
           "e_logMstar"),
    _dex_error("e_logMstar"),
    Role("lum", "the luminosity in solar units", "lum luminosity L[3.6]", "solLum", (1e2, 1e14),
         (1e6, 1e13), errors=("e_lum", "e_logMstar")),
    Role("e_lum", "the error of the luminosity in solar units", "e_lum", "solLum", (0, 1e14),
         (1e3, 1e13)),
    Role("ML", "the mass-to-light ratio in solar units", "ML MtoL", "", (_TINY, 90)),

    Role("flux", "the HI flux in Jy km/s", "HIflux S21 Sint F21 FHI SHI flux f_sum", "Jy km/s",
         (_TINY, 1e6), (1e-5, 2000), errors=("e_flux", "e_logflux")),
    Role("logflux", "log10 of the HI flux in Jy km/s", "logflux logS21 logFHI logSHI", "Jy km/s",
         (-6, 6), (-5, 3.3), True, errors=("e_logflux",)),
    Role("e_flux", "the error of the HI flux in Jy km/s", "e_flux sigflux", "Jy km/s", (0, 1e6)),
    _dex_error("e_logflux"),
    *_mass("MHI", "HI", "logMHI lgMHI logMH", "MHI", "e_logMHI"),
    _dex_error("e_logMHI"),
    *_mass("Mgas", "gas", "", "", "e_logmgas"),  # whose names are those of the apparent mass
    _apparent_mass("logmgas", "gas", "logmgas m_gas"),
    _dex_error("e_logmgas"),

    Role("logW", "log10 of the line width in km/s", "logW logW50 logWmx logW20", "km/s",
         (-5.5, 3.9), (1.2, 3.3), True, (0, -1), ("e_logW", "e_W")),
    Role("W", "the line width in km/s", "W W50 Wmx Wm50 width linewidth Wobs WHI W20",
         "km/s", (1e-5, 8000), (10, 2000), errors=("e_W", "e_logW")),
    Role("w", "log10(W) - 2.5", "w", "", (-8, 1.4), (-1.5, 0.8), True, errors=("e_logW", "e_W")),
    Role("Vrot", "the rotation speed in km/s", "Vrot Vflat Vf Vcirc", "km/s", (1e-5, 4000),
         (5, 1000), errors=("e_Vrot", "e_logW")),
    Role("logVrot", "log10 of the rotation speed in km/s", "logVrot logVflat logVf", "km/s",
         (-5.5, 3.6), (0.9, 3), True, (0, -1), ("e_logW", "e_Vrot")),
    _dex_error("e_logW", "w_err", highest=9),
    Role("e_W", "the error of the line width in km/s", "e_W sigW W_err", "km/s", (0, 5000),
         (0.3, 300)),
    Role("e_Vrot", "the error of the rotation speed in km/s", "e_Vrot", "km/s", (0, 2500),
         (0.15, 150)),

    Role("d", "2 log10 of the distance in Mpc", "d", "Mpc2", (-4, 9), None, True, (0, -1)),
    Role("D", "the luminosity distance in Mpc", "D DL Dist Distance Dis Dlum lumdist",
         "Mpc", (0.01, 9000), (0.5, 3000)),
    Role("mu", "the distance modulus", "DM distmod mu", "mag", (15, 46), (24, 43)),
    Role("D_mass", "the distance in Mpc that the masses assume", "D_mass dist_h", "Mpc",
         (0.01, 9000), (0.5, 3000)),
    Role("cz", "the redshift in km/s, CMB frame", "Vcmb czcmb V3k cz", "km/s",
         (1, 3e5), (50, 3e5)),
    Role("z", "the redshift z, CMB frame", "zcmb z redshift zspec", "", (4e-6, 1)),
    Role("Vhelio", "the heliocentric velocity in km/s", "Vhelio Vhel czhel HRV RVel Vh v_opt",
         "km/s", (-900, 3e5), (50, 3e5), False, (-99,)),
    Role("zhelio", "the heliocentric redshift z", "zhelio zhel", "", (-0.003, 1), (1e-4, 1)),
    Role("freq", "the line's heliocentric frequency in MHz", "freq frequency", "MHz", (1, 1e7),
         (300, 3e5)),

    Role("ra", "the J2000 right ascension in degrees",
         "RAdeg_HI HIRAdeg RAdeg RAJ2000 RA_ICRS ra RA", "deg", (0, 360)),
    Role("dec", "the J2000 declination in degrees",
         "DECdeg_HI HIDEdeg DEdeg DECdeg DEJ2000 DECJ2000 DE_ICRS dec Dec DE", "deg", (-90, 90)),
    Role("axis_ratio", "the axis ratio b/a", "axis_ratio b/a axial_ratio", "", (0, 1),
         placeholders=(0, -1)),
    Role("inclination", "the inclination in degrees", "inclination incl Inc", "deg", (0, 180),
         (5, 175), placeholders=(-1,)),
    Role("id", "the galaxy's name", "ID AGC AGCNr PGC UGC ObjID GalID source_id Name Galaxy Object",
         "", (0, 0)),

    _correction("corr_W_stretch", "the 1 + z that the widths were divided by", 20),
    _correction("corr_W_turb", "the turbulence that was taken off the widths", 1e3),
    _correction("corr_logmgas", "what was taken off the gas masses", 3),
)}
# fmt: on

# The forms that each quantity may come in, in order of preference.
MASS = ("logmb", "logMbar", "mag", "Mbar", "absmag")
STARS = ("logMstar", "Mstar", "lum")
GAS = ("flux", "logflux", "logMHI", "MHI", "logMgas", "Mgas", "logmgas")
WIDTH = ("logW", "W", "w", "Vrot", "logVrot")
HELIOCENTRIC = ("Vhelio", "zhelio", "freq")
REDSHIFT = ("cz", "z", *HELIOCENTRIC)
OWN_DISTANCE = ("d", "D", "mu", "D_mass")
DISTANCE = ("d", "cz", "D", "mu", "z", *HELIOCENTRIC, "D_mass")
SHAPE = ("axis_ratio", "inclination")

ABSOLUTE = ("logMbar", "Mbar", "absmag")
MAGNITUDE = ("mag", "absmag")
ROTATION = ("Vrot", "logVrot", "e_Vrot")
# The columns in which `prepare` records its corrections, and the fields of a catalogue for them.
CORRECTIONS = {
    "corr_W_stretch": "_stretch",
    "corr_W_turb": "_turbulence",
    "corr_logmgas": "_gas_offset",
}
# Roles that share their names, so that a column on the wrong scale for one may be another.
NAMESAKES = (
    ("logmb", "logMbar"),
    ("logmgas", "logMgas", "Mgas"),
    ("logW", "W", "w"),
    ("cz", "z"),
    ("Vhelio", "zhelio"),
    MAGNITUDE,
    *((f"log{name}", name) for name in ("Mbar", "Mstar", "MHI", "flux", "Vrot")),
    *(role.errors for role in ROLES.values() if role.errors[1:]),
)


def fold(name: str) -> str:
    """Reduce a column's name to what matters: ``Log10(W_50)`` and ``logw50`` are the same."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", name).casefold()).replace("log10", "log")


def usual_names(*roles: str) -> frozenset[str]:
    """Return the usual names of some roles, folded."""
    return frozenset(fold(name) for role in roles for name in ROLES[role].names.split())


_KNOWN = usual_names(*ROLES)


def is_known(name: str) -> bool:
    """Tell whether this is a usual name for any role."""
    return fold(stem(name)) in _KNOWN


def mapping_option(role: str, column: object = "NAME") -> str:
    """Spell the option that gives a column a role, for Python and for the command line."""
    return f'columns={{"{role}": "{column}"}} (--column {role}={_for_shell(column)})'


def unit_option(column: object, unit: str = "UNIT") -> str:
    """Spell the option that states a column's unit, for Python and for the command line."""
    return f'units={{"{column}": "{unit}"}} (--unit {_for_shell(column)}={_for_shell(unit)})'


def _for_shell(word: object) -> str:
    return shlex.quote(str(word)) if str(word) else ""
