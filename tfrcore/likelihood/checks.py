"""Checking that a catalogue suits a model."""

import math
from collections.abc import Iterator

import numpy as np

from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError, name_rows
from tfrcore.model.definition import Model
from tfrcore.model.inclination import CorrectedWidths
from tfrcore.model.options import Outliers, VelocityNoise
from tfrcore.model.parameters import PARAMETERS
from tfrcore.model.selection import HIFluxLimit, MassLimit

_ABSURD_ERROR = {"m_err": 1.0, "w_err": 0.5}  # dex
_ABSURD_SIGMA_D = 1 / math.log(10)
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
    lost = ~selection.keeps(catalog)
    cure = "catalog = catalog[selection.keeps(catalog)]"
    if isinstance(selection, MassLimit):
        if selection.width and not (model.kind == "inverse" and selection.depends_on_width):
            return  # its ln S stays finite where S itself underflows
        if isinstance(selection.limit, np.ndarray):
            cure = "keep = selection.keeps(catalog), then catalog[keep] and MassLimit(limits[keep])"
    if lost.any():
        raise InputError(
            f"{lost.sum():,} of the {len(catalog):,} galaxies lie below the selection's limit "
            f"({name_rows(lost)}, counting from 0), where the model allows none. "
            f"Cut them first: {cure}."
        )
    if isinstance(selection, HIFluxLimit) and model.kind != "inverse":
        starless = selection.measured(catalog) >= catalog.m
        if starless.any():
            raise InputError(
                f"m_gas is not below m in {name_rows(starless)} (counting from 0), which leaves "
                "no stars for a star-to-gas ratio: mend or cut those rows."
            )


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
    if noise := model.option(VelocityNoise):
        sigma = PARAMETERS["sigma_cz"].typical if noise.sigma is None else noise.sigma
        if (near := sigma * noise.sigma_d(catalog) > _ABSURD_SIGMA_D).any():
            yield (
                f"A velocity noise of {sigma:g} km/s is over half the redshift in "
                f"{name_rows(near)} (counting from 0), where its model fails: cut those galaxies."
            )
    sharp_widths = model.kind == "forward" and not model.option(Outliers)
    if sharp_widths and model.option(CorrectedWidths) and not model.joint:
        yield (
            "With corrected widths the velocity function cancels from the forward model, so "
            "v_star and alpha will only return their priors: fix them, or ignore them."
        )
