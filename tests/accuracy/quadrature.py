"""Plain adaptive quadrature in logarithms, for many integrals at once."""

import numpy as np
from numpy.polynomial.legendre import Legendre

_SIZE = 10
_LEGENDRE = Legendre.basis(_SIZE - 1)
_X = np.concatenate([[-1], _LEGENDRE.deriv().roots(), [1]])
_WEIGHTS = 2 / (_SIZE * (_SIZE - 1) * _LEGENDRE(_X) ** 2)


def _lobatto(ln_f, owner, a, b):
    x = (a + b)[:, None] / 2 + (b - a)[:, None] / 2 * _X
    values = np.maximum(ln_f(np.repeat(owner, _SIZE), x.ravel()).reshape(x.shape), -1e300)
    peak = values.max(axis=1)
    return peak + np.log((np.exp(values - peak[:, None]) * _WEIGHTS).sum(axis=1) * (b - a) / 2)


def ln_integral(ln_f, count, edges, tolerance=1e-9):
    """Return ln of the integrals of exp(ln_f(k, x)) between the first and last edge, for k < count.

    Panels are halved until halving changes nothing. The highest panel always counts as unsettled
    while it is unresolved, so even a needle of a peak is found by climbing its logarithm. A second
    needle is found only if an edge lies near it.
    """
    edges = np.asarray(edges, dtype=float)
    owner = np.repeat(np.arange(count), len(edges) - 1)
    a, b = np.tile(edges[:-1], count), np.tile(edges[1:], count)
    value = _lobatto(ln_f, owner, a, b)
    ln_error = value.copy()
    for _ in range(60):
        total = np.full(count, -np.inf)
        np.logaddexp.at(total, owner, value)
        floor = np.log(tolerance + 1e-14 * np.abs(total))  # round-off in a huge logarithm
        split = (ln_error > (total + floor)[owner]) & (total[owner] > -1e200)
        if not split.any():
            return total
        middle = (a[split] + b[split]) / 2
        new = np.tile(owner[split], 2), np.append(a[split], middle), np.append(middle, b[split])
        halves = _lobatto(ln_f, *new)
        both = np.logaddexp(*halves.reshape(2, -1))
        change = -np.expm1(-np.abs(both - value[split])) + 1e-300
        errors = np.tile(np.maximum(both, value[split]) + np.log(change), 2)
        owner, a, b, value, ln_error = (
            np.append(old[~split], added)
            for old, added in zip(
                (owner, a, b, value, ln_error), (*new, halves, errors), strict=True
            )
        )
    raise AssertionError("the reference integral did not converge")
