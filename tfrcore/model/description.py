"""Models and catalogues in types that JSON can hold.

Checkpoints store these descriptions and compare them on resuming, so they must not change.
"""

import dataclasses
import hashlib
from typing import Any

import numpy as np

from tfrcore.data.catalog import Catalog
from tfrcore.model.definition import Model
from tfrcore.model.fields import is_described


def describe(catalog: Catalog, model: Model) -> dict[str, Any]:
    """Return a model, its options and a hash of the data."""
    digest = hashlib.sha256()
    read = [column for option in model.options for column in option.columns(catalog).items()]
    for name, column in [*catalog.columns.items(), *read]:
        digest.update(name.encode() + column.astype("<f8").tobytes())
    return {
        "model": model.kind,
        "selection": described(model.selection),
        "options": [described(option) for option in model.options],
        "joint": model.joint,
        "n_galaxies": len(catalog),
        "data_sha256": digest.hexdigest(),
    }


def described(value: Any) -> Any:
    """Return a selection, an option or a setting. An array is hashed, and a function named."""
    if dataclasses.is_dataclass(value):
        held = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        fields = {field.name: described(v) for field, v in held if is_described(field, v)}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, np.ndarray) and value.ndim:
        return "sha256:" + hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    return np.asarray(value).tolist()
