"""Draw a mock catalogue, and write it with its truth."""

import argparse
import secrets
import sys
from pathlib import Path
from typing import Any

import numpy as np

from tfrcore.cli.modelling import Limit, add_model_arguments, options_from, selection_from
from tfrcore.cli.output import check_writable
from tfrcore.cli.values import by_name, named, number, number_pair, whole
from tfrcore.data.observables import magnitude_to_gamma
from tfrcore.data.writing import write_catalog
from tfrcore.errors import InputError
from tfrcore.simulation.mock import PAPER_LIMIT, SAMPLES, simulate

_TYPICAL_MAGNITUDE = -21.0  # absolute, at the anchor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", type=Path, metavar="FILE", help="the catalogue to write")
    parser.add_argument("--seed", type=whole(0), metavar="N", help="fixes every random draw")
    add_mock_arguments(parser).add_argument(
        "--distances",
        type=number_pair,
        metavar="LOW,HIGH",
        help="make a zero-point sample: no redshifts, and distances spread evenly in log Mpc",
    )
    add_model_arguments(parser)


def add_mock_arguments(parser: argparse.ArgumentParser) -> Any:
    """Add the flags that only a mock has, and return their group."""
    group = parser.add_argument_group("mock", "With no selection, it has --mass-limit 5.736.")
    add = group.add_argument
    add("--n", type=whole(1), default=10_000, help="galaxies after selection (default: 10000)")
    add("--sample", choices=SAMPLES, default="C", help="the paper's presets (default: C)")
    add(
        "--truth",
        type=named(number),
        action="append",
        default=[],
        metavar="NAME=X",
        help="change a true parameter; may be repeated",
    )
    add("--m-err", type=number, metavar="DEX", help="each galaxy's error of mass")
    add("--w-err", type=number, metavar="DEX", help="each galaxy's error of width")
    add("--true-H0", dest="H0", type=number, metavar="X", help="the distances assume 70 even so")
    add("--cz-range", type=number_pair, metavar="LOW,HIGH", help="km/s (default: 4000,18000)")
    return group


def mock_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `simulate`, but for the size and the seed."""
    names = ("sample", "m_err", "w_err", "H0", "cz_range")
    settings = {name: value for name in names if (value := getattr(args, name)) is not None}
    truth = by_name(args.truth)
    if isinstance(args.selection, Limit) and args.selection.quantity == "magnitude":
        settings["quantity"] = "magnitude"
        truth.setdefault("gamma", float(magnitude_to_gamma(_TYPICAL_MAGNITUDE)))
    selection = selection_from(args.selection or PAPER_LIMIT)
    return {**settings, "truth": truth, "selection": selection, "options": options_from(args)}


def run(args: argparse.Namespace) -> None:
    """Write the mock, and say on standard error which seed repeats it."""
    check_writable(args.file)
    settings = mock_settings(args)
    if args.distances:
        near, far = args.distances
        if not 0 < near <= far:
            raise InputError("--distances needs two rising, positive distances in Mpc.")
        settings["d"] = 2 * np.log10(np.geomspace(near, far, args.n))
    seed = secrets.randbits(32) if args.seed is None else args.seed
    write_catalog(simulate(args.n, seed, **settings), args.file)
    print(f"Wrote {args.n:,} galaxies to {args.file}, with seed {seed}.", file=sys.stderr)
