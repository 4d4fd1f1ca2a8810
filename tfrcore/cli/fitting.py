"""The flags that the commands which fit share, and the likelihood that they describe."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tfrcore.cli.inputs import add_input_arguments, read_input
from tfrcore.cli.modelling import Limit, add_model_arguments, options_from, selection_from
from tfrcore.cli.output import check_writable
from tfrcore.cli.values import by_name, named, number, number_pair, whole
from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.likelihood import Likelihood

MODELS = ("dual", "forward", "inverse")


def add_fit_arguments(
    parser: argparse.ArgumentParser, models: Iterable[str] = MODELS, *, reads: bool = True
) -> None:
    """Add the flags of the input, the model, the priors and the backend."""
    if models:
        parser.add_argument("--model", choices=models, default="dual", help="(default: dual)")
    parser.add_argument("--seed", type=whole(0), metavar="N", help="fixes every random draw")
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")
    if reads:
        add_input_arguments(parser)
    add_model_arguments(parser)
    group = parser.add_argument_group("likelihood and priors")
    group.add_argument("--joint", action="store_true", help="use p(m, w | d), not p(m | w, d)")
    for flag, kind, metavar, text in (
        ("--bounds", number_pair, "NAME=LOW,HIGH", "change a parameter's flat prior"),
        ("--fix", number, "NAME=X", "hold a parameter fixed"),
    ):
        repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": metavar}
        group.add_argument(flag, type=named(kind), **repeated, help=f"{text}; may be repeated")
    group.add_argument(
        "--backend", default="auto", metavar="NAME", help="see tfrcore backends (default: auto)"
    )
    group.add_argument(
        "--method", choices=("auto", "direct", "grid"), default="auto", help="(default: auto)"
    )
    group.add_argument(
        "--threads",
        type=whole(1),
        metavar="N",
        help="of each fit (default: the CPUs allowed, or 1 in a campaign)",
    )


def add_steps_argument(group: Any) -> None:
    """Add the flag that fixes a chain's length."""
    group.add_argument(
        "--steps", type=whole(1), metavar="N", help="take N steps, and do not stop on convergence"
    )


def add_sampler_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the chain and its checkpoint."""
    group = parser.add_argument_group("sampling")
    length = group.add_mutually_exclusive_group()
    add_steps_argument(length)
    length.add_argument(
        "--max-steps", type=whole(1), metavar="N", help="give up on convergence after N steps"
    )
    group.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="an HDF5 file to save to, and resume from"
    )
    group.add_argument(
        "--checkpoint-every", type=number, metavar="SECONDS", help="between saves (default: 60)"
    )


def sampler_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `fit` that `add_sampler_arguments` stands for."""
    if args.checkpoint_every is not None and not args.checkpoint:
        raise InputError("--checkpoint-every needs a file to save to: add --checkpoint FILE.")
    if args.checkpoint and not args.checkpoint.is_file():  # a finished run is only read
        check_writable(args.checkpoint)
    names = ("steps", "max_steps", "checkpoint", "checkpoint_every")
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def bounds_from(args: argparse.Namespace) -> dict[str, Any]:
    """Return the changed and the fixed priors."""
    return by_name(args.bounds + args.fix)


def likelihood_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `Likelihood`, but for the model and the selection."""
    names = ("joint", "backend", "method", "threads")
    return {"options": options_from(args), **{name: getattr(args, name) for name in names}}


def require_selection(args: argparse.Namespace, model: str) -> None:
    """Refuse to take a sample for complete unless the user says so."""
    if args.selection is None and model != "inverse":
        raise InputError(
            f"The {model} model needs the sample's selection: give --mass-limit X (or --mag-limit, "
            "--hi-flux-limit or --selection), or --complete if the sample has no limit."
        )


def read_likelihood(path: Path, args: argparse.Namespace, model: str) -> Likelihood:
    """Read a catalogue, cut the rows that its selection excludes, and say how many they were."""
    require_selection(args, model)
    return likelihood_of(cut_by_selection(read_input(path, args), path, args), args, model)


def cut_by_selection(catalog: Catalog, path: Path, args: argparse.Namespace) -> Catalog:
    """Return the rows of a file's catalogue that the selection keeps."""
    if isinstance(args.selection, Limit):
        catalog = args.selection.rows_with_a_limit(catalog, drop=args.drop_bad)
    if selection := selection_from(args.selection, catalog):
        kept = selection.keeps(catalog)
        if not kept.any():
            measured = selection.measured(catalog)
            raise InputError(
                f"The selection cuts all {len(kept):,} rows of {path}, whose values run from "
                f"{measured.min():.3f} to {measured.max():.3f} dex: check the limit."
            )
        print(
            f"The selection cut {(~kept).sum():,} of {len(kept):,} rows, leaving {kept.sum():,}.",
            file=sys.stderr,
        )
        catalog = catalog[kept]
    return catalog


def likelihood_of(catalog: Catalog, args: argparse.Namespace, model: str) -> Likelihood:
    """Return the likelihood of a catalogue that has been cut."""
    selection = selection_from(args.selection, catalog)  # a column of limits was cut too
    return Likelihood(catalog, model, selection, **likelihood_settings(args))
