"""`optional.Windows`, with one galaxy in each lane.

A block's vectors lie in scratch, with a row for each step of the union of its galaxies' windows.
Their products are made `TILE` rows at a time, which stay in registers.
"""

from tfrkernels import optional as o
from tfrkernels.numba.functions import SQRT_2PI, quick_exp
from tfrkernels.numba.lanes import (
    Lanes,
    absolute,
    any_greater,
    floor,
    gather,
    inlined,
    lane_max,
    lane_min,
    load,
    outlined,
    spread,
    sqrt,
    store,
    where_greater,
)
from tfrkernels.numba.launch import claim, kernel
from tfrkernels.optional import BASIS, TILE, Windows
from tfrkernels.plans import BLOCK, Floats, Ints

GALAXIES_A_TASK = 8 * BLOCK
VECTORS = 10
_SPARE, _FACTORS, _SHAPE, _WINDOW, _A, _B, _Z, _E, _A_SIZES, _E_ERRORS = range(VECTORS)
_NONE = 1e300

Tile = tuple[Lanes, Lanes, Lanes, Lanes]
Span = tuple[int, int]


@inlined
def _zeros() -> Tile:
    return spread(0.0), spread(0.0), spread(0.0), spread(0.0)


@inlined
def _get(vector: Floats, at: int) -> Tile:
    first, second = load(vector, (at, 0)), load(vector, (at + 1, 0))
    return first, second, load(vector, (at + 2, 0)), load(vector, (at + 3, 0))


@inlined
def _put(vector: Floats, at: int, tile: Tile) -> None:
    store(vector, (at, 0), tile[0])
    store(vector, (at + 1, 0), tile[1])
    store(vector, (at + 2, 0), tile[2])
    store(vector, (at + 3, 0), tile[3])


@inlined
def _plus(total: Tile, weight: Lanes, tile: Tile) -> Tile:
    first, second = total[0] + weight * tile[0], total[1] + weight * tile[1]
    return first, second, total[2] + weight * tile[2], total[3] + weight * tile[3]


@inlined
def _size(tile: Tile) -> Lanes:
    return absolute(tile[0]) + absolute(tile[1]) + absolute(tile[2]) + absolute(tile[3])


@inlined
def _product(weights: Floats, matrix: Floats, column: int) -> Tile:
    """Return a tile of ``weights @ matrix``, for a matrix that all lanes share."""
    total = _zeros()
    for k in range(len(matrix)):
        row = matrix[k, column:]
        total = _plus(total, load(weights, (k, 0)), (row[0], row[1], row[2], row[3]))
    return total


@inlined
def _slid(weights: Floats, values: Floats, at: int, step: int) -> Tile:
    """Return a tile of the sum of ``weights[j] * values[at + step * j :]``."""
    total = _zeros()
    for j in range(len(weights)):
        total = _plus(total, load(weights, (j, 0)), _get(values, at + step * j))
    return total


@inlined
def _halves(variance: Lanes) -> tuple[Lanes, Lanes]:
    """Return half the nodes of each window, and the same or else zero if it is not sampled."""
    sampled = where_greater(o.SAMPLED_FROM, variance, 0.0, 0.0 - floor(-o.REACH * sqrt(variance)))
    return where_greater(sampled, 0.0, sampled, BLOCK / 2), sampled


@outlined
def _window(places: Floats, row: int, smoothed: bool, weights: Floats, spare: Floats) -> Span:
    """Fill the weights of the windows at a row of places, and return the nodes that they span."""
    place = load(places, (row, 0))
    variance = load(places, (row + 1, 0)) if smoothed else spread(0.0)
    centre, (half, sampled) = floor(place) + 0.5, _halves(variance)
    left = int(lane_min(centre + 0.5 - half)) // TILE * TILE
    right = -(int(lane_max(centre + 0.5 + half)) // -TILE) * TILE
    sharpness, peak = -0.5 / variance, 1.0 / (SQRT_2PI * sqrt(variance))
    any_sampled = any_greater(sampled, 0.0)
    for node in range(left, right):
        weight = spread(0.0)
        if any_sampled:
            weight = peak * quick_exp(sharpness * (node - place) * (node - place))
            weight = where_greater(sampled, absolute(node - centre), weight, 0.0)
        store(weights, (node - left, 0), weight)
    if not any_greater(1.0, sampled):
        return left, right

    moments, stencils = spare[:BLOCK], spare[BLOCK:]
    before, moment = spread(0.0), spread(1.0)
    for power in range(BLOCK):
        store(moments, (power, 0), moment)
        before, moment = moment, (place - centre) * moment + power * variance * before
    for node in range(0, BLOCK, TILE):
        _put(stencils, node, _product(moments, BASIS, node))
    store(moments, (0, 0), where_greater(sampled, 0.0, -1.0, centre + 0.5 - half - left))
    for lane in range(BLOCK):
        if moments[0, lane] >= 0:
            own = weights[int(moments[0, lane]) :]
            for node in range(BLOCK):
                own[node, lane] = stencils[node, lane]
    return left, right


@inlined
def _fill_factors(places: Floats, orders: Ints, degree: int, scratch: Floats) -> None:
    for variable in range(2):
        x = load(places, (o.FIRST_SHAPE + variable, 0))
        before, current = x, spread(1.0)
        for order in range(degree + 1):
            store(scratch, (_SPARE, 2 * order + variable, 0), current)
            before, current = current, 2.0 * x * current - before
    for n in range(len(orders)):
        first = load(scratch, (_SPARE, 2 * orders[n, 0], 0))
        store(scratch, (_FACTORS, n, 0), first * load(scratch, (_SPARE, 2 * orders[n, 1] + 1, 0)))


@inlined
def _fill_shape(places: Floats, shapes: Floats, span: Span, scratch: Floats) -> None:
    """Fill a span of the shapes."""
    shape, kinds = scratch[_SHAPE], load(places, (o.KIND, 0))
    start, stop = max(span[0], 0), min(span[1], shapes.shape[2])
    for j in range(0, span[1] - span[0], TILE):
        _put(shape, j, _zeros())
    if shapes.shape[1] == 1 and lane_min(kinds) < lane_max(kinds):  # perhaps one for each galaxy
        for j in range(start, stop, TILE):
            for lane in range(BLOCK):
                source, target = shapes[int(places[o.KIND, lane]), 0, j:], shape[j - span[0] :]
                for k in range(TILE):
                    target[k, lane] = source[k]
        return
    # From the lowest kind up, each overwrites the lanes of the rest.
    kind = lane_min(kinds)
    while kind < _NONE:
        for j in range(start, stop, TILE):
            tile, at = _product(scratch[_FACTORS], shapes[int(kind)], j), j - span[0]
            for k in range(TILE):
                kept = load(shape, (at + k, 0))
                store(shape, (at + k, 0), where_greater(kind, kinds, kept, tile[k]))
        kind = lane_min(where_greater(kinds, kind, kinds, _NONE))


@inlined
def _fill_a(places: Floats, batch: Windows, columns: Span, scratch: Floats) -> Span:
    """Fill a and A, by their rows in the table. Return the tiles of rows that the columns need."""
    left, right = _window(places, o.ALONG, True, scratch[_WINDOW], scratch[_SPARE])
    top, bottom = len(batch.errors[0]), 0
    for x in range(columns[0] // TILE, columns[1] // TILE):
        top, bottom = min(top, batch.band[0, x]), max(bottom, batch.band[1, x])
    top, bottom = max(top, left // TILE), min(bottom, (right + batch.shapes.shape[2]) // TILE)
    if top < bottom:
        span = TILE * top - right, TILE * bottom - left
        _fill_shape(places, batch.shapes, span, scratch)
    for k in range(top, bottom):
        at = TILE * (k - top) + right - left
        tile = _slid(scratch[_WINDOW, : right - left], scratch[_SHAPE], at, -1)
        _put(scratch[_A], TILE * k, tile)
        store(scratch, (_A_SIZES, k, 0), _size(tile))
    return top, bottom


@inlined
def _fill_z(places: Floats, layers: int, scratch: Floats) -> tuple[int, int, int]:
    """Fill z. Return the layers that are used, and where the first one's weight is."""
    store(scratch, (_Z, 0, 0), spread(1.0))
    first, stop = 0, 1
    if layers > 1:
        first, stop = _window(places, o.LAYER, False, scratch[_Z], scratch[_SPARE])
    return max(first, 0), min(stop, layers), max(-first, 0)


@inlined
def _fill_e(places: Floats, batch: Windows, rows: Span, columns: Span, scratch: Floats) -> None:
    """Fill e and E, from the first of some columns."""
    first, stop, skipped = _fill_z(places, len(batch.table), scratch)
    for column in range(columns[0], columns[1], TILE):
        x, at = column // TILE, column - columns[0]
        top = max(rows[0], batch.band[0, x])
        bottom = max(min(rows[1], batch.band[1, x]), top)
        total, rough, flat = _zeros(), spread(0.0), spread(0.0)
        for layer in range(stop - first):
            part = batch.table[first + layer, TILE * top : TILE * bottom]
            tile = _product(scratch[_A, TILE * top :], part, column)
            total = _plus(total, load(scratch, (_Z, skipped + layer, 0)), tile)
        for k in range(top, bottom):
            size = load(scratch, (_A_SIZES, k, 0))
            rough = rough + size * batch.errors[0, k, x]
            flat = flat + where_greater(size, 0.0, batch.errors[1, k, x], 0.0)
        _put(scratch[_E], at, total)
        store(scratch, (_E_ERRORS, at // TILE, 0), rough + flat)


@inlined
def _apply_taps(places: Floats, taps: Floats, columns: Span, window: Span, scratch: Floats) -> None:
    """Turn e and E over some columns into their sums with the taps, over a window."""
    first, last, skipped = _fill_z(places, len(taps), scratch)
    blend, sizes, e, errors = scratch[_SHAPE], scratch[_A_SIZES], scratch[_A], scratch[_WINDOW]
    for j in range(max(columns[0] - window[1], 0), columns[1] - window[0], TILE):
        tile = _product(scratch[_Z, skipped:], taps[first:last], j)
        _put(blend, j, tile)
        store(sizes, (j // TILE, 0), _size(tile))
    count = columns[1] - columns[0]
    for x in range(-TILE, count + TILE, TILE):  # copies, and e with a margin of zeros
        _put(e, x + TILE, _get(scratch[_E], x) if 0 <= x < count else _zeros())
    for x in range(count // TILE):
        store(errors, (x, 0), load(scratch, (_E_ERRORS, x, 0)))
    for x in range(window[0], window[1], TILE):
        start, stop = max(columns[0] - x - TILE, 0), max(columns[1] - x, 0)
        _put(
            scratch[_E],
            x - window[0],
            _slid(blend[start:stop], e, x + start - columns[0] + TILE, 1),
        )
        error = spread(0.0)
        for j in range(max(columns[0] - x, 0) // TILE, stop // TILE):
            error = error + load(sizes, (j, 0)) * load(errors, (j + (x - columns[0]) // TILE, 0))
        store(scratch, (_E_ERRORS, (x - window[0]) // TILE, 0), error)


@inlined
def _sum_across(places: Floats, window: Span, scratch: Floats) -> tuple[Lanes, Lanes]:
    centre = floor(load(places, (o.ACROSS, 0))) + (0.5 - window[0])
    sampled = _halves(load(places, (o.VAR_ACROSS, 0)))[1]
    inner = where_greater(sampled, 0.0, sampled - 1.0, _NONE)
    total, error = spread(0.0), spread(0.0)
    for x in range(window[1] - window[0]):
        b = load(scratch, (_B, x, 0))
        term = b * load(scratch, (_E, x, 0))
        total, end = total + term, where_greater(absolute(x - centre), inner, absolute(term), 0.0)
        error = error + (end + absolute(b) * load(scratch, (_E_ERRORS, x // TILE, 0)))
    return total, error


@kernel
def sum_windows(
    batch: Windows, degree: int, places: Floats, scratch: Floats, out: Floats, counter: Ints
) -> None:
    """Fill `out`. `places` and `scratch` are this thread's, and `degree` is the highest order."""
    count, width = len(batch.rows), batch.table.shape[2]
    while True:
        first = claim(counter) * GALAXIES_A_TASK
        if first >= count:
            return
        for at in range(first, min(first + GALAXIES_A_TASK, count), BLOCK):
            gather(batch.places, batch.rows, at, places)
            _fill_factors(places, batch.orders, degree, scratch)
            columns = window = _window(places, o.ACROSS, True, scratch[_B], scratch[_SPARE])
            if batch.taps.size:
                columns = max(window[0], 0), width
            rows = _fill_a(places, batch, columns, scratch)
            if batch.taps.size:  # from the first column that reaches those rows
                while columns[0] < width and batch.band[1, columns[0] // TILE] <= rows[0]:
                    columns = columns[0] + TILE, width
            _fill_e(places, batch, rows, columns, scratch)
            if batch.taps.size:
                _apply_taps(places, batch.taps, columns, window, scratch)
            total, error = _sum_across(places, window, scratch)
            store(out, (0, at), total)
            store(out, (1, at), error)
