"""A model with its selection and options, checked to make sense together."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from tfrcore.errors import InputError
from tfrcore.model.inclination import (
    ISOTROPIC,
    CorrectedWidths,
    InclinationDensity,
    InclinationPrior,
)
from tfrcore.model.options import Curvature, Extinction, Option, VelocityNoise
from tfrcore.model.parameters import MODELS
from tfrcore.model.selection import Selection, SelectionFunction

OptionT = TypeVar("OptionT", bound=Option)


@dataclass(frozen=True)
class Model:
    """Everything that defines a likelihood but the data. Make one with `define_model`."""

    kind: str
    selection: Selection | None
    options: tuple[Option, ...]
    joint: bool

    def option(self, kind: type[OptionT]) -> OptionT | None:
        """Return the option of a kind, if the model has it."""
        return next((option for option in self.options if isinstance(option, kind)), None)

    @property
    def inclination(self) -> InclinationPrior:
        """The prior on inclinations."""
        return next((o for o in self.options if isinstance(o, InclinationPrior)), ISOTROPIC)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters: the model's own, the selection's, then the options' in their order."""
        names = MODELS[self.kind]
        if self.kind != "inverse":
            names += self.selection.names if self.selection else ()
        elif self.option(Extinction):  # the mass function no longer cancels
            names += ("v_star", "alpha")
        return names + tuple(name for option in self.options for name in option.names)


def define_model(
    kind: str, selection: Any, options: Option | Iterable[Option], joint: bool = False
) -> Model:
    """Return the model, or refuse with the reason that its parts cannot be combined."""
    if kind not in MODELS:
        raise InputError(f"There is no model {kind!r}: use {', '.join(map(repr, MODELS))}.")
    if not isinstance(selection, Selection | None):
        if not callable(selection):
            raise InputError(
                f"selection is {selection!r}: give MassLimit(limit), HIFluxLimit(), "
                "or a function S(m, w)."
            )
        selection = SelectionFunction(selection)
    model = Model(kind, selection, _checked_options(options), joint)
    if reason := _conflict(model):
        raise InputError(reason)
    return model


def _checked_options(given: Option | Iterable[Option]) -> tuple[Option, ...]:
    options = tuple(given) if isinstance(given, Iterable) else (given,)
    seen: dict[type, Option] = {}
    for option in options:
        if not isinstance(option, Option):
            raise InputError(f"{option!r} is not a model option: give objects such as Outliers().")
        kind = InclinationDensity if isinstance(option, InclinationPrior) else type(option)
        if kind in seen:
            raise InputError(f"{seen[kind]} and {option} describe the same effect: keep one.")
        seen[kind] = option
    return options


def _conflict(model: Model) -> str | None:
    inverse, dust, curved = (
        model.kind == "inverse",
        model.option(Extinction),
        model.option(Curvature),
    )
    conflicts = [
        (
            dust and model.option(CorrectedWidths),
            "Extinction depends on inclination, which corrected widths no longer carry: "
            "correct the masses too, or fit the uncorrected widths.",
        ),
        (
            inverse and model.option(VelocityNoise),
            "Velocity noise scatters the masses, which the inverse model takes to be exact: "
            "use the dual model.",
        ),
        (
            inverse and dust and curved,
            "The inverse model cannot have both extinction and curvature, because dust carries "
            "masses past the top of a curve, where it has no inverse: use the dual model.",
        ),
        (
            model.joint and inverse,
            "The joint likelihood needs a velocity function, which the inverse model lacks: "
            "use the forward or the dual model.",
        ),
        (
            model.joint and (model.selection is None or model.selection.depends_on_width),
            "The joint likelihood is normalised over all widths above one mass limit, so it needs "
            "a MassLimit that does not depend on width: use the conditional likelihood.",
        ),
        (
            model.joint and curved,
            "The joint likelihood integrates over all widths, and that diverges where a polynomial "
            "relation turns over: use the conditional likelihood.",
        ),
    ]
    return next((reason for found, reason in conflicts if found), None)
