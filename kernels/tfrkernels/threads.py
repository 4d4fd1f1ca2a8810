"""Sharing work among plain threads, which claim its tasks from a counter."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache

import numpy as np

from tfrkernels.plans import Ints

_sharing = ContextVar("sharing", default=False)


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked child inherits its parent's without the threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="tfrkernels")


def run(work: Callable[[Ints], None], threads: int) -> None:
    """Call ``work(counter)`` on several threads, this one among them.

    Work that is already one thread's share is not shared again.
    """
    counter = np.zeros(1, dtype=np.int64)
    if threads < 2 or _sharing.get():
        return work(counter)
    helpers, before = [], _sharing.set(True)
    try:
        # A pool refuses work once Python is exiting. This thread then claims every task itself.
        with suppress(RuntimeError):
            for _ in range(threads - 1):
                helpers.append(_pool(os.getpid()).submit(copy_context().run, work, counter))
        work(counter)
    finally:
        _sharing.reset(before)
    for helper in helpers:
        if not helper.cancel():  # one that has not started has nothing left to claim
            helper.result()


def run_each(task: Callable[[int], None], count: int, threads: int) -> None:
    """Call ``task(k)`` for each k below a count, on several threads."""
    waiting = iter(range(count))

    def work(_: Ints) -> None:
        try:
            for k in waiting:
                task(k)
        finally:
            deque(waiting, maxlen=0)  # after an error, leave the others nothing to do

    run(work, min(threads, count))
