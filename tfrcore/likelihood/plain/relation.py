"""What the plain plans make of a relation."""

import math
from typing import NamedTuple, cast

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.terms import Vectors
from tfrcore.model.relation import CURVE_SAMPLES, Relation

# A scatter this small beside the other changes ln p by less than 2e-7 of max(1, |ln p|).
NEGLIGIBLE_SCATTER = 3e-4
WIDEST_SCATTER = 0.2  # dex of width: the prior and the cutoff have detail as fine as this
_NEAR_MASS, _NEAR_V = 1.0, 0.1  # dex beyond the galaxies, in which a curve's shape still counts
_DEPTH = 30.0  # e-folds of cutoff beyond the worst misfit, which leave nothing
_FLAT_MARGIN, _FLAT_SIGMAS = 0.3, 4  # a stencil's reach in dex of mass, and the scatter's


class Relations(NamedTuple):
    """A batch's relations in columns, after `scattered_in_mass` and `with_mass_scatter`."""

    curvature: tuple[Floats, ...]
    gamma: Floats
    beta: Floats
    sigma_m: Floats
    sigma_w: Floats
    kappa: Floats
    ln_x0: Floats
    tilt: Floats
    broad_fraction: Floats
    broad_sigma: Floats

    @classmethod
    def of(cls, vectors: Vectors) -> "Relations":
        """Gather the relations of vectors of one model."""
        relation, columns = vectors.relations(), np.empty((len(cls._fields) - 1, len(vectors)))
        for k, name in enumerate(cls._fields[1:]):
            columns[k] = getattr(relation, name)
        r = cls(cast(tuple[Floats, ...], relation.curvature), *columns)
        if r.kappa[0]:
            least = NEGLIGIBLE_SCATTER * r.beta * np.minimum(r.sigma_w, WIDEST_SCATTER)
            np.maximum(r.sigma_m, least, out=r.sigma_m)
        else:
            r.sigma_m[:], r.sigma_w[:] = np.hypot(r.sigma_m, r.beta * r.sigma_w), 0.0
        return r


def with_mass_scatter(relation: Relation, sigma_w: float) -> Relation:
    """Raise a sigma_m of zero, which no lattice resolves, to one too small to matter."""
    least = NEGLIGIBLE_SCATTER * relation.beta * min(sigma_w, WIDEST_SCATTER)
    return relation if relation.sigma_m >= least else relation._replace(sigma_m=least)


def scattered_in_mass(relation: Relation) -> Relation:
    """Move all scatter to the mass axis if phi is flat, which then changes no density."""
    if relation.kappa:
        return relation
    sigma_m = math.hypot(relation.sigma_m, relation.beta * relation.sigma_w)
    return relation._replace(sigma_m=sigma_m, sigma_w=0.0)


def components(relation: Relation) -> list[tuple[float, Relation]]:
    """Return the fraction and the relation of each component of the mixture."""
    sigmas = [(share, math.sqrt(relation.sigma_w**2 + more)) for share, more in relation.mixture]
    return [(share, scattered_in_mass(relation._replace(sigma_w=s))) for share, s in sigmas]


def reach(
    relation: Relation, lowest: float, highest: float, w_max: float
) -> tuple[float, float, float]:
    """Return the range of v that a range of masses draws toward, and the steepest slope there.

    The slope is an effective one: a curve also sharpens the density of a galaxy far from it.
    """
    if not relation.curvature:
        return (
            (lowest - relation.gamma) / relation.beta,
            (highest - relation.gamma) / relation.beta,
            relation.beta,
        )
    branch, v = relation.rising_branch(), CURVE_SAMPLES
    v_low, v_high = np.interp([lowest, highest], relation.mass_at(branch), branch).tolist()
    # Where the curve falls again it can explain a galaxy too, unless the cutoff forbids that.
    worst_misfit = ((highest - lowest + 2 * _NEAR_MASS) / max(relation.sigma_m, 1e-6)) ** 2 / 2
    allowed = max(
        w_max,
        (math.log(worst_misfit + _DEPTH) - relation.ln_x0) / relation.kappa
        if relation.kappa
        else w_max,
    )
    if branch[-1] < min(allowed, v[-1]):
        v_high = float(v[-1])
    mass = relation.mass_at(v)
    slope = np.gradient(mass, v)
    near = (mass > lowest - _NEAR_MASS) & (mass < highest + _NEAR_MASS)
    near |= (v > v_low - _NEAR_V) & (v < v_high + _NEAR_V)
    sharpness = slope**2 + (highest - lowest + _NEAR_MASS) * np.abs(np.gradient(slope, v))
    return v_low, v_high, max(math.sqrt(sharpness[near].max()), relation.beta)


def least_slope(relation: Relation, lowest: float, highest: float) -> float:
    """Return the curve's flattest slope near a range of masses."""
    mass, margin = relation.mass_at(CURVE_SAMPLES), _FLAT_MARGIN + _FLAT_SIGMAS * relation.sigma_m
    near = (mass > lowest - margin) & (mass < highest + margin)
    return float(np.abs(np.gradient(mass, CURVE_SAMPLES)).min(where=near, initial=relation.beta))
