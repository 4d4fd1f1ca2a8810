"""`optional.Tracks`, with one point in each lane."""

import math
from typing import NamedTuple

from tfrkernels import optional as o
from tfrkernels.numba import cutoff
from tfrkernels.numba.functions import log, precise_exp, quick_exp, quick_scaled_tail
from tfrkernels.numba.lanes import (
    Lanes,
    absolute,
    any_greater,
    gather,
    inlined,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.plans import BLOCK, Floats, Ints

POINTS_A_TASK = 16 * BLOCK
_STRIDE = 4  # nodes: a resolved Gaussian falls by less than an e-fold over half as many
_LEAST_B2 = 1e-24  # stands in for zero, which has no logarithm
_CUTOFF_SOFTNESS = 0.5  # X is about ln(X)^2 over this, where it begins to matter
_HEADROOM = 40.0  # e-folds that a term may lie above the scale of its sum


class _Line(NamedTuple):
    """What a block's terms are made from, at a node of no drop or dimming."""

    z: Lanes  # the residual in mass, over sqrt(2) times its scatter
    z_slope: Lanes
    v: Lanes  # the mean true width, and `tilt` times the variance about that
    v_by_dimming: Lanes
    v_by_drop: Lanes
    b2: Lanes
    constant: Lanes  # in ln of every term
    seen: Lanes


class _Sums(NamedTuple):
    """The sum and its probe, in units of exp(scale)."""

    scale: Lanes
    total: Lanes
    real: Lanes
    imaginary: Lanes


@inlined
def _exp(x: Lanes) -> Lanes:
    return quick_exp(maximum(x, -600.0))


@inlined
def _line(points: Floats, component: Floats, scalars: Floats) -> _Line:
    beta, tilt, kappa = scalars[o.BETA], scalars[o.TILT], scalars[o.KAPPA]
    y, w = load(points, (o.Y, 0)) - scalars[o.GAMMA], load(points, (o.W, 0))
    var_y, var_w = load(points, (o.VAR_Y, 0)), load(points, (o.VAR_W, 0)) + component[1]
    precision = 1.0 / (var_y + beta * beta * var_w)
    z_slope = sqrt(0.5 * precision)
    by_dimming, by_drop = beta * var_w * precision, var_y * precision
    s2 = by_drop * var_w
    peak = spread(1.0) if scalars[o.CUMULATIVE] else z_slope / math.sqrt(math.pi)
    v, b2 = by_dimming * y + by_drop * w + tilt * s2, maximum(kappa * kappa * s2, _LEAST_B2)
    constant, seen = log(peak * component[0]) - 0.5 * tilt * tilt * s2, load(points, (o.SEEN, 0))
    return _Line((y - beta * w) * z_slope, z_slope, v, by_dimming, by_drop, b2, constant, seen)


@inlined
def _ln_match(seen: Lanes, look: float, scalars: Floats) -> tuple[Lanes, Lanes]:
    """Return ln of the floor, and of the nearest Gaussian."""
    gaussian = scalars[o.LN_HEIGHT] - scalars[o.SHARPNESS] * (seen - look) * (seen - look)
    floor = where_greater(0.0, seen, 0.0, scalars[o.LN_FLOOR])
    return floor, where_greater(0.0, seen, -1e300, gaussian)


@inlined
def _match_over_bound(seen: Lanes, look: float, scalars: Floats) -> Lanes:
    floor, gaussian = _ln_match(seen, look, scalars)
    lesser, k = _exp(0.0 - absolute(floor - gaussian)), -4 * scalars[o.SHARPNESS]
    below, above = absolute(seen) * (k * look), (1.0 - seen) * (k * (1 - look))
    images = 1.0 + _exp(maximum(below, above))
    # The further image is at least 1 away, and so usually far below the floor.
    if scalars[o.LN_HEIGHT] - scalars[o.SHARPNESS] > scalars[o.LN_FLOOR] - scalars[o.FALL]:
        images = images + _exp(minimum(below, above))
    return where_greater(floor, gaussian, 1.0 + lesser * images, lesser + images)


@inlined
def _at(line: _Line, node: Floats, scalars: Floats) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return a node's z and ln X, and ln of its term: unweighted, and but for small factors.

    Both leave out the cutoff, which only lowers a term.
    """
    z = line.z + line.z_slope * (node[o.DIMMING] + scalars[o.BETA] * node[o.DROP])
    v = line.v + line.v_by_dimming * node[o.DIMMING] - line.v_by_drop * node[o.DROP]
    tail = maximum(z, 0.0) if scalars[o.CUMULATIVE] else z
    bare = line.constant + scalars[o.TILT] * v - tail * tail
    bound = bare + node[o.LN_WEIGHT]
    if scalars[o.SHARPNESS] > 0:
        bound = bound + maximum(*_ln_match(line.seen, node[o.LOOK], scalars))
    return z, scalars[o.KAPPA] * v + scalars[o.LN_X0], bare, bound


@inlined
def _may_reach(level: Lanes, z: Lanes, bare: Lanes, line: _Line, scalars: Floats) -> bool:
    """Return whether a bound further toward face-on can reach a level."""
    # Past this z, the Gaussian falls faster than the power law can rise.
    falling = z * line.z_slope + abs(scalars[o.TILT]) / (2 * scalars[o.BETA])
    highest = bare + max(scalars[o.LN_HEIGHT], 0.0)
    reaches: bool = any_greater(where_greater(falling, 0.0, 1e300, highest), level)
    return reaches


@inlined
def _scan(line: _Line, nodes: Floats, scalars: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """Return the highest bound among every few nodes, and the bound and ln X of a likely one."""
    peak = best = chosen = spread(-1e300)
    chosen_ln_x, softness = spread(0.0), 1.0 / (2.0 * line.b2 + _CUTOFF_SOFTNESS)
    for j in range(len(nodes) - 1, -1, -_STRIDE):
        z, ln_x, bare, bound = _at(line, nodes[j], scalars)
        guess = bound - softness * maximum(ln_x, 0.0) * ln_x
        chosen = where_greater(guess, best, bound, chosen)
        chosen_ln_x = where_greater(guess, best, ln_x, chosen_ln_x)
        peak, best = maximum(bound, peak), maximum(guess, best)
        if not _may_reach(peak, z, bare, line, scalars):
            break
    return peak, chosen, chosen_ln_x


@inlined
def _stretch(
    line: _Line, nodes: Floats, scalars: Floats, least: Lanes, deepest: Lanes
) -> tuple[int, int]:
    """Return the nodes around those whose bound is above the least, and ln X below the deepest."""
    first, last = len(nodes), -_STRIDE
    for j in range(len(nodes) - 1, -1, -_STRIDE):
        z, ln_x, bare, bound = _at(line, nodes[j], scalars)
        if any_greater(where_greater(ln_x, deepest, -1e300, bound), least):
            first, last = j, max(last, j)
        elif not _may_reach(least, z, bare, line, scalars):
            break
    return max(first + 1 - _STRIDE, 0), min(last + _STRIDE, len(nodes))


@inlined
def _rescaled(sums: _Sums, scale: Lanes) -> _Sums:
    factor = where_greater(scale, sums.scale, precise_exp(maximum(sums.scale - scale, -600.0)), 1.0)
    scale = maximum(scale, sums.scale)
    return _Sums(scale, sums.total * factor, sums.real * factor, sums.imaginary * factor)


@inlined
def _add_component(
    sums: _Sums, line: _Line, nodes: Floats, scalars: Floats, powers: Floats
) -> _Sums:
    """Return the sums with a component's terms added.

    A bound costs a tenth of a term, and is smooth over a few nodes. Among every few, the likeliest
    sets the scale, which shows what stretch of the nodes is worth computing.
    """
    fitted_to = cutoff.prepare(line.b2, powers)
    peak, bound, ln_x = _scan(line, nodes, scalars)
    sums = _rescaled(sums, bound + cutoff.ln_smoothed(line.b2, ln_x, powers, fitted_to))
    least = sums.scale - (scalars[o.FALL] + 1)
    deepest = cutoff.ln_x_at(maximum(peak + 1.0 - least, 1.0), line.b2)
    fitted_to = where_greater(deepest, fitted_to, fitted_to, 1e300)  # what is deeper is nothing

    for j in range(*_stretch(line, nodes, scalars, least, deepest)):
        z, ln_x, _, ln_term = _at(line, nodes[j], scalars)
        if not any_greater(ln_term - sums.scale, -scalars[o.FALL]):
            continue
        if scalars[o.KAPPA] > 0:
            ln_term = ln_term + cutoff.ln_smoothed(line.b2, ln_x, powers, fitted_to)
        if any_greater(ln_term - sums.scale, _HEADROOM):
            sums = _rescaled(sums, ln_term)
        term = _exp(ln_term - sums.scale)
        if scalars[o.CUMULATIVE]:
            tail = quick_scaled_tail(z * math.sqrt(2))
            term = term * where_greater(z, 0.0, tail, 1.0 - tail * _exp(0.0 - z * z))
        if scalars[o.SHARPNESS] > 0:
            term = term * _match_over_bound(line.seen, nodes[j, o.LOOK], scalars)
        real, imaginary = term * nodes[j, o.PROBE_REAL], term * nodes[j, o.PROBE_IMAGINARY]
        sums = _Sums(sums.scale, sums.total + term, sums.real + real, sums.imaginary + imaginary)
    return sums


@kernel
def sum_tracks(
    points: Floats,
    rows: Ints,
    scalars: Floats,
    components: Floats,
    starts: Ints,
    nodes: Floats,
    block: Floats,
    powers: Floats,
    out: Floats,
    counter: Ints,
) -> None:
    """Fill `out`. `block` and `powers` are this thread's scratch, each `BLOCK` wide."""
    while True:
        first = claim(counter) * POINTS_A_TASK
        if first >= len(rows):
            return
        for at in range(first, min(first + POINTS_A_TASK, len(rows)), BLOCK):
            gather(points, rows, at, block)
            sums = _Sums(spread(-1e300), spread(0.0), spread(0.0), spread(0.0))
            for c in range(len(components)):
                line, track = _line(block, components[c], scalars), nodes[starts[c] : starts[c + 1]]
                sums = _add_component(sums, line, track, scalars, powers)
            real, imaginary = sums.real / sums.total, sums.imaginary / sums.total
            store(out, (0, at), sums.scale + log(sums.total))
            store(out, (1, at), real * real + imaginary * imaginary)
