"""Many combinations of model, selection and options, whose ln p an earlier release gave.

``python -m tests.accuracy.released`` stored them in the fixture, with release af282ab.
"""

import itertools
import json
import warnings
from pathlib import Path

from scipy.special import expit

import tfrcore as tfr
from tfrcore.model.parameters import PARAMETERS

FIXTURE = Path(__file__).parents[1] / "fixtures/released-pointwise.json"
SELECTIONS = {
    "complete": None,
    "limit": tfr.MassLimit(5.736),
    "soft-sloped": tfr.MassLimit(lambda w: 5.6 + 0.5 * w, 0.1),
    "function": lambda m, w: expit((m - 5.7 - 0.5 * w) / 0.05) * (0.5 + 0.5 * (m > 6.4)),
    "hi": tfr.HIFluxLimit(-0.3, degree=2),
}
OPTIONS = {
    "noise": tfr.VelocityNoise(),
    "dust": tfr.Extinction(),
    "curve": tfr.Curvature(),
    "outliers": tfr.Outliers(),
    "cut": tfr.InclinationCut(30),
    "table": tfr.InclinationTable([0, 30, 70, 90], [0.2, 1, 2, 0.5]),
    "corrected": tfr.CorrectedWidths(),
}
EFFECTS = [
    *("", "errors", *OPTIONS, "joint", "joint errors dust", "errors outliers noise"),
    *("errors outliers noise dust", "dust table", "curve outliers errors", "curve dust"),
]
OFF_CENTRE = {"gamma": 10.3, "beta": 3.9, "sigma_m": 0.06, "sigma_w": 0.08, "v_star": 0.1}
OFF_CENTRE |= {"alpha": -0.7, "tau": 1.9, "beta_2": 0.6, "r_1": 1.3, "r_2": -0.2, "sigma_r": 0.25}


def likelihood(name, columns):
    model, selection, *effects = name.split()
    kept = {k: v for k, v in columns.items() if "errors" in effects or not k.endswith("_err")}
    options = [OPTIONS[effect] for effect in effects if effect in OPTIONS]
    with warnings.catch_warnings(action="ignore", category=tfr.TfrWarning):
        return tfr.Likelihood(
            tfr.Catalog(**kept),
            model,
            SELECTIONS[selection],
            options=options,
            joint="joint" in effects,
        )


def vectors(names):
    typical = {name: PARAMETERS[name].typical for name in names}
    return [[values[name] for name in names] for values in (typical, typical | OFF_CENTRE)]


def _store():
    columns = {
        "m": [5.9, 6.3, 6.9, 6.0, 5.8],
        "w": [-0.25, 0.05, -0.7, 0.33, -1.1],
        "d": [4.1, 4.5, 3.9, 4.6, 3.6],
        "m_gas": [5.7, 5.8, 6.5, 5.75, 5.7],
        "m_err": [0.03, 0.1, 0.01, 0.2, 3.0],
        "w_err": [0.02, 0.004, 0.11, 0.01, 0.4],
    }
    values = {}
    for parts in itertools.product(("dual", "forward", "inverse"), SELECTIONS, EFFECTS):
        name = " ".join(parts).strip()
        try:
            like = likelihood(name, columns)
        except tfr.InputError:
            continue
        values[name] = like.pointwise(vectors(like.names)).round(9).tolist()
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(v)}" for name, v in values.items())
    FIXTURE.write_text(f'{{"columns": {json.dumps(columns)},\n"values": {{\n{rows}\n}}}}\n')


if __name__ == "__main__":
    _store()
