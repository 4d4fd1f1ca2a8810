"""The likelihood that users call."""

import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats, Mask
from tfrcore.backends import choose_backend
from tfrcore.cpus import available_cpus, in_worker
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, TfrWarning, name_rows
from tfrcore.likelihood.assembly import Assembly
from tfrcore.likelihood.checks import check_catalog, doubts
from tfrcore.likelihood.choices import choose_method, work
from tfrcore.likelihood.gradient import differentiate, sharpness, usual_scales
from tfrcore.likelihood.quadrature.adaptive import DivergenceError
from tfrcore.likelihood.reuse import NoScatterError
from tfrcore.likelihood.terms import Vector
from tfrcore.model.definition import define_model
from tfrcore.model.description import describe
from tfrcore.model.options import Option, Outliers
from tfrcore.model.parameters import PARAMETERS
from tfrcore.model.relation import Values
from tfrcore.model.selection import Selection

_LARGEST_PARAMETER = 1e6
_VECTORS_AT_ONCE = 256


class Likelihood:
    """The ln-likelihood of a catalogue, as a function of a model's parameters.

    It holds no prior, and may be called from several threads and in child processes. It pickles,
    provided that any function given as its selection does.

    Parameters
    ----------
    catalog : Catalog
        Its ``m_err`` and ``w_err``, if it has them, add in quadrature to the fitted scatters.
    model : {"dual", "forward", "inverse"}
        Scatter in both axes, in mass alone, or in width alone.
    selection : MassLimit, HIFluxLimit or callable, optional
        How the survey chose its galaxies. A callable ``S(m, w)`` maps arrays to chances of
        selection. None means that the sample is complete, with no limit at all.
    options : sequence
        Further effects, such as ``[Outliers(), InclinationCut(45)]``. They append parameters.
    joint : bool
        Use p(m, w | d), and not the paper's conditional p(m | w, d).
    backend : str
        ``"auto"``, ``"numba"``, ``"numpy"``, ``"cuda"``, ``"cuda:N"``, or a registered name.
    method : {"auto", "direct", "grid"}
        A sum for each galaxy, or tables whose cost grows little or not at all with the catalogue.
    threads : int, optional
        By default the CPUs that this process may use, or one in a worker of a process pool.
        No result depends on it.

    Attributes
    ----------
    names : tuple of str
        The parameters, in the order that a vector holds them.

    Raises
    ------
    InputError
        If galaxies lie below a sharp limit, or the options cannot be combined.
    BackendUnavailableError
        If the named backend cannot run here.
    """

    def __init__(
        self,
        catalog: Catalog,
        model: str = "dual",
        selection: Selection | Callable[[Floats, Floats], ArrayLike] | None = None,
        *,
        options: Option | Iterable[Option] = (),
        joint: bool = False,
        backend: str = "auto",
        method: str = "auto",
        threads: int | None = None,
    ) -> None:
        self._model = define_model(model, selection, options, bool(joint))
        check_catalog(catalog, self._model)
        for doubt in doubts(catalog, self._model):
            warnings.warn(doubt, TfrWarning, stacklevel=2)
        if threads is not None and not (isinstance(threads, int | np.integer) and threads > 0):
            raise InputError(f"threads is {threads!r}: give a positive whole number, or None.")
        self._catalog = catalog
        self._asked: dict[str, Any] = {"backend": backend, "method": method, "threads": threads}
        self._method = choose_method(method, catalog, self._model)
        self.names = self._model.names
        self._domain = np.clip(
            np.transpose([PARAMETERS[name].domain for name in self.names]),
            -_LARGEST_PARAMETER,
            _LARGEST_PARAMETER,
        )
        self._identity = os.urandom(16)
        self._connection: _Connection | None = None
        self._connect()

    @property
    def catalog(self) -> Catalog:
        """The galaxies."""
        return self._catalog

    @property
    def model(self) -> str:
        """``"dual"``, ``"forward"`` or ``"inverse"``."""
        return self._model.kind

    @property
    def selection(self) -> Selection | None:
        """The selection function."""
        return self._model.selection

    @property
    def options(self) -> tuple[Option, ...]:
        """The model's options."""
        return self._model.options

    @property
    def joint(self) -> bool:
        """Whether this is the joint likelihood of mass and width."""
        return self._model.joint

    @property
    def backend(self) -> str:
        """The backend in use, never ``"auto"``."""
        return self._connect().backend

    @property
    def method(self) -> str:
        """``"direct"`` or ``"grid"``."""
        return self._method

    @property
    def threads(self) -> int:
        """The most threads that a call uses."""
        return self._connect().threads

    def __call__(self, theta: ArrayLike) -> Any:
        """Return ln L.

        Parameters
        ----------
        theta : array_like, shape (ndim,) or (n, ndim)
            One parameter vector in the order of `names`, or a batch of them.

        Returns
        -------
        float or ndarray of shape (n,)
            Meaningless parameters, such as NaN or a negative scatter, give -inf.
        """
        theta = self._checked(theta)
        totals = self._evaluate(np.atleast_2d(theta))
        return totals if theta.ndim == 2 else float(totals[0])

    def gradient(self, theta: ArrayLike) -> Floats:
        """Return the derivatives of ln L, from two evaluations for each parameter.

        Parameters
        ----------
        theta : array_like, shape (ndim,) or (n, ndim)

        Returns
        -------
        ndarray of the shape of `theta`
            At the edge of a parameter's domain, such as ``f_out = 0``, the derivative from
            within. NaN where ln L is -inf.
        """
        theta, vector = self._checked(theta), self._connect().parts.vector
        rows, named = np.atleast_2d(theta), self._named(theta)
        slopes = np.full(rows.shape, np.nan)
        errors = self._connect().parts.scatters_differ  # if not, spare a visit to every galaxy
        with np.errstate(all="ignore"):
            scales = np.outer(
                [sharpness(vector(values), errors) for values in named.values()],
                usual_scales(self.names, vector),
            )
        some, of_pairs = list(named), partial(self._evaluate, paired=True)
        slopes[some] = differentiate(of_pairs, self.pointwise, rows[some], scales, self._domain)
        return slopes.reshape(theta.shape)

    def pointwise(self, theta: ArrayLike) -> Floats:
        """Return each galaxy's ln p, in the catalogue's order. It is always summed directly.

        Parameters
        ----------
        theta : array_like, shape (ndim,) or (n, ndim)

        Returns
        -------
        ndarray of shape (galaxies,) or (n, galaxies)
        """
        return self._each_galaxy(theta, self._connect().parts.pointwise)

    def outlier_probability(self, theta: ArrayLike) -> Floats:
        """Return each galaxy's probability of belonging to the broader component of `Outliers`.

        Parameters
        ----------
        theta : array_like, shape (ndim,) or (n, ndim)
            Average the result over posterior samples to marginalise over the parameters.

        Returns
        -------
        ndarray of shape (galaxies,) or (n, galaxies)
        """
        if not self._model.option(Outliers):
            raise InputError("This model has no outliers: build it with options=[Outliers()].")
        theta, ln_density = self._checked(theta), self._connect().parts.integrator.ln_density

        def numerator(vector: Vector) -> Floats:
            return ln_density(vector.galaxies, vector) + vector.galaxies.ln_factor

        def broad_alone(vector: Vector) -> Floats:
            return numerator(vector._replace(relation=vector.relation._replace(broad_fraction=1.0)))

        ln_all = self._each_galaxy(theta, numerator)
        impossible = np.isinf(np.atleast_2d(ln_all).sum(axis=0))
        if impossible.any():
            raise InputError(
                f"The parameters give {name_rows(impossible)} (counting from 0) no density, and so "
                "no probability: use parameters at which ln L is finite."
            )
        ln_broad = self._each_galaxy(theta, broad_alone)
        f_out = theta[..., [self.names.index("f_out")]]
        with np.errstate(divide="ignore"):
            return np.asarray(np.minimum(np.exp(np.log(f_out) + ln_broad - ln_all), 1.0))

    def replace(self, **changes: Any) -> "Likelihood":
        """Return a likelihood like this one, but for some arguments of the constructor."""
        arguments = {
            name: getattr(self, name)
            for name in ("catalog", "model", "selection", "options", "joint")
        }
        return Likelihood(**arguments | self._asked | changes)

    def describe(self) -> dict[str, Any]:
        """Return the model, its options and a hash of the data, in types that JSON can hold."""
        return describe(self._catalog, self._model)

    def __repr__(self) -> str:
        return f"<Likelihood: {self.model} model of {len(self._catalog):,} galaxies, {self.names}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_connection": None}

    def _connect(self) -> "_Connection":
        """Return this process's backend and plans, which no pickle or fork carries over."""
        connection = self._connection or _in_worker.get(self._identity)
        if connection is None or connection.process != os.getpid():
            threads = int(self._asked["threads"] or (1 if in_worker() else available_cpus()))
            cost = work(self._method, self._catalog, self._model)
            name, backend = choose_backend(self._asked["backend"], threads, cost)
            parts = Assembly(self._catalog, self._model, backend, self._method, threads)
            connection = _Connection(os.getpid(), name, threads, parts)
            if in_worker():
                _in_worker.clear()
                _in_worker[self._identity] = connection
        self._connection = connection
        return connection

    def _checked(self, theta: ArrayLike) -> Floats:
        expected = f"give {len(self.names)} values {self.names}, or rows of them"
        try:
            vectors = np.asarray(theta, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"theta is no array of numbers: {expected}.") from error
        if vectors.ndim not in (1, 2) or vectors.shape[-1] != len(self.names):
            raise InputError(f"theta has shape {vectors.shape}: {expected}.")
        return vectors

    def _meaningful(self, theta: Floats) -> Mask:
        return np.atleast_1d(((theta >= self._domain[0]) & (theta <= self._domain[1])).all(axis=-1))

    def _named(self, theta: Floats) -> dict[int, Values]:
        """Return the vectors that have a meaning, by row."""
        vectors = theta.reshape(-1, len(self.names)).tolist()
        rows = np.flatnonzero(self._meaningful(theta)).tolist()
        return {row: dict(zip(self.names, vectors[row], strict=True)) for row in rows}

    def _evaluate(self, theta: Floats, paired: bool = False) -> Floats:
        rows, totals = np.flatnonzero(self._meaningful(theta)), np.full(len(theta), -np.inf)
        for first in range(0, len(rows), _VECTORS_AT_ONCE):
            some = rows[first : first + _VECTORS_AT_ONCE]
            totals[some] = self._totals(theta[some], paired and len(some) % 2 == 0)
        return totals

    def _totals(self, theta: Floats, paired: bool = False) -> Floats:
        totals = partial(self._connect().parts.totals, paired=paired)
        try:
            return _finite_or_impossible(totals, theta)
        except ArithmeticError as error:
            if len(theta) > 1:
                return np.concatenate([self._totals(row[None]) for row in theta])
            _warn_of_extremes(error, stacklevel=5)
            return np.array([-np.inf])

    def _each_galaxy(self, theta: ArrayLike, compute: Callable[[Vector], Floats]) -> Floats:
        theta, vector = self._checked(theta), self._connect().parts.vector
        results = np.full((len(theta) if theta.ndim == 2 else 1, len(self._catalog)), -np.inf)
        for row, values in self._named(theta).items():
            try:
                results[row] = _finite_or_impossible(lambda v: compute(vector(v)), values)
            except ArithmeticError as error:
                _warn_of_extremes(error, stacklevel=4)
        return results if theta.ndim == 2 else results[0]


class _Connection(NamedTuple):
    process: int
    backend: str
    threads: int
    parts: Assembly


# A pool unpickles the same likelihood for every task, so a worker keeps the latest one's plans.
_in_worker: dict[bytes, _Connection] = {}


def _finite_or_impossible(compute: Callable[[Any], Floats], argument: Any) -> Floats:
    """Compute under our own rules for floating-point errors, whatever the caller's are."""
    with np.errstate(all="raise", under="ignore"):
        values = compute(argument)
    if not (values < np.inf).all():
        raise FloatingPointError("the result overflows")
    return values


def _warn_of_extremes(error: ArithmeticError, stacklevel: int) -> None:
    if isinstance(error, NoScatterError):
        return
    message = (
        "Some parameters were too extreme to integrate, and got ln L = -inf. Keep the relation "
        "near the data, and raise the scatters' lower bounds."
    )
    if isinstance(error, DivergenceError):
        message = (
            "For some parameters the selection keeps endlessly many faint galaxies, so they got "
            "ln L = -inf. Make the chance of selection fall to zero at faint masses."
        )
    warnings.warn(message, TfrWarning, stacklevel=stacklevel)
