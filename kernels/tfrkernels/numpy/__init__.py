"""The NumPy backend: the formulas of `tfrkernels.plans`, written to be read."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from tfrkernels import plans
from tfrkernels.lattices import fill_lattices
from tfrkernels.numpy.deposits import deposits
from tfrkernels.numpy.gaussians import blurred_rows, gaussian_sums
from tfrkernels.numpy.ridges import ridge_table
from tfrkernels.numpy.tracks import track_sums
from tfrkernels.numpy.windows import window_sums
from tfrkernels.plans import Convolutions, Floats, Grid, Mask, Points, Sums
from tfrkernels.stencils import add_stencils

_SQRT_2PI = np.sqrt(2 * np.pi)
_TERMS_AT_ONCE = 2**15


class NumpyBackend:
    """Sums every term, on one thread."""

    fill_lattices = staticmethod(fill_lattices)
    add_stencils = staticmethod(add_stencils)
    track_sums = staticmethod(track_sums)
    ridge_table = staticmethod(ridge_table)
    deposits = staticmethod(deposits)
    window_sums = staticmethod(window_sums)
    gaussian_sums = staticmethod(gaussian_sums)
    blurred_rows = staticmethod(blurred_rows)

    def log_integrals(self, points: Points, batch: Sums) -> Floats:
        """Return ln I of every point, with shape (batch, blocks, BLOCK)."""
        values = np.empty((len(batch.scalars), *points.w.shape))
        for row, group in np.ndindex(batch.centres.shape):
            start, stop = batch.spans[row, group]
            at_once = max(1, _TERMS_AT_ONCE // (plans.BLOCK * (stop - start)))
            for cumulative in (False, True):
                alike = np.flatnonzero((points.group == group) & (points.cumulative == cumulative))
                for first in range(0, len(alike), at_once):
                    blocks = alike[first : first + at_once]
                    values[row, blocks] = _log_integrals(points, blocks, batch, row)
        return values

    def totals(self, points: Points, batch: Sums) -> Floats:
        """Return the sums of ``weight * ln I``, with shape (batch,)."""
        return np.array([np.sum(points.weight * row) for row in self.log_integrals(points, batch)])

    def grid_totals(self, grid: Grid, batch: Convolutions) -> tuple[Floats, Mask]:
        """Return the (batch, 3) totals, and the (batch, rows, columns) untrusted entries."""
        needed = grid.demand > 0
        totals = np.empty((len(batch.phi), len(grid.weights)))
        untrusted = np.empty((len(batch.phi), *needed.shape), dtype=bool)
        for row in range(len(batch.phi)):
            table, noise = _table(grid, batch, row)
            trusted = needed & (table > grid.demand * noise[:, None])
            totals[row] = np.sum(grid.weights[:, trusted] * np.log(table[trusted]), axis=1)
            untrusted[row] = needed & ~trusted
        return totals, untrusted


def _log_integrals(points: Points, blocks: plans.Ints, batch: Sums, row: int) -> Floats:
    """Evaluate blocks of one group and one kind. The last axis runs over the nodes."""
    scalars, group = batch.scalars[row], points.group[blocks[0]]
    nodes = batch.nodes[slice(*batch.spans[row, group])].T
    mass, w, var_m, var_w, noise = (
        column[blocks, :, None]
        for column in (points.mass, points.w, points.var_m, points.var_w, points.noise)
    )
    sigma = np.sqrt(scalars[plans.VAR_M] + var_m + scalars[plans.NOISE_VAR] * noise)
    v = w - nodes[plans.U]
    mu = scalars[plans.BETA] * w + nodes[plans.OFFSET] + v**2 * np.polyval(batch.curvature[row], v)
    z = (mu - mass - scalars[plans.NOISE_SHIFT] * noise) / sigma

    ln_weight = nodes[plans.LN_WEIGHT]
    for coefficient in nodes[plans.LN_WEIGHT + 1 :]:
        x = np.log(scalars[plans.VAR_W] + var_w + plans.LEAST_VARIANCE) - batch.centres[row, group]
        ln_weight = ln_weight * x + coefficient
    cutoff = np.exp(scalars[plans.KAPPA] * w + scalars[plans.LN_X0]) * nodes[plans.FALLOFF]
    ln_g = log_ndtr(z) if points.cumulative[blocks[0]] else -(z**2) / 2 - np.log(sigma * _SQRT_2PI)
    terms = scalars[plans.TILT] * w + ln_weight - cutoff + ln_g
    peak = terms.max(axis=-1, keepdims=True)
    # The floor spares exp its slow path for results that underflow.
    return np.asarray(peak[..., 0] + np.log(np.exp(np.maximum(terms - peak, -100)).sum(axis=-1)))


def _table(grid: Grid, batch: Convolutions, row: int) -> tuple[Floats, Floats]:
    """Return the table I, and the noise of each of its rows."""
    integrands = np.empty((len(grid.cumulative), batch.phi.shape[1]))
    for a, cumulative in enumerate(grid.cumulative):
        sources = slice(grid.first_source[a], grid.first_source[a + 1])
        sigma = batch.sigma[row, int(cumulative)]
        z = (batch.mu[row] - grid.source_mass[sources, None]) / sigma
        g = ndtr(z) if cumulative else np.exp(-(z**2) / 2) / (sigma * _SQRT_2PI)
        integrands[a] = batch.phi[row] * np.sum(batch.source_weight[row, sources, None] * g, axis=0)

    n, length = integrands.shape[1], batch.taps.shape[1]
    size = 1 << length.bit_length()  # wrap-around reaches only the first n - 1 outputs
    spectra = np.fft.rfft(integrands, size) * np.fft.rfft(batch.taps[row], size)
    table = np.fft.irfft(spectra, size)[:, n - 1 : length : batch.stride]
    cut_off = integrands[:, 0] + integrands[:, -1]
    return table, batch.floor[row] + batch.relative_noise * integrands.max(axis=1) + cut_off
