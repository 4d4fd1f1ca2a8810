"""The anchor of the relation: where the intercept is unbiased, and a fit moved to any anchor."""

import math
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tfrcore.analysis.influence import influence
from tfrcore.analysis.report import percentiles, table, with_error, with_interval
from tfrcore.analysis.series import FitSeries, as_model
from tfrcore.analysis.shifting import ShiftedFit
from tfrcore.arrays import Floats
from tfrcore.data.observables import gamma_to_magnitude
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting import FitResult
from tfrcore.fitting.combined import base_name
from tfrcore.fitting.prior import Bounds
from tfrcore.likelihood import Likelihood
from tfrcore.model.options import Covariate, Curvature

PAPER_ANCHOR = 2.5
_LEAST_SIGNIFICANCE = 3.0  # of the slopes' difference; below it their ratio has no useful error
_POWERS = ("gamma", "beta", *Curvature(4).names)


@dataclass(frozen=True)
class Anchor:
    """Where the forward and the inverse relation cross.

    Attributes
    ----------
    log_v0, log_v0_error : float or None
        log10 of the edge-on width in km/s, and its standard error.
    gamma_0, gamma_0_error : float or None
        The intercept there in dex, and its standard error with the anchor held where it is.
    reason : str or None
        Why there is no anchor, if the others are None.
    """

    log_v0: float | None = None
    log_v0_error: float | None = None
    gamma_0: float | None = None
    gamma_0_error: float | None = None
    reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, in a form that JSON can hold."""
        return asdict(self)

    def summary(self) -> str:
        """Return the anchor in words."""
        if self.log_v0 is None or self.gamma_0 is None:
            return f"No unbiased anchor: {self.reason}."
        return (
            f"Unbiased anchor: log V0 = {with_error(self.log_v0, self.log_v0_error or 0)}, "
            f"where the intercept is {with_error(self.gamma_0, self.gamma_0_error or 0)}"
        )


def unbiased_anchor(like: Likelihood, *, bounds: Bounds | None = None) -> Anchor:
    """Find the width at which the forward and inverse intercepts agree (section 7.3).

    The errors allow for the two fits sharing their galaxies.

    Parameters
    ----------
    like : Likelihood
        Gives the catalogue, the selection and the options. Its own model does not matter.
    bounds : dict, optional
        As for `fit`.

    Warns
    -----
    TfrWarning
        If there is no anchor, as when the slopes differ by less than three standard errors.
    """
    forward, inverse = as_model(like, "forward"), as_model(like, "inverse")
    return find_anchor(forward, inverse, FitSeries([forward, inverse], bounds))


def find_anchor(forward: Likelihood, inverse: Likelihood, series: FitSeries) -> Anchor:
    """Return the crossing of two models' best relations, or warn that there is none."""
    if any(isinstance(option, Curvature) for option in forward.options):
        return _no_anchor("it is defined only for a straight relation")
    if any(isinstance(option, Covariate) for option in forward.options):
        return _no_anchor("the relations cross at another width for each value of a covariate")
    low, high = series.maximize(forward), series.maximize(inverse)
    own = influence(forward, low, series.prior(forward))
    terms = influence(inverse, high, series.prior(inverse)) - own
    rise, tilt = (high.values[name] - low.values[name] for name in ("gamma", "beta"))
    tilt_error = float(np.linalg.norm(terms[:, 1]))
    if abs(tilt) <= _LEAST_SIGNIFICANCE * tilt_error:
        return _no_anchor(
            "the forward and inverse slopes are too close to define one, differing by "
            + with_error(tilt, tilt_error)
        )
    v0 = -rise / tilt
    return Anchor(
        log_v0=PAPER_ANCHOR + v0,
        log_v0_error=float(np.linalg.norm(terms @ [1, v0]) / abs(tilt)),
        gamma_0=low.values["gamma"] + low.values["beta"] * v0,
        gamma_0_error=float(np.linalg.norm(own @ [1, v0])),
    )


def _no_anchor(reason: str) -> Anchor:
    anchor = Anchor(reason=reason)
    warnings.warn(anchor.summary(), TfrWarning, stacklevel=4)
    return anchor


@dataclass(frozen=True, eq=False)
class AnchoredFit:
    """A posterior with its relation written about another width. ``fit["gamma"]`` is a column.

    Attributes
    ----------
    log_v0 : float
        log10 of the anchor's edge-on width in km/s.
    columns : dict of str to ndarray
        The samples of every parameter.
    """

    log_v0: float
    columns: dict[str, Floats]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that vary."""
        return tuple(name for name, column in self.columns.items() if np.ptp(column))

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def to_dict(self) -> dict[str, Any]:
        """Return the anchor and the percentiles, in a form that JSON can hold."""
        parameters = {name: percentiles(column) for name, column in self.columns.items()}
        return {"log_v0": self.log_v0, "parameters": parameters}

    def summary(self) -> str:
        """Return a table of each parameter's median, and its 16th and 84th percentiles."""
        rows = ((name, with_interval(column)) for name, column in self.columns.items())
        return f"Anchored at log V0 = {self.log_v0:.4g}\n{table(rows)}"


def at_anchor(result: FitResult | ShiftedFit, log_v0: float) -> AnchoredFit:
    """Re-express a fit, sample by sample, about another anchor than log V0 = 2.5.

    The relation's coefficients change, and ``v_star`` with them. A curved relation's ``v_star``
    is left out, because its velocity function keeps the slope at 2.5.

    Parameters
    ----------
    result : FitResult or ShiftedFit
    log_v0 : float
        log10 of the new anchor's edge-on width in km/s.
    """
    if log_v0 is None or not 0 < log_v0 < 4:
        raise InputError(f"The anchor is {log_v0}: give log10 of a width in km/s, such as 2.26.")
    fit = result.final if isinstance(result, ShiftedFit) else result
    if not isinstance(fit, FitResult):
        raise InputError(f"A {type(result).__name__} has no samples to move: give a result of fit.")
    step, columns = log_v0 - PAPER_ANCHOR, {name: fit[name] for name in fit.median}

    def sibling(base: str, name: str) -> Any:
        """Return the column `base` of the sample that parameter `name` belongs to."""
        own = base + name.removeprefix(base_name(name))
        if own in fit or base in fit:
            return fit[own if own in fit else base]
        if base in map(base_name, fit.median):
            raise InputError(
                f"The samples share {name} but not {base}, so they share it only at log V0 = 2.5: "
                "keep both separate."
            )
        return 0.0

    for name in fit.median:
        if (base := base_name(name)) in _POWERS:
            k = _POWERS.index(base)
            for j in range(k + 1, len(_POWERS)):
                term = math.comb(j, k) * step ** (j - k) * sibling(_POWERS[j], name)
                columns[name] = columns[name] + term
        elif base == "v_star" and np.any(sibling("beta_2", name)):
            del columns[name]
        elif base == "v_star":
            columns[name] = fit[name] - sibling("beta", name) * step
    if fit.quantity == "magnitude":
        intercepts = [name for name in columns if base_name(name) == "gamma"]
        columns |= {n.replace("gamma", "M0", 1): gamma_to_magnitude(columns[n]) for n in intercepts}
    return AnchoredFit(float(log_v0), columns)
