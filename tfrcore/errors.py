"""The library's errors and warnings."""

import numpy as np

from tfrcore.arrays import Mask


class InputError(ValueError):
    """The data or the arguments cannot be used. The message names the cause and the cure."""


class BackendUnavailableError(RuntimeError):
    """A backend cannot run on this machine. The message says why."""


class TfrWarning(UserWarning):
    """A result was produced, but deserves a second look."""


def name_rows(flagged: Mask, *, first: int = 0, most: int = 5) -> str:
    """Name the flagged rows for a message, such as ``"rows 3, 8 and 12 more"``."""
    rows = np.flatnonzero(flagged) + first
    listed = ", ".join(str(row) for row in rows[:most])
    rest = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return f"{'row' if len(rows) == 1 else 'rows'} {listed}{rest}"
