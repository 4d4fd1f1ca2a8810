"""Read a catalogue from a file or a table in memory."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Mask
from tfrcore.data import measuring
from tfrcore.data.catalog import Catalog
from tfrcore.data.choosing import Choice, Chooser, Reading
from tfrcore.data.observables import DECELERATION, HUBBLE_CONSTANT, JERK
from tfrcore.data.roles import DISTANCE, MASS, REDSHIFT, WIDTH, is_known, mapping_option
from tfrcore.data.screening import find_repeats, flagged_rows, rows_to_keep
from tfrcore.data.tables.loading import load_table
from tfrcore.data.tables.table import Defect
from tfrcore.errors import InputError, TfrWarning

CATALOG_ROLES = (*MASS, *WIDTH, *DISTANCE, "logmgas", "e_logmb", "e_mag", "e_logW", "e_W", "id")
TRUTH_PREFIX = "truth_"

_HIGHEST_GAS_MASS = 11.5  # log10 of solar masses, for the median of a sample
_DEFAULT_COSMOLOGY = {"H0": HUBBLE_CONSTANT, "q0": DECELERATION, "j0": JERK}


def read_catalog(
    source: Any,
    *,
    columns: Mapping[str, str | None] | None = None,
    errors: bool = False,
    drop_bad: bool = False,
    H0: float = HUBBLE_CONSTANT,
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
        A file may be CSV, TSV, a whitespace table, ECSV, FITS, VOTable, IPAC, CDS or a journal's
        machine-readable table, plain or compressed.
    columns : mapping of role to column name, optional
        Columns to use in place of the usual ones, such as ``{"W": "w20", "mag": "imag"}``. The
        roles are logmb, logMbar or mag; logW, W or w; d, cz, D, mu or z; logmgas; e_logmb or
        e_mag; e_logW or e_W; and id. A name of None switches a role off.
    errors : bool
        Read each galaxy's errors too. A likelihood then adds them to its scatters.
    drop_bad : bool
        Drop the rows with a blank, a sentinel, an impossible value or an ID seen before, and warn
        with their count. Otherwise they are an error.
    H0, q0, j0 : float
        The cosmology that turns a redshift into a distance, with H0 in km/s/Mpc.
    sentinels : sequence of float, optional
        The numbers that stand for no value, in place of the usual -99, 999.9 and so on.
    rest_frequency : float, optional
        The line's rest frequency in MHz, for widths that are given in frequency.
    encoding : str, optional
        The code page of a text file that is not Unicode.
    report : callable, optional
        Called with each line of an account of which columns were used, as in ``report=print``.

    Returns
    -------
    Catalog
        The IDs, and every column that was not used, are in its `extra`.

    Raises
    ------
    InputError
        For a missing or ambiguous column and for bad rows. It names the option that settles it.
    """
    table = load_table(source, is_known, encoding)
    if not len(table):
        raise InputError(f"The catalogue is empty: {table} has no rows.")
    chooser = Chooser(table, columns or {}, sentinels)
    chooser.check_roles(CATALOG_ROLES)
    draft = _Draft(chooser, rest_frequency, notes=list(table.notes))
    mass, width = draft.read_essentials({"H0": H0, "q0": q0, "j0": j0})
    draft.read_errors(mass, width, everything=errors)
    keep = rows_to_keep(draft.all_defects(), np.ones(len(table), dtype=bool), drop=drop_bad)
    draft.read_optional(keep)
    catalog = draft.finish(keep, magnitudes=mass.role.name == "mag")
    if report is not None:
        used = "; ".join(dict.fromkeys(map(str, chooser.used)))
        for line in (f"Read {len(catalog):,} galaxies from {table}, using {used}.", *draft.notes):
            report(line)
    return catalog


@dataclass
class _Draft:
    """The fields of a catalogue as they are read, with NaN in the rows that have defects."""

    chooser: Chooser
    rest_frequency: float | None
    notes: list[str]
    fields: dict[str, Floats] = field(default_factory=dict)
    defects: list[Defect] = field(default_factory=list)

    def read_essentials(self, cosmology: Mapping[str, float]) -> tuple[Choice, Choice]:
        """Read m, w and d, and return the columns of the first two."""
        chooser = self.chooser
        for forms in (MASS, WIDTH, ("d", "D", "mu"), REDSHIFT):
            if len(asked := [role for role in forms if chooser.asked_for(role)]) > 1:
                raise InputError(f"columns= (--column) gives {' and '.join(asked)}: keep one.")
        mass, width = chooser.require(*MASS), chooser.require(*WIDTH)
        masses = self._take(chooser.read(mass))
        w = measuring.to_w(width, self._read_width(width))
        own = [role for role in ("d", "D", "mu") if chooser.asked_for(role)]
        distance = (
            chooser.require(*own) if own else measuring.choose_distance(chooser, mass, masses, w)
        )
        d = measuring.to_d(distance, self._take(chooser.read(distance)), cosmology)
        if distance.role.name not in REDSHIFT and cosmology != _DEFAULT_COSMOLOGY:
            warnings.warn(
                f"H0, q0 and j0 have no effect, as column {distance.column} gives the distances. "
                f"To take them from a redshift, use {mapping_option('cz')}.",
                TfrWarning,
                stacklevel=3,
            )
        self.fields.update(m=measuring.to_m(mass, masses, d), w=w, d=d)
        for name, (choice, _) in self._optional_columns(only_asked=True).items():
            self.fields[name] = self._take(self._read_secondary(choice))
        return mass, width

    def read_errors(self, mass: Choice, width: Choice, *, everything: bool) -> None:
        """Read the errors that were mapped, and with `everything` all that there are."""
        of_mass = ("e_mag",) if mass.role.name == "mag" else ("e_logmb",)
        of_width = measuring.width_error_roles(width)
        for name, measured, roles in (("m_err", mass, of_mass), ("w_err", width, of_width)):
            if not (everything or self.chooser.asked_for(*roles)):
                continue
            if choice := self.chooser.find_error(measured, *roles):
                errors = self._read_width(choice)
                self.fields[name] = measuring.to_dex(choice, errors, self.fields["w"])
            else:
                self.notes.append(
                    f"Found no error of {measured.column}: {mapping_option(roles[0])} names one."
                )
        if everything and not {"m_err", "w_err"} & self.fields.keys():
            raise InputError(f"errors=True (--errors) needs errors. {' '.join(self.notes[-2:])}")

    def all_defects(self) -> list[Defect]:
        """List the defects once each. Of rows with one ID, the first sound one is not a defect."""
        table = self.chooser.table
        broken = flagged_rows(table.defects, len(table))
        unique = {defect.problem: defect for defect in self.defects}.values()
        defects = table.defects + [d._replace(rows=d.rows & ~broken) for d in unique]
        if ids := self.chooser.find("id"):
            defects += find_repeats(ids.column, ~flagged_rows(defects, len(table)))
        return defects

    def read_optional(self, keep: Mask) -> None:
        """Add the redshift and the gas mass if they are sound. Most fits need neither."""
        for name, (choice, what) in self._optional_columns(only_asked=False).items():
            used = list(self.chooser.used)
            try:
                values, defects = self._read_secondary(choice)
                faults = [f"{defect}." for defect in defects if (defect.rows & keep).any()]
            except InputError as error:
                faults = [str(error)]
            if faults:
                self.chooser.used = used
                self.notes.append(
                    f"Left out {what}. {faults[0]} To insist on it, use "
                    f"{mapping_option(choice.role.name, choice.column)}."
                )
            else:
                self.fields[name] = values

    def finish(self, keep: Mask, *, magnitudes: bool) -> Catalog:
        """Build the catalogue from the rows to keep."""
        extra = self._other_columns(keep)
        truth = {
            name.removeprefix(TRUTH_PREFIX): float(extra.pop(name)[0])
            for name, values in list(extra.items())
            if name.startswith(TRUTH_PREFIX) and _is_one_number(values)
        }
        fields: dict[str, Any] = {name: values[keep] for name, values in self.fields.items()}
        for name, (low, high) in {"axis_ratio": (0, 1), "ra": (0, 360), "dec": (-90, 90)}.items():
            if name in extra and extra[name].dtype.kind == "f" and extra[name].ndim == 1:
                unknown = np.isnan(extra[name]) & (name == "axis_ratio")
                if (unknown | ((extra[name] >= low) & (extra[name] <= high))).all():
                    fields[name] = extra[name]
        return Catalog(
            **fields, quantity="magnitude" if magnitudes else "mass", extra=extra, truth=truth
        )

    def _optional_columns(self, *, only_asked: bool) -> dict[str, tuple[Choice, str]]:
        found = {}
        for name, what, roles in (
            ("cz", "the redshift", REDSHIFT),
            ("m_gas", "the gas mass", ("logmgas",)),
        ):
            if self.chooser.asked_for(*roles) == only_asked:
                try:
                    if choice := self.chooser.find(*roles):
                        found[name] = choice, what
                except InputError as error:
                    if only_asked:
                        raise
                    self.notes.append(f"Left out {what}. {error}")
        return found

    def _other_columns(self, keep: Mask) -> dict[str, NDArray[Any]]:
        used = {choice.column for choice in self.chooser.used}
        ids = self.chooser.find("id")
        extra: dict[str, NDArray[Any]] = {}
        for column in self.chooser.table.columns:
            if column not in used:
                name = column.name
                while name in extra:
                    name += "_"
                is_id = ids is not None and column is ids.column
                extra[name] = (column.identifiers if is_id else column.values())[keep]
        if ids:
            self.chooser.used.append(ids)
        return extra

    def _read_secondary(self, choice: Choice) -> Reading:
        """Read the redshift in km/s, or the gas mass, which must be an apparent one."""
        values, defects = self.chooser.read(choice)
        if choice.role.name in REDSHIFT:
            return Reading(measuring.to_cz(choice, values), defects)
        absolute = values + self.fields["d"] > _HIGHEST_GAS_MASS
        above_total = (values > self.fields["m"] + 1) & (self.fields["m"] > 0)  # not magnitudes
        if (absolute | above_total).mean() > 0.5:
            raise InputError(
                f"Column {choice.column} seems to hold absolute masses: subtract d = 2 log10(D_L)."
            )
        return Reading(values, defects)

    def _read_width(self, choice: Choice) -> Floats:
        return self._take(measuring.read_width(self.chooser, choice, self.rest_frequency))

    def _take(self, reading: Reading) -> Floats:
        self.defects += reading.defects
        return reading.values


def _is_one_number(values: NDArray[Any]) -> bool:
    return values.ndim == 1 and values.dtype.kind in "if" and bool((values == values[0]).all())
