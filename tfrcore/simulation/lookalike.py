"""Mock galaxies that stand where a real catalogue's do."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import HUBBLE_CONSTANT, distance_parameter
from tfrcore.model.definition import Model
from tfrcore.model.options import VelocityNoise
from tfrcore.simulation.population import FaintEnd, Population
from tfrcore.simulation.redshifts import distance_noise
from tfrcore.simulation.sampler import Columns, Distances, Sampler


def draw_lookalike(
    catalog: Catalog,
    rows: Ints,
    model: Model,
    values: Mapping[str, float],
    rng: np.random.Generator,
) -> Columns:
    """Draw a galaxy for each of `rows`, at that row's distance and under its limit and errors.

    Velocity noise is taken as the likelihood takes it, and a complete sample ends where the
    catalogue does.
    """
    model = replace(model, selection=model.selection and model.selection.for_rows(rows))
    m_err, w_err = (
        np.zeros(len(rows)) if errors is None else errors[rows]
        for errors in (catalog.m_err, catalog.w_err)
    )
    d = true_d = catalog.d[rows]
    if noise := model.option(VelocityNoise):
        cz = _redshift(d) if catalog.cz is None else catalog.cz[rows]
        sigma = values["sigma_cz"] if noise.sigma is None else noise.sigma
        spread, shift = distance_noise(noise, sigma, cz)
        m_err, true_d = np.hypot(m_err, spread), d + shift
    lowest_x = (catalog.m + catalog.d).min() - values["gamma"] - values["v_star"]
    population = Population(model, values, FaintEnd(lowest_x, catalog.w.min()))
    return Sampler(population, Distances(d, true_d), m_err, w_err).draw(rng)


def _redshift(d: Floats) -> Floats:
    """Invert the distance formula. Each pass shrinks the error by a factor of about z."""
    cz = HUBBLE_CONSTANT * 10 ** (d / 2)
    for _ in range(3):
        cz = cz * 10 ** ((d - distance_parameter(cz)) / 2)
    return cz
