"""The Schechter cutoff exp(-X), smoothed by a Gaussian of variance b^2 in ln X.

Laplace's method gives its logarithm through ``L = LambertW(b^2 X)`` and ``t = 1 / (1 + L)``::

    -X exp(-L) (1 + L / 2) + ln(t) / 2 + R

With ``c = b sqrt(t)``, the small remainder R is the ln of the integral over z of
``exp(-t z^2 / 2 - X exp(-L) (exp(c z) - 1 - c z)) / sqrt(2 pi)``. For all but absurd errors
and galaxies far down the cutoff, the whole is X times a polynomial that is fitted here, once.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.special import wrightomega

from tfrkernels.optional import DEPTH
from tfrkernels.plans import Floats

WIDEST_FITTED, DEEPEST_FITTED = 0.5, 100.0  # the largest b^2, and the largest b^2 X
# The polynomial's variable is ``STRETCH / sqrt(POLE + b^2 X) + SHIFT``, which runs from 1 to -1.
POLE = 0.7  # about twice as far out as Lambert's branch point, for which the fewest terms serve
STRETCH = 2 / (POLE**-0.5 - (POLE + DEEPEST_FITTED) ** -0.5)
SHIFT = 1 - STRETCH * POLE**-0.5
_TERMS = 24, 9  # in that variable and in b^2, which fit to 3e-9 X


def ln_smoothed(b2: Floats, ln_x: Floats) -> Floats:
    """Return ln of the smoothed cutoff, for arrays of one shape."""
    x = np.exp(ln_x)
    variable = np.maximum(STRETCH / np.sqrt(POLE + b2 * x) + SHIFT, -1.0)
    powers = polynomial.polyval(np.minimum(b2, WIDEST_FITTED), FITTED.T)
    ln_cutoff: Floats = x * polynomial.polyval(variable, powers, tensor=False)
    beyond = (b2 > WIDEST_FITTED) | (b2 * x > DEEPEST_FITTED)
    ln_cutoff[beyond] = _by_laplace(b2[beyond], ln_x[beyond])
    return ln_cutoff


def _by_laplace(b2: Floats, ln_x: Floats) -> Floats:
    lambert = wrightomega(ln_x + np.log(b2))
    t = 1 / (1 + lambert)
    c, damped = np.sqrt(b2 * t), np.exp(ln_x - lambert)
    # This step integrates a unit Gaussian, and exp(-exp(c z)), to 1e-9.
    step, total = 0.9 / np.sqrt(1 + 4 * c * c), np.ones_like(c)
    for side in (step, -step):
        z, term = side, total
        while term.max(initial=0) > math.exp(-DEPTH):
            cz, grown = c * z, np.exp(np.minimum(ln_x - lambert + c * z, 700))
            rise = np.where(cz < 1, damped * np.expm1(np.minimum(cz, 1)), grown - damped)
            term = np.exp(damped * cz - rise - t * z**2 / 2)
            z, total = z + side, total + term
    gaussian = np.log(total * step * np.sqrt(t / (2 * math.pi)))
    return np.asarray(gaussian - damped * (1 + lambert / 2))


def _fit() -> Floats:
    """Return the coefficients of powers of the variable (rows) and of b^2 (columns)."""
    variable, b2 = map(chebyshev.chebpts1, _TERMS)
    b2 = WIDEST_FITTED * (b2 + 1) / 2
    x = ((STRETCH / (variable[:, None] - SHIFT)) ** 2 - POLE) / b2
    values = _by_laplace(b2 + 0 * x, np.log(x)) / x
    by_variable = np.linalg.solve(polynomial.polyvander(variable, len(variable) - 1), values)
    by_both = np.linalg.solve(polynomial.polyvander(b2, len(b2) - 1), by_variable.T)
    return np.ascontiguousarray(by_both.T)


FITTED = _fit()
