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
    polynomial,
)
from tfrkernels.plans import Floats

Function = Callable[[Lanes], Lanes]

SQRT_2PI = math.sqrt(2 * math.pi)
_LN_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the lowest bits
_TAIL_SCALE = 4.0


def fit(function: Callable[[Floats], Floats], degree: int, reach: float) -> Function:
    """Return a near-minimax polynomial for a function on [-reach, reach]."""
    series = Chebyshev.interpolate(function, degree, domain=[-reach, reach])
    fitted: Function = polynomial(series.convert(kind=Polynomial).coef.real.tolist())
    return fitted


def _make_exp(degree: int) -> Function:
    """Return exp(x) for ``|x| < 700``. It gives nonsense elsewhere."""
    exp2 = fit(np.exp2, degree, 0.5)

    def exp(x: Lanes) -> Lanes:
        rounded = x * (1 / _LN_2) + _ROUNDER
        return add_to_exponent(exp2(x * (1 / _LN_2) - (rounded - _ROUNDER)), rounded)

    return inlined(exp)


def _make_scaled_tail(degree: int) -> Function:
    """Return ``Phi(-|z|) exp(z^2 / 2)``, by a polynomial in s, which maps all z into [-1, 1]."""

    def exact(s: Floats) -> Floats:
        z = _TAIL_SCALE * (1 + s) / (1 - s)
        return np.asarray((z + _TAIL_SCALE) * erfcx(z / math.sqrt(2)) / 2)

    fitted = fit(exact, degree, 1.0)

    def scaled_tail(z: Lanes) -> Lanes:
        reciprocal = 1.0 / (absolute(z) + _TAIL_SCALE)
        return reciprocal * fitted(1.0 - 2 * _TAIL_SCALE * reciprocal)

    return inlined(scaled_tail)


# The quick forms are good to 2e-8, which is enough for a sum of positive terms. The grid's taps
# have both signs, so its rows need the precise forms, good to 1e-13.
quick_exp, precise_exp = _make_exp(6), _make_exp(10)
quick_scaled_tail, precise_scaled_tail = _make_scaled_tail(12), _make_scaled_tail(21)
_atanh_series = polynomial([2 / power for power in range(1, 14, 2)])


@inlined
def log(x: Lanes) -> Lanes:
    """Return ln(x) to 1e-12, for positive normal x."""
    exponent = copy_exponent(x * math.sqrt(2), _ROUNDER) - (_ROUNDER + 1023)
    mantissa = add_to_exponent(x, _ROUNDER - exponent)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LN_2 + s * _atanh_series(s * s)
