"""The bias that each effect causes when it is ignored, and what is left when it is modelled.

Words on the command line choose the rows whose labels contain them.
"""

import sys
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import tfrcore as tfr
from benchmarks.validation.common import biases, chance_of_truth, header, likelihood, measured, row
from tfrcore.model.parameters import MODELS
from tfrcore.simulation import PAPER_LIMIT

OWN_SAMPLE = {"forward": "A", "inverse": "B", "dual": "C"}  # on which the plain model is unbiased


class Case(NamedTuple):
    """An effect. `drawn` holds arguments of `simulate`."""

    label: str
    n: int
    drawn: dict
    model: str = "dual"
    joint: bool = False


def _uniform(low, high, n):
    return np.random.default_rng([n, round(100 * high)]).uniform(low, high, n)


def _logistic(m, w):
    return expit((m - 5.8 - 0.5 * w) / 0.1)


N = 200_000
ERRORS = {"m_err": _uniform(0, 0.3, N), "w_err": _uniform(0, 0.08, N)}
SLOPED = {"selection": tfr.MassLimit(lambda w: 5.9 + 0.8 * w)}
NEARBY = {"cz_range": (1500, 9000)}
DUST = {"options": tfr.Extinction()}
CASES = [
    Case("Per-galaxy errors", N, ERRORS),
    Case("Per-galaxy limits", N, {"selection": tfr.MassLimit(_uniform(5.3, 6.2, N))}),
    Case("Width-dependent limit", N, SLOPED),
    Case("Width-dependent limit", N, SLOPED, "inverse"),
    Case("Soft limit", N, {"selection": tfr.MassLimit(5.736, width=0.2)}),
    Case("A function S(m, w)", N, {"selection": _logistic}),
    Case("HI flux", N, {"selection": tfr.HIFluxLimit()}),
    Case("Velocity noise, fixed", N, {"options": tfr.VelocityNoise(300), **NEARBY}),
    Case("Velocity noise, fitted", N, {"options": tfr.VelocityNoise(), **NEARBY}),
    Case("Extinction", 10_000, DUST),
    Case("Extinction", 50_000, DUST, "forward"),
    Case("Extinction", 30_000, DUST, "inverse"),
    Case("Curvature", N, {"options": tfr.Curvature()}),
    Case("Curvature, a larger mock", 10 * N, {"options": tfr.Curvature()}),
    Case("Inclination cut", N, {"options": tfr.InclinationCut(45)}),
    Case("Inclination table", N, {"options": tfr.InclinationTable([10, 50, 90], [0, 1, 4])}),
    Case("Corrected widths", N, {"options": tfr.CorrectedWidths()}),
    Case("Outliers", N, {"options": tfr.Outliers()}),
    Case("Joint likelihood", N, {}, joint=True),
    Case("Joint, corrected widths", N, {"options": tfr.CorrectedWidths()}, joint=True),
]


def off_and_on(case):
    """Return the plain likelihood of a mock with the effect, and the one that models it."""
    seed = zlib.crc32(f"{case.label} {case.model}".encode())  # so that the rows are independent
    mock = tfr.simulate(case.n, seed, sample=OWN_SAMPLE[case.model], **case.drawn)
    plain = replace(mock[PAPER_LIMIT.keeps(mock)], m_err=None, w_err=None)
    effect = {name: case.drawn[name] for name in ("selection", "options") if name in case.drawn}
    return likelihood(plain, case.model), likelihood(mock, case.model, joint=case.joint, **effect)


def report(case):
    """Print a case's row."""
    off, on = off_and_on(case)
    truth = on.catalog.truth
    ignored = tfr.maximize(off)
    best = tfr.maximize(on, start=ignored.values)
    own = (
        f"`{name}` {measured(best.values[name], best.errors[name], '-')} ({truth[name]:g})"
        for name in on.names
        if name not in MODELS["dual"]
    )
    cells = [measured(*bias) for found in (ignored, best) for bias in biases(found, truth)]
    chance = f"{chance_of_truth(on, best, truth):.2g}"
    row(case.label, case.model, f"{case.n:,}", *cells, chance, ", ".join(own))


if __name__ == "__main__":
    columns = (f"`{name}`, {state}" for state in ("off", "on") for name in ("gamma", "beta"))
    header("Effect", "Model", "Galaxies", *columns, "p", "Its parameters (truth)")
    for each in CASES:
        if all(word in f"{each.label} {each.model}" for word in sys.argv[1:]):
            report(each)
