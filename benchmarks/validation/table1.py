"""Table 1 of Fu (2025) beside our fits of fresh draws, with the dual model added."""

import warnings

import numpy as np

import tfrcore as tfr
from benchmarks.validation.common import header, likelihood, measured, row
from tfrcore.benchmark.baseline import paper_log_likelihood

SIZES = {"A": 10_132, "B": 10_111, "C": 10_147}
# For samples A, B and C: the paper's median, and the larger of its two errors.
PAPER = {
    "forward": {
        "gamma": [(10.502, 0.004), (10.444, 0.004), (10.450, 0.005)],
        "beta": [(3.355, 0.031), (3.094, 0.025), (3.164, 0.039)],
        "sigma_m": [(0.162, 0.003), (0.145, 0.003), (0.210, 0.004)],
        "v_star": [(0.264, 0.033), (0.273, 0.033), (0.248, 0.040)],
        "alpha": [(-1.206, 0.040), (-1.225, 0.043), (-1.181, 0.046)],
    },
    "inverse": {
        "gamma": [(10.560, 0.004), (10.500, 0.003), (10.554, 0.005)],
        "beta": [(3.587, 0.025), (3.337, 0.024), (3.593, 0.029)],
        "sigma_w": [(0.046, 0.001), (0.046, 0.001), (0.062, 0.001)],
    },
    "dual": {},
}


def posteriors():
    """Print the posteriors of one draw of each sample, of the paper's size."""
    mocks = [tfr.simulate(n, seed=1, sample=sample) for sample, n in SIZES.items()]
    header("Model", "Parameter", *(f"{s}, {who}" for s in SIZES for who in ("paper", "ours")))
    for model, published in PAPER.items():
        results = [tfr.fit(likelihood(mock, model), seed=1, progress=False) for mock in mocks]
        for name in results[0].names:
            paper = [f"{value:.3f} ± {error:.3f}" for value, error in published.get(name, [])]
            ours = [_posterior(result, name) for result in results]
            row(model, f"`{name}`", *np.transpose([paper or [""] * len(ours), ours]).flat)


def expectations(n=400_000):
    """Print the maxima of far larger draws, and how many of its errors the paper is from them."""
    mocks = [tfr.simulate(n, seed=1, sample=sample) for sample in SIZES]
    header("Model", "Parameter", *(cell for s in SIZES for cell in (s, "paper's offset")))
    for model in ("forward", "inverse"):
        maxima = [tfr.maximize(likelihood(mock, model)) for mock in mocks]
        for name, published in PAPER[model].items():
            cells = []
            for best, (value, error) in zip(maxima, published, strict=True):
                cells.append(measured(best.values[name], best.errors[name], "-"))
                cells.append(f"{(value - best.values[name]) / error:+.1f}")
            row(model, f"`{name}`", *cells)


def quadrature():
    """Print how far sampling p(i) on a plain grid moves the fits of sample A, by a Newton step."""
    mock = tfr.simulate(SIZES["A"], seed=1, sample="A")
    header("Model", "Shift of the maximum, in standard errors")
    for model in ("forward", "inverse"):
        like = likelihood(mock, model)
        best = tfr.maximize(like)
        errors = np.sqrt(np.diag(best.covariance))
        steps = np.diag(errors)
        slopes = [_excess(like, best.theta + s) - _excess(like, best.theta - s) for s in steps]
        shifts = best.covariance @ (slopes / (2 * errors)) / errors
        row(model, ", ".join(f"`{n}` {s:+.1f}" for n, s in zip(best.names, shifts, strict=True)))


def _excess(like, theta):
    return paper_log_likelihood(like.catalog, like.model, like.selection.limit, theta) - like(theta)


def _posterior(result, name):
    if result.at_bounds.get(name) and name.startswith("sigma"):
        return f"< {np.percentile(result[name], 95):.3f}"
    low, high = result.interval(name)
    return f"{result.median[name]:.3f} ± {(high - low) / 2:.3f}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The posterior of sigma")  # shown as an upper limit
    posteriors()
    expectations()
    quadrature()
