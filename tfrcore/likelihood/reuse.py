"""Sharing plans between parameter vectors.

A plan is made from its key alone, and a key from one parameter vector alone, rounded to the safe
side. So nearby vectors share a plan, yet no value depends on the batch or on earlier calls.
"""

import math
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

KeyT = TypeVar("KeyT", bound=Hashable)
PlanT = TypeVar("PlanT")


class TooSharpError(OverflowError):
    """The parameters would need a plan too large to hold."""


class NoScatterError(ZeroDivisionError):
    """A galaxy has no scatter in either axis, and so no density."""


def _octaves(value: float) -> float:
    if not value > 0:
        raise TooSharpError(f"a scale came to {value}")
    return math.log2(value)


def round_down(value: float, rungs_an_octave: int) -> float:
    """Round a positive number down onto a geometric ladder."""
    return math.exp2(math.floor(_octaves(value) * rungs_an_octave) / rungs_an_octave)


def round_up(value: float, rungs_an_octave: int) -> float:
    """Round a positive number up onto a geometric ladder."""
    return math.exp2(math.ceil(_octaves(value) * rungs_an_octave) / rungs_an_octave)


def checked_count(count: float, most: int = 4_000_000) -> int:
    """Return a number of nodes, rounded up, unless it is beyond reason."""
    if not count <= most:
        raise TooSharpError(f"it would take {count:.2g} nodes")
    return max(1, math.ceil(count))


class Plans(Generic[KeyT, PlanT]):
    """Remembers plans up to a total size. It needs no lock: at worst a plan is made twice."""

    def __init__(
        self, make: Callable[[KeyT], PlanT], size: Callable[[PlanT], int], budget: int
    ) -> None:
        self._make, self._size, self._budget = make, size, budget
        self._kept: dict[KeyT, PlanT] = {}
        self._used = 0

    def __getitem__(self, key: KeyT) -> PlanT:
        plan = self._kept.get(key)
        if plan is None:
            plan = self._make(key)
            if self._used + self._size(plan) > self._budget:
                self._kept, self._used = {}, 0
            self._kept[key] = plan
            self._used += self._size(plan)
        return plan
