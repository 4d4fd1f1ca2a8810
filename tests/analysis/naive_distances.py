"""A distance's posterior by plain sums over true width, inclination, gas and distance.

No code of the library's. `p` holds the parameters, and `g` one galaxy's numbers.
"""

import numpy as np
from scipy.special import ndtr

V = np.arange(-2.4, 1.2, 0.012)[:, None]
_X, _WEIGHTS = np.polynomial.legendre.leggauss(80)
ANGLE = np.pi / 4 * (1 + _X)
W = np.arange(-2.0, 1.0, 0.02)


def normal(x, sigma):
    return np.exp(-((x / sigma) ** 2) / 2) / sigma


def relation(p, g):
    return p["gamma"] + p["beta"] * V + p.get("beta_2", 0) * V**2 + p.get("c_x", 0) * g.get("x", 0)


def population(p, g, w):
    """The weight of each true width and inclination, for an observed w."""
    x = p["beta"] * V - p["v_star"]
    weight = 10 ** ((p["alpha"] + 1) * x) * np.exp(-(10**x)) * np.sin(ANGLE) * _WEIGHTS
    if np.isfinite(seen := g.get("axis_ratio", np.nan)):
        q = np.hypot(p["q_0"], np.sqrt(1 - p["q_0"] ** 2) * np.cos(ANGLE))
        images = sum(normal(seen - image, p["sigma_q"]) for image in (q, -q, 2 - q))
        weight = weight * (p["f_q"] + (1 - p["f_q"]) * images / np.sqrt(2 * np.pi))
    gap, sigma = w - V - np.log10(np.sin(ANGLE)), np.hypot(p["sigma_w"], g.get("w_err", 0))
    broad = p.get("f_out", 0) * normal(gap, np.hypot(sigma, p.get("sigma_out", 0)))
    return weight * ((1 - p.get("f_out", 0)) * normal(gap, sigma) + broad)


def trial_distances(p, g):
    """From a dwarf up to the mass of a width of 2,000 km/s, at midpoints."""
    top = p["gamma"] + p["beta"] * np.log10(2000 / 10**2.5) + p.get("c_x", 0) * g.get("x", 0)
    return top - g["m"] - np.arange(0.025, 7, 0.05)


def moments(d, density):
    mean = np.average(d, weights=density)
    return mean, np.sqrt(np.average((d - mean) ** 2, weights=density))


def under_mass_limit(p, g, limit):
    """The mean and deviation of d. `limit` is a number, a function of w, or None."""
    d, sigma = trial_distances(p, g), np.hypot(p["sigma_m"], g.get("m_err", 0))
    mass = relation(p, g) + 0.4 * p.get("tau", 0) * np.log10(
        np.cos(ANGLE[: 80 if "tau" in p else 1])
    )

    def summed(weight):
        return weight if "tau" in p else weight.sum(axis=1, keepdims=True)

    def above(weight, level):
        return np.array([(summed(weight) * ndtr((mass - level - x) / sigma)).sum() for x in d])

    own = summed(population(p, g, g["w"]))
    density = np.array([(own * normal(mass - g["m"] - x, sigma)).sum() for x in d])
    if callable(limit):
        density /= sum(above(population(p, g, w), limit(w)) for w in W)
    elif limit is not None:
        density /= above(sum(population(p, g, w) for w in W), limit)
    return moments(d, density)


def under_flux_limit(p, g, limit):
    """The same for a limit in gas mass, which is a function of w."""
    d, mu = trial_distances(p, g), relation(p, g)

    def mean_ratio(mass):
        return p["r_0"] + p["r_1"] * (mass - 10) + p.get("r_res", 0) * (mass - mu)

    r, mass = np.log10(10 ** (g["m"] - g["m_gas"]) - 1), g["m"] + d
    own = population(p, g, g["w"]).sum(axis=1, keepdims=True)
    density = own * normal(mass - mu, p["sigma_m"]) * normal(r - mean_ratio(mass), p["sigma_r"])

    steps = np.arange(-7, 7.1, 0.5)
    mass = mu + p["sigma_m"] * steps
    ratio = mean_ratio(mass)[..., None] + p["sigma_r"] * np.arange(-9, 9, 0.02)
    gas = mass[..., None] - np.log10(1 + 10**ratio)
    chance = normal(steps, 1)[:, None] * normal(np.arange(-9, 9, 0.02), 1)
    edges = np.arange(0, 16, 0.01)
    shares = [np.histogram(each, edges, weights=chance)[0] for each in gas]
    beyond = np.cumsum(np.array(shares)[:, ::-1], axis=1)[:, ::-1]
    kept = sum(
        np.interp(limit(w) + d, edges[:-1], population(p, g, w).sum(axis=1) @ beyond) for w in W
    )
    return moments(d, density.sum(axis=0) / np.maximum(kept, 1e-20 * kept.max()))
