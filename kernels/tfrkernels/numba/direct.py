"""The direct method: `plans.Sums`, with one point in each lane."""

from tfrkernels import plans
from tfrkernels.numba.functions import SQRT_2PI, log, precise_exp, quick_exp, quick_scaled_tail
from tfrkernels.numba.lanes import (
    Lanes,
    any_greater,
    inlined,
    lane_min,
    lane_sum,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.plans import Floats, Ints, Mask

BLOCKS_A_TASK = 16
_PHI_IS_ONE = 5.7  # beyond this z, to 6e-9
_ROOT_2 = 2**0.5

# What a block's terms are made from: w, x, exp(KAPPA w + LN_X0), and the intercept and slope
# that turn a node's offset into z / sqrt(2).
Block = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


@inlined
def _term(
    block: Block, nodes: Floats, j: int, curvature: Floats, cumulative: bool, plain: bool
) -> tuple[Lanes, Lanes]:
    """Return the bound on a term's logarithm, and z / sqrt(2)."""
    w, x, cutoff, intercept, slope = block
    ln_weight = spread(nodes[j, plans.LN_WEIGHT])
    offset = spread(nodes[j, plans.OFFSET])
    if not plain:
        for column in range(plans.LN_WEIGHT + 1, nodes.shape[1]):
            ln_weight = ln_weight * x + nodes[j, column]
        if len(curvature):
            v = w - nodes[j, plans.U]
            bend = spread(0.0)
            for power in range(len(curvature)):
                bend = bend * v + curvature[power]
            offset = offset + bend * v * v
    y = intercept + slope * offset
    gaussian = minimum(y, 0.0) if cumulative else y
    return ln_weight - cutoff * nodes[j, plans.FALLOFF] - gaussian * gaussian, y


@inlined
def _phi_over_bound(y: Lanes) -> Lanes:
    """Return ``Phi(z) exp(min(z, 0)^2 / 2)`` for ``z = sqrt(2) y``."""
    if not any_greater(_PHI_IS_ONE / _ROOT_2, y):
        return spread(1.0)
    tail = quick_scaled_tail(y * _ROOT_2)
    upper = 1.0 - tail * quick_exp(0.0 - y * y)
    return where_greater(_PHI_IS_ONE / _ROOT_2, y, where_greater(y, 0.0, upper, tail), 1.0)


@inlined
def _scaled_sum(
    block: Block, nodes: Floats, curvature: Floats, depth: float, cumulative: bool, plain: bool
) -> tuple[Lanes, Lanes]:
    """Return the highest bound, and the sum of the terms scaled by it.

    A bound costs a tenth of a term. One pass over the bounds finds the scale, which keeps even a
    gross outlier's sum from underflowing, and shows which terms are worth computing.
    """
    peak = spread(-1e300)
    for j in range(len(nodes)):
        peak = maximum(_term(block, nodes, j, curvature, cumulative, plain)[0], peak)
    total = spread(0.0)
    for j in range(len(nodes)):
        bound, y = _term(block, nodes, j, curvature, cumulative, plain)
        bound = bound - peak
        if any_greater(bound, -depth):
            term = quick_exp(bound)
            if cumulative:
                term = term * _phi_over_bound(y)
            total = where_greater(bound, -depth, total + term, total)
    return peak, total


@inlined
def _first_node_from(nodes: Floats, u: float) -> int:
    start, stop = 0, len(nodes) - 1
    while start < stop:
        middle = (start + stop) // 2
        if nodes[middle, plans.U] < u:
            start = middle + 1
        else:
            stop = middle
    return start


@inlined
def _block(places: tuple[Lanes, Lanes, Lanes, Lanes], x: Lanes, scalars: Floats) -> Block:
    mass, w, var_m, noise = places
    slope = 1.0 / sqrt(2.0 * (scalars[plans.VAR_M] + var_m + scalars[plans.NOISE_VAR] * noise))
    residual = scalars[plans.BETA] * w - mass - scalars[plans.NOISE_SHIFT] * noise
    ln_cutoff = scalars[plans.KAPPA] * w + scalars[plans.LN_X0]
    cutoff = precise_exp(minimum(maximum(ln_cutoff, -600.0), 600.0))
    return w, x, cutoff, residual * slope, slope


@inlined
def _ln_integrals(
    block: Block, nodes: Floats, curvature: Floats, scalars: Floats, cumulative: bool
) -> Lanes:
    w, slope, depth = block[0], block[4], scalars[plans.DEPTH]
    nodes = nodes[_first_node_from(nodes, lane_min(w) - scalars[plans.V_MAX]) :]
    plain = nodes.shape[1] == plans.LN_WEIGHT + 1 and len(curvature) == 0
    # Constant flags let the compiler strip the commonest loops of all that they skip.
    if not plain:
        peak, total = _scaled_sum(block, nodes, curvature, depth, cumulative, plain)
    elif cumulative:
        peak, total = _scaled_sum(block, nodes, curvature, depth, True, True)
    else:
        peak, total = _scaled_sum(block, nodes, curvature, depth, False, True)
    if not cumulative:
        total = total * slope * (_ROOT_2 / SQRT_2PI)
    return scalars[plans.TILT] * w + peak + log(total)


@kernel
def sum_blocks(
    mass: Floats,
    w: Floats,
    var_m: Floats,
    var_w: Floats,
    noise: Floats,
    weight: Floats,
    cumulative: Mask,
    group: Ints,
    scalars: Floats,
    curvature: Floats,
    spans: Ints,
    centres: Floats,
    nodes: Floats,
    out: Floats,
    counter: Ints,
) -> None:
    """Fill `out` with ln I, or with each block's weighted sum of it if its last axis is 1 long."""
    tasks_a_row = -(-len(mass) // BLOCKS_A_TASK)
    while True:
        task = claim(counter)  # Numba cannot type this as an assignment expression
        if task >= len(out) * tasks_a_row:
            return
        row, first = task // tasks_a_row, task % tasks_a_row * BLOCKS_A_TASK
        for b in range(first, min(first + BLOCKS_A_TASK, len(mass))):
            at, x = (b, 0), spread(0.0)
            if nodes.shape[1] > plans.LN_WEIGHT + 1:
                variance = scalars[row, plans.VAR_W] + load(var_w, at) + plans.LEAST_VARIANCE
                x = log(variance) - centres[row, group[b]]
            places = load(mass, at), load(w, at), load(var_m, at), load(noise, at)
            block = _block(places, x, scalars[row])
            span = nodes[spans[row, group[b], 0] : spans[row, group[b], 1]]
            value = _ln_integrals(block, span, curvature[row], scalars[row], cumulative[b])
            if out.shape[2] == 1:
                out[row, b, 0] = lane_sum(value * load(weight, at))
            else:
                store(out, (row, b, 0), value)
