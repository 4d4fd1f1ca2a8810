"""The equations of Fu (2025) and of the options, as nested integrals. No code of the library's.

Parameters come as a dict `p`. Galaxies come as a dict `g` of arrays: m, w, d, and perhaps m_err
and w_err. A prior is a density in the inclination angle with its knots, or None if corrected.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from tests.accuracy.quadrature import ln_integral

LN_10 = np.log(10)
ISOTROPIC = np.sin, [0, np.pi / 2]
WIDTHS = [-30, -10, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4]


def ln_normal(x, sigma):
    return -((x / sigma) ** 2) / 2 - np.log(sigma * np.sqrt(2 * np.pi))


def ln_schechter(x, p):
    """The velocity function at x = beta v, or the mass function at x = M - gamma."""
    x = x - p["v_star"]
    return (p["alpha"] + 1) * LN_10 * x - 10 ** np.minimum(x, 100)


def relation(v, p):
    return p["gamma"] + p["beta"] * v + p.get("beta_2", 0) * v**2 + p.get("beta_3", 0) * v**3


def over_inclination(ln_f, count, p, prior):
    """Average exp(ln_f(k, i, dimming)) over the prior, integrating in y = ln tan(inclination)."""
    if prior is None:
        return ln_f(np.arange(count), np.zeros(count), np.zeros(count))
    density, knots = prior

    def integrand(k, y):
        ln_sin, ln_cos = -np.logaddexp(0, -2 * y) / 2, -np.logaddexp(0, 2 * y) / 2
        weight = np.log(np.maximum(density(np.arctan(np.exp(np.minimum(y, 50)))), 1e-300))
        dimming = -0.4 * p.get("tau", 0) * ln_cos / LN_10
        return weight + ln_sin + ln_cos + ln_f(k, ln_sin / LN_10, dimming)

    ends = np.log(np.tan(np.maximum(knots, 1e-20)))
    if ends[-1] > 30 and p.get("tau"):
        ends[-1] = 50 + 100 / p["tau"]
    inside = [y for y in (-10, -4, -2, 0, 2, 5, 15) if ends[0] < y < ends[-1]]
    return over_sorted(integrand, count, [*ends, *inside])


def over_sorted(ln_f, count, edges):
    return ln_integral(ln_f, count, np.unique(edges))


def with_outliers(ln_density, sigma_w, p):
    if not p.get("f_out"):
        return ln_density(sigma_w)
    broad = ln_density(np.hypot(sigma_w, p["sigma_out"]))
    return np.logaddexp(np.log1p(-p["f_out"]) + ln_density(sigma_w), np.log(p["f_out"]) + broad)


def ln_population(ln_g, w, sigma_w, p, prior):
    """Integrate phi(v) g(k, mass) over inclination and true width, for observed widths w."""

    def at_scatter(sigma):
        def at_inclination(k, i, dimming):
            def ln_f(j, v):
                return ln_schechter(p["beta"] * v, p) + ln_g(k[j], relation(v, p) - dimming[j])

            if not sigma.any():
                return ln_f(np.arange(len(k)), w[k] - i)
            return ln_integral(
                lambda j, v: ln_f(j, v) + ln_normal(w[k[j]] - i[j] - v, sigma[k[j]]), len(k), WIDTHS
            )

        return over_inclination(at_inclination, len(w), p, prior)

    return with_outliers(at_scatter, sigma_w, p)


def scatters(g, p):
    zero = np.zeros(len(g["w"]))
    return tuple(
        np.hypot(p[name], g.get(error, zero)) if name in p else zero
        for name, error in (("sigma_m", "m_err"), ("sigma_w", "w_err"))
    )


def ln_t(mass, rows, g, p, prior=ISOTROPIC):
    """The joint density of mass and width, for the galaxies `rows`."""
    sigma_m, sigma_w = (sigma[rows] for sigma in scatters(g, p))
    return ln_population(
        lambda k, true: ln_normal(mass[k] - true, sigma_m[k]), g["w"][rows], sigma_w, p, prior
    )


def conditional(g, p, limit, width=0.0, prior=ISOTROPIC, joint=False):
    """The forward and dual models under a mass limit: Appendix A."""
    sigma_m, sigma_w = scatters(g, p)
    count, lowest = len(sigma_m), limit + g["d"]

    def ln_kept(k, true):
        return log_ndtr((true - lowest[k]) / np.hypot(sigma_m[k], width))

    def of_any_width(k, i, dimming):
        return ln_integral(
            lambda j, v: (
                ln_schechter(p["beta"] * v, p) + ln_kept(k[j], relation(v, p) - dimming[j])
            ),
            len(k),
            WIDTHS,
        )

    if joint:
        ln_d = over_inclination(of_any_width, count, p, prior)
    else:
        ln_d = ln_population(ln_kept, g["w"], sigma_w, p, prior)
    ln_s = log_ndtr((g["m"] - limit) / width) if width else 0
    return ln_s + ln_t(g["m"] + g["d"], np.arange(count), g, p, prior) - ln_d


def selected(g, p, ln_chance, edges, prior=ISOTROPIC):
    """The forward and dual models, normalised by the integral over m of chance times density."""
    count = len(g["w"])

    def integrand(k, m):
        values = ln_chance(k, m)
        live = values > -300
        values[live] += ln_t((m + g["d"][k])[live], k[live], g, p, prior)
        return np.where(live, values, -1e300)

    ln_z = ln_integral(integrand, count, edges, tolerance=3e-8)
    return ln_t(g["m"] + g["d"], np.arange(count), g, p, prior) - ln_z


def _width_of(mass, p):
    """The root on the branch through v = 0, for a line or a parabola."""
    y = mass - p["gamma"]
    return 2 * y / (p["beta"] + np.sqrt(p["beta"] ** 2 + 4 * p.get("beta_2", 0) * y))


def inverse(g, p, prior=ISOTROPIC):
    """The inverse model, section 5.2, with the mass function that extinction brings in."""
    mass = g["m"] + g["d"]

    def ln_mass_function(k, i, dimming):
        return ln_schechter(mass[k] + dimming - p["gamma"], p) if "tau" in p else 0 * i

    def at_scatter(sigma):
        def ln_f(k, i, dimming):
            residual = g["w"][k] - i - _width_of(mass[k] + dimming, p)
            return ln_normal(residual, sigma[k]) + ln_mass_function(k, i, dimming)

        return over_inclination(ln_f, len(mass), p, prior)

    ln_norm = over_inclination(ln_mass_function, len(mass), p, prior)
    return with_outliers(at_scatter, scatters(g, p)[1], p) - ln_norm


def inverse_selected(g, p, ln_chance, prior=ISOTROPIC):
    """The inverse model, normalised by the integral over w of chance times density."""

    def integrand(k, w):
        moved = {name: column[k] for name, column in g.items()} | {"w": w}
        return np.maximum(ln_chance(k, w), -1e300) + inverse(moved, p, prior)

    count = len(g["w"])
    ln_z = ln_integral(integrand, count, [-9, -3, -1, -0.5, 0, 0.5, 1, 2, 6], tolerance=1e-8)
    return ln_chance(np.arange(count), g["w"]) + inverse(g, p, prior) - ln_z


def appendix_b(g, p, limit):
    """The dual model starting from the inverse one: integrals over the true mass."""
    lowest, observed = limit + g["d"], g["m"] + g["d"]

    def over_true_mass(ln_g):
        def at_inclination(k, i, _):
            def ln_f(j, mass):
                residual = g["w"][k[j]] - i[j] - (mass - p["gamma"]) / p["beta"]
                ln_phi = ln_schechter(mass - p["gamma"], p)
                return ln_normal(residual, p["sigma_w"]) + ln_phi + ln_g(k[j], mass)

            return ln_integral(ln_f, len(k), [-5, 6, 8, 9, 10, 11, 12, 14, 20])

        return over_inclination(at_inclination, len(observed), p, ISOTROPIC)

    return over_true_mass(
        lambda k, mass: ln_normal(observed[k] - mass, p["sigma_m"])
    ) - over_true_mass(lambda k, mass: log_ndtr((mass - lowest[k]) / p["sigma_m"]))


def given_axis_ratio(ratio, p, prior=ISOTROPIC):
    """The prior on inclination, times the density of a measured b/a."""
    if np.isnan(ratio):
        return prior

    def density(angle):
        q = np.sqrt(p["q_0"] ** 2 + (1 - p["q_0"] ** 2) * np.cos(angle) ** 2)
        normal = sum(
            np.exp(ln_normal(x, p["sigma_q"])) for x in (ratio - q, 2 - ratio - q, ratio + q)
        )
        return prior[0](angle) * ((1 - p["f_q"]) * normal + p["f_q"])

    return density, prior[1]


def coupled_gas(g, p, gas_limit, prior=ISOTROPIC):
    """p(m, r | w, d) where r depends on the residual in mass, and gas must exceed a limit."""
    sigma_m, sigma_w = scatters(g, p)
    observed, r = g["m"] + g["d"], np.log10(10 ** (g["m"] - g["m_gas"]) - 1)
    # The denominator's integral over mass, by the trapezoid rule in the largest r that would pass.
    largest = np.arange(-9, 6, 0.04)
    masses = (gas_limit + g["d"])[:, None] + np.log10(1 + 10**largest)
    steps = 0.04 / (1 + 10**-largest)

    def mean_ratio(mass, true):
        return p["r_0"] + p["r_1"] * (mass - 10) + p.get("r_res", 0) * (mass - true)

    def ln_found(k, true):
        ln_r = ln_normal(r[k] - mean_ratio(observed[k], true), p["sigma_r"])
        return ln_normal(observed[k] - true, sigma_m[k]) + ln_r

    def ln_passes(k, true):
        values = np.full(len(k), -1e300)
        for rows in np.array_split(np.flatnonzero(abs(true - 10) < 5), len(k) // 2000 + 1):
            mass, mean = masses[k[rows]], true[rows, None]
            chance = ndtr((largest - mean_ratio(mass, mean)) / p["sigma_r"])
            density = np.exp(ln_normal(mass - mean, sigma_m[k[rows], None]))
            values[rows] = np.log((density * chance * steps).sum(axis=1) + 1e-300)
        return values

    top, bottom = (ln_population(f, g["w"], sigma_w, p, prior) for f in (ln_found, ln_passes))
    return top - bottom


def joint(g, p, ln_kept, edges):
    """The forward model's p(m, w | d), given ln_kept(k, w, true mass), the chance of selection."""
    count = len(g["w"])

    def at_width(k, w):
        return ln_population(lambda j, true: ln_kept(k[j], w[j], true), w, 0 * w, p, ISOTROPIC)

    ln_z = ln_integral(at_width, count, edges, tolerance=1e-8)
    return ln_t(g["m"] + g["d"], np.arange(count), g, p) - ln_z
