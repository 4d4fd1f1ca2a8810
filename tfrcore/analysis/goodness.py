"""Goodness of fit: the data's counts in mass and width against a mock's (section 6.3)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from tfrcore.analysis.estimates import SLIGHT_SCATTER
from tfrcore.arrays import Floats, Ints
from tfrcore.errors import InputError
from tfrcore.fitting import FitResult, Maximum, maximize
from tfrcore.likelihood import Likelihood
from tfrcore.model.definition import define_model
from tfrcore.model.selection import HIFluxLimit
from tfrcore.simulation.lookalike import draw_lookalike
from tfrcore.simulation.mock import Seed, random_generator

_LEAST_EXPECTED = 9.0  # galaxies in a bin, for its count to be nearly normal
_SPAN = (0.005, 0.999)  # the quantiles that the bins cover; face-on widths trail far below
_CHUNK = 500_000  # mock galaxies held at once


@dataclass(frozen=True, eq=False)
class GoodnessOfFit:
    """Counts of galaxies in bins of width and mass, observed and expected.

    Attributes
    ----------
    model, quantity : str
        The model, and whether the catalogue holds masses or magnitudes.
    parameters : dict
        What the mock was drawn with, including those that the model lacks.
    w_edges, mass_edges : ndarray
        The edges of the bins in ``w`` and in ``m + d``.
    observed, expected : ndarray, shape (w bins, mass bins)
        The data's counts, and the mock's divided by its factor.
    residuals : ndarray, shape (w bins, mass bins)
        Their difference in standard deviations. It is NaN where fewer than 9 are expected.
    chi_square : float
        The sum of the squared residuals, with one more term for all other galaxies together.
    dof : int
        The number of terms, less one for the total and one for each fitted parameter.
    """

    model: str
    quantity: str
    parameters: dict[str, float]
    w_edges: Floats
    mass_edges: Floats
    observed: Floats
    expected: Floats
    residuals: Floats
    chi_square: float
    dof: int

    @property
    def reduced_chi_square(self) -> float:
        """Chi-square for each degree of freedom."""
        return self.chi_square / self.dof

    def to_dict(self) -> dict[str, Any]:
        """Return the statistics without the maps, in a form that JSON can hold."""
        names = ("model", "parameters", "chi_square", "dof", "reduced_chi_square")
        return {name: getattr(self, name) for name in names}

    def summary(self) -> str:
        """Return the reduced chi-square in a line."""
        return (
            f"{self.model} model: reduced chi-square {self.reduced_chi_square:.2f} "
            f"({self.chi_square:.1f} for {self.dof} degrees of freedom)"
        )


def goodness_of_fit(
    like: Likelihood,
    best: FitResult | Maximum | Mapping[str, float],
    seed: Seed = None,
    *,
    factor: int = 20,
    bins: int | None = None,
) -> GoodnessOfFit:
    """Compare the data with a larger mock of the fitted model, in bins of width and mass.

    Each galaxy gets `factor` mock galaxies at its own distance, under its own limit and errors,
    and with its own axis ratio and covariates. The mock's true widths do not depend on the
    covariates, so one that follows the width, as colour does, shows up here as a misfit.

    A scatter that the model lacks is zero. The inverse model lacks a mass function and star-to-gas
    ratios too, so those are fitted first, with its own parameters held fixed.

    A good value cannot choose between the models: a biased one fits the counts just as well.

    Parameters
    ----------
    like : Likelihood
    best : FitResult, Maximum or mapping of str to float
        A fit of `like`, of which the medians are used, or a value for each of its parameters.
    seed : int, optional
        Fixes the mock.
    factor : int
        The size of the mock over that of the data.
    bins : int, optional
        The number of bins along each axis. By default it grows with the catalogue.
    """
    catalog = like.catalog
    bins = round(1.5 * len(catalog) ** (1 / 3)) if bins is None else bins
    for name, value in {"factor": factor, "bins": bins}.items():
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} is {value!r}: give a whole number, 1 or more.")
    rng = random_generator(seed)
    values, fitted = _values(like, best)
    modelled = replace(
        catalog,
        m_err=None if like.model == "inverse" else catalog.m_err,
        w_err=None if like.model == "forward" else catalog.w_err,
    )
    selection = like.selection
    if like.model == "inverse" and isinstance(selection, HIFluxLimit):
        selection = replace(selection, coupled=False)  # there is no scatter to couple to
    model = define_model("dual", selection, like.options)
    values = {"sigma_m": 0.0, "sigma_w": 0.0} | values
    if len(values) < len(model.names):
        dual = like.replace(model="dual", catalog=modelled, selection=selection)
        rest = maximize(dual, bounds=values | {"sigma_m": SLIGHT_SCATTER})
        values, fitted = rest.values | values, fitted + len(rest.names)
    values = {name: values[name] for name in model.names}

    data = catalog.w, catalog.m + catalog.d
    w_edges, mass_edges = (np.histogram_bin_edges(np.quantile(x, _SPAN), bins) for x in data)
    observed = np.histogram2d(*data, [w_edges, mass_edges])[0]
    expected = np.zeros_like(observed)
    for rows in _chunks(factor * len(catalog)):
        mock = draw_lookalike(modelled, rows % len(catalog), model, values, rng)
        expected += np.histogram2d(mock["w"], mock["m"] + mock["d"], [w_edges, mass_edges])[0]
    expected /= factor
    residuals, chi_square, terms = _compare(observed, expected, len(catalog), factor)
    if (dof := terms - 1 - fitted) < 1:
        raise InputError(
            f"Only {terms - 1} bins expect {_LEAST_EXPECTED:g} galaxies or more, too few to test "
            f"{fitted} parameters: change bins, or give a larger catalogue."
        )
    maps = w_edges, mass_edges, observed, expected, residuals
    return GoodnessOfFit(like.model, catalog.quantity, values, *maps, chi_square, dof)


def _values(
    like: Likelihood, best: FitResult | Maximum | Mapping[str, float]
) -> tuple[dict[str, float], int]:
    """Return the value of each of the likelihood's parameters, and how many were fitted."""
    if isinstance(best, FitResult | Maximum):
        given = best.median if isinstance(best, FitResult) else best.values
        fitted = len(best.names)
    else:
        given, fitted = dict(best), 0
    if set(given) != set(like.names):
        raise InputError(
            f"The fit has {', '.join(given)}, but this {like.model} model has "
            f"{', '.join(like.names)}: give the likelihood that was fitted."
        )
    if not math.isfinite(like([given[name] for name in like.names])):
        raise InputError(f"The parameters {given} have no meaning: give those of a fit.")
    return {name: float(value) for name, value in given.items()}, fitted


def _chunks(size: int) -> Iterator[Ints]:
    return (np.arange(start, min(start + _CHUNK, size)) for start in range(0, size, _CHUNK))


def _compare(
    observed: Floats, expected: Floats, total: int, factor: int
) -> tuple[Floats, float, int]:
    """Return the map of residuals, chi-square and its number of terms."""
    used = expected >= _LEAST_EXPECTED
    counts, means = (np.append(x[used], total - x[used].sum()) for x in (observed, expected))
    # The mock has Poisson noise too, and cannot resolve less than one of its own galaxies.
    terms = (counts - means) / np.sqrt(np.maximum(means, 1 / factor) * (1 + 1 / factor))
    residuals = np.full(used.shape, np.nan)
    residuals[used] = terms[:-1]
    return residuals, float(terms @ terms), len(terms)
