"""Measure H0 from a redshift sample and a zero-point sample that share one slope."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from tfrcore.analysis import hubble_constant
from tfrcore.analysis.calibrators import usable_errors
from tfrcore.arrays import Floats
from tfrcore.cli import fitting
from tfrcore.cli.modelling import COMPLETE, limit_of
from tfrcore.cli.output import Report
from tfrcore.cli.values import number
from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import DECELERATION, HUBBLE_CONSTANT, JERK
from tfrcore.data.roles import REDSHIFT
from tfrcore.errors import InputError, TfrWarning, name_rows
from tfrcore.likelihood import Likelihood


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
        "It shares every flag but the selection, --column, --unit, --velocity-noise and --flow.",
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
        "--mu-err",
        metavar="COLUMN",
        help="its column of each galaxy's own error in distance modulus, in magnitudes",
    )
    group.add_argument(
        "--common-mu-err",
        type=number,
        default=0.0,
        metavar="MAG",
        help="the error in distance modulus that all its galaxies share (default: 0)",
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
    try:
        zero_point = fitting.read_likelihood(args.zero_point, own, args.model)
    except InputError as error:
        raise InputError(str(error).replace("--column ", "--zero-point-column ")) from error
    settings["common_mu_err"] = args.common_mu_err
    if args.mu_err is not None:
        zero_point = _rows_with_an_error(zero_point, args.mu_err, drop=args.drop_bad)
        settings["mu_err"] = _column(zero_point.catalog, args.mu_err)
    assumed = HUBBLE_CONSTANT if args.H0 is None else args.H0
    result = hubble_constant(
        redshift, zero_point, args.seed, assumed=assumed, separate=args.separate, **settings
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
    changes = {"selection": selection, "column": columns, "unit": []}
    at_rest = {"velocity_noise": None, "flow": None}  # peculiar velocities move only redshifts
    cosmology = {"H0": None, "q0": DECELERATION, "j0": JERK}
    return argparse.Namespace(**vars(args) | changes | at_rest | cosmology)


def _rows_with_an_error(like: Likelihood, name: str, *, drop: bool) -> Likelihood:
    """Refuse the rows that the column of errors has no value for, or drop them on request."""
    kept = usable_errors(_column(like.catalog, name))
    if kept.all():
        return like
    fault = (
        f"Column {name} has a blank, a sentinel or an impossible error in "
        f"{name_rows(~kept, first=1)} of the zero-point galaxies that are fitted"
    )
    if not drop or not kept.any():
        raise InputError(f"{fault}: give each an error in magnitudes, or add --drop-bad.")
    warnings.warn(f"{fault}: dropped {(~kept).sum():,}.", TfrWarning, stacklevel=1)
    selection = like.selection and like.selection.for_rows(kept)
    return like.replace(catalog=like.catalog[kept], selection=selection)


def _column(catalog: Catalog, name: str) -> Floats:
    spare = {column.casefold(): values for column, values in catalog.extra.items()}
    values = catalog.extra.get(name, spare.get(name.casefold()))
    if values is None or values.dtype.kind not in "iuf":
        numeric = [column for column, held in catalog.extra.items() if held.dtype.kind in "iuf"]
        raise InputError(
            f"--mu-err {name}: give one of the zero-point sample's spare columns of numbers "
            f"({', '.join(numeric) or 'it has none'})."
        )
    return np.asarray(values, dtype=np.float64)
