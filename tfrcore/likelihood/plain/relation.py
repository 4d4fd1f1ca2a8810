"""What the plain plans make of a relation."""

import math

import numpy as np

from tfrcore.model.relation import CURVE_SAMPLES, LN_10, Relation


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


def rounded(relation: Relation) -> Relation:
    """Return a nearby relation with no more scatter, which many of a posterior's round to.

    Only the grid's choice of lattice may rest on it: that has margins, and checks its result.
    """
    beta = _cell(relation.beta) * 1.03
    return Relation(
        gamma=round(10 * relation.gamma) / 10,
        beta=beta,
        sigma_m=_cell(relation.sigma_m),
        sigma_w=_cell(relation.sigma_w),
        kappa=relation.kappa and beta * LN_10,
        ln_x0=round(2 * relation.ln_x0) / 2,
        tilt=round(relation.tilt / 2) * 2.0,
        curvature=relation.curvature,
        broad_fraction=relation.broad_fraction
        and math.ldexp(0.5, math.frexp(relation.broad_fraction)[1]),
        broad_sigma=relation.broad_sigma and _cell(relation.broad_sigma),
    )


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
    worst_misfit = ((highest - lowest + 2) / max(relation.sigma_m, 1e-6)) ** 2 / 2
    allowed = max(
        w_max,
        (math.log(worst_misfit + 30) - relation.ln_x0) / relation.kappa
        if relation.kappa
        else w_max,
    )
    if branch[-1] < min(allowed, v[-1]):
        v_high = float(v[-1])
    mass = relation.mass_at(v)
    slope = np.gradient(mass, v)
    near = ((mass > lowest - 1) & (mass < highest + 1)) | ((v > v_low - 0.1) & (v < v_high + 0.1))
    sharpness = slope**2 + (highest - lowest + 1) * np.abs(np.gradient(slope, v))
    return v_low, v_high, max(math.sqrt(sharpness[near].max()), relation.beta)


def least_slope(relation: Relation, lowest: float, highest: float) -> float:
    """Return the curve's flattest slope near a range of masses."""
    mass, margin = relation.mass_at(CURVE_SAMPLES), 0.3 + 4 * relation.sigma_m
    near = (mass > lowest - margin) & (mass < highest + margin)
    return float(np.abs(np.gradient(mass, CURVE_SAMPLES)).min(where=near, initial=relation.beta))


def _cell(value: float) -> float:
    """Round down to five significant bits, which is by 6% at most."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(int(32 * mantissa), exponent - 5)
