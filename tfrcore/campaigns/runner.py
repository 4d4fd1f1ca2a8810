"""The one mechanism behind every campaign: run named tasks on an executor, and keep the results."""

import multiprocessing
import os
import re
import secrets
import sys
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tfrcore.arguments import whole_number
from tfrcore.backends import WORKER_VARIABLE
from tfrcore.campaigns.store import Record, Store, as_stored
from tfrcore.cpus import in_worker
from tfrcore.errors import BackendUnavailableError, InputError, TfrWarning

_TERMINAL_INTERVAL, _LOG_INTERVAL = 5.0, 30.0  # seconds between lines of progress


class Task(NamedTuple):
    """A call that pickles and returns what JSON can hold, and what sets it apart from others."""

    call: Callable[[], Record]
    input: Any = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of a campaign's fits.

    Attributes
    ----------
    seed : int
        The seed that repeats the campaign, also when none was given.
    fits : dict
        Each finished fit by name, in the campaign's order and in types that JSON can hold.
    failures : dict
        Why each of the others failed.
    """

    seed: int
    fits: dict[str, Record]
    failures: dict[str, str]

    def _failure_lines(self) -> list[str]:
        return [f"FAILED {name}: {reason}" for name, reason in self.failures.items()]


class Campaign:
    """Runs tasks under one seed, which a checkpoint supplies if the caller gives none."""

    def __init__(self, seed: int | None, checkpoint: str | os.PathLike[str] | None) -> None:
        self._store = None if checkpoint is None else Store(checkpoint)
        if seed is None:
            stored = self._store and self._store.settings
            seed = stored["seed"] if stored else secrets.randbits(32)
        self.seed = whole_number("seed", seed, 0)

    def seed_of(self, index: int) -> int:
        """Return a task's own seed, of 53 bits so that every reader of JSON keeps it exact."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(index,))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 11

    def run(
        self, tasks: Mapping[str, Task], settings: Record, executor: Executor | None, progress: bool
    ) -> Outcome:
        """Run the tasks that the checkpoint lacks, and warn of what went wrong in any."""
        from threadpoolctl import threadpool_limits

        inputs = {name: as_stored(task.input) for name, task in tasks.items()}
        records: dict[str, Record] = {}
        failures = {}
        with ExitStack() as stack:
            if self._store:
                stored = as_stored({**settings, "seed": self.seed})
                stack.enter_context(self._store.begun(stored, inputs))
                records = {name: r for name, r in self._store.records.items() if name in tasks}
            pending = {name: task.call for name, task in tasks.items() if name not in records}
            report = _progress(len(records), len(tasks)) if progress else lambda failed: None
            stack.enter_context(threadpool_limits(1))
            answers = stack.enter_context(closing(_answers(pending, executor)))
            for name, answer in answers:
                if isinstance(answer, str):
                    failures[name] = answer
                else:
                    records[name] = {"task": name, "input": inputs[name], **answer}
                    if self._store:
                        self._store.add(records[name])
                report(len(failures))
        fits = {name: records[name]["result"] for name in tasks if name in records}
        failures = {name: failures[name] for name in tasks if name in failures}
        _warn_once_each(((n, w) for n in fits for w in records[n]["warnings"]), "In")
        if fits:
            _warn_once_each(failures.items(), "Failed in")
        return Outcome(self.seed, fits, failures)


def require_fits(outcome: Outcome) -> None:
    """Refuse to summarise a campaign in which every fit failed."""
    if not outcome.fits:
        name, reason = next(iter(outcome.failures.items()))
        raise InputError(f"Every fit failed. The first was {name}: {reason}")


def _answers(
    calls: Mapping[str, Callable[[], Record]], executor: Executor | None
) -> Generator[tuple[str, Record | str], None, None]:
    """Yield each call's record, or why it failed, as soon as it is known."""
    if executor is None:
        yield from ((name, _attempt(call)) for name, call in calls.items())
        return
    futures: dict[Future[Record | str], str] = {}
    try:
        for name, call in calls.items():
            try:
                futures[executor.submit(_attempt_for, os.getpid(), call)] = name
            except BrokenExecutor as error:
                yield name, _reason(error)
        for future in as_completed(futures):
            try:
                answer = future.result()
            except Exception as error:  # the worker died, or the call did not pickle
                answer = _reason(error)
            yield futures[future], answer
    finally:
        for future in futures:
            future.cancel()


def _attempt_for(caller: int, call: Callable[[], Record]) -> Record | str:
    """Make a call on an executor. A pool of the caller's numbers its processes in their names."""
    number = multiprocessing.current_process().name.rpartition("-")[2].rpartition(":")[2]
    if os.getpid() != caller and in_worker() and number.isdecimal():
        os.environ.setdefault(WORKER_VARIABLE, number)
    return _attempt(call)


def _attempt(call: Callable[[], Record]) -> Record | str:
    try:
        with _own_process() as caught:
            result = as_stored(call())
    except (Exception, SystemExit) as error:
        return _reason(error)
    return {"result": result, "warnings": list(dict.fromkeys(str(w.message) for w in caught))}


@contextmanager
def _own_process() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings and hold BLAS to one thread. Both are global, so threads do neither."""
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TfrWarning)
        yield caught


def _reason(error: BaseException) -> str:
    text = " ".join(str(error).split())
    expected = isinstance(error, InputError | BackendUnavailableError)
    return text if expected else f"{type(error).__name__}: {text}"


def _warn_once_each(messages: Iterable[tuple[str, str]], lead: str) -> None:
    """Give one warning for all the fits whose messages differ only in their numbers."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for name, message in messages:
        kinds[re.sub(r"\d[\d,.]*", "", message)].setdefault(name, message)
    for alike in kinds.values():
        name, message = next(iter(alike.items()))
        others = f" and {len(alike) - 1:,} more" if len(alike) > 1 else ""
        warnings.warn(f"{lead} {name}{others}: {message}", TfrWarning, stacklevel=4)


def _progress(kept: int, total: int) -> Callable[[int], None]:
    """Return a function to call after each task, with the number of failures so far."""
    interval = _TERMINAL_INTERVAL if sys.stderr.isatty() else _LOG_INTERVAL
    done, start = kept, time.monotonic()
    due = start
    if kept:
        print(f"Resuming: {kept:,} of {total:,} fits are in the checkpoint.", file=sys.stderr)

    def report(failed: int) -> None:
        nonlocal done, due
        done, now = done + 1, time.monotonic()
        if now >= due or done == total:
            due = now + interval
            note = f", {failed:,} failed" if failed else ""
            line = f"Fits: {done:,} of {total:,} after {now - start:,.0f} s{note}"
            print(line, file=sys.stderr, flush=True)

    return report
