"""The simulator's front door: check the arguments, draw, and return a catalogue."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arguments import whole_number
from tfrcore.arrays import Floats
from tfrcore.data.catalog import GEOMETRY, Catalog
from tfrcore.data.observables import HUBBLE_CONSTANT
from tfrcore.errors import InputError
from tfrcore.model.definition import Model, define_model
from tfrcore.model.options import Flow, Option, VelocityNoise
from tfrcore.model.parameters import PARAMETERS
from tfrcore.model.selection import MassLimit, Selection
from tfrcore.simulation.circumstances import (
    DRAWN,
    Circumstances,
    covariate_slopes,
    flow_velocity,
    invent_columns,
)
from tfrcore.simulation.population import FaintEnd, Population
from tfrcore.simulation.redshifts import Redshifts
from tfrcore.simulation.sampler import Distances, Sampler

Seed = int | np.random.SeedSequence | np.random.Generator | None

PAPER_LIMIT = MassLimit(5.736)
SAMPLES: Mapping[str, Mapping[str, float]] = {"A": {"sigma_w": 0.0}, "B": {"sigma_m": 0.0}, "C": {}}
_PAPER_CZ_RANGE = (4000.0, 18000.0)
_PAPER_LOWEST_X = -3.5
_OBSERVED = ("m", "w", "d", "m_err", "w_err", "m_gas", "cz", *GEOMETRY)


def simulate(
    n: int = 10_000,
    seed: Seed = None,
    *,
    sample: str = "C",
    selection: Selection | Callable[[Floats, Floats], ArrayLike] | None = PAPER_LIMIT,
    options: Option | Iterable[Option] = (),
    truth: Mapping[str, float] | None = None,
    m_err: ArrayLike | None = None,
    w_err: ArrayLike | None = None,
    H0: float = HUBBLE_CONSTANT,
    cz_range: tuple[float, float] = _PAPER_CZ_RANGE,
    d: ArrayLike | None = None,
    quantity: Literal["mass", "magnitude"] = "mass",
    extra: Mapping[str, ArrayLike] | None = None,
) -> Catalog:
    """Draw a mock catalogue as in section 6.2 of Fu (2025).

    Parameters
    ----------
    n : int
        The number of galaxies after selection.
    seed : int, SeedSequence or Generator, optional
        The same seed and arguments give the same catalogue.
    sample : {"A", "B", "C"}
        The paper's presets: A scatters only the masses, B only the widths, and C both.
    selection : MassLimit, HIFluxLimit, callable or None
        As for a likelihood. None makes a complete sample. With a limit for each galaxy, each is
        drawn under its own.
    options : Option or iterable of Option
        The effects to include, as for a likelihood. ``VelocityNoise(0, n=...)`` changes only the
        density law, which is otherwise distance^-1.
    truth : mapping of str to float, optional
        Parameters to change from the preset and from the options' typical values.
    m_err, w_err : float or array_like, optional
        Errors in dex, one for all or one for each galaxy. They add in quadrature to the scatters.
    H0 : float
        The true Hubble constant in km/s/Mpc. The catalogue's distances assume 70 all the same, so
        a fit finds ``gamma + 2 log10(H0 / 70)``.
    cz_range : (float, float)
        The range of the observed redshifts in km/s. With velocity noise, true ones lie beyond it.
    d : float or array_like, optional
        Each galaxy's true 2 log10(D_L / Mpc), in place of redshifts: a zero-point sample.
    quantity : {"mass", "magnitude"}
        What the catalogue says that ``m`` measures. Give a gamma and a limit to match.
    extra : mapping of str to array_like, optional
        Each galaxy's value of a covariate, of a flow's template in km/s, or of ``ra`` and ``dec``
        in degrees. Those that an option needs are otherwise drawn: a covariate from the standard
        normal, a template from a normal of 250 km/s, and positions evenly over the sky.

    Returns
    -------
    Catalog
        Its ``truth`` holds the parameters. Its ``extra`` holds the hidden ``M_true``, ``v_true``
        and ``d_true`` in dex, ``inclination`` in degrees, ``outlier`` with outliers, and with a
        flow its radial velocity ``u_true`` in km/s.
    """
    n = whole_number("n", n, 1)
    model = define_model("dual", selection, options)
    values = _parameters(model, sample, truth or {})
    faint_end = FaintEnd(_PAPER_LOWEST_X, (_PAPER_LOWEST_X + values["v_star"]) / values["beta"])
    population = Population(model, values, faint_end)
    given = {"m_err": m_err, "w_err": w_err}
    known = {name: _per_galaxy(name, v, n, lowest=0) for name, v in given.items() if v is not None}
    known |= _extra_columns(extra or {}, n)
    places: Redshifts | Distances
    if d is None:
        places = _redshifts(population, H0, cz_range)
    elif model.option(VelocityNoise) or H0 != HUBBLE_CONSTANT or tuple(cz_range) != _PAPER_CZ_RANGE:
        raise InputError(
            "Galaxies at given distances d have no redshifts: leave out H0, cz_range and "
            "VelocityNoise, or leave out d."
        )
    elif model.option(Flow) or "cz" in covariate_slopes(model, values):
        raise InputError(
            "Galaxies at given distances d have no redshifts for a flow or a covariate of cz: "
            "leave out that option, or leave out d."
        )
    else:
        known["d"] = _per_galaxy("d", d, n)
        places = Distances(known["d"], known["d"])
    rng = random_generator(seed)
    known |= invent_columns(model, known, n, rng)
    settled = _circumstances(population, known, n, cz_range[0])
    columns: dict[str, Any] = Sampler(population, places, settled).draw(rng) | known
    if settled.flow is not None:
        columns["u_true"] = settled.flow
    observed = {name: columns.pop(name) for name in _OBSERVED if name in columns}
    return Catalog(**observed, quantity=quantity, extra=columns, truth=values)


def random_generator(seed: Seed) -> np.random.Generator:
    """Return the generator for a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"The seed is {seed!r}: give a whole number, 0 or more.") from error


def _parameters(model: Model, sample: str, changes: Mapping[str, float]) -> dict[str, float]:
    if sample not in SAMPLES:
        raise InputError(f"There is no sample {sample!r}: use {', '.join(map(repr, SAMPLES))}.")
    for name, value in changes.items():
        if name not in model.names:
            raise InputError(
                f"This mock has no parameter {name!r}: use {', '.join(model.names)}, "
                "or add the option that brings it."
            )
        low, high = PARAMETERS[name].domain
        if not (isinstance(value, Real) and math.isfinite(value) and low <= value <= high):
            raise InputError(
                f"The true {name} is {value!r}: give a finite number from {low:.3g} to {high:.3g}."
            )
    values = {**SAMPLES[sample], **changes}
    return {name: float(values.get(name, PARAMETERS[name].typical)) for name in model.names}


def _extra_columns(extra: Mapping[str, ArrayLike], n: int) -> dict[str, Floats]:
    for name in extra:
        if name in (*DRAWN, *_OBSERVED) and name not in ("ra", "dec"):
            raise InputError(f"A mock has its own {name}: give that extra column another name.")
    return {name: _per_galaxy(name, values, n) for name, values in extra.items()}


def _circumstances(
    population: Population, known: Mapping[str, Floats], n: int, lowest_cz: float
) -> Circumstances:
    zero, model, values = np.zeros(n), population.model, population.truth
    slopes = covariate_slopes(model, values)
    gain = sum((c * known[name] for name, c in slopes.items() if name in known), zero)
    trends = {name: c for name, c in slopes.items() if name not in known}
    u = None
    if flow := model.option(Flow):
        u = flow_velocity(flow, values, known["ra"], known["dec"], known.get(flow.template or ""))
        if u.max() >= lowest_cz:
            raise InputError(
                f"The flow reaches {u.max():.0f} km/s, which leaves a galaxy at cz = {lowest_cz:g} "
                "no distance: start cz_range above that, or slow the flow."
            )
    return Circumstances(known.get("m_err", zero), known.get("w_err", zero), gain, trends, u)


def _redshifts(population: Population, H0: float, cz_range: tuple[float, float]) -> Redshifts:
    if not 0 < H0 < math.inf:
        raise InputError(f"H0 is {H0}: give a positive number of km/s/Mpc.")
    if np.shape(cz_range) != (2,) or not 1 <= cz_range[0] <= cz_range[1] < math.inf:
        raise InputError(f"cz_range is {cz_range}: give two rising redshifts of 1 km/s or more.")
    noise = population.model.option(VelocityNoise) or VelocityNoise(0.0)
    sigma = population.truth["sigma_cz"] if noise.sigma is None else noise.sigma
    return Redshifts(*cz_range, H0, noise, sigma)


def _per_galaxy(name: str, given: ArrayLike, n: int, lowest: float = -math.inf) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=np.float64), n)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be one number, or one for each of {n:,} galaxies."
        ) from error
    if not (np.isfinite(values) & (values >= lowest)).all():
        if lowest < 0:
            raise InputError(f"{name} has NaN or infinite values: give each galaxy a number.")
        raise InputError(f"{name} has NaN, infinite or negative values: give it in dex.")
    return values
