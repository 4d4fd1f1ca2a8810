"""Join and filter survey tables into a catalogue that is ready to fit."""

import argparse
import sys
from pathlib import Path

from tfrcore.cli.inputs import add_table_arguments, settings_from
from tfrcore.data.observables import GAS_FACTOR
from tfrcore.data.preparing import prepare
from tfrcore.data.writing import write_table
from tfrcore.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("tables", nargs="+", type=Path, metavar="TABLE", help="the survey's tables")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE", help="the catalogue to write"
    )
    parser.add_argument(
        "--on",
        type=_names,
        default=[],
        metavar="ID,...",
        help="the ID to join on, with each name that it has in the tables",
    )
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help='keep only rows such as "Flag == 1" or "4000 < Vcmb < 15000"; may be repeated',
    )
    parser.add_argument(
        "--keep", type=_names, default=[], metavar="NAME,...", help="other columns to copy"
    )
    masses = parser.add_argument_group("masses")
    masses.add_argument(
        "--gas-factor",
        type=float,
        default=GAS_FACTOR,
        metavar="K",
        help="gas mass over HI mass (default: %(default)s)",
    )
    masses.add_argument(
        "--solar-magnitude",
        type=float,
        metavar="M",
        help="the Sun's absolute magnitude in the filter, to build stellar masses from magnitudes",
    )
    masses.add_argument(
        "--mass-to-light", type=float, metavar="R", help="one ratio for all, in place of a column"
    )
    masses.add_argument(
        "--H0",
        type=float,
        metavar="X",
        help="the Hubble constant that the masses assume, if the tables have no distances",
    )
    corrections = parser.add_argument_group("corrections")
    corrections.add_argument(
        "--rest-frame",
        action="store_true",
        help="divide widths in km/s by 1 + z, and HI masses by (1 + z)^2",
    )
    corrections.add_argument(
        "--turbulence",
        type=float,
        metavar="KMS",
        help="take this off the widths in quadrature, and cut the rows that are no wider",
    )
    add_table_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Write the catalogue, and give an account of every row on standard error."""
    if any(args.output.resolve() == table.resolve() for table in args.tables):
        raise InputError(f"{args.output} is one of the tables: give --output another name.")
    recipe = ("gas_factor", "solar_magnitude", "mass_to_light", "H0", "rest_frame", "turbulence")
    settings = settings_from(args, *recipe)
    columns = prepare(args.tables, settings, on=args.on, where=args.where, keep=args.keep)
    write_table(columns, args.output)
    print(f"Wrote {len(columns['W']):,} galaxies to {args.output}.", file=sys.stderr)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
