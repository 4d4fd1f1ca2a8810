"""The Hubble constant from the intercepts of two samples (section 3)."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.analysis.calibrators import (
    WithDistanceErrors,
    checked_errors,
    common_offsets,
)
from tfrcore.analysis.report import percentiles, with_interval
from tfrcore.arrays import Floats
from tfrcore.data.observables import HUBBLE_CONSTANT, distance_parameter
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting import Combined, FitResult, fit
from tfrcore.fitting.combined import LogLikelihood, base_name, catalogs_of
from tfrcore.model.parameters import COVARIATE

_SCALE_TOLERANCE = 0.005  # in ln H0; another q0 moves distances at z = 0.03 by about this much
_TWICE_AS_FAR = 2 * math.log10(2)  # in d


@dataclass(frozen=True, eq=False)
class HubbleFit:
    """A posterior for H0.

    Attributes
    ----------
    samples : ndarray
        H0 in km/s/Mpc, one for each sample of `fit`.
    fit : FitResult
        The joint fit, with ``gamma[redshift]`` and ``gamma[zero_point]``.
    assumed : float
        The H0 behind the redshift sample's distances.
    common_mu_err : float
        The error that the zero-point distances share, in magnitudes. It is in `samples`, and not
        in `fit`.
    """

    samples: Floats
    fit: FitResult
    assumed: float
    common_mu_err: float = 0.0

    @property
    def median(self) -> float:
        """The median H0 in km/s/Mpc."""
        return float(np.median(self.samples))

    def to_dict(self) -> dict[str, Any]:
        """Return the joint fit as `FitResult.to_dict` does, with the percentiles of ``H0``."""
        return self.fit.to_dict() | {
            "H0": percentiles(self.samples),
            "assumed_H0": self.assumed,
            "common_mu_err": self.common_mu_err,
        }

    def summary(self) -> str:
        """Return the joint fit's table, and H0."""
        common = f", with a common error of {self.common_mu_err:g} mag" * bool(self.common_mu_err)
        return f"{self.fit.summary()}\nH0 = {with_interval(self.samples)} km/s/Mpc{common}"


def hubble_constant(
    redshift: LogLikelihood,
    zero_point: LogLikelihood,
    seed: int | None = None,
    *,
    assumed: float = HUBBLE_CONSTANT,
    separate: Iterable[str] = (),
    mu_err: ArrayLike | None = None,
    common_mu_err: float = 0.0,
    **settings: Any,
) -> HubbleFit:
    """Fit two samples with one slope, for ``H0 = assumed 10^((gamma - gamma_ZP) / 2)``.

    Parameters
    ----------
    redshift : Likelihood or Combined
        The sample whose distances come from redshifts.
    zero_point : Likelihood or Combined
        The sample with distances of its own, under its own selection.
    seed : int, optional
        Fixes the fit.
    assumed : float
        The H0 that the redshift sample's distances were worked out with, in km/s/Mpc.
    separate : iterable of str
        Parameters besides gamma that each sample has to itself, such as ``"sigma_m"``.
    mu_err : float or array_like, optional
        Each zero-point galaxy's own error in distance modulus, in magnitudes. For a `Combined`,
        its samples' galaxies follow one another.
    common_mu_err : float
        The error in distance modulus that all the zero-point galaxies share, in magnitudes.
    **settings
        Passed to `fit`, such as ``bounds``.
    """
    own = ("gamma", *((separate,) if isinstance(separate, str) else separate))
    if any(base_name(name).startswith("beta") for name in own):
        raise InputError("The intercepts give H0 only under one slope: leave beta out of separate.")
    if not 0 < assumed < math.inf:
        raise InputError(f"The assumed H0 is {assumed}: give a positive number of km/s/Mpc.")
    common = float(checked_errors("common_mu_err", common_mu_err, 1)[0])
    both = Combined({"redshift": redshift, "zero_point": zero_point}, separate=own)
    if not {"gamma[redshift]", "gamma[zero_point]"} <= set(both.names):
        raise InputError("Each of the two samples needs one intercept: let its parts share gamma.")
    _check_covariates(redshift, zero_point, own)
    _check_distance_scale(redshift, assumed)
    _check_order(redshift, zero_point)
    if mu_err is not None:
        both = WithDistanceErrors(both, "zero_point", mu_err, settings.get("bounds"))
    result = fit(both, seed, **settings)
    excess = result["gamma[redshift]"] - result["gamma[zero_point]"]
    excess -= common_offsets(common, len(excess), result.seed)
    return HubbleFit(assumed * 10 ** (excess / 2), result, float(assumed), common)


def _check_covariates(
    redshift: LogLikelihood, zero_point: LogLikelihood, separate: tuple[str, ...]
) -> None:
    shared = set(redshift.names) & set(zero_point.names) - set(separate)
    for name in (*redshift.names, *zero_point.names):
        if name.startswith(COVARIATE) and name not in shared:
            raise InputError(
                f"The intercepts give H0 only under one relation, but the samples do not share "
                f"{name}: give both that covariate with one coefficient, or neither."
            )


def _check_order(redshift: LogLikelihood, zero_point: LogLikelihood) -> None:
    samples = catalogs_of(redshift), catalogs_of(zero_point)
    if not all(samples):  # a user's own likelihood
        return
    far, near = (np.median(np.concatenate([it.d for it in catalogs])) for catalogs in samples)
    if near > far + _TWICE_AS_FAR:
        warnings.warn(
            f"The zero-point sample is {10 ** ((near - far) / 2):.1f} times as far as the redshift "
            "sample: check that the one with distances of its own comes second.",
            TfrWarning,
            stacklevel=3,
        )


def _check_distance_scale(redshift: LogLikelihood, assumed: float) -> None:
    for catalog in catalogs_of(redshift):
        if catalog.cz is None:
            continue
        excess = np.median(distance_parameter(catalog.cz, H0=assumed) - catalog.d)
        implied = assumed * 10 ** (excess / 2)
        if abs(math.log(implied / assumed)) > _SCALE_TOLERANCE:
            warnings.warn(
                f"The redshift sample's distances look made with H0 = {implied:.1f}, not "
                f"{assumed:g}: give that as assumed= (--H0), or H0 will be off by their ratio.",
                TfrWarning,
                stacklevel=3,
            )
