"""The command line. Each command is a module with ``add_arguments(parser)`` and ``run(args)``."""

from tfrcore.cli.dispatch import main

__all__ = ["main"]
