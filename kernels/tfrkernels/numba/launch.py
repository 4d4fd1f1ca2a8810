"""Compiling kernels, and running them on threads.

Numba's own threading layers are not used: OpenMP kills a forked child, the workqueue aborts when
two Python threads enter it, and their thread count is global. Kernels release the GIL instead, and
plain threads claim tasks from a shared counter.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, cast

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from tfrkernels.numba.caching import KernelCache, warn_of_no_cache
from tfrkernels.numba.lanes import OPTIONS, FunctionT
from tfrkernels.plans import Ints


def kernel(function: FunctionT) -> FunctionT:
    """Compile a function on its first call, and keep the machine code on disk."""
    dispatcher: Any = njit(**OPTIONS)(function)
    try:
        dispatcher._cache = KernelCache(function)  # where cache=True would put Numba's own
    except RuntimeError:
        warn_of_no_cache("no folder is writable")
    return cast(FunctionT, dispatcher)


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
            helpers.append(_pool(os.getpid()).submit(work, counter))
    work(counter)
    for helper in helpers:
        if not helper.cancel():  # one that has not started has nothing left to claim
            helper.result()
