"""One writer to a checkpoint at a time, among threads, processes and nodes.

The lock is the operating system's, so it ends with its process, however that ends. It is held on a
file beside the checkpoint, because saving may replace the checkpoint itself.
"""

import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tfrcore.errors import InputError, TfrWarning

# A POSIX lock does not keep out its own process. Unlike flock's, no forked worker inherits it.
_within_process: dict[tuple[int, Path], threading.Lock] = {}


@contextmanager
def sole_writer(checkpoint: Path) -> Iterator[None]:
    """Hold the right to write a checkpoint, or refuse because another run holds it."""
    target = Path(os.path.realpath(checkpoint))
    path = target.with_name(f".{target.name}.lock")
    turn = _within_process.setdefault((os.getpid(), path), threading.Lock())
    if not turn.acquire(blocking=False):
        raise _refusal(checkpoint)
    try:
        descriptor = _open_locked(path, checkpoint)
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps an open file, which does no harm
                path.unlink()
            os.close(descriptor)
    finally:
        turn.release()


def _open_locked(path: Path, checkpoint: Path) -> int:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"Cannot write {checkpoint}: {error.strerror}. "
                "Make sure that its folder exists, is writable and has room, then run again."
            ) from error
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                raise _refusal(checkpoint) from None
            warnings.warn(
                f"The file system cannot lock {checkpoint} ({error.strerror}): "
                "make sure that no other run writes to it.",
                TfrWarning,
                stacklevel=1,
            )
            return descriptor
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)  # the last writer removed this file meanwhile


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _refusal(checkpoint: Path) -> InputError:
    return InputError(
        f"Another run is writing {checkpoint}: let it end, or choose another file. "
        "To spread one campaign over several ranks, give it --mpi."
    )
