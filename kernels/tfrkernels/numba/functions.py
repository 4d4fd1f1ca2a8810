"""exp, log and the normal distribution on `Lanes`, as polynomials: libm has no vector forms."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from tfrkernels.numba.lanes import (
    Lanes,
    absolute,
    add_to_exponent,
    copy_exponent,
    inlined,
    maximum,
    minimum,
    spread,
)
from tfrkernels.plans import Floats

Coefficients = tuple[float, ...]

SQRT_2PI = math.sqrt(2 * math.pi)
_LN_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the lowest bits
_MILLS_SCALE = 4.0


def _fit(function: Callable[[Floats], Floats], degree: int, reach: float) -> Coefficients:
    """Return a near-minimax polynomial on [-reach, reach], highest power first."""
    series = Chebyshev.interpolate(function, degree, domain=[-reach, reach])
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef[::-1])


def _scaled_mills(s: Floats) -> Floats:
    t = _MILLS_SCALE * (1 + s) / (1 - s)
    return np.asarray((t + _MILLS_SCALE) * erfcx(t / math.sqrt(2)) / 2)


# The quick forms are good to 1e-8, which is enough for a sum of positive terms. The grid's taps
# have both signs, so its rows need the precise forms, good to 1e-14.
EXP_QUICK, EXP_PRECISE = _fit(np.exp2, 6, 0.5), _fit(np.exp2, 10, 0.5)
MILLS_QUICK, MILLS_PRECISE = _fit(_scaled_mills, 12, 1.0), _fit(_scaled_mills, 21, 1.0)
_ATANH = tuple(2 / power for power in range(15, 0, -2))


@inlined
def _polynomial(coefficients: Coefficients, x: Lanes) -> Lanes:
    total = spread(coefficients[0])
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inlined
def exp_unguarded(x: Lanes, coefficients: Coefficients) -> Lanes:
    """Return exp(x) where ``|x| < 700``, and nonsense elsewhere."""
    power = x * (1 / _LN_2)
    rounded = power + _ROUNDER
    return add_to_exponent(_polynomial(coefficients, power - (rounded - _ROUNDER)), rounded)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return exp(x), with x held within 600 of zero."""
    return exp_unguarded(minimum(maximum(x, -600.0), 600.0), EXP_PRECISE)


@inlined
def log(x: Lanes) -> Lanes:
    """Return ln(x) to 1e-14, for positive normal x."""
    exponent = copy_exponent(x * math.sqrt(2), _ROUNDER) - (_ROUNDER + 1023)
    mantissa = add_to_exponent(x, _ROUNDER - exponent)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LN_2 + s * _polynomial(_ATANH, s * s)


@inlined
def scaled_tail(z: Lanes, coefficients: Coefficients) -> Lanes:
    """Return ``Phi(-|z|) exp(z^2 / 2)``."""
    reciprocal = 1.0 / (absolute(z) + _MILLS_SCALE)
    return reciprocal * _polynomial(coefficients, 1.0 - 2 * _MILLS_SCALE * reciprocal)
