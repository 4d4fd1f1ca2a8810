"""The shapes of contours: a series in their features, for the weights of a rule in x."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtr

from tfrcore.arrays import Floats
from tfrcore.likelihood.quadrature.chebyshev import fit_series, in_pieces
from tfrcore.likelihood.quadrature.products import product
from tfrcore.likelihood.quadrature.tables.shapes import LEAD, Shapes, deposit, padded
from tfrcore.likelihood.reuse import checked_count
from tfrcore.model.relation import LN_10
from tfrcore.model.selection.chance import Contour
from tfrkernels.optional import REACH, STEPS_A_SIGMA, OptionalKernels
from tfrkernels.plans import BLOCK

_CONTOUR_TOLERANCE = 1e-11  # of a chance of one: galaxies below 2e-5 go to the adaptive panels
_FEELERS, _FEELER_SIGMA = 16, math.sqrt(2) * STEPS_A_SIGMA  # which a stencil interpolates to 1e-10
_CLEARANCE = math.ceil(REACH * _FEELER_SIGMA) - BLOCK
_CONTOUR_STEP = 0.9  # standard deviations: integrates a Gaussian to 5e-11
_LOWEST_X = -10.0  # the slope of the offset is 10^x, so too little lies below to show
_SCANNED, _CHECKED, _ALONG = 5, 17, np.arange(128.0)  # values of the first feature, and a scan of x
_FIRST_TERMS = 12, 5  # a guess for each feature, which the series lengthens if it must
_MOST_CONTOURS, _FINEST_RULE = 2000, 8000
_PIECES = 8, 3  # of the features' ranges, each of which then needs half the terms


def contour_shapes(
    kernels: OptionalKernels, chance: Contour, step: float, cells: range
) -> Shapes | None:
    """Return a series for the weights of contours, unless they have none or need too many terms."""
    # Nodes that move with the features or the step cross the last cell abruptly: keep it from use.
    stop = max(cells.stop, 1) + _CLEARANCE * bool(chance.breadth.any() or not chance.straight)
    if not (rule := _contour_rule(chance, step * stop, STEPS_A_SIGMA * step)):
        return None
    x, lowest, terms, bends = rule
    start = math.floor(lowest / step)
    feelers = _feelers(max(stop - start, 1), max(cells.stop - start, 1))

    def weights(x: Floats, mesh: list[Floats]) -> Floats:
        offset, slope, z = chance.trace(x, mesh[0][..., None], mesh[1][..., None])
        weight = ndtr(z) * (slope * ((x[1] - x[0]) / step))
        return deposit(kernels, offset / step - start, weight, max(stop - start, 1))

    if bends:  # the scan may then have misjudged the step
        x = _refined(x, lambda x: product(weights(x, _across(chance, _CHECKED)), feelers))
    if not len(x):
        return None
    felt = partial(product, b=feelers)
    found = fit_series(
        partial(weights, x), chance.features, terms, _CONTOUR_TOLERANCE, _MOST_CONTOURS, felt
    )
    if found is None:
        return None
    series, samples, judged = found
    sizes = np.abs(in_pieces(judged, _PIECES, series.coefficients.shape[:2]))
    kept = sizes.max(axis=(0, 3)) > _CONTOUR_TOLERANCE
    kept[0, 0] = True
    p, q = np.nonzero(kept)
    shapes = np.ascontiguousarray(in_pieces(samples, _PIECES, (p.max() + 1, q.max() + 1))[:, p, q])
    first, orders = np.full(len(shapes), start - LEAD), np.column_stack([p, q])
    kind, features = series.located(chance.features, _PIECES)
    return Shapes(shapes, first, kind, features, orders, _CONTOUR_TOLERANCE)


def _across(chance: Contour, count: int) -> list[Floats]:
    """Return an open mesh of so many values of the first feature, and the ends of the second."""
    low, high = chance.features.min(axis=1), chance.features.max(axis=1)
    return [
        low[0] + (high[0] - low[0]) / (count - 1) * np.arange(count)[:, None],
        np.array([[low[1], high[1]]]),
    ]


def _refined(x: Floats, sums: Callable[[Floats], Floats]) -> Floats:
    """Halve a rule's step until doing so again changes none of its sums, or return no nodes."""
    coarse = sums(x)
    while len(x) < _FINEST_RULE:
        halved = np.linspace(x[0], x[-1], 2 * len(x) - 1)
        if np.abs((fine := sums(halved)) - coarse).max() < _CONTOUR_TOLERANCE:
            return x
        x, coarse = halved, fine
    return x[:0]


@lru_cache(maxsize=32)
def _feelers(cells: int, used: int) -> Floats:
    """Return Gaussians that feel the used weights as a density does, blind to fine structure."""
    centres = np.linspace(0, max(used - BLOCK, 0), _FEELERS)
    z = (np.arange(padded(cells))[:, None] - centres) / _FEELER_SIGMA
    return np.asarray(np.exp(-(z**2) / 2) / (_FEELER_SIGMA * math.sqrt(2 * math.pi)))


def _contour_rule(
    chance: Contour, highest: float, sigma: float
) -> tuple[Floats, float, list[int], bool] | None:
    """Return nodes in x, the lowest offset, a guess at a series' terms, and whether z bends.

    The step follows the curvature of ln(chance times density), scanned over the features' range.
    """
    features = [values[..., None] for values in _across(chance, _SCANNED)]
    breadth = float(chance.breadth.max())
    first = np.array([_LOWEST_X])
    while breadth and chance.trace(first, *features)[2].max() > -REACH:  # the offset is unsettled
        first *= 1.5
    last = chance.parameter(np.array(highest + chance.stray.max()))
    x = first[0] + (spacing := float(last - first[0]) / (len(_ALONG) - 1)) * _ALONG
    offset, slope, z = chance.trace(x, *features)
    z_slope = _derivative(z, spacing)
    # Between two samples of the scan, z can pass through the whole of its rise.
    margin = REACH + np.abs(z_slope) * spacing
    alive = (z > -margin) & (offset < highest + np.abs(slope) * spacing)
    if not alive.any():
        return None
    strain = np.abs(np.minimum(z, 1) * _derivative(z_slope, spacing))
    curvature = (slope / sigma) ** 2 + (z < margin) * (z_slope**2 + strain) + (2 * LN_10) ** 2
    step = _CONTOUR_STEP / math.sqrt(curvature[alive].max())
    span = x[alive.any(axis=(0, 1))]
    nodes = span[0] + step * np.arange(checked_count((span[-1] - span[0]) / step) + 1)
    # Phi over a range of 2 R has terms that fall as exp(-n^2 / (2 R^2)), once past the first few.
    rising = alive & (z < 0)
    halves = [np.ptp(z, axis=k)[rising.any(axis=k)].max(initial=0) / 2 for k in (0, 1)]
    terms = [first + math.ceil(5 * half) for first, half in zip(_FIRST_TERMS, halves, strict=True)]
    lowest = np.where(alive, offset - np.abs(slope) * spacing, np.inf).min() - math.sqrt(breadth)
    return nodes, float(lowest), terms, not chance.straight or chance.levels_off(z[alive])


def _derivative(values: Floats, spacing: float) -> Floats:
    slopes = (values[..., 1:] - values[..., :-1]) / spacing
    return np.concatenate([slopes, slopes[..., -1:]], axis=-1)
