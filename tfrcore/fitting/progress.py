"""Progress on standard error: a bar on a terminal, and an occasional plain line in a batch log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[int, int], None]

_LOG_INTERVAL = 30.0  # seconds


@contextmanager
def show_progress(wanted: bool, first_step: int) -> Iterator[Report]:
    """Yield a function to call with the steps done and the steps expected."""
    if not wanted or sys.stderr is None:
        yield lambda done, expected: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        yield from _bar(first_step)
    else:
        yield _log_lines()


def announce(wanted: bool, message: str) -> None:
    """Report one event."""
    if wanted and sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)


def _bar(first_step: int) -> Iterator[Report]:
    from tqdm import tqdm

    # tqdm's own lock would fix multiprocessing's start method, and its monitor is a lasting thread.
    contained = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    with contained(desc="Sampling", unit="step", initial=first_step, leave=False) as bar:

        def report(done: int, expected: int) -> None:
            bar.total = expected
            bar.update(done - bar.n)

        yield report


def _log_lines() -> Report:
    due = time.monotonic()

    def report(done: int, expected: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            print(f"Sampling: step {done:,} of about {expected:,}", file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_INTERVAL

    return report
