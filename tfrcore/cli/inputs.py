"""The options of every command that reads a catalogue."""

import argparse
import os
import sys
from typing import Any

from tfrcore.cli.messages import for_the_terminal
from tfrcore.cli.modelling import COMPLETE
from tfrcore.data.catalog import Catalog
from tfrcore.data.naming import list_roles
from tfrcore.data.observables import DECELERATION, HUBBLE_CONSTANT, JERK
from tfrcore.data.reading import build_catalog
from tfrcore.data.settings import Settings
from tfrcore.errors import InputError

# The commands whose results rest on distances only through a selection or a peculiar velocity.
_ONLY_FITTING = ("fit", "compare", "bootstrap", "batch")


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `read_catalog`. The command adds its own argument for the file."""
    group = add_table_arguments(parser)
    group.add_argument("--errors", action="store_true", help="read each galaxy's errors too")
    for name, default, meaning in (
        ("H0", None, "Hubble constant in km/s/Mpc"),
        ("q0", DECELERATION, "deceleration parameter"),
        ("j0", JERK, "jerk"),
    ):
        text = f"{meaning}, for distances from redshifts (default: {default or HUBBLE_CONSTANT})"
        group.add_argument(f"--{name}", type=float, default=default, metavar="X", help=text)
    parser.set_defaults(only_fits=parser.prog.split()[-1] in _ONLY_FITTING)


def add_table_arguments(parser: argparse.ArgumentParser) -> Any:
    """Add the options that say how to read a table, and return their group."""
    group = parser.add_argument_group("input")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help=f"use column NAME in a role, or none if NAME is empty; roles: {list_roles()}",
    )
    group.add_argument(
        "--unit",
        action="append",
        default=[],
        metavar="COLUMN=UNIT",
        help="the unit of a column that lacks it or has it wrong, as in --unit w50=Hz",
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
        help="the line's rest frequency, for widths and redshifts given in frequency",
    )
    group.add_argument("--encoding", help="the code page of a file that is not Unicode")
    return group


def settings_from(args: argparse.Namespace, *others: str) -> Settings:
    """Return what `add_table_arguments` stands for, with some other flags of the same names."""
    names = ("drop_bad", "sentinels", "rest_frequency", "encoding", *others)
    columns = _pairs(args.column, "--column {}: give each role once, as in --column W=W50.")
    return Settings(
        columns={role: name or None for role, name in columns.items()},
        units=_pairs(args.unit, "--unit {}: give each column once, as in --unit w50=Hz."),
        report=lambda line: print(for_the_terminal(line), file=sys.stderr),
        **{name: getattr(args, name) for name in names},
    )


def read_input(path: str | os.PathLike[str], args: argparse.Namespace) -> Catalog:
    """Read a catalogue as the options say, and tell standard error which columns were used."""
    cancel: bool | None = False
    if args.only_fits and not (args.velocity_noise or getattr(args, "flow", None)):
        cancel = args.selection in (None, COMPLETE) or None  # a limit needs them, unless waived
    settings = settings_from(args, "H0", "q0", "j0")
    return build_catalog(path, settings, errors=args.errors, distances_cancel=cancel)


def _pairs(words: list[str], refusal: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, equals, value = (part.strip() for part in word.partition("="))
        if not equals or key in pairs:
            raise InputError(refusal.format(word))
        pairs[key] = value
    return pairs


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",") if number.strip()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as -1,88") from None
