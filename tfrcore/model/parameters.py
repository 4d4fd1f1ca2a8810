"""Every parameter that a model can have, with its default prior."""

import math
from typing import NamedTuple


class Parameter(NamedTuple):
    """A parameter's default flat prior, a typical value, its label, and where it has a meaning."""

    bounds: tuple[float, float]
    typical: float
    label: str
    domain: tuple[float, float] = (-math.inf, math.inf)


_NON_NEGATIVE = (0.0, math.inf)
_POSITIVE = (math.ulp(0.0), math.inf)

MODELS = {
    "forward": ("gamma", "beta", "sigma_m", "v_star", "alpha"),
    "inverse": ("gamma", "beta", "sigma_w"),
    "dual": ("gamma", "beta", "sigma_m", "sigma_w", "v_star", "alpha"),
}

COVARIATE = "c_"  # and a column's name


class _Parameters(dict[str, Parameter]):
    """The named parameters, and one for any covariate."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or str(name).startswith(COVARIATE)

    def __missing__(self, name: str) -> Parameter:
        if name not in self:
            raise KeyError(name)
        return Parameter((-3.0, 3.0), 0.0, name)


# The first six have the priors of Table 1 in Fu (2025), and the values of its sample C.
PARAMETERS = _Parameters(
    {
        "gamma": Parameter((10.0, 11.0), 10.5, r"$\gamma$"),
        "beta": Parameter((2.5, 4.5), 3.33, r"$\beta$", _POSITIVE),
        "sigma_m": Parameter((0.001, 0.3), 0.15, r"$\sigma_m$", _NON_NEGATIVE),
        "sigma_w": Parameter((0.001, 0.1), 0.045, r"$\sigma_w$", _NON_NEGATIVE),
        "v_star": Parameter((-1.0, 1.0), 0.3, r"$v_\star$"),
        "alpha": Parameter((-2.0, 0.0), -1.27, r"$\alpha$"),
        "sigma_cz": Parameter((0.0, 1500.0), 300.0, r"$\sigma_{cz}$", _NON_NEGATIVE),
        "tau": Parameter((0.0, 3.0), 0.8, r"$\tau$", _NON_NEGATIVE),
        "beta_2": Parameter((-3.0, 3.0), -0.5, r"$\beta_2$"),
        "beta_3": Parameter((-5.0, 5.0), 0.0, r"$\beta_3$"),
        "beta_4": Parameter((-10.0, 10.0), 0.0, r"$\beta_4$"),
        "f_out": Parameter((0.0, 0.5), 0.05, r"$f_\mathrm{out}$", (0.0, 1.0)),
        "sigma_out": Parameter((0.03, 0.6), 0.2, r"$\sigma_\mathrm{out}$", _NON_NEGATIVE),
        "r_0": Parameter((-2.0, 2.0), -0.2, r"$r_0$"),
        "r_1": Parameter((-1.0, 3.0), 0.9, r"$r_1$"),
        "r_2": Parameter((-2.0, 2.0), 0.0, r"$r_2$"),
        "r_3": Parameter((-2.0, 2.0), 0.0, r"$r_3$"),
        "sigma_r": Parameter((0.05, 1.0), 0.4, r"$\sigma_r$", _POSITIVE),
        "r_res": Parameter((-10.0, 10.0), -2.0, r"$r_\mathrm{res}$"),
        "q_0": Parameter((0.0, 0.5), 0.2, r"$q_0$", (0.0, 1.0)),
        "sigma_q": Parameter((0.02, 0.3), 0.1, r"$\sigma_q$", _POSITIVE),
        "f_q": Parameter((0.0, 0.6), 0.15, r"$f_q$", (0.0, 1.0)),
        "V_x": Parameter((-1000.0, 1000.0), 100.0, r"$V_x$"),
        "V_y": Parameter((-1000.0, 1000.0), -250.0, r"$V_y$"),
        "V_z": Parameter((-1000.0, 1000.0), -150.0, r"$V_z$"),
        "beta_flow": Parameter((-1.0, 3.0), 1.0, r"$\beta_\mathrm{flow}$"),
    }
)
