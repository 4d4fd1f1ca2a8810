"""Read a catalogue from a file or a table in memory."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Mask
from tfrcore.data.catalog import GEOMETRY, Catalog
from tfrcore.data.checking import find_repeats, rows_to_keep
from tfrcore.data.deriving import Derived
from tfrcore.data.galaxies import OPTIONAL, Galaxies, to_m
from tfrcore.data.observables import DECELERATION, JERK
from tfrcore.data.roles import (
    ABSOLUTE,
    CORRECTIONS,
    DISTANCE,
    MAGNITUDE,
    REDSHIFT,
    SHAPE,
    TRUTH_PREFIX,
    Choice,
    mapping_option,
)
from tfrcore.data.rules import RULES
from tfrcore.data.settings import Settings
from tfrcore.data.sources import open_table
from tfrcore.errors import InputError, TfrWarning

_NOMINAL_D = 4.0  # 100 Mpc, where apparent masses are on their usual scale
_ALSO_IN_EXTRA = ("id", "ra", "dec", *SHAPE)


def read_catalog(
    source: Any,
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    errors: bool = False,
    drop_bad: bool = False,
    H0: float | None = None,
    q0: float = DECELERATION,
    j0: float = JERK,
    sentinels: Sequence[float] | None = None,
    rest_frequency: float | None = None,
    encoding: str | None = None,
    report: Callable[[str], object] | None = None,
) -> Catalog:
    """Read galaxies from a file or a table, finding the columns by their usual names.

    Parameters
    ----------
    source : path, Astropy table, pandas frame, record array or dict of arrays
        A file may be CSV, TSV, a whitespace table, ECSV, FITS, VOTable, IPAC, CDS, a journal's
        machine-readable table, HDF5, NumPy's or Parquet, plain or compressed.
    columns : mapping of role to column name, optional
        Columns to use in place of the usual ones, such as ``{"W": "w20", "mag": "imag"}``. The
        manual lists the roles. A name of None switches a role off.
    units : mapping of column name to unit, optional
        Units that the table lacks or has wrong, such as ``{"RA": "hourangle", "w50": "Hz"}``.
    errors : bool
        Read each galaxy's errors too. A likelihood then adds them to its scatters.
    drop_bad : bool
        Drop the rows with a blank, a sentinel, an impossible value or an ID seen before, and warn
        with their count. Otherwise they are an error.
    H0, q0, j0 : float
        The cosmology that turns a redshift into a distance, with H0 in km/s/Mpc (default: 70).
        Stellar and HI masses that come without distances need the H0 that they assume.
    sentinels : sequence of float, optional
        The numbers that stand for no value, in place of the usual -99, 999.9 and so on.
    rest_frequency : float, optional
        The line's rest frequency in MHz, for widths and redshifts that are given in frequency.
    encoding : str, optional
        The code page of a text file that is not Unicode.
    report : callable, optional
        Called with each line of an account of which columns were used, as in ``report=print``.

    Returns
    -------
    Catalog
        The IDs, positions and axis ratios, and every column that was not used, are in its `extra`.

    Raises
    ------
    InputError
        For a missing or ambiguous column and for bad rows. It names the option that settles it.
    """
    settings = Settings(
        columns=columns or {},
        units=units or {},
        drop_bad=drop_bad,
        sentinels=sentinels,
        rest_frequency=rest_frequency,
        encoding=encoding,
        report=report or Settings.report,
        H0=H0,
        q0=q0,
        j0=j0,
    )
    return build_catalog(source, settings, errors=errors)


def build_catalog(
    source: Any, settings: Settings, *, errors: bool, distances_cancel: bool | None = None
) -> Catalog:
    """Do what `read_catalog` does.

    If `distances_cancel`, absolute masses need none. With None, that is for the user to say.
    """
    galaxies = Galaxies(open_table([source], settings), settings)
    mass, w = galaxies.mass_column(prefer_parts=False), galaxies.width("w")
    d = _distance(galaxies, mass, distances_cancel)
    brightness = galaxies.brightness(mass)
    essential = {"m": brightness.to(to_m(brightness)), "w": w, "d": d}
    essential |= _errors(galaxies, brightness, everything=errors)
    essential |= {
        field: galaxies.get(role)
        for role, field in CORRECTIONS.items()
        if galaxies.names.find(role)
    }
    fields = {name: galaxies.use(derived) for name, derived in essential.items()}
    optional = {"cz": galaxies.optional("cz"), "gas": galaxies.gas(fields["m"], fields["d"])}
    optional |= {name: galaxies.optional(name) for name in GEOMETRY}
    for quantity, derived in optional.items():
        if derived and galaxies.names.asked_for(*RULES[quantity]):
            galaxies.use(derived)

    defects, ids = galaxies.defects(), galaxies.names.find("id")
    if ids:  # of rows with one ID, the first sound one is no defect
        defects += find_repeats(ids.column, ids.column.identifiers, galaxies.sound_rows())
    keep = rows_to_keep(defects, np.ones(len(galaxies.table), dtype=bool), drop=settings.drop_bad)
    fields |= _if_sound(galaxies, optional, keep)
    galaxies.used += [ids] if ids else []

    extra, truth = _other_columns(galaxies, keep)
    kept: dict[str, Any] = {name: values[keep] for name, values in fields.items()}
    is_magnitude = brightness.role in MAGNITUDE
    catalog = Catalog(
        **kept, quantity="magnitude" if is_magnitude else "mass", extra=extra, truth=truth
    )
    used, notes = galaxies.account()
    for line in (f"Read {len(catalog):,} galaxies from {galaxies.table}, using {used}.", *notes):
        settings.report(line)
    return catalog


def _distance(galaxies: Galaxies, mass: Choice | None, cancel: bool | None) -> Derived:
    """Return d. Masses that are summed here go with the redshift, as they do in `prepare`."""
    roles = tuple(filter(galaxies.names.asked_for, ("d", "D", "mu"))) or DISTANCE
    if mass is None and roles == DISTANCE and (cz := galaxies.survey_redshift()):
        roles = (cz.role,)
    if d := galaxies.distance(roles, mass):
        if d.role not in REDSHIFT and galaxies.settings.cosmology != Settings().cosmology:
            warnings.warn(
                f"H0, q0 and j0 have no effect on the distances, which column "
                f"{d.choices[0].column} gives. To take them from a redshift, use "
                f"{mapping_option('cz')}.",
                TfrWarning,
                stacklevel=4,
            )
        return d
    if mass is None or mass.role.name not in ABSOLUTE or cancel is False:
        raise InputError(galaxies.names.missing(*DISTANCE))
    if not cancel and galaxies.settings.columns.get("d", "d"):
        raise InputError(
            f"{galaxies.names.missing(*DISTANCE)}\nIn a complete sample they cancel, and "
            f"{mapping_option('d', '')} does without them."
        )
    note = (
        "There are no distances, so every galaxy is put at 100 Mpc. A complete sample needs none."
    )
    galaxies.known["d"] = Derived(np.full(len(galaxies.table), _NOMINAL_D), notes=(note,))
    return galaxies.known["d"]


def _errors(galaxies: Galaxies, brightness: Derived, *, everything: bool) -> dict[str, Derived]:
    """Return the errors that were mapped, and with `everything` all that there are."""

    def wanted(measured: Derived) -> bool:
        roles = (role for choice in measured.choices for role in choice.role.errors)
        return everything or galaxies.names.asked_for(*roles)

    m_err = galaxies.mass_error(brightness) if wanted(brightness) else None
    w_err = galaxies.width_error(in_dex=True) if wanted(galaxies.get("w")) else None
    if everything and not (m_err or w_err):
        raise InputError(f"errors=True (--errors) needs errors. {' '.join(galaxies.notes[-2:])}")
    return {name: error for name, error in (("m_err", m_err), ("w_err", w_err)) if error}


def _if_sound(
    galaxies: Galaxies, optional: dict[str, Derived | None], keep: Mask
) -> dict[str, Floats]:
    """Return the optional fields that have no defect in the rows to keep, and report the rest."""
    fields = {}
    for quantity, derived in optional.items():
        if derived is None:
            continue
        if faults := [defect for defect in derived.defects if (defect.rows & keep).any()]:
            option = mapping_option(derived.role, derived.choices[0].column)
            galaxies.notes.append(
                f"Left out {OPTIONAL[quantity][0]}. {faults[0]}. To insist on it, use {option}."
            )
        else:
            fields["m_gas" if quantity == "gas" else quantity] = galaxies.use(derived)
    return fields


def _other_columns(
    galaxies: Galaxies, keep: Mask
) -> tuple[dict[str, NDArray[Any]], dict[str, float]]:
    """Return the columns to carry along, and a mock's truth."""
    used = {c.column.name for c in galaxies.used if c.role.name not in _ALSO_IN_EXTRA}
    ids = {c.column for c in galaxies.used if c.role.name == "id"}
    extra: dict[str, NDArray[Any]] = {}
    truth = {}
    for column in (each for each in galaxies.table.columns if each.name not in used):
        name, values = column.name, (column.identifiers if column in ids else column.values())[keep]
        while name in extra:
            name += "_"
        if name.startswith(TRUTH_PREFIX) and _is_one_number(values):
            truth[name.removeprefix(TRUTH_PREFIX)] = float(values[0])
        else:
            extra[name] = values
    return extra, truth


def _is_one_number(values: NDArray[Any]) -> bool:
    return values.ndim == 1 and values.dtype.kind in "if" and bool((values == values[0]).all())
