"""A worker on every MPI rank.

A rank passes its fits to a child process, because MPI ends the whole job when a rank dies.
"""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from tfrcore.campaigns.workers import LocalWorker, WorkerPool
from tfrcore.errors import InputError

_LONGEST_NAP = 0.005  # seconds between an idle rank's looks for a message
# How many ranks were launched. SLURM's count is last, because mpiexec may run inside a step.
_LAUNCHED_SIZE = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")

_this_rank = LocalWorker()


@dataclass(frozen=True)
class _OtherRank:
    ranks: Any  # mpi4py's executor of the ranks other than 0

    def call(self, request: bytes) -> bytes:
        return bytes(self.ranks.submit(_call_on_this_rank, request, sys.path).result())

    def close(self) -> None:
        """Leave it to the rank, which closes its own worker."""


@contextmanager
def mpi_workers() -> Iterator[Executor | None]:
    """On rank 0, give an executor of all ranks. On the others, work until it ends and give None.

    Every rank must call this, once.
    """
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:  # RuntimeError: mpi4py finds no MPI library
        raise InputError(
            f"MPI cannot start ({str(error).splitlines()[0]}): "
            'run pip install ".[mpi]" in a clone, and load or install an MPI library.'
        ) from error
    size = MPI.COMM_WORLD.size
    launched = next((os.environ[name] for name in _LAUNCHED_SIZE if name in os.environ), "1")
    if size == 1 and launched != "1":
        raise InputError(
            f"{launched} ranks were launched, but each finds itself alone: use the mpiexec of the "
            "MPI library that mpi4py loads, or give srun the --mpi=pmix or pmi2 that it needs."
        )
    _this_rank.number = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).rank
    with closing(_this_rank), MPICommExecutor(backoff=_LONGEST_NAP) as ranks:
        if ranks is not None:
            with WorkerPool([_this_rank, *[_OtherRank(ranks)] * (size - 1)]) as pool:
                yield pool
    if ranks is None:
        yield None


def _call_on_this_rank(request: bytes, search_path: list[str]) -> bytes:
    sys.path += [folder for folder in search_path if folder not in sys.path]
    return _this_rank.call(request)
