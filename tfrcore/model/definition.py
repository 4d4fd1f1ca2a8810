"""A model with its selection and options, checked to make sense together."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.model.galaxies import UNSEEN, Galaxies, Motion
from tfrcore.model.inclination import (
    ISOTROPIC,
    CorrectedWidths,
    InclinationDensity,
    InclinationPrior,
)
from tfrcore.model.options import (
    AxisRatios,
    Covariate,
    Curvature,
    Extinction,
    Option,
    VelocityNoise,
)
from tfrcore.model.parameters import MODELS, PARAMETERS
from tfrcore.model.relation import Relation, Values
from tfrcore.model.selection import MassLimit, Selection, SelectionFunction
from tfrcore.model.selection.chance import NO_LIMIT

OptionT = TypeVar("OptionT", bound=Option)
_COMPLETE = MassLimit(-NO_LIMIT)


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

    @property
    def selection_on_mass(self) -> Selection:
        """The selection that the forward and dual models normalise by, also if there is none."""
        return self.selection if self.selection and self.kind != "inverse" else _COMPLETE

    @property
    def typical(self) -> Values:
        """A typical value of each parameter."""
        return {name: PARAMETERS[name].typical for name in self.names}

    def relation(self, values: Values) -> Relation:
        """Return what a parameter vector says of all galaxies alike."""
        relation = Relation.of(values)
        for option in self.options:
            relation = option.contribute(relation, values)
        # The inverse model's galaxies are straightened instead.
        return relation._replace(curvature=()) if self.kind == "inverse" else relation

    def galaxies(self, catalog: Catalog) -> tuple[Galaxies, list[Motion]]:
        """Return a catalogue's galaxies, and the motions that parameters then give them."""
        zero, inverse = np.zeros(len(catalog)), self.kind == "inverse"
        evidence = (option.evidence(catalog) for option in self.options)
        galaxies = Galaxies(
            mass=catalog.m + catalog.d,
            w=catalog.w,
            var_m=zero if catalog.m_err is None or inverse else catalog.m_err**2,
            var_w=zero if catalog.w_err is None or self.kind == "forward" else catalog.w_err**2,
            shift=zero,
            seen=next((seen for seen in evidence if seen is not None), zero + UNSEEN),
            origin=catalog.d,
            limit_terms=np.zeros((0, len(catalog))),
            measured=zero,
            ln_factor=zero,
        )
        galaxies = self.selection_on_mass.annotate(galaxies, catalog)
        if self.selection and (not inverse or self.selection.depends_on_width):
            galaxies = galaxies._replace(ln_factor=self.selection.ln_chance(catalog))
        motions = []
        for option in self.options:
            if (motion := option.motion(catalog)) and option.names:
                motions.append(motion)
            elif motion:
                galaxies = motion(galaxies, {})
        if inverse and (curve := self.option(Curvature)):
            motions.append(curve.straighten)
        return galaxies, motions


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
    seen: dict[object, Option] = {}
    for option in options:
        if not isinstance(option, Option):
            raise InputError(f"{option!r} is not a model option: give objects such as Outliers().")
        kind: object = InclinationDensity if isinstance(option, InclinationPrior) else type(option)
        if isinstance(option, Covariate):
            kind = option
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
            model.option(AxisRatios) and model.option(CorrectedWidths),
            "Axis ratios are evidence of inclination, which corrected widths no longer carry: "
            "fit the uncorrected widths, or leave out the axis ratios.",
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
            model.joint and model.selection is None,
            "The joint likelihood counts the galaxies of all widths, and without a limit the faint "
            "ones are endless: give a mass limit at or just below the faintest galaxy "
            "(--mass-limit, in place of --complete).",
        ),
        (
            model.joint and curved,
            "The joint likelihood integrates over all widths, and that diverges where a polynomial "
            "relation turns over: use the conditional likelihood.",
        ),
    ]
    return next((reason for found, reason in conflicts if found), None)
