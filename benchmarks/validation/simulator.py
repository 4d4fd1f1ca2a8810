"""The dual model on our mocks, and on mocks drawn by the paper's eight steps as written."""

import numpy as np
from scipy import stats

import tfrcore as tfr
from benchmarks.validation.common import chance_of_truth, header, likelihood, measured, row
from tests.simulation import naive
from tfrcore.simulation import PAPER_LIMIT


def brute_force(n, seed):
    """Draw sample C with no code of the library's: draw everything, then cut."""
    rng, parts = np.random.default_rng(seed), []
    while sum(map(len, parts)) < n:
        drawn = naive.population(min(20 * n, 1_000_000), rng)
        kept = naive.cut(drawn, drawn["m"] >= PAPER_LIMIT.limit)
        parts.append(np.column_stack([kept["m"], kept["w"], kept["d_true"]]))
    m, w, d = np.concatenate(parts)[:n].T
    return tfr.Catalog(m=m, w=w, d=d)


def large_mocks(truth, n=1_000_000):
    """Print the offsets from the truth on one very large mock of each kind."""
    header("Mock", *(f"`{name}`" for name in truth), "p")
    for label, draw in {"`simulate`": tfr.simulate, "Brute force": brute_force}.items():
        like = likelihood(draw(n, 1))
        best = tfr.maximize(like)
        cells = (measured(best.values[name] - truth[name], best.errors[name]) for name in truth)
        row(label, *cells, f"{chance_of_truth(like, best, truth):.2f}")


def seeds(truth, count=100):
    """Print where seed 1 stands among the first seeds, whose p-values should be uniform."""
    likes = (likelihood(tfr.simulate(10_000, seed)) for seed in range(count))
    p = np.array([chance_of_truth(like, tfr.maximize(like), truth) for like in likes])
    header("Seeds", "p < 0.05", "p < 0.01", "Uniform, by KS test", "p of seed 1", "Its rank")
    uniform, rank = stats.kstest(p, "uniform").pvalue, (p <= p[1]).sum()
    row(count, (p < 0.05).sum(), (p < 0.01).sum(), f"{uniform:.2f}", f"{p[1]:.3f}", rank)


if __name__ == "__main__":
    sample_c = tfr.simulate(1).truth
    large_mocks(sample_c)
    seeds(sample_c)
