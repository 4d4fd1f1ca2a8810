"""Checking that a catalogue suits a model."""

import warnings

import numpy as np

from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, TfrWarning, name_rows
from tfrcore.model.definition import Model
from tfrcore.model.selection import HIFluxLimit, MassLimit

_ABSURD_ERROR = {"m_err": 1.0, "w_err": 0.5}  # dex
_LEFT_OUT = {"forward": ("w_err", "widths"), "inverse": ("m_err", "masses")}


def check_catalog(catalog: Catalog, model: Model) -> None:
    """Refuse galaxies that the model says cannot be there."""
    if not isinstance(catalog, Catalog):
        raise InputError(
            f"A likelihood needs a Catalog, not a {type(catalog).__name__}: "
            "make one with read_catalog or Catalog."
        )
    selection = model.selection
    if selection is None:
        return
    soft = isinstance(selection, MassLimit) and selection.width and not selection.depends_on_width
    lost = ~selection.keeps(catalog)
    if lost.any() and not soft:  # a soft limit's ln S stays finite where S itself underflows
        raise InputError(
            f"{lost.sum():,} of the {len(catalog):,} galaxies lie below the selection's limit "
            f"({name_rows(lost)}, counting from 0), where the model allows none. "
            "Cut them first: catalog = catalog[selection.keeps(catalog)]."
        )
    if isinstance(selection, HIFluxLimit) and model.kind != "inverse":
        starless = selection.measured(catalog) >= catalog.m
        if starless.any():
            raise InputError(
                f"m_gas is not below m in {name_rows(starless)} (counting from 0), which leaves "
                "no stars for a star-to-gas ratio: mend or cut those rows."
            )


def warn_about_errors(catalog: Catalog, model: Model) -> None:
    """Warn of errors that the model leaves out, and of absurd ones that it uses."""
    left_out, axis = _LEFT_OUT.get(model.kind, ("", ""))
    for name, absurd in _ABSURD_ERROR.items():
        errors = catalog.columns.get(name, np.zeros(1))
        if name == left_out and errors.any():
            message = (
                f"The {model.kind} model takes the {axis} to be exact, so it leaves out {name}. "
                "The dual model uses both errors."
            )
        elif (errors > absurd).any():
            message = (
                f"{name} is above {absurd:g} dex, and up to {errors.max():.3g}, in "
                f"{name_rows(errors > absurd)} (counting from 0). Such errors are used as given: "
                "check that they are in dex, and consider cutting those galaxies."
            )
        else:
            continue
        warnings.warn(message, TfrWarning, stacklevel=3)
