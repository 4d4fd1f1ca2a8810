"""Time every available backend and method beside the paper's algorithm."""

import argparse
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from tfrcore.backends import backend_status, choose_backend
from tfrcore.benchmark.cases import Case
from tfrcore.benchmark.timing import Timing, hardware, time_cases
from tfrcore.cli.output import check_plot, print_json, save_figures
from tfrcore.cli.values import whole
from tfrcore.cpus import available_cpus
from tfrcore.model.parameters import MODELS

T = TypeVar("T")
_ROW = "{:<8} {:>9} {:<7} {:<7} {:>5} {:>7} {:>11} {:>10} {:>9}"
_HEADER = _ROW.format(*Case._fields, "ms a vector", "speed-up", "error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""

    def add_list(flag: str, kind: Callable[[str], T], default: list[T] | None, text: str) -> None:
        shown = ",".join(map(str, default)) if default else "all that can run"
        parser.add_argument(
            flag,
            type=lambda words: list(dict.fromkeys(map(kind, words.split(",")))),
            default=default,
            metavar="A,B,...",
            help=f"{text} (default: {shown})",
        )

    add_list("--model", _one_of(*MODELS), list(MODELS), "the models")
    add_list("--n", whole(1), [10**power for power in range(3, 7)], "the numbers of galaxies")
    add_list("--backend", str, None, "the backends")
    add_list("--method", _one_of("direct", "grid"), ["direct", "grid"], "the methods")
    add_list("--batch", whole(1), [1, 16], "the parameter vectors in a call")
    add_list("--threads", whole(1), sorted({1, available_cpus()}), "the numbers of threads")
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the times against size")


def run(args: argparse.Namespace) -> None:
    """Time the cases, and print each as it ends."""
    if args.plot:
        check_plot(args.plot)
    wanted = args.backend or [name for name, why in backend_status().items() if not why]
    backends = [choose_backend(name)[0] for name in wanted]
    grid = args.model, sorted(args.n), backends, args.method, sorted(args.batch), args.threads
    cases = [
        case
        for case in itertools.starmap(Case, itertools.product(*grid))
        if case.threads == args.threads[0]
        or case.backend.partition(":")[0] not in ("numpy", "cuda")
    ]
    machine, timings = hardware(backends), []
    if not args.json:
        print(", ".join(f"{key}: {value}" for key, value in machine.items()), _HEADER, sep="\n")
    for timing in time_cases(cases):
        timings.append(timing)
        if not args.json:
            print(_row(timing), flush=True)
    if args.json:
        rows = [t.case._asdict() | dict(zip(t._fields[1:], t[1:], strict=True)) for t in timings]
        print_json({"hardware": machine, "results": rows})
    if args.plot:
        from tfrcore.plots.timings import plot_timings

        save_figures(args.plot, plot_timings(timings, machine["cpu"]), {})


def _one_of(*choices: str) -> Callable[[str], str]:
    def convert(word: str) -> str:
        if word not in choices:
            raise argparse.ArgumentTypeError(f"{word!r} is not one of {', '.join(choices)}")
        return word

    return convert


def _row(timing: Timing) -> str:
    case, seconds, speedup, error = timing
    figures = ["too slow", "", ""]
    if seconds and speedup:
        figures = [
            f"{1e3 * seconds:,.3f}",
            f"{speedup:,.0f}",
            "" if error is None else f"{error:.0e}",
        ]
    return _ROW.format(case.model, f"{case.galaxies:,}", *case[2:], *figures)
