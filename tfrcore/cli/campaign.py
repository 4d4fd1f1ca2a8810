"""What the commands that run many fits share: their workers, their checkpoint and their status."""

import argparse
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tfrcore.backends import evaluated_elsewhere
from tfrcore.campaigns import Batch, Bootstrap, Calibration
from tfrcore.campaigns.mpi import mpi_workers
from tfrcore.campaigns.workers import local_workers
from tfrcore.cli.fitting import bounds_from
from tfrcore.cli.output import Report, check_writable
from tfrcore.cli.values import whole
from tfrcore.cpus import allocated_cpus

_SOME_FAILED = 1


def add_campaign_arguments(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of the workers and the checkpoint, and return their group."""
    parser.set_defaults(threads=1)
    group = parser.add_argument_group("campaign")
    workers = group.add_mutually_exclusive_group()
    workers.add_argument(
        "--jobs", type=whole(1), metavar="N", help="local processes (default: the CPUs allowed)"
    )
    workers.add_argument("--mpi", action="store_true", help="use every rank that mpiexec starts")
    group.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="a file of JSON lines that keeps each finished fit, to resume from",
    )
    return group


def run_campaign(
    args: argparse.Namespace, start: Callable[..., Calibration | Bootstrap | Batch]
) -> None:
    """Call ``start(args, **shared keywords)`` with the workers up, and print its result."""
    with _workers(args) as executor:
        if executor is None:  # an MPI rank other than 0, whose work is now over
            return
        if args.checkpoint:
            check_writable(args.checkpoint)
        shared = {"seed": args.seed, "bounds": bounds_from(args), "checkpoint": args.checkpoint}
        with evaluated_elsewhere():
            result = start(args, executor=executor, **shared)
        Report(result, args.json).print()
    if result.failures:
        raise SystemExit(_SOME_FAILED)


@contextmanager
def _workers(args: argparse.Namespace) -> Iterator[Executor | None]:
    if not args.mpi:
        with local_workers(args.jobs or max(allocated_cpus() // args.threads, 1)) as executor:
            yield executor
        return
    # A rank that unwound from Ctrl-C would wait for the others. Ending at once loses nothing.
    previous = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with mpi_workers() as ranks:
            yield ranks
    finally:
        signal.signal(signal.SIGINT, previous)
