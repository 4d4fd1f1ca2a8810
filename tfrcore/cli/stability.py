"""Refit at nested cuts and in redshift shells, and test the drift of gamma and beta."""

import argparse
from pathlib import Path

from tfrcore.analysis import check_stability
from tfrcore.cli import fitting
from tfrcore.cli.output import Report
from tfrcore.cli.values import numbers, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", type=Path, metavar="FILE", help="the catalogue")
    fitting.add_fit_arguments(parser)
    parser.add_argument(
        "--cuts",
        type=numbers,
        default="0.15,0.3",
        metavar="DEX,...",
        help="how far to raise the limit (default: %(default)s)",
    )
    parser.add_argument(
        "--shells",
        type=whole(0),
        default=3,
        metavar="N",
        help="shells of equal numbers of galaxies (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    """Print the refits, and the chance of their drift."""
    bounds = fitting.bounds_from(args)
    like = fitting.read_likelihood(args.file, args, args.model)
    parts = {"cuts": args.cuts, "shells": args.shells}
    Report(check_stability(like, **parts, bounds=bounds, seed=args.seed or 0), args.json).print()
