"""Likelihoods whose posteriors are known in closed form, and helpers to fit them."""

import warnings

import numpy as np

from tfrcore import TfrWarning
from tfrcore.fitting import fit


class Target:
    """A function of named columns, which records what it is asked."""

    def __init__(self, function, **bounds):
        self.function, self.bounds, self.names = function, bounds, tuple(bounds)
        self.calls = []

    def __call__(self, theta):
        self.calls.append(theta.copy())
        return self.function(*theta.T)

    @property
    def asked(self):
        return np.concatenate(self.calls)


def gaussian(mean, covariance, half_width=50.0):
    precision = np.linalg.inv(covariance)

    def function(*columns):
        offsets = np.transpose(columns) - mean
        return -np.einsum("ni,ij,nj->n", offsets, precision, offsets) / 2

    return Target(function, **{f"p{k}": (-half_width, half_width) for k in range(len(mean))})


def correlated_covariance(ndim):
    """Standard errors from 0.001 to 1, along random axes."""
    axes, _ = np.linalg.qr(np.random.default_rng(ndim).normal(size=(ndim, ndim)))
    return (axes * np.logspace(-6, 0, ndim)) @ axes.T


def banana(bend=0.15):
    """x is a unit normal, and so is (y - bend x^2) / 0.5."""
    return Target(lambda x, y: -(x**2) / 2 - 2 * (y - bend * x**2) ** 2, x=(-8, 8), y=(-5, 40))


def hyperbola():
    """Like coupled gas: x is loose, and x y and z + x y^2 are sharp. All three are normal."""

    def normals(x, y, z):
        return np.array([(x - 1) / 0.15, (x * y - 1) / 0.01, (z + x * y**2) / 0.01])

    # The logarithm is the Jacobian of the normals.
    target = Target(
        lambda x, y, z: np.log(x) - (normals(x, y, z) ** 2).sum(axis=0) / 2,
        x=(0.1, 3),
        y=(0, 12),
        z=(-12, 3),
    )
    target.normals = normals
    return target


def quiet_fit(target, seed=1, **settings):
    """Fit without progress or warnings, within the target's own bounds."""
    settings.setdefault("bounds", getattr(target, "bounds", None))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TfrWarning)
        return fit(target, seed, progress=False, **settings)
