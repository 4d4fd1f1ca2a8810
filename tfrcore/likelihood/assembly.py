"""Putting a model's terms together for a catalogue, each by the quickest route that fits it."""

import math
import operator
from collections.abc import Callable
from functools import reduce

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.data.catalog import Catalog
from tfrcore.likelihood.integrator import Integrator
from tfrcore.likelihood.meshes.meshed import Meshed
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.plain.grid import GridTotal
from tfrcore.likelihood.plain.integrals import AboveLimits, Integrals
from tfrcore.likelihood.plain.points import Places
from tfrcore.likelihood.quadrature.factors.passing import has_factor
from tfrcore.likelihood.terms import Each, Scaled, Summand, Term, Vector, Vectors
from tfrcore.model.definition import Model
from tfrcore.model.galaxies import Galaxies, Motion
from tfrcore.model.relation import Values
from tfrcore.model.selection.chance import NO_LIMIT, Chance, Sampled, Threshold, breadth_of
from tfrkernels.plans import Backend
from tfrkernels.threads import run_each

_Where = Callable[[Vector], Places]
_MOVED_AT_ONCE = 8  # vectors: enough to spread the planning, with few copies of the galaxies held
_ALLOWED_A_NUMERATOR = 3e-7  # on average, of the contract's 1e-6


def grid_obstacle(catalog: Catalog, model: Model) -> str | None:
    """Return why none of the model's integrals can be tabulated, if none can."""
    galaxies, motions = model.galaxies(catalog)
    relation = model.relation(model.typical)
    if relation.view:
        return "each galaxy has its own distribution of inclinations"
    if has_errors(_moved(galaxies, motions, model.typical)):
        if motions or not _has_parts(model, galaxies):
            return "errors and velocity noise give each galaxy its own scatter"
    elif motions and (relation.dimming or model.selection_on_mass.moves):
        return "the parameters move each galaxy in its own way"
    return None


def has_errors(galaxies: Galaxies) -> bool:
    """Return whether any galaxy has a variance of its own."""
    return bool(galaxies.var_m.any() or galaxies.var_w.any())


def _moved(galaxies: Galaxies, motions: list[Motion], values: Values) -> Galaxies:
    return reduce(lambda moved, move: move(moved, values), motions, galaxies)


def _has_parts(model: Model, galaxies: Galaxies) -> bool:
    """Return whether the denominators need the general quadrature, and part into two factors."""
    if model.kind != "dual" or model.joint:
        return False
    selection, relation = model.selection_on_mass, model.relation(model.typical)
    chance = selection.over_mass(selection.anchored(galaxies), relation, model.typical)[1]
    if relation.dimming:
        return has_factor(chance) and not relation.curvature
    return has_factor(chance) and not isinstance(chance, Threshold)


class Assembly:
    """A likelihood's parts: the terms of each galaxy's ln p, and the summands of ln L."""

    def __init__(
        self, catalog: Catalog, model: Model, backend: Backend, method: str, threads: int
    ) -> None:
        self._model, self._on_grid = model, method == "grid"
        self._galaxies, self._motions = model.galaxies(catalog)
        self._direct = Direct(backend, model.inclination)
        self._typical = self.vector(model.typical)
        self.scatters_differ = has_errors(self._typical.galaxies)
        self._plain = not (self._typical.relation.dimming or self._typical.relation.view)
        self.integrator = Integrator(model, self._direct)
        self._threads = threads
        self._terms: list[Term] = []
        self._summands: list[Summand] = []
        if model.kind == "inverse":
            self._normalise_over_width(catalog)
        else:
            self._normalise_over_mass()
        if self._motions:
            self._add(Each(lambda vector: vector.galaxies.ln_factor))
        elif self._galaxies.ln_factor.any():
            self._add(Scaled(self._galaxies.ln_factor))

    def vector(self, values: Values) -> Vector:
        """Return what the model makes of named parameters."""
        galaxies = _moved(self._galaxies, self._motions, values)
        return Vector(values, self._model.relation(values), galaxies)

    def pointwise(self, vector: Vector) -> Floats:
        """Return each galaxy's ln p."""
        return reduce(operator.add, (term.pointwise(vector) for term in self._terms))

    def totals(self, theta: Floats, paired: bool = False) -> Floats:
        """Return ln L of each row of parameters, which may come in pairs."""
        # The plain kernels share a batch among threads. Much of any other summand's time is
        # planning, which threads overlap only if each has its own vector.
        apart = [it for it in self._summands if self._motions or isinstance(it, Each | Meshed)]
        totals, size = np.zeros(len(theta)), 1 + paired
        if self._motions and self._on_grid:  # a few vectors share its planning
            size *= min(math.ceil(len(theta) / (size * self._threads)), _MOVED_AT_ONCE)

        def add(summands: list[Summand], some: slice) -> None:
            vectors = Vectors(theta[some], self._model, self.vector)
            for summand in summands:
                totals[some] += (summand.total_of_pairs if paired else summand.total)(vectors)

        def add_own(k: int) -> None:
            add(apart, slice(k * size, (k + 1) * size))

        if together := [it for it in self._summands if it not in apart]:
            add(together, slice(None))
        if apart:
            run_each(add_own, math.ceil(len(theta) / size), self._threads)
        return totals

    def _normalise_over_mass(self) -> None:
        """Assemble the forward and dual models."""
        selection, typical = self._model.selection_on_mass, self._typical
        integrator = self.integrator
        if selection.names:
            self._add(Each(lambda v: selection.ln_measured(v.galaxies, v.relation, v.values)))
        anchored = selection.anchored(typical.galaxies)
        chance = selection.over_mass(anchored, typical.relation, typical.values)[1]
        plain_limits = self._plain and isinstance(chance, Threshold)
        own_scatter = np.ptp(anchored.var_m) > 0

        def limits(vector: Vector) -> Places:
            return _places(selection.anchored(vector.galaxies)).as_denominators()

        if plain_limits and not self._model.joint:
            self._add_plain(limits, tabulated=self._model.selection is not None)
            return
        self._add_numerators()
        if not self._model.joint:
            self._add_denominators(anchored, chance)
        elif plain_limits and not (self._motions or selection.depends_on_width or own_scatter):
            self._add(AboveLimits(self._direct, limits(typical)))
        else:
            self._add(Each(lambda vector: -integrator.ln_selected(vector.galaxies, vector)))

    def _normalise_over_width(self, catalog: Catalog) -> None:
        """Assemble the inverse model. A selection on mass alone cancels."""
        selection, integrator = self._model.selection, self.integrator
        anchor, chance = None, None
        if selection and selection.depends_on_width:
            anchor, chance = selection.over_width(catalog)
        if self._plain and not isinstance(chance, Sampled):
            # The plain T is a density in mass, and these denominators are chances.
            self._add(Scaled(np.ones(len(catalog)), lambda v: math.log(v.relation.beta)))
            self._add_plain(None if anchor is None else self._narrower_than(anchor), False)
            return
        self._add_numerators()
        self._add(Each(lambda v: -integrator.ln_over_width(v.galaxies, v, anchor, chance)))

    def _narrower_than(self, widest: Floats) -> _Where:
        limited = widest < NO_LIMIT / 2
        w, weight = np.where(limited, widest, self._galaxies.w), limited.astype(np.float64)
        return lambda vector: _numerators(vector)._replace(w=w, weight=weight).as_denominators()

    def _add_plain(self, limits: _Where | None, tabulated: bool) -> None:
        """Add the numerators and any denominators, which may be `tabulated` with them."""
        parts: list[_Where] = [_numerators, limits] if limits else [_numerators]
        self._terms.append(whole := self._integrals(parts))
        if not self._on_grid or self.scatters_differ:
            self._summands.append(whole)
            return
        if limits and not tabulated:  # its rows never fall to zero, as a convolution needs
            parts, whole = parts[:1], self._integrals(parts[:1])
            self._summands.append(self._integrals([limits]))
        places, moves = _all_of(parts), bool(self._motions)
        self._summands.append(GridTotal(self._direct, places, self._typical, moves, whole))

    def _integrals(self, parts: list[_Where]) -> Integrals:
        scaled_errors = not self._typical.relation.kappa and self._galaxies.var_w.any()
        moves = bool(self._motions or scaled_errors)
        return Integrals(self._direct, _all_of(parts), self._typical, moves)

    def _add_numerators(self) -> None:
        relation, ln_density = self._typical.relation, self.integrator.ln_density
        still = not self._model.selection_on_mass.moves
        tabulated = self._on_grid and not self.scatters_differ
        # The plain kernels are the quicker only on a grid, and for a curve.
        if self._plain and still and (tabulated or relation.curvature):
            self._add_plain(None, tabulated=False)
            return
        summand: Summand = Each(lambda v: ln_density(v.galaxies, v, _ALLOWED_A_NUMERATOR))
        if still and tabulated and not self._motions:
            summand = Meshed(ln_density, self._galaxies, lean=relation.beta)
        self._add(Each(lambda vector: ln_density(vector.galaxies, vector)), summand)

    def _add_denominators(self, anchored: Galaxies, chance: Chance) -> None:
        selection, integrator = self._model.selection_on_mass, self.integrator

        def term(vector: Vector) -> Floats:
            galaxies = selection.anchored(vector.galaxies) if self._motions else anchored
            return -integrator.ln_above(galaxies, vector)

        on_mesh = self._on_grid and not self._motions
        self._add(Each(term), self._meshed(anchored, chance) if on_mesh else None)

    def _meshed(self, anchored: Galaxies, chance: Chance) -> Meshed | None:
        """Return the denominators' total from a mesh, if one pays and they are smooth."""
        integrator = self.integrator
        in_parts = integrator.ln_above_in_parts if _has_parts(self._model, self._galaxies) else None
        may_jump, broad = isinstance(chance, Sampled), bool(np.any(breadth_of(chance)))
        meshed = Meshed(integrator.ln_above, anchored, -1, in_parts=in_parts, feels_variance=broad)
        if meshed.pays and (not may_jump or integrator.is_smooth_in_width(anchored, self._typical)):
            return meshed
        return None

    def _add(self, term: Term, summand: Summand | None = None) -> None:
        """Add a term, whose total a quicker summand may give."""
        self._terms.append(term)
        self._summands.append(summand or term)


def _all_of(parts: list[_Where]) -> Callable[[Vector], list[Places]]:
    return lambda vector: [at(vector) for at in parts]


def _places(galaxies: Galaxies) -> Places:
    mass = galaxies.mass + galaxies.shift
    return Places.densities(mass, galaxies.w, galaxies.var_m, galaxies.var_w)


def _numerators(vector: Vector) -> Places:
    places, relation = _places(vector.galaxies), vector.relation
    if relation.kappa:
        return places
    var_m = places.var_m + relation.beta**2 * places.var_w  # as `scattered_in_mass` does
    return places._replace(var_m=var_m, var_w=0 * var_m)
