"""The state of a run: all that is needed to report it, or to carry it on bit for bit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.fitting.prior import Prior
from tfrcore.fitting.ridge import Ridge


@dataclass(frozen=True)
class Settings:
    """What a run was asked to do. A checkpoint resumes only under equal settings."""

    model: str
    quantity: str
    n_galaxies: int
    likelihood: dict[str, Any]
    prior: Prior
    seed: int
    walkers: int


@dataclass
class Chain:
    """The walkers' positions and log posteriors at each step so far."""

    accepted: Floats  # each walker's count of accepted moves
    random_state: tuple[
        Any, ...
    ]  # of NumPy's RandomState, before the next step's proposals were drawn
    positions: list[Floats] = field(default_factory=list)
    log_prob: list[Floats] = field(default_factory=list)
    trials: list[Floats] = field(default_factory=list)  # what was proposed, accepted or not
    trial_log_prob: list[Floats] = field(default_factory=list)
    warmups: list[int] = field(default_factory=list)  # `warmup` as it stood after each step
    ridge: Ridge | None = None  # if one was found before the first step

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def warmup(self) -> int:
        """The step at which the moves were last tuned, or 0 until they have proved good."""
        return self.warmups[-1] if self.warmups else 0

    def between(self, first: int, last: int | None = None) -> tuple[Floats, Floats]:
        """Return the positions and log posteriors of a range of steps, as arrays."""
        return np.array(self.positions[first:last]), np.array(self.log_prob[first:last])
