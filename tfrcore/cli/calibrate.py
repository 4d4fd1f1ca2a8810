"""Simulate and fit many mocks, for each parameter's bias and the coverage of its intervals."""

import argparse
from dataclasses import replace
from typing import Any

from tfrcore.campaigns import Calibration, calibrate
from tfrcore.cli import fitting
from tfrcore.cli.campaign import add_campaign_arguments, run_campaign
from tfrcore.cli.modelling import EFFECTS, Limit, selection_from
from tfrcore.cli.simulate import add_mock_arguments, mock_settings
from tfrcore.cli.values import whole
from tfrcore.errors import InputError
from tfrcore.model.selection import HIFluxLimit
from tfrcore.simulation.mock import PAPER_LIMIT

_OMISSIONS = (
    "errors",
    "soft-limit",
    "coupling",
    "selection",
    *(name.replace("_", "-") for name in EFFECTS),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "--mocks", type=whole(1), default=200, metavar="N", help="how many (default: %(default)s)"
    )
    parser.add_argument(
        "--fit-without",
        choices=_OMISSIONS,
        action="append",
        default=[],
        metavar="EFFECT",
        help=f"leave out of the fit what the mocks have: {', '.join(_OMISSIONS)}; may be repeated. "
        "Without the selection, the fit assumes --mass-limit 5.736",
    )
    add_mock_arguments(parser)
    fitting.add_fit_arguments(parser, reads=False)
    fitting.add_steps_argument(add_campaign_arguments(parser))


def run(args: argparse.Namespace) -> None:
    """Print each parameter's mean bias, and the coverage of its 68% and 95% intervals."""
    run_campaign(args, _calibrate)


def _calibrate(args: argparse.Namespace, **shared: Any) -> Calibration:
    fitted = argparse.Namespace(**vars(args))
    for effect in dict.fromkeys(args.fit_without):
        if not _leave_out(effect, fitted):
            raise InputError(f"--fit-without {effect}: the mocks have no such effect, so add it.")
    selection = selection_from(fitted.selection or PAPER_LIMIT)
    return calibrate(
        args.mocks,
        n=args.n,
        model=args.model,
        mock=mock_settings(args),
        likelihood={"selection": selection, **fitting.likelihood_settings(fitted)},
        errors="errors" not in args.fit_without,
        steps=args.steps,
        **shared,
    )


def _leave_out(effect: str, flags: argparse.Namespace) -> bool:
    """Take an effect out of the fit's flags, and return whether it was there."""
    if effect == "errors":
        return bool(flags.m_err or flags.w_err)
    if effect == "soft-limit":
        soft = isinstance(flags.selection, Limit) and flags.selection.width > 0
        if soft:
            flags.selection = replace(flags.selection, width=0.0)
        return soft
    if effect == "coupling":
        coupled = isinstance(flags.selection, HIFluxLimit) and flags.selection.coupled
        if coupled:
            flags.selection = replace(flags.selection, coupled=False)
        return coupled
    name = effect.replace("-", "_")
    present = getattr(flags, name) is not None
    setattr(flags, name, None)
    return present
