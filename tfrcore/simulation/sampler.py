"""Draw one selected galaxy for each row of a mock, under that row's limit, errors and distance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.data.catalog import observed_width
from tfrcore.data.observables import distance_parameter
from tfrcore.errors import InputError
from tfrcore.model.options import AxisRatios, Outliers
from tfrcore.model.selection import HIFluxLimit, MassLimit, Selection
from tfrcore.simulation.ceiling import Ceiling
from tfrcore.simulation.circumstances import Circumstances, flow_shift
from tfrcore.simulation.envelope import Batch, Envelope, Proposal
from tfrcore.simulation.population import Population
from tfrcore.simulation.redshifts import Redshifts

Columns = dict[str, NDArray[Any]]

_FEWEST_DRAWS, _MOST_DRAWS = 512, 32_768  # in one round
_PATIENCE = 5_000_000  # draws in a row that may fail


@dataclass(frozen=True)
class Distances:
    """Each row's d as the model takes it, and as it truly is."""

    observed: Floats
    true: Floats


@dataclass(frozen=True)
class Sampler:
    """A population, where it lies, and what is settled for each row."""

    population: Population
    places: Redshifts | Distances
    given: Circumstances

    def draw(self, rng: np.random.Generator) -> Columns:
        """Return the observed and the hidden columns."""
        ceiling = Ceiling(self._selection)
        redshifts = self.places if isinstance(self.places, Redshifts) else None
        columns: Columns = {}
        for rows, batch in self._batches():
            envelope = Envelope(self.population, redshifts, ceiling, batch)
            for filled, values in self._fill(rows, envelope, rng):
                for name, column in values.items():
                    if name not in columns:
                        columns[name] = np.empty(len(self._limits), column.dtype)
                    columns[name][filled] = column
        if self.population.model.option(AxisRatios) and self.given.seen is None:
            angle = np.radians(columns["inclination"])
            columns["axis_ratio"] = self.population.axis_ratio(angle, rng)
        return columns

    @cached_property
    def _corrections(self) -> Floats:
        given = self.given
        return np.zeros((3, len(given.gain))) if given.corrections is None else given.corrections

    @cached_property
    def _limits(self) -> Floats:
        """Each row's fixed limit. `_selection` applies to the height above it."""
        selection, zeros = self.population.model.selection, np.zeros_like(self.given.gain)
        if isinstance(selection, MassLimit) and not selection.depends_on_width:
            return selection.at(zeros)
        return zeros

    @cached_property
    def _selection(self) -> Selection | None:
        selection = self.population.model.selection
        if isinstance(selection, MassLimit) and not selection.depends_on_width:
            return MassLimit(0.0, selection.width)
        return selection

    def _batches(self) -> Iterator[tuple[Ints, Batch]]:
        """Group the rows that are alike enough to share an envelope."""
        truth, given, places = self.population.truth, self.given, self.places
        dimming = self._limits + (places.true if isinstance(places, Distances) else 0)
        dimming = dimming - given.gain - self._corrections[2]
        sigma_m = np.hypot(truth["sigma_m"], given.m_err)
        sigma_w = np.hypot(np.hypot(truth["sigma_w"], truth.get("sigma_out", 0)), given.w_err)
        levels = [dimming / 0.15, 2 * np.log2(0.1 + sigma_m), np.log2(0.1 + sigma_w)]
        if isinstance(places, Redshifts) and given.flow is not None:
            levels.append(flow_shift(np.full_like(dimming, places.low), given.flow) / 0.3)
        kind = np.zeros(len(dimming))
        for level in levels:
            steps = np.floor(level - level.min())
            kind = kind * (steps.max() + 1) + steps
        order = np.argsort(kind, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
            terms = self._corrections[:2, rows]
            batch = Batch(
                least_dimming=dimming[rows].min(),
                least_dimming_at=partial(given.least_dimming_at, rows),
                sigma_m=sigma_m[rows].max(),
                sigma_w=sigma_w[rows].max(),
                width_terms=(terms.min(axis=1), terms.max(axis=1)),
            )
            yield rows, batch

    def _fill(
        self, rows: Ints, envelope: Envelope, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Columns]]:
        """Yield rows with the first of their own proposals that was kept, until all have one."""
        waiting, failures = rows[:0], 0
        while len(waiting) or len(rows):
            room = _MOST_DRAWS - len(waiting)
            waiting, rows = np.append(waiting, rows[:room]), rows[room:]
            tries = -(-min(_FEWEST_DRAWS + failures, _MOST_DRAWS) // len(waiting))
            columns, kept = self._attempt(np.repeat(waiting, tries), envelope, rng)
            kept = kept.reshape(-1, tries)
            done = kept.any(axis=1)
            first = np.flatnonzero(done) * tries + kept[done].argmax(axis=1)
            yield waiting[done], {name: column[first] for name, column in columns.items()}
            waiting = waiting[~done]
            failures = 0 if done.any() else failures + kept.size
            if failures > _PATIENCE:
                raise InputError(
                    f"None of {failures:,} galaxies passed the selection: check that the limit is "
                    "on the scale of the apparent mass m, and that it suits the parameters."
                )

    def _attempt(
        self, rows: Ints, envelope: Envelope, rng: np.random.Generator
    ) -> tuple[Columns, Mask]:
        """Observe one proposal for each row, and say which are kept."""
        population, truth, size = self.population, self.population.truth, len(rows)
        drawn, given = envelope.propose(rng, size), self.given
        v = population.edge_on_width(drawn.x)
        mass = population.mass(v) + given.gain[rows]
        if drawn.cz is not None:
            mass += given.gain_at(drawn.cz)
        found: dict[str, Any] = {"v_true": v, "M_true": mass}
        found["inclination"] = np.degrees(drawn.angle)
        place, modelled_d, stray = self._place(rows, drawn)
        found |= place

        scatter = np.hypot(truth["sigma_m"], given.m_err[rows]) * drawn.mass_normal
        m = found["m"] = mass - found["d_true"] - population.dimming(drawn.angle) + scatter
        variance = truth["sigma_w"] ** 2 + given.w_err[rows] ** 2
        if population.model.option(Outliers):
            found["outlier"] = rng.random(size) < truth["f_out"]
            variance += found["outlier"] * truth["sigma_out"] ** 2
        w = found["w"] = v + np.log10(np.sin(drawn.angle)) + rng.normal(0, np.sqrt(variance))

        selection = self._selection
        if isinstance(selection, HIFluxLimit):
            normal = rng.standard_normal(size)
            gas = population.gas_fraction(selection, m + modelled_d, scatter - stray, normal)
            m = found["m_gas"] = m + gas
        stretch, turbulence, gas_offset = self._corrections[:, rows]
        observed = m + gas_offset - self._limits[rows], observed_width(w, stretch, turbulence)
        chance = drawn.weight * (selection(*observed) if selection else 1)
        if given.seen is not None:
            chance *= population.chance_to_show(given.seen[rows], drawn.angle)
        end = envelope.faint_end
        return found, (rng.random(size) < chance) & (drawn.x >= end.x) & (w >= end.w)

    def _place(self, rows: Ints, drawn: Proposal) -> tuple[Columns, Floats, Floats | float]:
        """Return the columns of distance, the d that the model takes, and the noise in the true."""
        if isinstance(self.places, Distances):
            d = self.places.observed[rows]
            return {"d": d, "d_true": self.places.true[rows]}, d, 0.0
        cz, true = np.asarray(drawn.cz), np.asarray(drawn.d_true)
        d = distance_parameter(cz)
        shift = 0.0 if self.given.flow is None else flow_shift(cz, self.given.flow[rows])
        columns = {"cz": cz, "d_true": true + shift, "d": d}
        return columns, d + shift, true - self.places.expected(cz)
