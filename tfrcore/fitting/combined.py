"""What can be fitted: one likelihood, or several samples that share parameters."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError


class LogLikelihood(Protocol):
    """Anything with named parameters that maps an (n, ndim) batch to n values of ln L."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of a vector."""

    def __call__(self, theta: Floats, /) -> Any:
        """Return ln L for each row."""


class Combined:
    """Independent samples fitted together: the sum of their ln L.

    Parameters of the same name are shared. A separate one appears once for each sample that has
    it, as ``"gamma[label]"``.

    Parameters
    ----------
    likelihoods : mapping of str to Likelihood
        The samples by label, each with its own model, selection and options.
    separate : iterable of str
        The parameters that each sample has to itself, such as ``"gamma"``. ``"gamma[label]"``
        sets one sample apart, and the others still share ``"gamma"``.
    """

    def __init__(
        self, likelihoods: Mapping[str, LogLikelihood], separate: Iterable[str] = ()
    ) -> None:
        self.likelihoods = _checked_samples(likelihoods)
        self.separate = (separate,) if isinstance(separate, str) else tuple(separate)
        pairs = [(name, label) for label, like in likelihoods.items() for name in like.names]
        known = {name for name, _ in pairs} | {f"{name}[{label}]" for name, label in pairs}
        if unknown := [name for name in self.separate if name not in known]:
            raise InputError(
                f"No sample has a parameter {unknown[0]!r} to keep separate: "
                f"choose from {', '.join(dict.fromkeys(name for name, _ in pairs))}."
            )
        self.names = tuple(dict.fromkeys(self._name(*pair) for pair in pairs))
        self._columns = {
            label: [self.names.index(self._name(name, label)) for name in like.names]
            for label, like in likelihoods.items()
        }

    def __call__(self, theta: ArrayLike) -> Any:
        """Return ln L: a float for shape (ndim,), an (n,) array for (n, ndim)."""
        vectors = np.asarray(theta, dtype=float)
        if vectors.ndim not in (1, 2) or vectors.shape[-1] != len(self.names):
            raise InputError(
                f"theta has shape {vectors.shape}: give {len(self.names)} values "
                f"({', '.join(self.names)}), or rows of them."
            )
        batch = np.atleast_2d(vectors)
        total = np.zeros(len(batch))
        for label, like in self.likelihoods.items():
            total += like(batch[:, self._columns[label]])
        return total if vectors.ndim == 2 else float(total[0])

    @property
    def model(self) -> str:
        """The samples' models, such as ``"dual"`` or ``"dual+inverse"``."""
        return "+".join(dict.fromkeys(map(model_of, self.likelihoods.values())))

    def describe(self) -> dict[str, Any]:
        """Return each sample's model and data hash, in a form that JSON can hold."""
        return {"samples": {k: description_of(like) for k, like in self.likelihoods.items()}}

    def _name(self, name: str, label: str) -> str:
        own = f"{name}[{label}]"
        return own if name in self.separate or own in self.separate else name


def _checked_samples(likelihoods: Mapping[str, LogLikelihood]) -> dict[str, LogLikelihood]:
    if not isinstance(likelihoods, Mapping) or not likelihoods:
        raise InputError("Give the samples to combine as a dict, {label: likelihood, ...}.")
    for label, like in likelihoods.items():
        if not isinstance(label, str) or not label:
            raise InputError(f"A sample's label is {label!r}: give some text.")
        check_likelihood(like)
    if len({c.quantity for like in likelihoods.values() for c in catalogs_of(like)}) > 1:
        raise InputError(
            "Masses and magnitudes follow different relations: combine samples of one quantity."
        )
    return dict(likelihoods)


def check_likelihood(like: object) -> None:
    """Refuse what is not a `LogLikelihood`."""
    if not (callable(like) and hasattr(like, "names")):
        raise InputError(
            f"{like!r} is not a likelihood: give Likelihood(catalog, ...), or any callable that "
            "has .names and takes a batch of parameter vectors."
        )


def base_name(name: str) -> str:
    """Return ``"gamma"`` for ``"gamma"`` or ``"gamma[label]"``."""
    return name.partition("[")[0]


def catalogs_of(like: LogLikelihood, name: str = "") -> list[Catalog]:
    """Return the catalogues behind a likelihood, or those that its parameter `name` describes."""
    if isinstance(like, Combined):
        label = name.partition("[")[2][:-1]
        parts = (
            [like.likelihoods[label]] if label in like.likelihoods else like.likelihoods.values()
        )
        return [catalog for part in parts for catalog in catalogs_of(part)]
    catalog = getattr(like, "catalog", None)
    return [catalog] if isinstance(catalog, Catalog) else []


def quantity_of(like: LogLikelihood) -> str:
    """Return whether a likelihood is of masses or of magnitudes."""
    return next((catalog.quantity for catalog in catalogs_of(like)), "mass")


def model_of(like: LogLikelihood) -> str:
    """Return the name of a likelihood's model."""
    model = getattr(like, "model", None)
    return model if isinstance(model, str) else "custom"


def description_of(like: LogLikelihood) -> dict[str, Any]:
    """Return what a likelihood says of its model and data, if anything."""
    return dict(like.describe()) if hasattr(like, "describe") else {}
