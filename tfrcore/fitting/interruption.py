"""Hold SIGTERM and Ctrl-C back until a run has been saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Yield the list of signals received so far, and deliver them to their own handlers on exit.

    Python lets only the main thread handle signals, so in any other the list stays empty.
    """
    received: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, lambda number, frame: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        # None is a handler installed outside Python, which could not be put back.
        if main and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for caught in dict.fromkeys(received):
            signal.raise_signal(caught)
