"""`optional.Gaussians`, with a block of places in the lanes."""

from tfrkernels.numba.functions import quick_exp
from tfrkernels.numba.lanes import inlined, lane_max, lane_min, load, maximum, spread, store
from tfrkernels.numba.launch import kernel
from tfrkernels.optional import GAUSSIAN_DEPTH, LN_LEAST_GAUSSIAN, Gaussians
from tfrkernels.plans import BLOCK, Floats


@inlined
def _near(centres: Floats, sharpness: Floats, low: float, high: float) -> tuple[int, int]:
    """Return the nodes from the first to the last that reaches a range."""
    first, stop = len(centres), 0
    for j in range(len(centres)):  # without a branch, so that the compiler vectorises it
        gap = max(abs(centres[j] - (low + high) / 2) - (high - low) / 2, 0.0)
        near = sharpness[j] * gap * gap < GAUSSIAN_DEPTH
        first, stop = min(first, j if near else len(centres)), max(stop, j + 1 if near else 0)
    return first, stop


@kernel
def sum_gaussians(batch: Gaussians, terms: Floats, out: Floats) -> None:
    """Fill `out`. `terms` is scratch, with a block for each node."""
    for k in range(0, len(batch.places), BLOCK):
        places = load(batch.places, (k,))
        low, high = lane_min(places), lane_max(places)
        for row in range(len(batch.centres)):
            first, stop = _near(batch.centres[row], batch.sharpness[row], low, high)
            centres, sharpness = batch.centres[row, first:stop], batch.sharpness[row, first:stop]
            for j in range(len(centres)):
                distance = places - centres[j]
                store(
                    terms,
                    (j, 0),
                    quick_exp(maximum(-sharpness[j] * distance * distance, LN_LEAST_GAUSSIAN)),
                )
            for layer in range(len(out)):
                weights, total = batch.weights[layer, row, first:stop], spread(0.0)
                for j in range(len(weights)):
                    total = total + weights[j] * load(terms, (j, 0))
                store(out, (layer, row, k), total)
