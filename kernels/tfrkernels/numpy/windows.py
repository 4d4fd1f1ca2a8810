"""`optional.Windows`, a galaxy at a time."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from tfrkernels import optional as o
from tfrkernels.optional import TILE, Windows
from tfrkernels.plans import Floats


def window_sums(batch: Windows) -> Floats:
    """Return each galaxy's sum, and an estimate of its error."""
    places = batch.places[:, batch.rows]
    first, second = chebvander(places[o.FIRST_SHAPE : o.LAYER], batch.orders.max())
    factors = first[:, batch.orders[:, 0]] * second[:, batch.orders[:, 1]]
    return np.transpose([_sum(batch, *own) for own in zip(places.T.tolist(), factors, strict=True)])


def _sum(batch: Windows, place: list[float], factors: Floats) -> tuple[float, float]:
    shape = np.einsum("n,nj->j", factors, batch.shapes[int(place[o.KIND])])
    top, weights = o.window(place[o.ALONG], place[o.VAR_ALONG])
    a = _between(0, batch.table.shape[1], top, np.convolve(shape, weights))
    left, weights = o.window(place[o.ACROSS], place[o.VAR_ACROSS])
    start, stop = left // TILE * TILE, -((left + len(weights)) // -TILE) * TILE
    b = _between(start, stop, left, weights)

    columns = slice(max(start, 0), None if batch.taps.size else stop)
    e = np.einsum("k,kx->x", a, blend(batch.table[:, :, columns], place[o.LAYER]))
    tiles = batch.errors[:, :, columns.start // TILE :][:, :, : len(e) // TILE]
    errors = np.einsum("ck,ckx->x", np.array([_sizes(a), _sizes(a) > 0]), tiles)
    if batch.taps.size:
        taps = blend(batch.taps, place[o.LAYER])
        e = _tapped(taps, e, columns.start - start, len(b))
        errors = _tapped(_sizes(taps), errors, (columns.start - start) // TILE, len(b) // TILE)
    ends = np.abs(b * e)[[left - start, left - start + len(weights) - 1]].sum()
    sampled = place[o.VAR_ACROSS] >= o.SAMPLED_FROM
    return (b * e).sum(), (_sizes(b) * errors).sum() + ends * sampled


def _between(start: int, stop: int, first: int, values: Floats) -> Floats:
    """Return values that begin at a first node, cut or padded to a range of nodes."""
    kept, out = values[max(start - first, 0) : max(stop - first, 0)], np.zeros(stop - start)
    out[max(first - start, 0) :][: len(kept)] = kept
    return out


def blend(layers: Floats, place: float) -> Floats:
    """Return what lies at a place among some layers."""
    first, z = o.window(place, 0.0) if len(layers) > 1 else (0, np.ones(1))
    z, first = z[max(-first, 0) : len(layers) - first], max(first, 0)
    return np.asarray(np.einsum("l,l...->...", z, layers[first : first + len(z)]))


def _tapped(taps: Floats, values: Floats, first: int, count: int) -> Floats:
    return np.correlate(_between(0, count + len(taps) - 1, first, values), taps, "valid")


def _sizes(values: Floats) -> Floats:
    return np.asarray(np.abs(values).reshape(-1, TILE).sum(axis=1))
