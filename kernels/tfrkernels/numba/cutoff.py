"""`tfrkernels.cutoff` on `Lanes`."""

from scipy.special import wrightomega

from tfrkernels.cutoff import DEEPEST_FITTED, FITTED, POLE, SHIFT, STRETCH, WIDEST_FITTED
from tfrkernels.numba.functions import SQRT_2PI, fit, log, precise_exp, quick_exp
from tfrkernels.numba.lanes import (
    Lanes,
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
from tfrkernels.optional import DEPTH
from tfrkernels.plans import Floats

POWERS = len(FITTED)
_LEAST_C = 0.02  # below which round-off spoils the integral for R, and its first term holds to 1e-8
# Lambert's W of exp(u) is guessed to 0.01: by a polynomial in this range of u, by its end below
# it, and by its asymptotic series above.
_GUESS_CENTRE, _GUESS_REACH = 3.5, 8.5
_guess = fit(lambda u: wrightomega(u + _GUESS_CENTRE), 9, _GUESS_REACH)


@inlined
def _exp(x: Lanes) -> Lanes:
    return precise_exp(maximum(x, -600.0))


@inlined
def prepare(b2: Lanes, powers: Floats) -> Lanes:
    """Put the polynomial's coefficients in `powers`, and return the highest ln X that it fits."""
    for power in range(POWERS):
        coefficient = spread(0.0)
        for k in range(FITTED.shape[1] - 1, -1, -1):
            coefficient = coefficient * minimum(b2, WIDEST_FITTED) + FITTED[power, k]
        store(powers, (power, 0), coefficient)
    return where_greater(b2, WIDEST_FITTED, -1e300, log(DEEPEST_FITTED / b2))


@inlined
def ln_smoothed(b2: Lanes, ln_x: Lanes, powers: Floats, fitted_to: Lanes) -> Lanes:
    """Return ln of the smoothed cutoff. The polynomial serves up to `fitted_to`."""
    ln_x = minimum(ln_x, 600.0)
    x = _exp(ln_x)
    variable = maximum(STRETCH / sqrt(POLE + b2 * x) + SHIFT, -1.0)
    square, even, odd = variable * variable, spread(0.0), spread(0.0)
    for power in range(POWERS - 2, -1, -2):
        even = even * square + load(powers, (power, 0))
        odd = odd * square + load(powers, (power + 1, 0))
    fitted = x * (even + variable * odd)
    if any_greater(ln_x, fitted_to):
        return where_greater(ln_x, fitted_to, _by_laplace(b2, ln_x), fitted)
    return fitted


@inlined
def ln_x_at(depth: Lanes, b2: Lanes) -> Lanes:
    """Return an ln X beyond which the smoothed cutoff has fallen by more than some e-folds."""
    damped = 2.0 * depth / (1.0 + sqrt(1.0 + 2.0 * b2 * depth))  # X exp(-L)
    return log(damped) + b2 * damped


@outlined
def _by_laplace(b2: Lanes, ln_x: Lanes) -> Lanes:
    u = ln_x + log(b2)
    ln_u = log(maximum(u, 1.0))
    guess = _guess(maximum(u - _GUESS_CENTRE, -_GUESS_REACH))
    guess = where_greater(u, _GUESS_CENTRE + _GUESS_REACH, u - ln_u + ln_u / u, guess)
    damped = _exp(ln_x - guess)
    t = 1.0 / (1.0 + b2 * damped)
    e = (b2 * damped - guess) * t
    lambert = guess + e + 0.5 * (1.0 - t) * e * e  # one step of Halley's method
    # This form is stationary in L, so that L's error enters squared.
    fall = lambert * lambert * 0.5 / b2 + _exp(ln_x - lambert)
    t = 1.0 / (1.0 + maximum(lambert, 0.0))
    return 0.5 * log(t) + _remainder(b2, t, ln_x - lambert) - fall


@inlined
def _remainder(b2: Lanes, t: Lanes, ln_damped: Lanes) -> Lanes:
    c = maximum(sqrt(b2 * t), _LEAST_C)
    step, total = 0.9 / sqrt(1.0 + 4.0 * c * c), spread(1.0)
    damped = _exp(ln_damped)
    for sign in (1.0, -1.0):
        z, ln_term = sign * step, spread(0.0)
        while any_greater(ln_term, -DEPTH):
            grown = _exp(minimum(ln_damped + c * z, 650.0))
            ln_term = damped * (1.0 + c * z) - grown - 0.5 * t * z * z
            term = quick_exp(maximum(ln_term, -600.0))
            total, z = where_greater(ln_term, -DEPTH, total + term, total), z + sign * step
    first_term = b2 * t * (1.0 - t) * (2.0 - 5.0 * t) * (1 / 24)
    return where_greater(c, _LEAST_C, log(total * step / SQRT_2PI), first_term)
