"""What is settled for each row of a mock before its galaxy is drawn.

A likelihood is conditional on all of it, so that any distribution of it gives a fair mock.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.data.observables import SPEED_OF_LIGHT, distance_parameter
from tfrcore.errors import InputError
from tfrcore.model.definition import Model
from tfrcore.model.options import Covariate, Flow
from tfrcore.model.options.flow import galactic_directions
from tfrcore.model.relation import Values

_TEMPLATE_SCATTER = 250.0  # km/s, as in reconstructions of the local velocity field
_OF_REDSHIFT = ("cz", "d")
# A galaxy's own draws, which cannot be settled before it.
_HIDDEN = ("M_true", "v_true", "d_true", "u_true", "inclination", "outlier")
DRAWN = ("m", "w", "m_gas", "axis_ratio", *_HIDDEN)


@dataclass(frozen=True)
class Circumstances:
    """One value a row in each array."""

    m_err: Floats
    w_err: Floats
    gain: Floats  # what the covariates add to the mass, in dex
    trends: Values = field(default_factory=dict)  # those of cz and d, while these are yet to draw
    flow: Floats | None = None  # radial, in km/s
    seen: Floats | None = None  # an axis ratio that the galaxy must show, or NaN
    corrections: Floats | None = None  # as `Catalog.corrections`, if the selection undoes them

    def gain_at(self, cz: Floats) -> Floats | float:
        """Return what the covariates that follow from the redshift add to the mass."""
        of_d = self.trends["d"] * distance_parameter(cz) if "d" in self.trends else 0.0
        return of_d + self.trends.get("cz", 0.0) * cz

    def least_dimming_at(self, rows: Ints, cz: Floats) -> Floats:
        """Bound what the flow and `gain_at` take from the apparent masses of some rows."""
        nearest = np.zeros_like(cz) if self.flow is None else flow_shift(cz, self.flow[rows].max())
        return nearest - self.gain_at(cz)


def invent_columns(
    model: Model, given: Mapping[str, Any], n: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """Draw the columns that the options need, and that are neither given nor a galaxy's own."""
    draws: dict[str, Callable[[], Floats]] = {
        option.name: lambda: rng.standard_normal(n)
        for option in model.options
        if isinstance(option, Covariate) and option.name not in _OF_REDSHIFT
    }
    if flow := model.option(Flow):
        draws["ra"] = lambda: rng.uniform(0, 360, n)
        draws["dec"] = lambda: np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
        if flow.template:
            draws[flow.template] = lambda: rng.normal(0, _TEMPLATE_SCATTER, n)
    for name in draws.keys() - given.keys():
        if name in (*DRAWN, *_OF_REDSHIFT):
            raise InputError(
                f"A mock draws {name} with each galaxy, so it cannot be a covariate or a "
                "template there: use another name."
            )
        if name in ("m_err", "w_err"):
            raise InputError(f"An option uses {name}, which this mock lacks: give {name}.")
    return {name: draw() for name, draw in draws.items() if name not in given}


def covariate_slopes(model: Model, values: Values) -> dict[str, float]:
    """Return each covariate's coefficient, by its column's name."""
    return {o.name: values[o.names[0]] for o in model.options if isinstance(o, Covariate)}


def flow_velocity(flow: Flow, values: Values, ra: Floats, dec: Floats, template: Any) -> Floats:
    """Return the flow's radial velocity at each galaxy, in km/s."""
    bulk = np.array([values["V_x"], values["V_y"], values["V_z"]]) @ galactic_directions(ra, dec)
    return np.asarray(bulk + values["beta_flow"] * template if flow.template else bulk)


def flow_shift(cz: Floats, u: Floats | float) -> Floats:
    """Return the true d less that of the observed redshift, for peculiar velocities u in km/s."""
    return distance_parameter((cz - u) / (1 + u / SPEED_OF_LIGHT)) - distance_parameter(cz)
