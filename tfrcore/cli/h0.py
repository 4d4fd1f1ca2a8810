"""Measure H0 from a redshift sample and a zero-point sample that share one slope."""

import argparse
from pathlib import Path

from tfrcore.analysis import hubble_constant
from tfrcore.cli import fitting
from tfrcore.cli.modelling import COMPLETE, limit_of
from tfrcore.cli.output import Report
from tfrcore.data.observables import DECELERATION, HUBBLE_CONSTANT, JERK
from tfrcore.data.roles import REDSHIFT
from tfrcore.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", type=Path, metavar="REDSHIFT", help="the sample with redshifts")
    parser.add_argument(
        "zero_point", type=Path, metavar="ZERO_POINT", help="the sample with distances of its own"
    )
    fitting.add_fit_arguments(parser)
    fitting.add_sampler_arguments(parser)
    group = parser.add_argument_group(
        "zero-point sample",
        "It shares every flag but the selection, --column and --velocity-noise.",
    )
    group.add_argument(
        "--zero-point-limit",
        metavar="X[,width=W]",
        help=f"its limit, as for --mass-limit or --mag-limit, or the word {COMPLETE}",
    )
    group.add_argument(
        "--zero-point-column", action="append", default=[], metavar="ROLE=NAME", help="its --column"
    )
    group.add_argument(
        "--separate",
        action="append",
        default=[],
        metavar="NAME",
        help="a parameter besides gamma that each sample has to itself; may be repeated",
    )


def run(args: argparse.Namespace) -> None:
    """Print the joint fit, and H0."""
    settings = {"bounds": fitting.bounds_from(args), **fitting.sampler_settings(args)}
    if args.zero_point_limit is None and args.model != "inverse":
        raise InputError(
            f"The {args.model} model needs the zero-point sample's selection: "
            f"give --zero-point-limit X, or --zero-point-limit {COMPLETE}."
        )
    redshift = fitting.read_likelihood(args.file, args, args.model)
    own = _zero_point_flags(args, redshift.catalog.quantity)
    zero_point = fitting.read_likelihood(args.zero_point, own, args.model)
    result = hubble_constant(
        redshift, zero_point, args.seed, assumed=args.H0, separate=args.separate, **settings
    )
    Report(result, args.json).print()


def _zero_point_flags(args: argparse.Namespace, quantity: str) -> argparse.Namespace:
    stated = args.zero_point_limit
    try:
        selection = COMPLETE if stated in (None, COMPLETE) else limit_of(quantity)(stated)
    except argparse.ArgumentTypeError as error:
        raise InputError(f"argument --zero-point-limit: {error}") from error
    # Distances from its redshifts would only give back the assumed H0.
    columns = [*args.zero_point_column, *(f"{role}=" for role in REDSHIFT)]
    changes = {"selection": selection, "column": columns, "velocity_noise": None}
    cosmology = {"H0": HUBBLE_CONSTANT, "q0": DECELERATION, "j0": JERK}
    return argparse.Namespace(**vars(args) | changes | cosmology)
