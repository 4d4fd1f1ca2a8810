"""Resample a catalogue many times, for errors that do not rely on the model."""

import argparse
from pathlib import Path
from typing import Any

from tfrcore.campaigns import Bootstrap, bootstrap
from tfrcore.cli import fitting
from tfrcore.cli.campaign import add_campaign_arguments, run_campaign
from tfrcore.cli.values import whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", type=Path, metavar="FILE", help="the catalogue")
    parser.add_argument(
        "--resamples", type=whole(2), default=200, metavar="N", help="how many (default: 200)"
    )
    fitting.add_fit_arguments(parser)
    add_campaign_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Print the bootstrap's errors beside those from the curvature."""
    run_campaign(args, _bootstrap)


def _bootstrap(args: argparse.Namespace, **shared: Any) -> Bootstrap:
    like = fitting.read_likelihood(args.file, args, args.model)
    return bootstrap(like, args.resamples, threads=args.threads, **shared)
