"""Compiling kernels, and running them on threads.

Numba's own threading layers are not used: OpenMP kills a forked child, the workqueue aborts when
two Python threads enter it, and their thread count is global. Kernels release the GIL instead, and
plain threads claim tasks from a shared counter.
"""

import hashlib
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from tfrkernels import plans
from tfrkernels.numba.lanes import OPTIONS, FunctionT
from tfrkernels.plans import Ints


def kernel(function: FunctionT) -> FunctionT:
    """Compile a function on its first call, and keep the machine code on disk."""
    # Numba watches only the function's own file. Its name, which names the cache file, can carry
    # the rest: otherwise an upgrade that changed only a helper would keep running the old code.
    function.__qualname__ += f"_{_digest_of_sources()}"
    try:
        return cast(FunctionT, njit(cache=True, **OPTIONS)(function))
    except RuntimeError:
        _warn_of_no_cache("no folder is writable")
        return cast(FunctionT, njit(**OPTIONS)(function))


@cache
def _digest_of_sources() -> str:
    files = [*sorted(Path(__file__).parent.glob("*.py")), Path(plans.__file__)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


@cache
def _warn_of_no_cache(reason: str) -> None:
    warnings.warn(
        f"Compiled kernels cannot be kept ({reason}), so every process compiles them again. "
        "Set NUMBA_CACHE_DIR to a writable folder to save those seconds.",
        stacklevel=1,
    )


def _claim(_typing_context: Any, counter: Any) -> Any:
    """``claim(counter)`` returns ``counter[0]`` and raises it by one, atomically."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


claim: Callable[[Ints], int] = intrinsic(_claim)


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked child inherits its parent's without the threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="tfrkernels")


def run(work: Callable[[Ints], None], threads: int) -> None:
    """Call ``work(counter)`` on several threads, this one among them."""
    counter = np.zeros(1, dtype=np.int64)
    helpers = []
    # A pool refuses work once Python is exiting. This thread then claims every task itself.
    with suppress(RuntimeError):
        for _ in range(threads - 1):
            helpers.append(_pool(os.getpid()).submit(_despite_a_full_disk, work, counter))
    _despite_a_full_disk(work, counter)
    for helper in helpers:
        if not helper.cancel():  # one that has not started has nothing left to claim
            helper.result()


def _despite_a_full_disk(work: Callable[[Ints], None], counter: Ints) -> None:
    try:
        work(counter)
    except OSError as error:  # the kernel was compiled, but could not be saved
        _warn_of_no_cache(str(error.strerror))
        work(counter)
