"""Join and filter survey tables into a catalogue that is ready to fit."""

import argparse
import sys
from pathlib import Path

from tfrcore.cli.inputs import add_table_arguments, table_options
from tfrcore.data.observables import GAS_FACTOR
from tfrcore.data.preparing import SURVEY_ROLES, MassRecipe, prepare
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
    add_table_arguments(parser, SURVEY_ROLES)


def run(args: argparse.Namespace) -> None:
    """Write the catalogue, and give an account of every row on standard error."""
    if any(args.output.resolve() == table.resolve() for table in args.tables):
        raise InputError(f"{args.output} is one of the tables: give --output another name.")
    recipe = MassRecipe(args.gas_factor, args.solar_magnitude, args.mass_to_light)
    columns = prepare(
        args.tables, recipe, on=args.on, where=args.where, keep=args.keep, **table_options(args)
    )
    write_table(columns, args.output)
    print(f"Wrote {len(columns['W']):,} galaxies to {args.output}.", file=sys.stderr)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
