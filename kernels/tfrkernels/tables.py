"""The grid method from parameters, which a backend may offer. The conventions are those of `plans`.

`Curves` on a `Table` stand for `plans.Convolutions` in a few numbers each. A backend that has
`table_totals` expands them itself, and so takes a whole batch in one call, whatever its vectors'
lattices. For any other, `through_convolutions` expands them, which also defines what they mean.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tfrkernels.plans import BLOCK, Z_REACH, Backend, Convolutions, Floats, Grid, Ints, Mask

# Columns of `Curves.scalars`, and of `Curves.lattices`.
SIGMA_PLAIN, SIGMA_CUMULATIVE, TILT, KAPPA, LN_X0 = range(5)
LAST, SPAN, STRIDE, SKIP, PHASES, HALF = range(6)

RELATIVE_NOISE = 2e-13  # a thousand roundings
TAIL = 7.8  # standard deviations, at which a Gaussian or its spectrum is a third of that noise
# In samples^2. A Gaussian this wide aliases by exp(-TAIL^2 / 2) at a quarter of the sampling rate.
SHARPENING = (TAIL / math.pi) ** 2 / 2
LN_TINY, LN_HUGE = -300.0, 100.0  # phi stays above the one, and the cutoff below the other
FLOOR = math.exp(-(Z_REACH**2) / 2)  # of a Gaussian's peak, where a backend may round it to 0
MARGIN = 64  # columns of `Table.prior` to spare, for whole blocks and for `SHARPENING`
_TAPS_A_CALL = 2**21


class Table(NamedTuple):
    """A grid with its place in width, and the inclination prior on the same steps.

    Attributes
    ----------
    grid : Grid
    step : float
        Column b lies at ``w = (first_column + b) * step``.
    first_column : int
    prior : (phases, 2 half)
        The probability in a step, at ``u = (column - half + phase / phases) * step``. It holds no
        frequency above a quarter of its sampling rate, and has been sharpened by the inverse of
        a Gaussian of variance `SHARPENING`. So a sampled Gaussian can blur it by any amount,
        zero included. It reaches `MARGIN` columns beyond `TAIL` such blurs from any tap.
    """

    grid: Grid
    step: float
    first_column: int
    prior: Floats


class Curves(NamedTuple):
    """A batch of parameter vectors for the grid method.

    Attributes
    ----------
    scalars : (batch, 5)
        ``ln phi = TILT v - exp(KAPPA v + LN_X0)``, and the sigmas of `plans.Convolutions`.
    means : (batch, coefficients)
        The polynomial mu(v).
    blurs : (batch, components, 2)
        The fraction and the variance of each Gaussian of the scatter in width, the narrowest first.
    lattices : (batch, 6) int
        True widths run over SPAN steps up to LAST, with at least STRIDE / SKIP nodes in each. The
        whole blocks of such nodes that fit are enough. The prior needs PHASES for its
        `phases`, and HALF for its `half`.
    """

    scalars: Floats
    means: Floats
    blurs: Floats
    lattices: Ints


Shares = Sequence[tuple[Table, Ints]]  # tables, each with the rows of a batch that use it


class TableKernel(Protocol):
    """What a backend may offer in place of `grid_totals`."""

    def table_totals(self, shares: Shares, batch: Curves) -> tuple[Floats, list[Mask]]:
        """Return (batch, 4) sums, and for each share its vectors' untrusted entries.

        The sums are the three totals of `grid_totals`, then the number of untrusted entries.
        They are NaN for a row that is in no share.
        """


def through_convolutions(
    backend: Backend, shares: Shares, batch: Curves
) -> tuple[Floats, list[Mask]]:
    """Do what `TableKernel.table_totals` does, with a call for each shape of lattice."""
    sums, masks = np.full((len(batch.scalars), 4), np.nan), []
    for table, rows in shares:
        untrusted = np.empty((len(rows), *table.grid.demand.shape), dtype=bool)
        alike = defaultdict(list)
        for k, (span, stride, skip) in enumerate(batch.lattices[rows, SPAN:PHASES].tolist()):
            alike[BLOCK * math.ceil(span / BLOCK), math.ceil(stride / skip)].append(k)
        for (span, stride), members in alike.items():
            at_once = math.ceil(_TAPS_A_CALL / (stride * (span + untrusted.shape[2])))
            for start in range(0, len(members), at_once):
                some = members[start : start + at_once]
                parts = [_expand(table, batch, row, span, stride) for row in rows[some]]
                sigma, floor, phi, mu, taps = map(np.array, zip(*parts, strict=True))
                ones = np.ones((len(some), untrusted.shape[1]))
                sums[rows[some], :3], untrusted[some] = backend.grid_totals(
                    table.grid,
                    Convolutions(sigma, floor, phi, mu, ones, taps, stride, RELATIVE_NOISE),
                )
        sums[rows, 3] = np.count_nonzero(untrusted, axis=(1, 2))
        masks.append(untrusted)
    return sums, masks


def _expand(
    table: Table, batch: Curves, row: int, span: int, stride: int
) -> tuple[Floats, float, Floats, Floats, Floats]:
    """Return one vector's sigma, floor, phi, mu and taps."""
    scalars, last = batch.scalars[row], batch.lattices[row, LAST]
    v = (last - np.arange(span * stride)[::-1] / stride) * table.step
    cutoff = np.exp(np.minimum(scalars[KAPPA] * v + scalars[LN_X0], LN_HUGE))
    phi = np.exp(np.maximum(scalars[TILT] * v - cutoff, LN_TINY))
    floor = FLOOR * phi.max() * (1 + 1 / scalars[SIGMA_PLAIN])

    phases, width = len(table.prior), span + table.grid.demand.shape[1]
    centres = phases * (table.prior.shape[1] // 2 + table.first_column - last + np.arange(width))
    taps = np.zeros((width, stride))
    for fraction, variance in batch.blurs[row]:
        sigma = math.sqrt(variance * (phases / table.step) ** 2 + SHARPENING)
        reach = math.ceil(TAIL * sigma)
        z = (
            np.arange(-reach, reach + phases) - phases * np.arange(stride)[:, None] / stride
        ) / sigma
        weights = fraction * np.exp(-(z**2) / 2) / (sigma * math.sqrt(2 * math.pi) * stride)
        samples = sliding_window_view(table.prior.T.ravel(), z.shape[1])[centres - reach]
        taps += np.einsum("td,pd->tp", samples, weights)
    return scalars[:TILT], floor, phi, np.polyval(batch.means[row], v), taps.ravel()[:-stride]
