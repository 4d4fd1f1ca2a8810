"""What is timed: catalogues, and parameter vectors as a sampler would propose them."""

import itertools
import warnings
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import TfrWarning
from tfrcore.fitting import fit
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS
from tfrcore.model.selection import MassLimit
from tfrcore.simulation import simulate

LIMIT = 5.736

# The posteriors of 10,000 galaxies of sample C. The forward and inverse ones are off the truth.
_CENTRES = {
    "dual": {},
    "forward": {"gamma": 10.45, "beta": 3.16, "sigma_m": 0.21},
    "inverse": {"gamma": 10.555, "beta": 3.59, "sigma_w": 0.062},
}
_ERRORS = {"gamma": 0.012, "beta": 0.06, "sigma_m": 0.003, "sigma_w": 0.001, "sigma_cz": 20.0}
_OTHER_ERRORS = 0.03
_SPLIT_ERROR = 0.07  # radians, in how the dual model splits the scatter between the axes


class Case(NamedTuple):
    """One way to evaluate one model."""

    model: str = "dual"
    galaxies: int = 10_000
    backend: str = "numba"
    method: str = "grid"
    batch: int = 16
    threads: int = 1

    def likelihood(self, catalog: Catalog | None = None, **arguments: Any) -> Likelihood:
        """Return the likelihood of sample C, or of a catalogue with further arguments."""
        return Likelihood(
            sample_c(self.galaxies) if catalog is None else catalog,
            self.model,
            **{"selection": MassLimit(LIMIT), **arguments},
            backend=self.backend,
            method=self.method,
            threads=self.threads,
        )

    def batches(self, names: tuple[str, ...]) -> Iterator[Floats]:
        """Yield batches without end. The grid's are a fit's, as its cost follows their spread."""
        if self.method != "grid":
            return proposals(self.model, names, self.batch)
        vectors = itertools.cycle(np.concatenate(calls_of_a_fit(self.model)[::-1]))
        return (np.array(list(itertools.islice(vectors, self.batch))) for _ in itertools.count())


@lru_cache(maxsize=2)
def sample_c(galaxies: int) -> Catalog:
    """Return the catalogue that every case of a size uses."""
    return simulate(galaxies, seed=1)


@cache
def calls_of_a_fit(model: str, seed: int = 1) -> list[Floats]:
    """Return every batch that a converged fit evaluates, on a mock of 10,000 galaxies."""
    calls = []

    class Recorded(Likelihood):
        def __call__(self, theta: ArrayLike) -> Any:
            calls.append(np.array(theta, ndmin=2))
            return super().__call__(theta)

    with warnings.catch_warnings(action="ignore", category=TfrWarning):  # about the posterior
        fit(Recorded(simulate(10_000, seed=seed), model, MassLimit(LIMIT)), seed=1, progress=False)
    return calls


def proposals(model: str, names: tuple[str, ...], size: int) -> Iterator[Floats]:
    """Yield fresh batches of vectors from around the posterior, the same ones on every run."""
    rng = np.random.default_rng(0)
    centre = np.array([_CENTRES[model].get(name, PARAMETERS[name].typical) for name in names])
    errors = [
        _ERRORS.get(name, _OTHER_ERRORS * min(abs(c), 1))
        for name, c in zip(names, centre, strict=True)
    ]
    while True:
        theta = rng.normal(centre, errors, (size, len(names)))
        if model == "dual":
            beta = theta[:, 1]
            scatter = (theta[:, 2] + 1j * beta * theta[:, 3]) * np.exp(
                1j * rng.normal(0, _SPLIT_ERROR, size)
            )
            theta[:, 2], theta[:, 3] = scatter.real, scatter.imag / beta
        yield theta
