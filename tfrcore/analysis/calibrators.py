"""The errors of a zero-point sample's distances: each galaxy's own, and one common to all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from tfrcore.arrays import Floats, Mask
from tfrcore.errors import InputError, name_rows
from tfrcore.fitting import Combined, maximize
from tfrcore.fitting.combined import LogLikelihood, catalogs_of
from tfrcore.fitting.prior import Bounds
from tfrcore.likelihood import Likelihood
from tfrcore.model.description import described
from tfrcore.model.options import Curvature

_DEX_PER_MAG = 0.4  # of d = 2 log10(D), for a modulus of 5 log10(D)
_LARGEST_ERROR = 2.5  # mag, or 1 dex in mass: more is a sentinel, or in another unit
_WIDTHS = np.linspace(-2.0, 2.0, 4001)  # edge-on v, from 3 to 30,000 km/s


class WithDistanceErrors(Combined):
    """Samples fitted together, one of which has an error in each galaxy's distance modulus.

    A distance error moves the mass m + d and leaves the selection on m alone, just as an error in
    m does. The inverse model has no scatter in mass, and takes it as one in width, through the
    slope at the maximum without these errors.
    """

    def __init__(
        self, exact: Combined, label: str, mu_err: ArrayLike, bounds: Bounds | None
    ) -> None:
        sample = exact.likelihoods[label]
        errors = checked_errors("mu_err", mu_err, sum(map(len, catalogs_of(sample))))
        inverse = "inverse" in getattr(sample, "model", "")
        best = maximize(exact, bounds=bounds).values if inverse else {}
        blurred = _blurred(sample, _DEX_PER_MAG * errors, _values_of(label, best))
        super().__init__(exact.likelihoods | {label: blurred}, exact.separate)
        self._description = exact.describe() | {"mu_err": described(errors)}

    def describe(self) -> dict[str, Any]:
        """Describe what was given, so that no checkpoint depends on a maximum's last digits."""
        return self._description


def common_offsets(mu_err: float, count: int, seed: int) -> Floats:
    """Return an offset of all the distances, in d, for each of `count` samples of a posterior.

    The data cannot tell it from the zero-point sample's own intercept, so its posterior is its
    prior. Shuffled quantiles add less noise to the percentiles than random draws would.
    """
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return np.asarray(_DEX_PER_MAG * mu_err * np.random.default_rng(seed).permutation(quantiles))


def usable_errors(mu_err: Floats) -> Mask:
    """Return which values can be errors of a distance modulus."""
    return (mu_err >= 0) & (mu_err <= _LARGEST_ERROR)


def checked_errors(name: str, given: ArrayLike, count: int) -> Floats:
    """Return `count` errors of distance moduli, from one or from that many."""
    try:
        values: Floats = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
        errors: Floats = np.broadcast_to(values, count)
    except (TypeError, ValueError) as error:
        each = f", or one for each of the {count:,} zero-point galaxies" * (count > 1)
        raise InputError(f"{name} must be one number of magnitudes{each}.") from error
    if (bad := ~usable_errors(errors)).any():
        where = f" in {name_rows(bad)} (counting from 0)" if np.size(given) > 1 else ""
        raise InputError(
            f"{name} is {errors[bad][0]:g}{where}: give an error of the distance modulus, from 0 "
            f"to {_LARGEST_ERROR:g} magnitudes."
        )
    return errors


def _blurred(like: LogLikelihood, d_err: Floats, best: Mapping[str, float]) -> LogLikelihood:
    if isinstance(like, Combined):
        sizes = [sum(map(len, catalogs_of(part))) for part in like.likelihoods.values()]
        shares = zip(like.likelihoods.items(), np.split(d_err, np.cumsum(sizes)[:-1]), strict=True)
        parts = {k: _blurred(part, errors, _values_of(k, best)) for (k, part), errors in shares}
        return Combined(parts, like.separate)
    if not isinstance(like, Likelihood):
        raise InputError(
            f"mu_err cannot be added to {like!r}: give a Likelihood, or a Combined of them."
        )
    inverse = like.model == "inverse"
    name, added = ("w_err", d_err / _slopes(like, best)) if inverse else ("m_err", d_err)
    total: dict[str, Any] = {name: np.hypot(like.catalog.columns.get(name, 0.0), added)}
    return like.replace(catalog=replace(like.catalog, **total)) if added.any() else like


def _slopes(like: Likelihood, best: Mapping[str, float]) -> Floats:
    """Return dM/dv at each galaxy's mass, on the branch of the relation that rises through 0."""
    powers = [name for o in like.options if isinstance(o, Curvature) for name in o.names]
    relation = np.polynomial.Polynomial([best[name] for name in ("gamma", "beta", *powers)])
    slope = relation.deriv()(_WIDTHS)
    branch = np.cumsum(slope <= 0)
    rising = (slope > 0) & (branch == branch[len(_WIDTHS) // 2])
    mass = like.catalog.m + like.catalog.d
    return np.asarray(np.interp(mass, relation(_WIDTHS[rising]), slope[rising]))


def _values_of(label: str, values: Mapping[str, float]) -> dict[str, float]:
    """Return a joint fit's values under the names that one of its samples knows them by."""
    suffix = f"[{label}]"
    own = {name.removesuffix(suffix): x for name, x in values.items() if name.endswith(suffix)}
    return {**values, **own}
