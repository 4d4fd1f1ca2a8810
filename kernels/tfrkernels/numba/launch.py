"""Compiling kernels for `tfrkernels.threads`.

Numba's own threading layers are not used: OpenMP kills a forked child, the workqueue aborts when
two Python threads enter it, and their thread count is global. Kernels release the GIL instead, and
plain threads claim tasks from a shared counter.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import njit, types
from numba.extending import intrinsic

from tfrkernels.numba.caching import KernelCache, warn_of_no_cache
from tfrkernels.numba.lanes import OPTIONS, FunctionT
from tfrkernels.plans import Ints

TERMS_A_THREAD = 150_000  # of a direct sum, which cost about as much as waking a thread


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
