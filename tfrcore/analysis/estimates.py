"""A fit's values and covariance, as the model that distances are worked out with."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.fitting import FitResult, Maximum, maximize
from tfrcore.likelihood import Likelihood
from tfrcore.likelihood.checks import check_catalog
from tfrcore.model.definition import Model, define_model
from tfrcore.model.inclination import CorrectedWidths
from tfrcore.model.options import Curvature, Extinction, Flow, Outliers, VelocityNoise
from tfrcore.model.parameters import PARAMETERS
from tfrcore.model.selection import HIFluxLimit, MassLimit, Selection

Fitted = FitResult | Maximum | Mapping[str, float]

_OF_VELOCITIES = {*Flow("any").names, *VelocityNoise().names}
_OF_POPULATION = ("v_star", "alpha")
SLIGHT_SCATTER = 0.03  # dex: too little to move the mass function, and far quicker than none
_STEP = 0.25  # standard deviations: small enough to stay where the posterior is near Gaussian


class Estimate(NamedTuple):
    """A model without velocities, its values, and the covariance of those that were free."""

    model: Model
    values: dict[str, float]
    free: tuple[str, ...]
    covariance: Floats

    def neighbours(self) -> Iterator[tuple[dict[str, float], float]]:
        """Yield nearby values along independent directions, each with its standard deviations."""
        if not self.free:
            return
        sigma = np.sqrt(np.diag(self.covariance))
        variances, axes = np.linalg.eigh(self.covariance / np.outer(sigma, sigma))
        centre = np.array([self.values[name] for name in self.free])
        low, high = np.transpose([PARAMETERS[name].domain for name in self.free])
        for move in (axes * np.sqrt(np.maximum(variances, 0))).T * sigma:
            ends = {step: centre + step * move for step in (_STEP, -_STEP)}
            step = min(ends, key=lambda s: ((ends[s] < low) | (ends[s] > high)).sum())
            moved = np.clip(ends[step], low, high).tolist()
            yield self.values | dict(zip(self.free, moved, strict=True)), step


def estimate_of(
    like: Likelihood, result: Fitted, others: Catalog | None, selection: Selection | None
) -> tuple[Estimate, Catalog]:
    """Return what a fit says of some galaxies, and those with only the errors that it uses."""
    if not isinstance(like, Likelihood):
        raise InputError(f"Distances need one sample's Likelihood, not a {type(like).__name__}.")
    options = [option for option in like.options if not isinstance(option, Flow | VelocityNoise)]
    model = define_model(like.model, like.selection, options)
    estimate = _checked(model, result)
    selection = _selection_of_others(like, selection, others is not None)
    galaxies = like.catalog if others is None else others
    check_catalog(galaxies, replace(model, selection=selection))
    if galaxies.quantity != like.catalog.quantity:
        raise InputError(
            f"The fit is of each galaxy's {like.catalog.quantity}, but the others have a "
            f"{galaxies.quantity}: give them the same quantity."
        )

    if like.model == "forward":
        galaxies = replace(galaxies, w_err=None)
        sharp_widths = model.option(CorrectedWidths) and not model.option(Outliers)
        if sharp_widths and selection and not like.joint:
            estimate = _with_velocity_function(like, estimate)
    elif like.model == "inverse":
        galaxies = replace(galaxies, m_err=None)
        if model.option(Extinction) or (selection and selection.depends_on_width):
            estimate, selection = _as_dual(like, estimate), _uncoupled(selection)
            check_catalog(galaxies, replace(estimate.model, selection=selection))
        else:
            selection = None  # one on mass alone cancels
    return estimate._replace(model=replace(estimate.model, selection=selection)), galaxies


def _selection_of_others(
    like: Likelihood, given: Selection | None, others: bool
) -> Selection | None:
    fitted = like.selection
    if given is None:
        if others and isinstance(fitted, MassLimit) and isinstance(fitted.limit, np.ndarray):
            raise InputError(
                "Each fitted galaxy has its own limit: give the others' as selection=."
            )
        return fitted
    if not (isinstance(given, Selection) and fitted and given.names == fitted.names):
        raise InputError(
            f"selection is {given!r}, and the fitted sample's is {fitted!r}: give a limit of the "
            "same kind."
        )
    return given


def _checked(model: Model, result: Fitted) -> Estimate:
    if isinstance(result, FitResult):
        values, names, covariance = result.median, result.names, np.cov(result.samples.T)
    elif isinstance(result, Maximum):
        values, names, covariance = result.values, result.names, result.covariance
    elif isinstance(result, Mapping):
        values, names, covariance = dict(result), (), np.zeros((0, 0))
    else:
        raise InputError(
            f"result is a {type(result).__name__}: give what fit, maximize or load_result returns, "
            "or a dict of values."
        )
    if set(values) - _OF_VELOCITIES != set(model.names):
        raise InputError(
            f"The fit has {', '.join(values)}, but this {model.kind} model needs "
            f"{', '.join(model.names)}: give the likelihood that was fitted."
        )
    for name in model.names:
        low, high = PARAMETERS[name].domain
        if not (np.isfinite(values[name]) and low <= values[name] <= high):
            raise InputError(f"{name} is {values[name]}, which has no meaning: give a fit's value.")
    values = {name: float(values[name]) for name in model.names}
    return _without(Estimate(model, values, names, np.atleast_2d(covariance)), _OF_VELOCITIES)


def _without(estimate: Estimate, names: set[str]) -> Estimate:
    """Marginalise over some parameters, and over any that never moved."""
    moved = np.diag(estimate.covariance) > 0
    kept = [k for k, name in enumerate(estimate.free) if moved[k] and name not in names]
    free = tuple(estimate.free[k] for k in kept)
    return estimate._replace(free=free, covariance=estimate.covariance[np.ix_(kept, kept)])


def _as_dual(like: Likelihood, inverse: Estimate) -> Estimate:
    """Return the dual model that has no scatter in mass, and this relation.

    Under a limit in width, or with dust, p(w | m, d) does not fall away at great distances. The
    joint density does, but needs a velocity function and any gas ratios.
    """
    model = replace(inverse.model, kind="dual", selection=_uncoupled(like.selection))
    estimate = inverse._replace(model=model, values=inverse.values | {"sigma_m": 0.0})
    if set(model.names) == set(estimate.values):
        return estimate
    catalog = replace(like.catalog, m_err=None)
    dual = like.replace(
        catalog=catalog, model="dual", selection=model.selection, options=model.options
    )
    return _joined(estimate, maximize(dual, bounds=inverse.values | {"sigma_m": SLIGHT_SCATTER}))


def _uncoupled(selection: Selection | None) -> Selection | None:
    """Return a selection for a model with no scatter in mass for the gas to be coupled to."""
    return replace(selection, coupled=False) if isinstance(selection, HIFluxLimit) else selection


def _with_velocity_function(like: Likelihood, forward: Estimate) -> Estimate:
    """Fit the velocity function, which cancelled from the fit, to the sample's widths."""
    held = {name: x for name, x in forward.values.items() if name not in _OF_POPULATION}
    options = [option for option in forward.model.options if not isinstance(option, Curvature)]
    joint = like.replace(joint=True, options=options)  # which can have no curve
    rest = maximize(joint, bounds={name: held[name] for name in joint.names if name in held})
    return _joined(_without(forward, set(_OF_POPULATION))._replace(values=held), rest)


def _joined(first: Estimate, rest: Maximum) -> Estimate:
    covariance = block_diag(first.covariance, rest.covariance)
    return Estimate(first.model, rest.values | first.values, first.free + rest.names, covariance)
