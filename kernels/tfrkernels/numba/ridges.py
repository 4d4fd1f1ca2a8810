"""`optional.Ridge`, a diagonal at a time, with its entries in the lanes."""

from tfrkernels import optional as o
from tfrkernels.numba.deposits import stencil
from tfrkernels.numba.functions import precise_exp
from tfrkernels.numba.lanes import (
    Lanes,
    any_greater,
    inlined,
    lane_max,
    load,
    maximum,
    spread,
    store,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.plans import BLOCK, Floats, Ints

DIAGONALS_A_TASK = 16


@inlined
def _ln_weights(nodes: Floats, j: int, u: int, sharpness: float) -> Lanes:
    z = load(nodes, (o.CENTRE, j)) - u
    return load(nodes, (o.LN_HEIGHT_OF, j)) - sharpness * z * z


@inlined
def _convolved(weights: Floats, count: int, shape: Floats, at: int) -> Lanes:
    """Return the sum of ``weights[j] * shape[at - j :]``. An odd count takes one weight more."""
    even = odd = spread(0.0)
    for j in range(0, count, 2):
        even = even + weights[j] * load(shape, (at - j,))
        odd = odd + weights[j + 1] * load(shape, (at - j - 1,))
    return even + odd


@inlined
def _deposit(
    nodes: Floats, start: int, stop: int, u: int, component: Floats, weights: Floats, taps: Floats
) -> tuple[int, int]:
    """Add the nodes that matter to each layer's taps, in reverse. Return the range of those."""
    sharpness, peak = component[o.RIDGE_SHARPNESS], spread(-600.0)
    for j in range(start, stop, BLOCK):
        peak = maximum(_ln_weights(nodes, j, u, sharpness), peak)
    least = max(lane_max(peak) - o.RIDGE_DEPTH, -600.0)
    low, high = taps.shape[1], 0
    for j in range(start, stop, BLOCK):
        ln_weights = _ln_weights(nodes, j, u, sharpness)
        if not any_greater(ln_weights, least):
            continue
        store(weights, (0,), ln_weights)
        store(weights, (BLOCK,), precise_exp(maximum(ln_weights, -600.0)))
        for lane in range(BLOCK):
            if weights[lane] > least:
                place = -nodes[o.PLACE, j + lane] - component[o.LEAN] * u
                first, own = stencil(place)
                at, own = taps.shape[1] // 2 + first, own * weights[BLOCK + lane]
                low, high = min(low, at), max(high, at + BLOCK)
                for layer in range(len(taps)):
                    share = own * nodes[o.RIDGE_LAYERS + layer, j + lane]
                    store(taps, (layer, at), load(taps, (layer, at)) + share)
    return low, high


@kernel
def fill_ridge(
    nodes: Floats,
    starts: Ints,
    components: Floats,
    profiles: Floats,
    origin: int,
    weights: Floats,
    taps: Floats,
    diagonal: Floats,
    out: Floats,
    counter: Ints,
) -> None:
    """Fill `out`. The three arrays before it are this thread's scratch, and start as zero."""
    layers, rows, columns = out.shape
    middle = taps.shape[1] // 2
    while True:
        first = claim(counter) * DIAGONALS_A_TASK + 1 - rows
        if first >= columns:
            return
        for u in range(first, min(first + DIAGONALS_A_TASK, columns)):
            top, bottom = max(-u, 0), min(columns - u, rows)
            for c in range(len(components)):
                low, high = _deposit(
                    nodes, starts[c], starts[c + 1], u, components[c], weights, taps
                )
                for layer in range(layers if low < high else 0):
                    for k in range(top, bottom, BLOCK):
                        at = origin + k + middle - low
                        block = _convolved(taps[layer, low:], high - low, profiles[c], at)
                        store(diagonal, (layer, k), load(diagonal, (layer, k)) + block)
                    for j in range(low, high, BLOCK):
                        store(taps, (layer, j), spread(0.0))
            for layer in range(layers):
                for k in range(top, bottom):
                    out[layer, k, k + u] = diagonal[layer, k]
                for k in range(top, bottom, BLOCK):
                    store(diagonal, (layer, k), spread(0.0))
