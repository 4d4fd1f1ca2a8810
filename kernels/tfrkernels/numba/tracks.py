"""`optional.Tracks`, with one point in each lane."""

import math

from scipy.special import wrightomega

from tfrkernels import optional as o
from tfrkernels.numba.functions import SQRT_2PI, fit, log, precise_exp, quick_exp, quick_scaled_tail
from tfrkernels.numba.lanes import (
    Lanes,
    absolute,
    any_greater,
    inlined,
    load,
    maximum,
    minimum,
    outlined,
    spread,
    sqrt,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.optional import CORRECTION
from tfrkernels.plans import BLOCK, Floats, Ints

BLOCKS_A_TASK = 16
POWERS = len(CORRECTION)
_STRIDE = 4  # nodes: a resolved Gaussian falls by less than an e-fold over half as many
_LEAST_B2 = 1e-24  # stands in for zero, which has no logarithm
_HEADROOM = 40.0  # e-folds that a term may lie above the scale of its sum
# Lambert's W of exp(u) is guessed to 0.01: by a polynomial in this range of u, by 0 below it, and
# by its asymptotic series above.
_GUESS_CENTRE, _GUESS_REACH = 3.5, 8.5
_guess = fit(lambda u: wrightomega(u + _GUESS_CENTRE), 9, _GUESS_REACH)

# What a block's terms are made from: z / sqrt(2) and v at a node of no drop or dimming, each with
# its slopes in those two.
Line = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]
# b^2, its logarithm, 1 / (2 b^2), and what to add to KAPPA v to get ln X.
Blur = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _exp(x: Lanes) -> Lanes:
    return quick_exp(maximum(x, -600.0))


@inlined
def _ln_match(seen: Lanes, look: float, scalars: Floats) -> tuple[Lanes, Lanes]:
    """Return ln of the floor, and of the nearest Gaussian."""
    gaussian = scalars[o.LN_HEIGHT] - scalars[o.SHARPNESS] * (seen - look) * (seen - look)
    floor = where_greater(0.0, seen, 0.0, scalars[o.LN_FLOOR])
    return floor, where_greater(0.0, seen, -1e300, gaussian)


@inlined
def _z(line: Line, nodes: Floats, j: int, scalars: Floats) -> Lanes:
    return line[0] + line[1] * (nodes[j, o.DIMMING] + scalars[o.BETA] * nodes[j, o.DROP])


@inlined
def _bound(line: Line, seen: Lanes, nodes: Floats, j: int, scalars: Floats) -> tuple[Lanes, Lanes]:
    """Return ln of a term without its cutoff, its constant and its lesser matches, and its v."""
    z, (v0, v_by_dimming, v_by_drop) = _z(line, nodes, j, scalars), line[2:]
    if scalars[o.CUMULATIVE]:
        z = maximum(z, 0.0)
    v = v0 + v_by_dimming * nodes[j, o.DIMMING] - v_by_drop * nodes[j, o.DROP]
    bound = nodes[j, o.LN_WEIGHT] + scalars[o.TILT] * v - z * z
    if scalars[o.SHARPNESS] > 0:
        bound = bound + maximum(*_ln_match(seen, nodes[j, o.LOOK], scalars))
    return bound, v


@inlined
def _match_over_bound(seen: Lanes, look: float, scalars: Floats) -> Lanes:
    floor, gaussian = _ln_match(seen, look, scalars)
    lesser, k = _exp(0.0 - absolute(floor - gaussian)), -4 * scalars[o.SHARPNESS]
    images = 1.0 + _exp(absolute(seen) * (k * look)) + _exp((1.0 - seen) * (k * (1 - look)))
    return where_greater(floor, gaussian, 1.0 + lesser * images, lesser + images)


@inlined
def _cutoff(v: Lanes, blur: Blur, kappa: float) -> tuple[Lanes, Lanes]:
    """Return ``X exp(-L) (1 + L / 2)`` and t, from a guess at L and one step of Halley's method."""
    b2, ln_b2, half_over_b2, ln_x0 = blur
    ln_x = minimum(maximum(kappa * v + ln_x0, -600.0), 600.0)
    u = ln_x + ln_b2
    guess = _guess(maximum(u - _GUESS_CENTRE, -_GUESS_REACH))
    if any_greater(u, _GUESS_CENTRE + _GUESS_REACH):
        ln_u = log(maximum(u, 1.0))
        guess = where_greater(u, _GUESS_CENTRE + _GUESS_REACH, u - ln_u + ln_u / u, guess)
    damped = precise_exp(ln_x - guess)
    t = 1.0 / (1.0 + b2 * damped)
    e = (b2 * damped - guess) * t
    e = e + 0.5 * (1.0 - t) * e * e
    damped = damped * (1.0 - e * (1.0 - e * (0.5 - e * (1 / 6 - e * (1 / 24)))))
    lambert = guess + e
    # This form is stationary in L, so that L's error enters squared.
    return lambert * lambert * half_over_b2 + damped, 1.0 / (1.0 + lambert)


@inlined
def _cut_off_at(depth: Lanes, blur: Blur, kappa: float) -> Lanes:
    """Return the v at which `_cutoff` reaches a depth."""
    if not kappa:
        return spread(1e300)
    damped = 2.0 * depth / (1.0 + sqrt(1.0 + 2.0 * blur[0] * depth))
    return (log(damped) + blur[0] * damped - blur[3]) / kappa


@inlined
def _matters(term: tuple[Lanes, Lanes], least: Lanes, widest: Lanes) -> bool:
    matters: bool = any_greater(where_greater(term[1], widest, -1e300, term[0]), least)
    return matters


@outlined
def _integrated_correction(b2: Lanes, t: Lanes) -> Lanes:
    """Return R as `optional.correction` does. Only absurd errors need it."""
    c = sqrt(maximum(b2, o.WIDEST_FITTED) * t)
    step, total = 0.9 / sqrt(1.0 + 4.0 * c * c), spread(1.0)
    curve = (1.0 - t) / (c * c)
    for sign in (1.0, -1.0):
        z, ln_term = sign * step, spread(0.0)
        growth = exp_cz = precise_exp(c * z)
        while any_greater(ln_term, -o.DEPTH):
            ln_term = z * (curve * c - 0.5 * t * z) - curve * (exp_cz - 1.0)
            total = where_greater(ln_term, -o.DEPTH, total + _exp(ln_term), total)
            z, exp_cz = z + sign * step, maximum(minimum(exp_cz * growth, 1e100), 1e-100)
    return log(total * step / SQRT_2PI)


@inlined
def _correction(b2: Lanes, t: Lanes, powers: Floats, wide: bool) -> Lanes:
    x = 2.0 * t - 1.0
    even, odd = load(powers, (POWERS - 1, 0)), spread(0.0)
    for power in range(POWERS - 3, -1, -2):
        even = even * (x * x) + load(powers, (power, 0))
        odd = odd * (x * x) + load(powers, (power + 1, 0))
    fitted = even + x * odd
    if wide:
        return where_greater(b2, o.WIDEST_FITTED, _integrated_correction(b2, t), fitted)
    return fitted


@inlined
def _prepare(
    points: Floats, at: int, component: Floats, scalars: Floats, powers: Floats
) -> tuple[Line, Blur, Lanes]:
    """Return a component's line, blur and constant, and put R's coefficients in `powers`."""
    beta, tilt, kappa = scalars[o.BETA], scalars[o.TILT], scalars[o.KAPPA]
    y, w, var_y = load(points, (o.Y, at)), load(points, (o.W, at)), load(points, (o.VAR_Y, at))
    var_w = load(points, (o.VAR_W, at)) + component[1]
    precision = 1.0 / (var_y + beta * beta * var_w)
    z_slope, by_dimming, by_drop = (
        sqrt(0.5 * precision),
        beta * var_w * precision,
        var_y * precision,
    )
    s2 = by_drop * var_w
    b2 = maximum(kappa * kappa * s2, _LEAST_B2)
    for power in range(POWERS):
        coefficient = spread(0.0)
        for k in range(CORRECTION.shape[1] - 1, -1, -1):
            coefficient = (coefficient + CORRECTION[power, k]) * minimum(b2, o.WIDEST_FITTED)
        store(powers, (power, 0), coefficient)
    peak = spread(1.0) if scalars[o.CUMULATIVE] else z_slope / math.sqrt(math.pi)
    return (
        ((y - beta * w) * z_slope, z_slope, by_dimming * y + by_drop * w, by_dimming, by_drop),
        (b2, log(b2), 0.5 / b2, scalars[o.LN_X0] + kappa * tilt * s2),
        0.5 * tilt * tilt * s2 + log(peak * component[0]),
    )


@inlined
def _rescale(sums: Floats, scale: Lanes, higher: Lanes) -> Lanes:
    factor = precise_exp(maximum(scale - higher, -600.0))
    for layer in range(len(sums)):
        value = load(sums, (layer, 0))
        store(sums, (layer, 0), where_greater(higher, scale, value * factor, value))
    return maximum(scale, higher)


@inlined
def _add_component(
    prepared: tuple[Line, Blur, Lanes],
    seen: Lanes,
    nodes: Floats,
    scalars: Floats,
    powers: Floats,
    sums: Floats,
    scale: Lanes,
) -> Lanes:
    """Add a component's terms to `sums`, which are in units of exp(scale). Return the new scale.

    A bound costs a tenth of a term, and is smooth over a few nodes. Among every few, the highest
    sets the scale, which shows what stretch of the nodes is worth computing.
    """
    line, blur, constant = prepared
    kappa, matched = scalars[o.KAPPA], scalars[o.SHARPNESS] > 0
    peak, peak_v = spread(-1e300), spread(0.0)
    for j in range(len(nodes) - 1, -1, -_STRIDE):
        bound, v = _bound(line, seen, nodes, j, scalars)
        peak, peak_v = maximum(bound, peak), where_greater(bound, peak, v, peak_v)
    scale = _rescale(sums, scale, peak + constant - _cutoff(peak_v, blur, kappa)[0])

    least = scale - constant - (o.DEPTH + 1)
    widest = _cut_off_at(maximum(peak + 1.0 - least, 1.0), blur, kappa)
    last = len(nodes) - 1
    while last >= 0 and not _matters(_bound(line, seen, nodes, last, scalars), least, widest):
        last -= _STRIDE
    first = last % _STRIDE
    while first < last and not _matters(_bound(line, seen, nodes, first, scalars), least, widest):
        first += _STRIDE

    wide = any_greater(blur[0], o.WIDEST_FITTED)
    for j in range(max(first + 1 - _STRIDE, 0), min(last + _STRIDE, len(nodes))):
        bound, v = _bound(line, seen, nodes, j, scalars)
        bound = bound + constant
        if not any_greater(bound - scale, -o.DEPTH):
            continue
        ln_term, factor = bound, spread(1.0)
        if kappa > 0:
            lowering, t = _cutoff(v, blur, kappa)
            ln_term, factor = bound - lowering + _correction(blur[0], t, powers, wide), sqrt(t)
            if any_greater(ln_term - scale, _HEADROOM):
                higher = where_greater(ln_term - scale, _HEADROOM, ln_term, scale)
                scale = _rescale(sums, scale, higher)
        elif scalars[o.CUMULATIVE]:
            z = _z(line, nodes, j, scalars)
            tail = quick_scaled_tail(z * math.sqrt(2))
            factor = where_greater(z, 0.0, tail, 1.0 - tail * _exp(0.0 - z * z))
        if matched:
            factor = factor * _match_over_bound(seen, nodes[j, o.LOOK], scalars)
        term = where_greater(bound - scale, -o.DEPTH, _exp(ln_term - scale) * factor, 0.0)
        store(sums, (0, 0), load(sums, (0, 0)) + term)
        for layer in range(1, len(sums)):
            store(sums, (layer, 0), load(sums, (layer, 0)) + term * nodes[j, o.LAYERS - 1 + layer])
    return scale


@kernel
def sum_tracks(
    points: Floats,
    scalars: Floats,
    components: Floats,
    starts: Ints,
    nodes: Floats,
    powers: Floats,
    sums: Floats,
    out: Floats,
    counter: Ints,
) -> None:
    """Fill `out`. `powers` and `sums` are this thread's scratch, each `BLOCK` wide."""
    while True:
        first = claim(counter) * BLOCKS_A_TASK * BLOCK
        if first >= points.shape[1]:
            return
        for at in range(first, min(first + BLOCKS_A_TASK * BLOCK, points.shape[1]), BLOCK):
            for layer in range(len(sums)):
                store(sums, (layer, 0), spread(0.0))
            scale, seen = spread(-1e300), load(points, (o.SEEN, at))
            for c in range(len(components)):
                prepared = _prepare(points, at, components[c], scalars, powers)
                span = nodes[starts[c] : starts[c + 1]]
                scale = _add_component(prepared, seen, span, scalars, powers, sums, scale)
            total = load(sums, (0, 0))
            store(out, (0, at), scale + log(total))
            share = 1.0 / total
            for layer in range(1, len(sums)):
                store(out, (layer, at), load(sums, (layer, 0)) * share)
