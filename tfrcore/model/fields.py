"""Fields that a selection or an option gained after checkpoints were first stored."""

from dataclasses import Field, field
from typing import Any, TypeVar

T = TypeVar("T")


def added_field(default: T) -> T:
    """Declare a field that descriptions leave out while it has its default."""
    return field(default=default, metadata={"added": True})


def is_described(declared: "Field[Any]", value: Any) -> bool:
    """Return whether a description holds a field."""
    return not (declared.metadata.get("added") and value == declared.default)
