"""Find the command, run it, and turn what goes wrong into a message and an exit status."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from typing import NoReturn

from threadpoolctl import threadpool_limits

from tfrcore.cli.messages import for_the_terminal
from tfrcore.errors import BackendUnavailableError, InputError, TfrWarning
from tfrcore.version import __version__

COMMANDS = (
    "simulate",
    "prepare",
    "fit",
    "compare",
    "stability",
    "h0",
    "distances",
    "calibrate",
    "bootstrap",
    "batch",
    "backends",
    "bench",
)
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141  # the last two as shells report the signals
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')}. See {self.prog} --help.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in ``sys.argv``, and return its exit status."""
    if argv is None:  # the process is ours
        atexit.register(gc.freeze)  # collecting Numba's objects at exit takes 0.2 s
        threadpool_limits(1, "blas")  # its idle threads spin, on the cores that ours need
    words = list(sys.argv[1:] if argv is None else argv)
    rank = next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0")
    if "--mpi" not in words or rank == "0":
        return _status(words)
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        _status(words)
    return 0  # a launcher that saw a failure here would end rank 0 before it had said why


def _status(words: list[str]) -> int:
    try:
        try:
            with _plain_warnings():
                args, unknown = _parser(words).parse_known_args(words)
                if unknown:  # argparse would point to the help of the program, not the command
                    args.parser.error(f"unrecognized arguments: {' '.join(unknown)}")
                args.run(args)
        finally:
            sys.stdout.flush()
    except SystemExit as stop:  # --help, --version, and a campaign with failed fits
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (InputError, BackendUnavailableError, OSError, MemoryError) as error:
        _drop_unwritten_output()
        if isinstance(error.__cause__ or error, BrokenPipeError):
            return _PIPE_CLOSED
        _say("error", f"Out of memory. {error}" if isinstance(error, MemoryError) else error)
        return _BAD_INPUT
    return 0


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tfrcore",
        description="Fit the Tully-Fisher relation without inclinations, as in Fu (2025).",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tfrcore {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # Start-up is a good part of a fit's time, so only --help loads every command.
    wanted = COMMANDS if words[:1] in (["-h"], ["--help"]) else words[:1]
    for name in COMMANDS:
        if name not in wanted:
            commands.add_parser(name)
            continue
        module = import_module(f"tfrcore.cli.{name}")
        text = module.__doc__
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser


@contextmanager
def _plain_warnings() -> Iterator[None]:
    said = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", message)

    with warnings.catch_warnings(action="always", category=TfrWarning):
        warnings.showwarning = show
        yield


def _say(kind: str, message: object) -> None:
    print(f"tfrcore: {kind}: {for_the_terminal(message)}", file=sys.stderr)


def _drop_unwritten_output() -> None:
    """Keep Python from trying a broken stream again at exit, where it would complain."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
