"""The eight steps as the paper writes them: draw everything, then cut."""

import numpy as np

LN10 = np.log(10)


def distance(cz, H0=70):
    z, q0 = cz / 299_792.458, -0.53
    return 2 * np.log10(cz / H0 * (1 + (1 - q0) * z / 2 - (2 - q0 - 3 * q0**2) * z**2 / 6))


def from_table(rng, grid, density, size):
    below = np.append(0, np.cumsum(density[1:] + density[:-1]))
    return np.interp(rng.random(size), below / below[-1], grid)


def population(
    size,
    seed=0,
    *,
    sigma_m=0.15,
    sigma_w=0.045,
    cz_range=(4000, 18000),
    n=-1,
    sigma_cz=0,
    lowest_x=-3.5,
    tau=0,
    beta_2=0,
    f_out=0,
    sigma_out=0,
    inclinations=np.sin,
    H0=70,
):
    rng = np.random.default_rng(seed)
    grid = np.linspace(max(cz_range[0] - 6 * sigma_cz, 1), cz_range[1] + 6 * sigma_cz, 4000)
    cz_true = from_table(rng, grid, grid ** (2.0 + n), size)
    cz = cz_true + sigma_cz * rng.standard_normal(size)
    grid = np.linspace(lowest_x, 1.5, 4000)
    v = (from_table(rng, grid, 10 ** (-0.27 * grid) * np.exp(-(10**grid)), size) + 0.3) / 3.33
    grid = np.linspace(0, np.pi / 2, 4000)
    angle = from_table(rng, grid, inclinations(grid), size)
    mass = 10.5 + 3.33 * v + beta_2 * v**2
    d_true = distance(cz_true, H0)
    m = mass - d_true + 0.4 * tau * np.log10(np.cos(angle)) + sigma_m * rng.standard_normal(size)
    outlier = rng.random(size) < f_out
    w = v + np.log10(np.sin(angle)) + sigma_w * rng.standard_normal(size)
    w += outlier * sigma_out * rng.standard_normal(size)
    columns = {"m": m, "w": w, "cz": cz, "M_true": mass, "v_true": v, "d_true": d_true}
    columns["inclination"] = np.degrees(angle)
    return cut(columns, (cz >= cz_range[0]) & (cz <= cz_range[1]))


def cut(columns, kept):
    return {name: values[kept] for name, values in columns.items()}
