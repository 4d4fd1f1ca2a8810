"""A score test of gamma alone across parts of a sample, with every other parameter shared.

It is Neyman's C(alpha) test. The scores of the parts' own intercepts are cleared of whatever a
change in the shared parameters could mimic. What remains sums to zero on average even where the
shared scores do not, so a parameter may lie on a bound.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from tfrcore.analysis.report import table, with_error
from tfrcore.arrays import Floats, Mask


@dataclass(frozen=True)
class ScoreTest:
    """Whether the shells share one gamma.

    Attributes
    ----------
    chi2 : float
    dof : int
        One fewer than the shells.
    p_value : float
        The chance of so large a chi-square under a right model.
    offsets, errors : list of float
        Each shell's gamma less the mean of the shells', to first order, and its error, in dex.
    """

    chi2: float
    dof: int
    p_value: float
    offsets: list[float]
    errors: list[float]

    def summary(self, labels: Iterable[str]) -> str:
        """Return a table of the offsets of the shells with those labels, and the chi-square."""
        rows = zip(labels, self.offsets, self.errors, strict=True)
        cells = [[label, with_error(offset, error, "+")] for label, offset, error in rows]
        return (
            f"{table([['gamma alone, all else shared', 'offset'], *cells])}\n"
            f"Score test: chi-square {self.chi2:.1f} for {self.dof} dof (p = {self.p_value:.2g})."
        )


def score_test(by_gamma: Floats, by_free: Floats, shells: Sequence[Mask]) -> ScoreTest:
    """Test for one gamma in all shells, from the galaxies' scores at the whole sample's maximum.

    Parameters
    ----------
    by_gamma : ndarray, shape (galaxies,)
        The derivatives of ln p by gamma, whether that is free or fixed.
    by_free : ndarray, shape (galaxies, free parameters)
        Those by each free parameter. A fixed one is known, and mimics nothing.
    shells : sequence of masks
        Each galaxy is in one of them.
    """
    count = len(shells)
    own = by_gamma[:, None] * np.transpose(shells[1:])  # of each gamma less the first shell's
    shared = np.column_stack([by_gamma, by_free])
    lengths = np.linalg.norm(shared, axis=0)
    shared = shared[:, lengths > 0] / lengths[lengths > 0]  # so that no unit decides the rank
    efficient = own - shared @ np.linalg.lstsq(shared, own, rcond=None)[0]

    slope, covariance = efficient.sum(axis=0), np.linalg.inv(efficient.T @ efficient)
    chi2 = float(slope @ covariance @ slope)
    from_mean = (np.eye(count) - 1 / count)[:, 1:]
    return ScoreTest(
        chi2,
        count - 1,
        float(chdtrc(count - 1, chi2)),
        offsets=(from_mean @ covariance @ slope).tolist(),
        errors=np.sqrt(np.diag(from_mean @ covariance @ from_mean.T)).tolist(),
    )
