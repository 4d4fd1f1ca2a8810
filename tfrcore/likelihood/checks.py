"""Checking that a catalogue suits a model."""

from collections.abc import Iterator

import numpy as np

from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, name_rows
from tfrcore.model.definition import Model
from tfrcore.model.inclination import CorrectedWidths
from tfrcore.model.options import Outliers

_ABSURD_ERROR = {"m_err": 1.0, "w_err": 0.5}  # dex
_LEFT_OUT = {"forward": ("w_err", "widths"), "inverse": ("m_err", "masses")}


def check_catalog(catalog: Catalog, model: Model) -> None:
    """Refuse galaxies that the model says cannot be there."""
    if not isinstance(catalog, Catalog):
        raise InputError(
            f"A likelihood needs a Catalog, not a {type(catalog).__name__}: "
            "make one with read_catalog or Catalog."
        )
    if model.selection:
        model.selection.check(catalog, inverse=model.kind == "inverse")
    for option in model.options:
        option.columns(catalog)


def doubts(catalog: Catalog, model: Model) -> Iterator[str]:
    """Yield what deserves a warning: what the model leaves out, and absurd values that it uses."""
    left_out, axis = _LEFT_OUT.get(model.kind, ("", ""))
    for name, absurd in _ABSURD_ERROR.items():
        errors = catalog.columns.get(name, np.zeros(1))
        if name == left_out and errors.any():
            yield (
                f"The {model.kind} model takes the {axis} to be exact, so it leaves out {name}. "
                "The dual model uses both errors."
            )
        elif (errors > absurd).any():
            yield (
                f"{name} is above {absurd:g} dex, and up to {errors.max():.3g}, in "
                f"{name_rows(errors > absurd)} (counting from 0). Such errors are used as given: "
                "check that they are in dex, and consider cutting those galaxies."
            )
    for option in model.options:
        yield from option.doubts(catalog)
    if model.kind == "inverse" and model.selection and model.selection.moves:
        yield (
            "The inverse model has no scatter in mass for the gas to be coupled to, so it leaves "
            "the coupling out. Use the dual model, or a Covariate of the gas fraction."
        )
    sharp_widths = model.kind == "forward" and not model.option(Outliers)
    if sharp_widths and model.option(CorrectedWidths) and not model.joint:
        yield (
            "With corrected widths the velocity function cancels from the forward model, so "
            "v_star and alpha will only return their priors: fix them, or ignore them."
        )
