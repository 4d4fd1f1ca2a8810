"""Correct a prepared table to the rest frame and for turbulence, and record how to undo it."""

import math

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.data.galaxies import Galaxies
from tfrcore.data.observables import SPEED_OF_LIGHT
from tfrcore.data.roles import CORRECTIONS, HELIOCENTRIC, REDSHIFT, mapping_option
from tfrcore.data.units import is_in_frequency
from tfrcore.errors import InputError

# As a width nears the turbulence its propagated error has no bound, but all widths span 3 dex.
_HIGHEST_WIDTH_ERROR = 3.0


def correct(galaxies: Galaxies, built: dict[str, Floats]) -> Mask:
    """Correct the columns in place, as the settings ask. Flag the rows that still have a width."""
    settings = galaxies.settings
    earlier = [role for role in CORRECTIONS if galaxies.names.find(role)]
    built |= {role: galaxies.use(galaxies.get(role)) for role in earlier}
    if (settings.rest_frame and earlier) or (settings.turbulence and "corr_W_turb" in earlier):
        raise InputError(
            f"{galaxies.table} is corrected already, as its column {earlier[0]} shows: prepare "
            "the uncorrected tables again, with all the corrections at once."
        )
    # What was measured in frequency has had its factors of 1 + z since it was read.
    observed = {
        name: what
        for name, quantity, what in (("W", "W", "widths"), ("logmgas", "gas", "HI masses"))
        if name in built and not is_in_frequency(galaxies.get(quantity).choices[0].column.unit)
    }
    if settings.rest_frame:
        _to_rest_frame(galaxies, built, observed)
    elif observed and not set(earlier) - {"corr_W_turb"}:
        galaxies.notes.append(
            f"The {' and '.join(observed.values())} are uncorrected for redshift, as in Fu (2025): "
            "--rest-frame corrects them."
        )
    if not settings.turbulence:
        return np.ones(len(galaxies.table), dtype=bool)
    return _remove_turbulence(galaxies, built, settings.turbulence)


def _to_rest_frame(galaxies: Galaxies, built: dict[str, Floats], observed: dict[str, str]) -> None:
    if not observed:
        galaxies.notes.append("What is given in frequency is in the rest frame already.")
        return
    stretch = 1 + _observed_redshift(galaxies) / SPEED_OF_LIGHT
    if "W" in observed:
        built |= {name: built[name] / stretch for name in ("W", "e_W") if name in built}
        built["corr_W_stretch"] = stretch
    if "logmgas" in observed:
        _dim_gas(galaxies, built, stretch**-2)
        built["corr_logmgas"] = 2 * np.log10(stretch)
    done = {"W": "the widths by 1 + z", "logmgas": "the HI masses by (1 + z)^2"}
    galaxies.notes.append(f"Divided {' and '.join(done[name] for name in observed)}.")
    if not {"mag", "absmag"} & built.keys() and not {"logmb", "logmgas"} <= built.keys():
        galaxies.notes.append("The baryonic masses are uncorrected, as their gas is not known.")


def _observed_redshift(galaxies: Galaxies) -> Floats:
    """Return cz as the telescope saw it: heliocentric, if the table has that."""
    names, cz = galaxies.names, galaxies.known.get("cz")
    in_use = cz.choices[0] if cz else names.find(*REDSHIFT)
    if in_use is None:
        raise InputError(f"--rest-frame needs redshifts: name them with {mapping_option('cz')}.")
    choice = (
        in_use if in_use.role.name in HELIOCENTRIC else names.find("Vhelio", "zhelio") or in_use
    )
    return galaxies.use(galaxies.apply("cz_as_given", choice))


def _dim_gas(galaxies: Galaxies, built: dict[str, Floats], factor: Floats) -> None:
    """Multiply the gas by a factor, in the baryonic mass and its error too."""
    gas, log_gas = galaxies.get("gas"), built["logmgas"]
    built["logmgas"] = log_gas + np.log10(factor)
    if "logmb" not in built:
        return
    galaxies.use(gas)  # the baryonic mass now rests on it
    share = np.minimum(10 ** (log_gas - built["logmb"]), 1)
    ratio = 1 - share * (1 - factor)
    built["logmb"] = built["logmb"] + np.log10(ratio)
    if "e_logmb" in built and "stars" in galaxies.known and (error := galaxies.error_in_dex(gas)):
        variance = built["e_logmb"] ** 2 - (1 - factor**2) * (share * error.values) ** 2
        built["e_logmb"] = np.sqrt(variance) / ratio


def _remove_turbulence(galaxies: Galaxies, built: dict[str, Floats], turbulence: float) -> Mask:
    width = built["W"]
    narrow = width <= turbulence
    if not (width > turbulence).any():
        raise InputError(f"No width is above --turbulence {turbulence:g}, which is in km/s.")
    built["W"] = rotation = np.sqrt(np.where(narrow, np.nan, width**2 - turbulence**2))
    built["corr_W_turb"] = np.full(len(width), turbulence)
    galaxies.notes.append(
        f"Took {turbulence:g} km/s of turbulence off the widths in quadrature: cut "
        f"{narrow.sum():,} rows that are no wider than that, leaving {(~narrow).sum():,}."
    )
    if "e_W" in built:
        errors = built["e_W"] * width / rotation
        highest = _HIGHEST_WIDTH_ERROR * math.log(10) * rotation
        built["e_W"] = np.minimum(errors, highest)
        if held := (errors > highest).sum():
            galaxies.notes.append(
                f"Held the errors of {held:,} widths just above it to {_HIGHEST_WIDTH_ERROR:g} dex."
            )
    return ~narrow
