"""Tasks that are quick, and that worker processes can import."""

import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from tfrcore import TfrWarning
from tfrcore.backends import choose_backend
from tfrcore.campaigns.runner import Campaign, Task


def square(x):
    return {"square": x * x}


def noisy(x):
    print("a user's function may print")
    warnings.warn(f"{x} is suspicious.", TfrWarning, stacklevel=1)
    return square(x)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def blas_threads():
    from threadpoolctl import threadpool_info

    return {"threads": [library["num_threads"] for library in threadpool_info()]}


def linger(folder):
    Path(folder, str(os.getpid())).touch()
    time.sleep(600)


def squares(count):
    return {f"task {x}": Task(partial(square, x)) for x in range(count)}


def run(tasks, executor=None, checkpoint=None, seed=1, **settings):
    return Campaign(seed, checkpoint).run(tasks, settings, executor, progress=False)


def wait_until(condition, patience=180):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


@contextmanager
def lingering(program, folder):
    """Run a program until it has called `linger` on a folder, and kill it on leaving."""
    with subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parents[2]) as child:
        try:
            wait_until(lambda: any(folder.iterdir()))
            yield
        finally:
            child.kill()


def device_of_a_backend(folder):
    """Start CUDA on an emulated machine, once a second worker is doing the same."""
    from tests.cuda.emulation import emulated_cuda

    Path(folder, str(os.getpid())).touch()
    wait_until(lambda: len(os.listdir(folder)) == 2)
    with emulated_cuda(devices=2) as machine:
        choose_backend("cuda")
        return {"contexts": sorted(machine.contexts)}


def standard_input():
    return {"is_null": os.path.samestat(os.fstat(0), os.stat(os.devnull))}
