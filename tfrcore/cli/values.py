"""The kinds of value that flags take. Each turns a word into an object, or says what is wrong."""

import hashlib
import math
import os
import re
import sys
import traceback
from argparse import ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar

from tfrcore.errors import InputError

Made = TypeVar("Made")
_SWITCHES = {"true": True, "false": False}


def whole(least: int) -> Callable[[str], int]:
    """Return the type of a whole number that is `least` or more."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"[0-9]+(_[0-9]+)*", text) or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number, {least} or more")
        return int(text)

    return convert


def number(text: str) -> float:
    """Return a finite number."""
    value = _literal(text)
    if isinstance(value, str) or not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return float(value)


def numbers(text: str) -> list[float]:
    """Return the numbers of ``X,Y,...``."""
    return [number(part) for part in text.split(",")] if text else []


def number_pair(text: str) -> tuple[float, float]:
    """Return the numbers of ``LOW,HIGH``."""
    if len(ends := numbers(text)) != 2:
        raise ArgumentTypeError(f"{text!r} is not two numbers, as in LOW,HIGH")
    return ends[0], ends[1]


def named(kind: Callable[[str], Made]) -> Callable[[str], tuple[str, Made]]:
    """Return the type of ``NAME=VALUE``, for a kind of value."""

    def convert(text: str) -> tuple[str, Made]:
        name, equals, value = text.partition("=")
        if not equals:
            raise ArgumentTypeError(f"{text!r} lacks a parameter's name, as in gamma={text}")
        return name.strip(), kind(value)

    return convert


def by_name(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return the values of a repeated flag, of which no two may be for one parameter."""
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The parameter {repeated[0]} is given twice: keep one.")
    return dict(pairs)


def arguments_of(make: Callable[..., Made]) -> Callable[[str], Made]:
    """Return the type of a flag whose value is the arguments of `make`, as in ``300,n=0``."""

    def convert(text: str) -> Made:
        parts = [part.rpartition("=") for part in text.split(",") if text]
        unnamed = [_literal(value) for name, _, value in parts if not name]
        keywords = {name.strip(): _literal(value) for name, _, value in parts if name}
        for name, parameter in signature(make).parameters.items():
            if isinstance(parameter.default, bool) and name in keywords:
                keywords[name] = _SWITCHES.get(str(keywords[name]).casefold(), keywords[name])
        try:
            return make(*unnamed, **keywords)
        except InputError as error:
            raise ArgumentTypeError(str(error)) from error
        except TypeError as error:
            names = ", ".join(signature(make).parameters)
            raise ArgumentTypeError(
                f"cannot use {text!r}: give NAME=VALUE, with commas between. The names are "
                f"{names}, and the first may be left out"
            ) from error

    return convert


@dataclass(frozen=True)
class UserFunction:
    """A function named as ``module:name``. Only the name pickles, so a lambda reaches workers too.

    The hash of the module's file lets a checkpoint tell that the function was edited.
    """

    name: str
    sha256: str

    def __call__(self, *columns: Any) -> Any:
        """Call the function, and report its failure as bad input."""
        try:
            return _find(self.name)(*columns)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[1:2]
            where = "".join(f" in line {frame.lineno} of {frame.filename}" for frame in place)
            raise InputError(
                f"{self.name} failed{where} with {type(error).__name__}: {error}. It is called "
                f"with {len(columns)} NumPy array{'s' * (len(columns) > 1)} of galaxies."
            ) from error


def user_function(text: str) -> UserFunction:
    """Return the function ``module:name``, of an installed module or one in the current folder."""
    module, colon, _ = text.partition(":")
    if not colon or module.endswith(".py") or os.sep in module:
        raise ArgumentTypeError(f"{text!r} is not module:name, as in survey:chance for ./survey.py")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = _find(text)
    except Exception as error:  # importing runs the user's code
        raise ArgumentTypeError(f"cannot load {text}: {type(error).__name__}: {error}") from error
    if not callable(found):
        raise ArgumentTypeError(f"{text} is not a function")
    source = getattr(sys.modules[module], "__file__", None)
    content = Path(source).read_bytes() if source and os.path.isfile(source) else b""
    return UserFunction(text, hashlib.sha256(content).hexdigest())


def _find(text: str) -> Any:
    module, _, name = text.partition(":")
    return getattr(import_module(module), name)


def _literal(text: str) -> int | float | str:
    try:
        value = float(text)
    except ValueError:
        return text.strip()
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
