"""List the backends, and say why any cannot run on this machine."""

import argparse

from tfrcore.backends import backend_status
from tfrcore.cli.output import print_json
from tfrcore.cpus import available_cpus


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")


def run(args: argparse.Namespace) -> None:
    """Try every backend, and print what came of it."""
    status = backend_status()
    if args.json:
        listed = {name: {"available": not why, "reason": why} for name, why in status.items()}
        print_json({"backends": listed, "threads": available_cpus()})
        return
    width = max(map(len, status))
    for name, why in status.items():
        state = f"unavailable: {' '.join(why.split())}" if why else "available"
        print(f"{name:<{width}}  {state}")
    print(f"Threads: {available_cpus()}")
