"""Fit several catalogues, each by itself."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from tfrcore.campaigns import Batch, fit_each
from tfrcore.cli import fitting
from tfrcore.cli.campaign import add_campaign_arguments, run_campaign
from tfrcore.errors import InputError, TfrWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="the catalogues")
    fitting.add_fit_arguments(parser)
    fitting.add_steps_argument(add_campaign_arguments(parser))


def run(args: argparse.Namespace) -> None:
    """Print a row for each catalogue. One that cannot be read counts as a failed fit."""
    run_campaign(args, _fit_each)


def _fit_each(args: argparse.Namespace, **shared: Any) -> Batch:
    fitting.require_selection(args, args.model)
    likelihoods, unread = {}, {}
    for path in dict.fromkeys(args.files):
        try:
            likelihoods[str(path)] = fitting.read_likelihood(path, args, args.model)
        except InputError as error:
            unread[str(path)] = str(error)
    if not likelihoods:
        raise InputError(f"No catalogue can be fitted. The first: {next(iter(unread.values()))}")
    for name, reason in unread.items():
        warnings.warn(f"Failed in {name}: {reason}", TfrWarning, stacklevel=1)
    batch = fit_each(likelihoods, steps=args.steps, threads=args.threads, **shared)
    return replace(batch, failures=unread | batch.failures)
