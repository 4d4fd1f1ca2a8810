"""The registry of backends. Each is loaded when it is first asked for."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple, cast

from tfrcore.errors import BackendUnavailableError, InputError, TfrWarning
from tfrkernels.optional import OptionalKernels, offers_them
from tfrkernels.plans import Backend
from tfrkernels.self_check import check_against_numpy

Factory = Callable[[int, int | None], Backend]  # takes the threads, and the device if one is named
ENTRY_POINT_GROUP = "tfrcore.backends"
FASTEST_FIRST = ("cuda", "numba", "numpy")
WORKER_VARIABLE = "TFRCORE_WORKER"  # a campaign's worker finds here its number on its machine
# With less work, a CPU takes a few tenths of a millisecond, as do a device's launches and copies.
_WORK_FOR_GPU = 2000

_elsewhere = ContextVar("elsewhere", default=False)


class _Entry(NamedTuple):
    factory: Factory
    trusted: bool = False  # our own CPU code, which the tests hold to the accuracy contract


class _Failure(NamedTuple):
    reason: str
    absent: bool  # there is no such hardware here, as against some that does not work


def _cpu_only(make: Callable[[int], Backend]) -> _Entry:
    def factory(threads: int, device: int | None) -> Backend:
        if device is not None:
            raise BackendUnavailableError("it has no devices to choose from")
        return make(threads)

    return _Entry(factory, trusted=True)


def _cuda(_threads: int, device: int | None) -> Backend:
    from tfrkernels.cuda import CudaBackend
    from tfrkernels.cuda.device import count_devices, device_in_turn

    if _elsewhere.get():
        count_devices()  # it raises if there is none
        return _registry["numpy"].factory(1, None)
    if device is None and WORKER_VARIABLE in os.environ:
        device = device_in_turn(int(os.environ[WORKER_VARIABLE]))
    return CudaBackend(device)


_registry = {
    "cuda": _Entry(_cuda),
    "numba": _cpu_only(lambda threads: import_module("tfrkernels.numba").NumbaBackend(threads)),
    "numpy": _cpu_only(lambda _: import_module("tfrkernels.numpy").NumpyBackend()),
}
# What came of loading each: the backend, or why it is unavailable. A device does not survive a
# fork, so the process is part of the key.
_outcomes: dict[tuple[int, str, int, bool], Backend | _Failure] = {}


def register_backend(name: str, factory: Factory) -> None:
    """Offer a backend of your own as ``Likelihood(..., backend=name)``.

    A package can do the same with an entry point in the group ``tfrcore.backends``.

    Parameters
    ----------
    name : str
        A name that no built-in backend has.
    factory : callable
        ``factory(threads, device)`` returns a `tfrkernels.plans.Backend`, or raises an exception
        that says why it cannot. `device` is N for ``backend="name:N"``, and otherwise None.
    """
    if name in ("auto", *FASTEST_FIRST) or ":" in name:
        raise InputError(f"{name!r} cannot name a new backend: choose another name, with no colon.")
    _registry[name] = _Entry(factory)
    for key in [key for key in _outcomes if key[1].partition(":")[0] == name]:
        del _outcomes[key]


def reset_backends() -> None:
    """Forget the backends that were loaded, and why others failed."""
    _outcomes.clear()


@contextmanager
def evaluated_elsewhere() -> Iterator[None]:
    """Make likelihoods that only other processes will call, and take no GPU's memory for them."""
    token = _elsewhere.set(True)
    try:
        yield
    finally:
        _elsewhere.reset(token)


def _names() -> list[str]:
    """Return the names of all backends, with those that installed packages offer."""
    from importlib.metadata import EntryPoint, entry_points

    def deferred(point: EntryPoint) -> Factory:
        return lambda threads, device: point.load()(threads, device)

    for point in entry_points(group=ENTRY_POINT_GROUP):
        _registry.setdefault(point.name, _Entry(deferred(point)))
    return list(_registry)


def backend_status() -> dict[str, str | None]:
    """Try every backend.

    Returns
    -------
    dict
        For each backend's name, None if it can run here, or else the reason that it cannot.
    """
    outcomes = {name: _try(name, threads=1) for name in _names()}
    return {
        name: found.reason if isinstance(found, _Failure) else None
        for name, found in outcomes.items()
    }


def choose_backend(name: str, threads: int = 1, work: float = math.inf) -> tuple[str, Backend]:
    """Return the backend of a name, or for ``"auto"`` the fastest that can run, with its name.

    `work` is a vector's cost, in direct sums for one galaxy of a plain model.
    """
    if name == "auto" and _elsewhere.get():
        name = "numpy"  # even looking for a GPU would keep forked workers from using one
    candidates = [name]
    if name == "auto":
        candidates = [other for other in FASTEST_FIRST if other != "cuda" or work >= _WORK_FOR_GPU]
    for candidate in candidates:
        outcome = _try(candidate, threads)
        if not isinstance(outcome, _Failure):
            return candidate, outcome
        # Most machines have no GPU, which is no news. A faulty one is, and so is a lack of Numba.
        if name == "auto" and not outcome.absent:
            message = f"The {candidate} backend is passed over for a slower one: {outcome.reason}"
            warnings.warn(message, TfrWarning, stacklevel=4)
        reason = outcome.reason
    raise BackendUnavailableError(
        f"The {name} backend is unavailable: {reason.rstrip('.')}. "
        "The backend 'auto' chooses one that can run."
    )


def optional_kernels(backend: Backend) -> OptionalKernels:
    """Return the backend if it has the optional kernels, or else the fastest CPU backend."""
    return backend if offers_them(backend) else cast(OptionalKernels, _stand_in())


def planning_routine(backend: Backend, name: str) -> Callable[..., Any]:
    """Return the backend's version of a routine that runs on the CPU, or else the fastest one."""
    routine: Callable[..., Any] = getattr(backend, name, None) or getattr(_stand_in(), name)
    return routine


def _stand_in() -> Backend | _Failure:
    numba = _try("numba", threads=1)
    return _try("numpy", threads=1) if isinstance(numba, _Failure) else numba


def _try(name: str, threads: int) -> Backend | _Failure:
    """Return a backend, or why it is unavailable."""
    family, colon, device = str(name).partition(":")
    if (family not in _registry and family not in _names()) or (colon and not device.isdecimal()):
        raise InputError(
            f"There is no backend {name!r}: use 'auto', {', '.join(map(repr, _names()))}, "
            "or 'cuda:N' for device N."
        )
    key = os.getpid(), name, threads, _elsewhere.get()
    if key not in _outcomes:
        entry = _registry[family]
        try:
            backend = entry.factory(threads, int(device) if colon else None)
            if not entry.trusted:
                check_against_numpy(backend)
            _outcomes[key] = backend
        except Exception as error:  # drivers and other packages fail in ways of their own
            reason = str(error) or type(error).__name__
            _outcomes[key] = _Failure(reason, getattr(error, "absent", False))
    return _outcomes[key]
