"""The galaxies before selection: what each random draw makes of a galaxy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from tfrcore.arrays import Floats
from tfrcore.model.definition import Model
from tfrcore.model.inclination import CorrectedWidths, InclinationCut
from tfrcore.model.options import Curvature
from tfrcore.model.relation import View
from tfrcore.model.selection import RATIO_PIVOT, HIFluxLimit

LN10 = math.log(10)


class FaintEnd(NamedTuple):
    """Where a sample ends if its selection lets in ever fainter galaxies."""

    x: float
    w: float


ENDLESS = FaintEnd(-math.inf, -math.inf)


@dataclass(frozen=True)
class Population:
    """A model with a value for each parameter. ``x = beta v - v_star`` is the Schechter axis."""

    model: Model
    truth: Mapping[str, float]
    faint_end: FaintEnd

    def log_density(self, x: Floats) -> Floats:
        """Return ln of the Schechter function, on any scale."""
        return LN10 * (self.truth["alpha"] + 1) * x - 10.0**x

    def edge_on_width(self, x: Floats) -> Floats:
        """Return the true edge-on width v."""
        return (x + self.truth["v_star"]) / self.truth["beta"]

    def mass(self, v: Floats) -> Floats:
        """Return the true mass M on the relation."""
        curve = self.model.option(Curvature)
        names = ("gamma", "beta", *(curve.names if curve else ()))
        return np.asarray(polyval(v, [self.truth[name] for name in names]))

    def inclination(self, quantile: Floats) -> Floats:
        """Return the angle in radians below which a fraction `quantile` of galaxies lie."""
        prior = self.model.inclination
        if isinstance(prior, CorrectedWidths):
            return np.full_like(quantile, math.pi / 2)
        if isinstance(prior, InclinationCut):
            face_on = math.sin(prior.knots[0] / 2) ** 2  # half angles stay exact near face-on
            return np.asarray(2 * np.arcsin(np.sqrt(face_on + quantile * (0.5 - face_on))))
        return _piecewise_linear_quantile(prior.knots, prior.density(prior.knots), quantile)

    def dimming(self, angle: Floats) -> Floats | float:
        """Return the loss of apparent mass to dust, in dex."""
        tau = self.truth.get("tau", 0.0)
        return -0.4 * tau * np.log10(np.cos(angle)) if tau else 0.0

    def gas_fraction(
        self, selection: HIFluxLimit, observed_mass: Floats, residual: Floats, normal: Floats
    ) -> Floats:
        """Return log10(M_gas / M), given the scatter in mass and standard normal deviates."""
        coefficients = [self.truth[f"r_{power}"] for power in range(selection.degree + 1)]
        ratio = polyval(observed_mass - RATIO_PIVOT, coefficients) + self.truth["sigma_r"] * normal
        ratio += self.truth.get("r_res", 0.0) * residual
        return np.asarray(-np.logaddexp(0, LN10 * ratio) / LN10)

    def axis_ratio(self, angle: Floats, rng: np.random.Generator) -> Floats:
        """Draw the measured b/a of discs at some angles in radians."""
        view, size = self._view, len(angle)
        blurred = rng.normal(view.look(np.cos(angle)), view.blur)
        reflected = 1 - np.abs(blurred % 2 - 1)
        return np.where(rng.random(size) < view.floor, rng.random(size), reflected)

    def chance_to_show(self, axis_ratio: Floats, angle: Floats) -> Floats:
        """Return the density of each b/a at its angle, over a bound on that at any angle."""
        view, seen = self._view, np.nan_to_num(axis_ratio)
        roundest, flattest = view.look(np.cos(self.inclination(np.array([0.0, 1.0]))))
        nearest = (np.clip(seen, flattest, roundest), -flattest, 2 - roundest)
        peaks = np.logaddexp.reduce([-(((seen - q) / view.blur) ** 2) / 2 for q in nearest])
        with np.errstate(divide="ignore"):
            ln_bound = np.logaddexp(np.log(view.floor), np.log(view.height) + peaks)
        chance = view.density(seen, view.look(np.cos(angle)), ln_bound)
        return np.where(np.isnan(axis_ratio), 1.0, chance)

    @property
    def _view(self) -> View:
        return View(self.truth["q_0"], self.truth["sigma_q"], self.truth["f_q"])


def _piecewise_linear_quantile(knots: Floats, density: Floats, quantile: Floats) -> Floats:
    steps = np.diff(knots)
    below = np.append(0, np.cumsum(steps * (density[1:] + density[:-1]) / 2))
    piece = np.searchsorted(below[1:-1], quantile)
    area, start, slope = quantile - below[piece], density[piece], (np.diff(density) / steps)[piece]
    end = np.sqrt(np.maximum(start**2 + 2 * slope * area, 0))
    advance = 2 * area / np.maximum(start + end, np.finfo(float).tiny)
    return np.asarray(np.minimum(knots[piece] + advance, knots[-1]))
