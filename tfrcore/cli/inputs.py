"""The options of every command that reads a catalogue."""

import argparse
import os
import sys
from typing import Any

from tfrcore.data.catalog import Catalog
from tfrcore.data.observables import DECELERATION, HUBBLE_CONSTANT, JERK
from tfrcore.data.reading import CATALOG_ROLES, read_catalog
from tfrcore.errors import InputError


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `read_catalog`. The command adds its own argument for the file."""
    group = add_table_arguments(parser, CATALOG_ROLES)
    group.add_argument("--errors", action="store_true", help="read each galaxy's errors too")
    for name, default, meaning in (
        ("H0", HUBBLE_CONSTANT, "Hubble constant in km/s/Mpc"),
        ("q0", DECELERATION, "deceleration parameter"),
        ("j0", JERK, "jerk"),
    ):
        text = f"{meaning}, for distances from redshifts (default: %(default)s)"
        group.add_argument(f"--{name}", type=float, default=default, metavar="X", help=text)


def add_table_arguments(parser: argparse.ArgumentParser, roles: tuple[str, ...]) -> Any:
    """Add the options that say how to read a table, and return their group."""
    group = parser.add_argument_group("input")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help=f"use column NAME in a role, or none if NAME is empty; roles: {', '.join(roles)}",
    )
    group.add_argument(
        "--drop-bad",
        action="store_true",
        help="drop and count rows with blanks, sentinels, impossible values or repeated IDs",
    )
    group.add_argument(
        "--sentinels",
        type=_numbers,
        metavar="X,Y",
        help="the numbers that mean no value, as in --sentinels=-1,88 (default: the usual ones)",
    )
    group.add_argument(
        "--rest-frequency",
        type=float,
        metavar="MHZ",
        help="the line's rest frequency, for widths given in frequency",
    )
    group.add_argument("--encoding", help="the code page of a file that is not Unicode")
    return group


def table_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `add_table_arguments` stands for."""
    return {
        "columns": _mapping(args.column),
        "drop_bad": args.drop_bad,
        "sentinels": args.sentinels,
        "rest_frequency": args.rest_frequency,
        "encoding": args.encoding,
        "report": lambda line: print(line, file=sys.stderr),
    }


def read_input(path: str | os.PathLike[str], args: argparse.Namespace) -> Catalog:
    """Read a catalogue as the options say, and tell standard error which columns were used."""
    cosmology = {"H0": args.H0, "q0": args.q0, "j0": args.j0}
    return read_catalog(path, errors=args.errors, **cosmology, **table_options(args))


def _mapping(pairs: list[str]) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for pair in pairs:
        role, equals, name = (part.strip() for part in pair.partition("="))
        if not equals or role in columns:
            raise InputError(f"--column {pair}: give each role once, as in --column W=W50.")
        columns[role] = name or None
    return columns


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",") if number.strip()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as -1,88") from None
