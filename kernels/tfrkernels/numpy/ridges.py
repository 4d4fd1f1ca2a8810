"""`optional.Ridge`, a diagonal at a time."""

import numpy as np

from tfrkernels import optional as o
from tfrkernels.optional import Ridge
from tfrkernels.plans import BLOCK, Floats


def ridge_table(batch: Ridge) -> Floats:
    """Return the table, with shape (layers, rows, columns)."""
    out = np.zeros((len(batch.nodes) - o.RIDGE_LAYERS, batch.rows, batch.columns))
    spans = np.split(batch.nodes, batch.starts[1:-1], axis=1)
    for nodes, component, profile in zip(spans, batch.components, batch.profiles, strict=True):
        stencils = np.lib.stride_tricks.sliding_window_view(profile, BLOCK)
        for u in range(1 - batch.rows, batch.columns):
            k = np.arange(max(-u, 0), min(batch.columns - u, batch.rows))
            ln_weight = nodes[o.LN_HEIGHT_OF]
            ln_weight = ln_weight - component[o.RIDGE_SHARPNESS] * (nodes[o.CENTRE] - u) ** 2
            matter = ln_weight > max(ln_weight.max() - o.RIDGE_DEPTH, -600)
            place = nodes[o.PLACE, matter] + component[o.LEAN] * u
            cell = np.floor(place).astype(np.int64)
            weights = np.einsum("np,pb->nb", np.vander(place - cell - 0.5, BLOCK, True), o.BASIS)
            first = batch.origin + 1 - BLOCK // 2 + np.add.outer(cell, k)
            values = np.einsum("nb,nkb->nk", weights, stencils[first])
            shares = nodes[o.RIDGE_LAYERS :, matter] * np.exp(ln_weight[matter])
            out[:, k, k + u] += np.einsum("ln,nk->lk", shares, values)
    return out
