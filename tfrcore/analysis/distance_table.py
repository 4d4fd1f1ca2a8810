"""Each galaxy's distance and peculiar velocity, from its mass and width."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from tfrcore.analysis import marginals
from tfrcore.analysis.distance_posteriors import Posteriors
from tfrcore.analysis.estimates import Fitted, estimate_of
from tfrcore.arrays import Floats
from tfrcore.backends import choose_backend
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import (
    HUBBLE_CONSTANT,
    MODULUS_AT_1_MPC,
    SPEED_OF_LIGHT,
    distance_parameter,
)
from tfrcore.data.roles import ROLES, fold
from tfrcore.errors import InputError, TfrWarning
from tfrcore.likelihood import Likelihood
from tfrcore.model.definition import Model
from tfrcore.model.options import Curvature, Extinction
from tfrcore.model.selection import Selection

if TYPE_CHECKING:
    from astropy.table import Table

_MAG_PER_DEX = 2.5  # of d = 2 log10(D), for a modulus of 5 log10(D)
_POSTERIOR_NODES = 257
_SAME_LAW = 0.002  # dex: how closely d follows cz if it was made from it, and then rounded

_COLUMNS = {
    "ID": (None, "the galaxy's name, or else its row"),
    "RA": ("deg", "J2000 right ascension"),
    "Dec": ("deg", "J2000 declination"),
    "zcmb": (None, "observed redshift in the CMB frame"),
    "logdist": (None, "log10(distance from the redshift / true distance)"),
    "logdist_err": (None, "its own standard deviation"),
    "logdist_alpha": (None, "the shape of the closest skew normal with that mean and deviation"),
    "logdist_err_shared": (None, "its further error from the fit, which all galaxies share"),
    "DM": ("mag", "distance modulus"),
    "e_DM": ("mag", "its own standard deviation"),
    "Vpec": ("km/s", "peculiar velocity, to first order in logdist"),
    "e_Vpec": ("km/s", "its own standard deviation"),
    "logdist_mean": (None, "the posterior's mean, before its bias was removed"),
    "logdist_response": (None, "how far that moves, on average, for a unit change in the truth"),
    "DM_trials": ("mag", "evenly spaced moduli that span the posterior"),
    "DM_density": ("1/mag", "the posterior at those moduli"),
    "logdist_shifts": (None, "the change in logdist for each independent error of the fit"),
}


def distances(
    like: Likelihood,
    result: Fitted,
    *,
    catalog: Catalog | None = None,
    selection: Selection | None = None,
    posterior: bool = False,
    debias: bool | None = None,
) -> "Table":
    """Return each galaxy's distance, for a flat prior in log distance.

    It rests on the galaxy's mass and width, with any gas ratio, axis ratio and covariates, and
    allows for the selection at each trial distance. The posterior uses neither the galaxy's
    redshift nor any fitted flow or velocity noise. The scale is that of the fitted sample.

    Parameters
    ----------
    like : Likelihood
    result : FitResult, Maximum or mapping of str to float
        A fit of `like`, or a value for each of its parameters.
    catalog : Catalog, optional
        Other galaxies, in place of the fitted ones. Their ``d`` is not used, and may be any number.
    selection : MassLimit or HIFluxLimit, optional
        The other galaxies' limit, if it is not the fitted sample's.
    posterior : bool
        Add each galaxy's whole posterior, as ``DM_density`` at ``DM_trials``, and the terms of the
        shared error as ``logdist_shifts``.
    debias : bool, optional
        Remove the bias that a posterior's mean has at the galaxy's redshift, from every column but
        the whole posterior. By default that is done where it can reach some hundredths of a dex:
        under a limit that depends on width, such as one in HI flux, or with dust or a curve.

    Returns
    -------
    astropy.table.Table
        One row a galaxy, in the catalogue's order. Each column has a unit and a description, and
        is NaN if it needs a position or a redshift that the catalogue lacks. ``meta`` holds the
        scale ``H0`` in km/s/Mpc, the shared error ``ZP_ERR`` of the mean ``logdist``, and
        ``DEBIASED``.
    """
    estimate, galaxies = estimate_of(like, result, catalog, selection)
    debias = _will_debias(debias, estimate.model, galaxies)
    backend = choose_backend(like.backend, like.threads)[1]
    hubble_constant, d_of_redshift, speed_per_dex = _hubble_law(like.catalog, galaxies.cz)
    try:
        with np.errstate(all="raise", under="ignore"):
            found = Posteriors(galaxies, estimate, backend, d_of_redshift if debias else None)
            shifts = -found.shared_shifts(like.threads) / 2
    except ArithmeticError as error:
        raise InputError(
            f"These parameters are too extreme to give distances ({error}): give those of a fit, "
            "with some scatter."
        ) from error

    d, sigma = found.d, found.sigma
    unknown, logdist = np.full(len(galaxies), np.nan), (d_of_redshift - d) / 2
    columns = {
        "ID": identifiers(galaxies),
        "RA": unknown if galaxies.ra is None else galaxies.ra,
        "Dec": unknown if galaxies.dec is None else galaxies.dec,
        "zcmb": unknown if galaxies.cz is None else galaxies.cz / SPEED_OF_LIGHT,
        "logdist": logdist,
        "logdist_err": sigma / 2,
        "logdist_alpha": -found.alpha,
        "logdist_err_shared": np.sqrt((shifts**2).sum(axis=1)),
        "DM": _MAG_PER_DEX * d + MODULUS_AT_1_MPC,
        "e_DM": _MAG_PER_DEX * sigma,
        "Vpec": speed_per_dex * logdist,
        "e_Vpec": speed_per_dex * sigma / 2,
    }
    if debias:
        columns["logdist_mean"] = (d_of_redshift - found.mean) / 2
        columns["logdist_response"] = found.response
    if posterior:
        trials, density = marginals.tabulated(found.ln_density, found.ranges, _POSTERIOR_NODES)
        columns["DM_trials"] = _MAG_PER_DEX * trials + MODULUS_AT_1_MPC
        columns["DM_density"] = density / _MAG_PER_DEX
        columns["logdist_shifts"] = shifts
    zero_point_error = float(np.linalg.norm(shifts.mean(axis=0)))
    return _table(columns, {"H0": hubble_constant, "ZP_ERR": zero_point_error, "DEBIASED": debias})


def _will_debias(asked: bool | None, model: Model, galaxies: Catalog) -> bool:
    """Tell whether to remove the means' bias, which is slight under a plain limit in mass."""
    selection, bent = model.selection, model.option(Extinction) or model.option(Curvature)
    needed = bool(selection and (selection.depends_on_width or bent))
    if galaxies.cz is not None:
        return needed if asked is None else bool(asked)
    if asked:
        raise InputError(
            "The bias is found at each galaxy's redshift, and these have none: give them cz, or "
            "leave out debias=True (--debias)."
        )
    if needed and asked is None:
        warnings.warn(
            "Without redshifts each DM is its posterior's mean, which this selection can bias by "
            "0.3 mag: give the galaxies cz, or accept that with debias=False (--no-debias).",
            TfrWarning,
            stacklevel=3,
        )
    return False


def identifiers(catalog: Catalog, name: str | None = None, first: int = 0) -> Any:
    """Return the extra column of this name or an ID's most usual one, or else the row numbers."""
    columns = {fold(key): values for key, values in catalog.extra.items()}
    names = map(fold, [name] if name else ROLES["id"].names.split())
    return next((columns[key] for key in names if key in columns), first + np.arange(len(catalog)))


def _hubble_law(fitted: Catalog, cz: Floats | None) -> tuple[float, Floats, Floats]:
    """Return the fitted sample's H0, and at some redshifts d and the km/s in a dex of logdist."""
    offset = np.polynomial.Polynomial([0.0])
    if fitted.cz is not None:
        excess = fitted.d - distance_parameter(fitted.cz)
        offset += np.median(excess)
        if np.ptp(excess) > _SAME_LAW and np.ptp(fitted.cz):  # perhaps by another q0
            curve = np.polynomial.Polynomial.fit(fitted.cz, excess, min(2, len(fitted) - 1))
            offset = curve if np.abs(curve(fitted.cz) - excess).max() < _SAME_LAW else offset
    hubble_constant = round(float(HUBBLE_CONSTANT * 10 ** (-offset(0.0) / 2)), 2)
    if cz is None:
        return hubble_constant, np.array(np.nan), np.array(np.nan)
    below, d, above = (distance_parameter(v) + offset(v) for v in (0.999 * cz, cz, 1.001 * cz))
    # As in `Flow`, a velocity u takes (1 + z) u from cz.
    return hubble_constant, d, 2 * 0.002 * cz / (above - below) / (1 + cz / SPEED_OF_LIGHT)


def _table(columns: dict[str, Any], meta: dict[str, float]) -> "Table":
    from astropy.table import Column, Table

    described = [
        Column(values, name, unit=_COLUMNS[name][0], description=_COLUMNS[name][1])
        for name, values in columns.items()
    ]
    return Table(described, meta=meta)
