"""From survey tables to a catalogue that is ready to fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Mask
from tfrcore.data import measuring, observables
from tfrcore.data.catalog import LOG_ANCHOR
from tfrcore.data.choosing import Choice, Chooser, Reading, named_column
from tfrcore.data.conditions import evaluate
from tfrcore.data.joining import join
from tfrcore.data.positions import in_degrees, with_degrees
from tfrcore.data.roles import REDSHIFT, ROLES, WIDTH, is_known, mapping_option
from tfrcore.data.screening import find_repeats, flagged_rows, rows_to_keep
from tfrcore.data.tables.loading import load_table
from tfrcore.data.tables.table import Column, Defect
from tfrcore.errors import InputError

SURVEY_ROLES = (
    *("id", *WIDTH, "e_W", "e_logW", "Vhelio", "ra", "dec", *REDSHIFT, "D", "mu"),
    *("flux", "e_flux", "logMstar", "e_logMstar", "mag", "e_mag", "ML", "logmb", "e_logmb"),
    "logmgas",
)


@dataclass(frozen=True)
class MassRecipe:
    """The constants that turn fluxes and magnitudes into masses."""

    gas_factor: float = observables.GAS_FACTOR
    solar_magnitude: float | None = None
    mass_to_light: float | None = None


def prepare(
    sources: Sequence[Any],
    recipe: MassRecipe,
    *,
    on: Sequence[str],
    where: Sequence[str],
    keep: Sequence[str],
    columns: Mapping[str, str | None],
    drop_bad: bool,
    sentinels: Sequence[float] | None,
    rest_frequency: float | None,
    encoding: str | None,
    report: Callable[[str], object],
) -> dict[str, NDArray[Any]]:
    """Join tables, build the catalogue's columns and filter its rows, as `tfrcore prepare` does."""
    tables = [with_degrees(load_table(source, is_known, encoding)) for source in sources]
    for each in tables:
        if not len(each):
            raise InputError(f"{each} has no rows.")
        for line in (f"Read {len(each):,} rows from {each}.", *each.notes):
            report(line)
    table = join(tables, on, drop_bad=drop_bad, report=report) if tables[1:] or on else tables[0]
    chooser = Chooser(table, {"id": on[0], **columns} if on else columns, sentinels)
    chooser.check_roles(SURVEY_ROLES)
    survey = _Survey(chooser, report, defects=list(table.defects))
    survey.build_distance()
    survey.build_width(rest_frequency)
    survey.build_mass(recipe)
    report(f"Using {'; '.join(dict.fromkeys(map(str, chooser.used)))}.")

    # Only rows that pass the filters are screened, as the rest will never be fitted.
    passed = survey.filter(where)
    output: dict[str, NDArray[Any]] = dict(survey.built)
    if ids := chooser.find("id"):
        sound = passed & ~flagged_rows(survey.defects, len(table))
        survey.defects += find_repeats(ids.column, sound)
        output = {ids.column.name: ids.column.identifiers, **output}
    rows = rows_to_keep(survey.defects, passed, drop=drop_bad)
    for defect in survey.lesser_defects:
        if (defect.rows & rows).any():
            report(f"{defect._replace(rows=defect.rows & rows)}, so those values are left blank.")
    for column in (named_column(table, name) for name in keep):
        output.setdefault(column.name, column.values())
    return {name: values[rows] for name, values in output.items()}


@dataclass
class _Survey:
    """The catalogue's columns as they are built, with NaN wherever an input has a defect."""

    chooser: Chooser
    report: Callable[[str], object]
    defects: list[Defect]
    lesser_defects: list[Defect] = field(default_factory=list)  # in what a fit may not need
    built: dict[str, Floats] = field(default_factory=dict)

    def build_distance(self) -> None:
        """Build Vcmb or, for a sample with no redshifts, d."""
        chooser = self.chooser
        redshift, heliocentric = chooser.find(*REDSHIFT), chooser.find("Vhelio")
        in_cmb_frame = redshift is not None and "cmb" in redshift.column.name.lower()
        is_given = chooser.asked_for(*REDSHIFT) or (
            in_cmb_frame and not chooser.asked_for("Vhelio")
        )
        if heliocentric and not is_given:
            ra, dec = (self._read(in_degrees(chooser.require(role))) for role in ("ra", "dec"))
            cz = self.built["Vcmb"] = observables.cmb_velocity(self._read(heliocentric), ra, dec)
            problem = f"Column {heliocentric.column} gives a Vcmb that is zero or negative"
            self.defects.append(Defect(problem, cz < 1, heliocentric.column.places))
        elif redshift:
            self.built["Vcmb"] = measuring.to_cz(redshift, self._read(redshift))
            if not in_cmb_frame:
                self.report(
                    f"Took {redshift.column} to be in the CMB frame. If it is heliocentric, use "
                    f"{mapping_option('Vhelio', redshift.column)}."
                )
        else:
            self.built["d"] = self._published_d("Vhelio", "cz")

    def build_width(self, rest_frequency: float | None) -> None:
        """Build W and e_W in km/s."""
        width = self.chooser.require(*WIDTH)
        values = self._take(measuring.read_width(self.chooser, width, rest_frequency))
        linear = width.role.name == "W"
        in_kms = values if linear else 10 ** (measuring.to_w(width, values) + LOG_ANCHOR)
        self.built["W"] = in_kms
        if error := self.chooser.find_error(width, *measuring.width_error_roles(width)):
            errors, defects = measuring.read_width(self.chooser, error, rest_frequency)
            self.lesser_defects += defects
            self.built["e_W"] = errors * (1 if error.role.name == "e_W" else in_kms * math.log(10))

    def build_mass(self, recipe: MassRecipe) -> None:
        """Build logmb from gas and stars, unless it or a magnitude is to be taken as it is."""
        chooser = self.chooser
        from_light = recipe.solar_magnitude is not None
        if not from_light and (recipe.mass_to_light is not None or chooser.asked_for("ML")):
            raise InputError("A mass-to-light ratio needs the Sun's magnitude: --solar-magnitude.")
        if from_light or chooser.asked_for("flux", "logMstar"):
            ready = None
        else:
            ready = chooser.find("mag" if chooser.asked_for("mag") else "logmb")
        if ready:
            self.built[ready.role.name] = self._read(ready)
            if (errors := self._read_error(ready)) is not None:
                self.built[f"e_{ready.role.name}"] = errors
            if given_gas := chooser.find("logmgas"):
                self.built["logmgas"] = self._read_lesser(given_gas)
            return
        flux = chooser.require("flux")
        fluxes, flux_err = self._read(flux), self._read_error(flux)
        gas = observables.apparent_gas_mass(fluxes, gas_factor=recipe.gas_factor)
        stars, star_err = self._stars_from_light(recipe) if from_light else self._stars_from_mass()
        total = self.built["logmb"] = observables.apparent_baryonic_mass(gas, stars)
        if flux_err is not None and star_err is not None:
            gas_err = flux_err / (fluxes * math.log(10))
            shares = 10 ** (gas - total), 10 ** (stars - total)
            self.built["e_logmb"] = np.hypot(shares[0] * gas_err, shares[1] * star_err)
        self.built["logmgas"] = gas

    def filter(self, conditions: Sequence[str]) -> Mask:
        """Flag the rows that meet every condition, and report what each one cuts."""
        passed = np.ones(len(self.chooser.table), dtype=bool)
        defective = flagged_rows(self.defects, len(passed))
        for condition in conditions:
            holds, unknown, names = evaluate(condition, self._find)
            if self.built.keys() & names:  # a defect behind a built column must still be reported
                holds, unknown = holds | (unknown & defective), unknown & ~defective
            cut, blank = (passed & ~holds).sum(), (passed & unknown).sum()
            passed &= holds
            for_lack = f" ({blank:,} for having no value)" if blank else ""
            self.report(f"{condition}: cut {cut:,} rows{for_lack}, leaving {passed.sum():,}.")
            if not passed.any():
                raise InputError(f'No row is left after --where "{condition}".')
        return passed

    def _find(self, name: str) -> Column:
        if name in self.built:
            return Column(name, lambda: self.built[name], self.chooser.table.places)
        try:
            return named_column(self.chooser.table, name)
        except InputError as error:
            raise InputError(
                f"{error} A condition may also use {', '.join(self.built)}. "
                "Quote text, and give each condition its own --where."
            ) from None

    def _stars_from_mass(self) -> tuple[Floats, Floats | None]:
        mass = self.chooser.require("logMstar")
        return self._read(mass) - self._published_d(), self._read_error(mass)

    def _stars_from_light(self, recipe: MassRecipe) -> tuple[Floats, Floats | None]:
        assert recipe.solar_magnitude is not None
        magnitude = self.chooser.require("mag")
        given = recipe.mass_to_light
        ratio = self._read(self.chooser.require("ML")) if given is None else given
        stars = observables.apparent_stellar_mass(
            self._read(magnitude), ratio, recipe.solar_magnitude
        )
        errors = self._read_error(magnitude)
        return stars, None if errors is None else 0.4 * errors

    def _published_d(self, *alternatives: str) -> Floats:
        distance = self.chooser.require(*alternatives, "D", "mu")
        if distance.open:
            raise InputError(
                f"Column {distance.column} has no unit. If it is {ROLES['D'].meaning}, say so "
                f"with {mapping_option('D', distance.column)}."
            )
        return measuring.to_d(distance, self._read(distance), {})

    def _read_error(self, measured: Choice) -> Floats | None:
        role = f"e_{measured.role.name}"
        error = self.chooser.find_error(measured, role)
        if error is None:
            self.report(f"Found no error of {measured.column}: {mapping_option(role)} names one.")
            return None
        return self._read_lesser(error)

    def _read_lesser(self, choice: Choice) -> Floats:
        values, defects = self.chooser.read(choice)
        self.lesser_defects += defects
        return values

    def _read(self, choice: Choice) -> Floats:
        return self._take(self.chooser.read(choice))

    def _take(self, reading: Reading) -> Floats:
        self.defects += reading.defects
        return reading.values
