"""Worker processes that run on one thread, fail alone, and end with their parent.

The standard library's process pool does none of that: the death of one worker breaks the pool,
workers outlive a killed parent, and BLAS sizes its threads before any initializer runs.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any, ParamSpec, Protocol, TypeVar

from tfrcore.backends import WORKER_VARIABLE
from tfrcore.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Ctrl-C reaches the whole process group, and is the parent's to handle.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)


class WorkerDiedError(RuntimeError):
    """A worker process ended before it answered."""


class Worker(Protocol):
    """Somewhere to make one call at a time."""

    def call(self, request: bytes) -> bytes:
        """Make a pickled call. Return its pickled result and exception, one of which is None."""

    def close(self) -> None:
        """Give up the work in hand, and take no more."""


class LocalWorker:
    """A child process, which starts when it is first needed and again after a death."""

    def __init__(self, number: int = 0) -> None:
        self.number = number  # among the workers on this machine, which share out its GPUs
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def call(self, request: bytes) -> bytes:
        """Make a pickled call in the child."""
        process = self._running()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            _send(request, process.stdin)
            reply: bytes = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):  # ValueError: closed pipes
            raise WorkerDiedError(f"its worker process {_fate(_end(process))}") from None
        return reply

    def close(self) -> None:
        """End the child."""
        with self._lock:
            self._closed = True
            if self._process is not None:
                self._process.kill()
                _end(self._process)

    def _running(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerDiedError("its worker was closed")
            if self._process is None or self._process.poll() is not None:
                own = dict.fromkeys(_THREAD_VARIABLES, "1") | {WORKER_VARIABLE: str(self.number)}
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _PROGRAM, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **own},
                )
            return self._process


class WorkerPool(ThreadPoolExecutor):
    """An executor whose threads hand each call to an idle worker. Leaving it ends the workers."""

    def __init__(self, workers: Sequence[Worker]) -> None:
        super().__init__(len(workers))
        self._workers = workers
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in workers:
            self._idle.put(worker)

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        """Schedule a call, which must pickle."""
        return super().submit(self._delegate, partial(fn, *args, **kwargs))

    def __exit__(self, *exception: object) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self.shutdown()

    def _delegate(self, call: Callable[[], Any]) -> Any:
        worker = self._idle.get()
        try:
            result, error = pickle.loads(worker.call(pickle.dumps(call)))
        finally:
            self._idle.put(worker)
        if error is not None:
            raise error
        return result


def local_workers(jobs: int) -> WorkerPool:
    """Return an executor of `jobs` processes on this machine, for use in a ``with`` block."""
    if jobs < 1:
        raise InputError(f"jobs is {jobs}: give 1 or more.")
    return WorkerPool([LocalWorker(number) for number in range(jobs)])


def serve() -> None:
    """Be a worker: answer the calls that arrive on standard input until it closes."""
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's function prints must stay out of the replies
    # Nor may anything else touch the calls' pipe. On Windows, loading SciPy's BLAS examines
    # standard input, and would wait for ever behind the thread that is reading it.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls, requests), daemon=True).start()
    while True:
        try:
            reply = pickle.dumps((pickle.loads(requests.get())(), None))
        except Exception as error:
            reply = pickle.dumps((None, error))
        try:
            _send(reply, replies)
        except BrokenPipeError:
            os._exit(0)


def _listen(calls: IO[bytes], requests: queue.SimpleQueue[bytes]) -> None:
    """Pass requests on. The pipe closes when the parent ends, however it ends: then end too."""
    try:
        while True:
            requests.put(pickle.load(calls))
    finally:
        os._exit(0)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _end(process: subprocess.Popen[bytes]) -> int:
    """Close a worker's pipes, which ends it, and return its exit status."""
    with suppress(BrokenPipeError), process:
        pass
    return process.wait()


def _fate(status: int) -> str:
    if status >= 0:
        return f"ended with status {status}"
    return f"died of signal {-status} ({signal.strsignal(-status)})"
