"""Mock galaxies that stand where a real catalogue's do."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tfrcore.arrays import Floats, Ints
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import HUBBLE_CONSTANT, distance_parameter
from tfrcore.model.definition import Model
from tfrcore.model.options import AxisRatios, Flow, VelocityNoise
from tfrcore.model.options.base import named_column
from tfrcore.model.selection import HIFluxLimit
from tfrcore.simulation.circumstances import (
    Circumstances,
    covariate_slopes,
    flow_shift,
    flow_velocity,
)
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

    It also has the row's covariates, flow, axis ratio and corrections. Velocity noise is taken as
    the likelihood takes it, and a complete sample ends where the catalogue does.
    """
    model = replace(model, selection=model.selection and model.selection.for_rows(rows))
    m_err, w_err = (
        np.zeros(len(rows)) if errors is None else errors[rows]
        for errors in (catalog.m_err, catalog.w_err)
    )
    d, gain = catalog.d, np.zeros(len(catalog))
    for name, slope in covariate_slopes(model, values).items():
        gain += slope * named_column(catalog, name, "The covariate")
    if flow := model.option(Flow):
        sky = flow.columns(catalog)
        u = flow_velocity(flow, values, sky["ra"], sky["dec"], sky.get("template"))
        d = d + flow_shift(sky["cz"], u)
    lowest_x = (catalog.m + d - gain).min() - values["gamma"] - values["v_star"]
    d = true_d = d[rows]
    if noise := model.option(VelocityNoise):
        cz = _redshift(d) if catalog.cz is None else catalog.cz[rows]
        sigma = values["sigma_cz"] if noise.sigma is None else noise.sigma
        spread, shift = distance_noise(noise, sigma, cz)
        m_err, true_d = np.hypot(m_err, spread), d + shift
    ratios, on_flux = model.option(AxisRatios), isinstance(model.selection, HIFluxLimit)
    given = Circumstances(
        m_err,
        w_err,
        gain[rows],
        seen=ratios.columns(catalog)["axis_ratio"][rows] if ratios else None,
        corrections=catalog.corrections[:, rows] if on_flux else None,
    )
    population = Population(model, values, FaintEnd(lowest_x, catalog.w.min()))
    return Sampler(population, Distances(d, true_d), given).draw(rng) | {"d": catalog.d[rows]}


def _redshift(d: Floats) -> Floats:
    """Invert the distance formula. Each pass shrinks the error by a factor of about z."""
    cz = HUBBLE_CONSTANT * 10 ** (d / 2)
    for _ in range(3):
        cz = cz * 10 ** ((d - distance_parameter(cz)) / 2)
    return cz
