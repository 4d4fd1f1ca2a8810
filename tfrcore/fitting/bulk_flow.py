"""A bulk flow's speed and direction, from a fit of its three components."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from tfrcore.arrays import Floats
from tfrcore.fitting.maximum import Maximum
from tfrcore.model.options import Flow

COMPONENTS = Flow().names
_POLAR = ("speed", "l", "b")
_DRAWS = 20_000  # for errors to 1%


def flow_of_samples(vectors: Floats) -> dict[str, Any]:
    """Return the percentiles of the speed, l and b, for samples of shape (n, 3)."""
    centre = vectors.mean(axis=0)
    percentiles = np.percentile(_polar(vectors, centre), [50, 16, 84], axis=1).T.tolist()
    described = {
        name: dict(zip(("median", "lower", "upper"), found, strict=True))
        for name, found in zip(_POLAR, percentiles, strict=True)
    }
    return described | {"p_no_flow": _chance_without(centre, np.cov(vectors.T))}


def flow_of_maximum(best: Maximum) -> dict[str, Any]:
    """Return the value and the error of the speed, l and b."""
    centre = np.array([best.values[name] for name in COMPONENTS])
    picks = np.equal.outer(COMPONENTS, best.names).astype(float)
    covariance = picks @ best.covariance @ picks.T
    draws = np.random.default_rng(0).multivariate_normal(centre, covariance, _DRAWS)
    errors = np.ptp(np.percentile(_polar(draws, centre), [16, 84], axis=1), axis=0) / 2
    described = {
        name: {"value": float(value), "error": float(error)}
        for name, value, error in zip(_POLAR, _polar(centre, centre), errors, strict=True)
    }
    return described | {"p_no_flow": _chance_without(centre, covariance)}


def flow_line(flow: dict[str, Any], label: str = "flow") -> str:
    """Return a line of a summary, for either description."""
    speed, longitude, latitude = (_with_errors(**flow[name]) for name in _POLAR)
    return (
        f"bulk {label}: {speed} km/s towards l = {longitude}, b = {latitude} degrees "
        f"(p = {flow['p_no_flow']:.2g} if there is none)"
    )


def _with_errors(**found: float) -> str:
    if "value" in found:
        return f"{found['value']:.0f} +/- {found['error']:.0f}"
    median, lower, upper = found.values()
    return f"{median:.0f} -{median - lower:.0f} +{upper - median:.0f}"


def _polar(vectors: Floats, centre: Floats) -> Floats:
    """Return km/s and Galactic degrees. So that l has no seam, it may pass 0 or 360."""
    x, y, z = vectors.T
    middle = np.degrees(np.arctan2(centre[1], centre[0])) % 360
    longitude = middle + (np.degrees(np.arctan2(y, x)) - middle + 180) % 360 - 180
    across = np.hypot(x, y)
    return np.array([np.hypot(across, z), longitude, np.degrees(np.arctan2(z, across))])


def _chance_without(centre: Floats, covariance: Floats) -> float:
    """Return the p-value of the free components. A speed is positive even where nothing flows."""
    free = np.diag(covariance) > 1e-12
    chi_square = centre[free] @ np.linalg.pinv(covariance[np.ix_(free, free)]) @ centre[free]
    return float(chdtrc(free.sum(), chi_square)) if free.any() else 1.0
