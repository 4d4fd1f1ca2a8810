"""What the scripts share: one way to fit a mock, and Markdown tables."""

import numpy as np
from scipy import stats

import tfrcore as tfr
from tfrcore.analysis.report import with_error
from tfrcore.simulation import PAPER_LIMIT

RELATION = ("gamma", "beta")


def likelihood(mock, model="dual", selection=PAPER_LIMIT, **arguments):
    """Return a mock's likelihood on one thread, under the paper's limit unless told otherwise."""
    return tfr.Likelihood(mock, model, selection, threads=1, **arguments)


def biases(best, truth):
    """Return the offsets of a maximum's gamma and beta from the truth, and their errors."""
    return np.array([(best.values[name] - truth[name], best.errors[name]) for name in RELATION])


def chance_of_truth(like, best, truth):
    """Return the p-value of the truth in all parameters at once, by Wilks's likelihood ratio."""
    excess = best.log_likelihood - like([truth[name] for name in like.names])
    return stats.chi2.sf(2 * excess, len(best.names))


def measured(value, error, sign="+"):
    """Write a value and its standard error."""
    return with_error(value, error, sign).replace("+/-", "±")


def mean(values, sign="+"):
    """Write the mean of independent values, and its standard error."""
    return measured(np.mean(values), stats.sem(values), sign)


def header(*cells):
    """Start a table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells):
    """Print a row as soon as it is known."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
