"""How many CPUs this process may use."""

import math
import os
import sys
from pathlib import Path

# What batch schedulers grant a task.
_GRANTS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "PBS_NUM_PPN",
    "NCPUS",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)
# What users set to hold back the threads of each process, often so as to run more processes.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_CGROUP_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def allocated_cpus() -> int:
    """Return the least of the CPU affinity, a container's quota and a scheduler's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    if os.access(_CGROUP_QUOTA, os.R_OK):
        quota, period = _CGROUP_QUOTA.read_text().split()
        if quota != "max":
            limits.append(math.ceil(int(quota) / int(period)))
    return min((limit for limit in limits + _counts_in(_GRANTS) if limit), default=1)


def available_cpus() -> int:
    """Return how many threads one process may run."""
    return min(filter(None, [allocated_cpus(), *_counts_in(_THREAD_LIMITS)]))


def _counts_in(variables: tuple[str, ...]) -> list[int]:
    # OpenMP allows a list.
    values = (os.environ.get(name, "").split(",")[0].strip() for name in variables)
    return [int(value) for value in values if value.isdecimal()]


def in_worker() -> bool:
    """Return whether `multiprocessing` started this process, so that it probably has siblings."""
    module = sys.modules.get("multiprocessing")
    return module is not None and module.parent_process() is not None
