"""Checks of arguments that several parts of the library share."""

from numbers import Integral

from tfrcore.errors import InputError


def whole_number(name: str, value: object, least: int) -> int:
    """Return a count or a seed as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}: give a whole number, {least} or more.")
    return int(value)
