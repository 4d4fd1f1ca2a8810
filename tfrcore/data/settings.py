"""What the user says about a table, whether it is read or prepared."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from tfrcore.data.observables import DECELERATION, GAS_FACTOR, HUBBLE_CONSTANT, JERK
from tfrcore.data.roles import ROLES, fold, is_known
from tfrcore.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `read_catalog`, then those that only `tfrcore prepare` has."""

    columns: Mapping[str, str | None] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    drop_bad: bool = False
    sentinels: Sequence[float] | None = None
    rest_frequency: float | None = None
    encoding: str | None = None
    report: Callable[[str], object] = lambda line: None
    H0: float | None = None
    q0: float = DECELERATION
    j0: float = JERK

    gas_factor: float = GAS_FACTOR
    solar_magnitude: float | None = None
    mass_to_light: float | None = None
    rest_frame: bool = False
    turbulence: float | None = None

    def __post_init__(self) -> None:
        for role, column in self.columns.items():
            if column and not isinstance(column, str):
                raise InputError(f"columns= has {column!r} for {role}: give the column's name.")
        for name in ("rest_frequency", "gas_factor", "mass_to_light"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(
                    f"{name}= (--{name.replace('_', '-')}) is {value}: it must be positive."
                )
        if not 0 <= (self.turbulence or 0) <= ROLES["corr_W_turb"].valid[1]:
            raise InputError(
                f"--turbulence is {self.turbulence}: give a width in km/s, such as 26."
            )
        if not math.isfinite(self.solar_magnitude or 0):
            raise InputError(f"--solar-magnitude is {self.solar_magnitude}: give a finite number.")

    @property
    def cosmology(self) -> dict[str, float]:
        """The keywords of `distance_parameter`."""
        return {"H0": HUBBLE_CONSTANT if self.H0 is None else self.H0, "q0": self.q0, "j0": self.j0}

    def is_wanted(self, name: str) -> bool:
        """Tell whether a column's name is a usual one, or one that the user gave a role."""
        return is_known(name) or fold(name) in map(fold, filter(None, self.columns.values()))
