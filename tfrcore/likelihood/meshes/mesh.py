"""Galaxies as a mesh, with an axis for each trait that tells them apart.

The few at the fringe of any trait would stretch it most, so they stand beside it as singles.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.likelihood.meshes.gauss import GaussRule
from tfrcore.model.galaxies import Galaxies

# Fewer galaxies than usual average less of the error out, so their fringe is wider, up to a factor.
_USUAL_COUNT, _WIDEST_FRINGE = 10_000, 5
_LEVELS, _FINER = 9, 1.6  # each mesh has so many times the nodes of the one before


class _Trait(NamedTuple):
    """An axis in ``arcsinh((trait - centre) / scale)``. Only speed rests on these numbers."""

    name: str
    nodes: float  # that a survey with the usual scatter needs, before rounding
    fringe: tuple[float, float]  # the shares of the galaxies at either end
    scale: float
    quantile: float = 0.5  # of the galaxies, at which the centre lies, less the `margin`
    margin: float = 0.0
    usual: float = math.inf  # a value above which the upper fringe takes up to thrice its share


# A variance is in effect the logarithm of the whole one, with a usual scatter as its margin. Widths
# are closest where discs at the limit turn edge-on, since ln D is nearly straight far below that.
_TRAITS = (
    _Trait("mass", 19, (0.001, 0.001), scale=1.0, quantile=0.75),
    _Trait("var_m", 5.4, (0.0, 0.001), scale=0.01, quantile=0.0, margin=0.2**2),
    _Trait("shift", 3, (0.0, 0.0005), scale=1.0),
    _Trait("var_w", 9, (0.0, 0.006), scale=0.001, quantile=0.0, margin=0.08**2, usual=0.25**2),
    _Trait("w", 40, (0.0005, 0.0005), scale=0.3, quantile=0.25),
)
_RIDGE_NODES = 26, 26  # across a ridge, and along it
# `Mesh.parts` needs the traits of mass before the shift, and those of width after it.
_MASS, _VAR_M, _SHIFT, _W = 0, 1, 2, 4


class Sample:
    """Some galaxies, parted into those that a mesh serves and the singles.

    `lean` is the slope of any ridge that the function to be summed has in mass and width.
    """

    def __init__(self, galaxies: Galaxies, lean: float) -> None:
        # Ties are then broken alike, whatever the order of the catalogue's rows.
        galaxies = galaxies.take(np.lexsort([getattr(galaxies, trait.name) for trait in _TRAITS]))
        upright = galaxies._replace(mass=galaxies.mass - lean * galaxies.w)
        traits = [(getattr(upright, trait.name), trait) for trait in _TRAITS]
        more = min(max(_USUAL_COUNT / len(galaxies.w), 1), _WIDEST_FRINGE)
        inner = np.logical_and.reduce([_within(x, trait, more) for x, trait in traits])
        self._lean, self._inner = lean, upright.take(np.flatnonzero(inner))
        self._centres = [np.quantile(x, trait.quantile) - trait.margin for x, trait in traits]
        pairs = zip(traits, self._centres, strict=True)
        self.points = np.array([np.arcsinh((x[inner] - at) / t.scale) for (x, t), at in pairs])

        # The first singles are witnesses: of those that the mesh serves, a rule errs most for them.
        ends = np.unique([self.points.argmin(axis=1), self.points.argmax(axis=1)])
        self.witnesses = len(ends)
        self.singles = galaxies.take(np.append(np.flatnonzero(inner)[ends], np.flatnonzero(~inner)))

    def meshes(self, feels_variance: bool = False) -> list["Mesh"]:
        """Return ever finer meshes, which cost nothing until they are used.

        A chance of selection that itself `feels_variance` in mass needs more nodes in that.
        """
        wanted = np.array([trait.nodes for trait in _TRAITS])
        wanted[_VAR_M] += feels_variance
        if self._lean:
            wanted[[_MASS, _W]] = _RIDGE_NODES
        distinct = np.array([len(np.unique(x)) for x in self.points])
        # An axis costs the square of its nodes to make, so one alone grows as one of two would.
        finer = _FINER ** (1 / max(int(np.sum(distinct > wanted)), 2))
        sizes = (np.minimum(np.rint(wanted * finer**level), distinct) for level in range(_LEVELS))
        return [Mesh(self, size.astype(int).tolist()) for size in sizes]

    def at(self, nodes: list[Floats], axes: range) -> Galaxies:
        """Return a galaxy at each node of some axes."""
        grids, columns = np.meshgrid(*(nodes[k] for k in axes), indexing="ij"), {}
        for k, grid in zip(axes, grids, strict=True):
            trait, own = _TRAITS[k], getattr(self._inner, _TRAITS[k].name)
            values = self._centres[k] + trait.scale * np.sinh(grid.ravel())
            columns[trait.name] = np.clip(values, own.min(), own.max())  # or 0 could round below 0
        # The other columns are one galaxy's. At a node they can only guide a quadrature's search.
        upright = self._inner.take(np.zeros(grids[0].size, dtype=np.int64))._replace(**columns)
        return upright._replace(mass=upright.mass + self._lean * upright.w)


class Mesh:
    """A sample's nodes, as galaxies, and the rule that sums a function of them."""

    def __init__(self, sample: Sample, sizes: list[int]) -> None:
        self.sample, self._sizes, self.size = sample, sizes, math.prod(sizes)

    def total(self, at_nodes: Floats, at_singles: Floats) -> tuple[float, float]:
        """Return a function's sum over the sample, and the mesh's error."""
        total, error = self._rule.sum(at_nodes)
        return total + at_singles[self.sample.witnesses :].sum(), error

    @cached_property
    def whole(self) -> Galaxies:
        """The singles, and then every node."""
        nodes = self.sample.at(self._rule.nodes, range(len(_TRAITS)))
        pairs = zip(self.sample.singles, nodes, strict=True)
        return Galaxies._make(np.concatenate(pair, axis=-1) for pair in pairs)

    @cached_property
    def parts(self) -> tuple[Galaxies, Floats, Galaxies]:
        """The nodes in mass and its variance, in the shift, and in width and its variance."""
        axes = range(_SHIFT), range(_SHIFT, _SHIFT + 1), range(_SHIFT + 1, len(_TRAITS))
        masses, shifted, widths = (self.sample.at(self._rule.nodes, some) for some in axes)
        return masses._replace(shift=0 * masses.shift), shifted.shift, widths

    @cached_property
    def _rule(self) -> GaussRule:
        return GaussRule(self.sample.points, self._sizes)


def _within(x: Floats, trait: _Trait, more: float) -> Mask:
    """Return which values lie inside a trait's fringes, when those are so many times wider."""
    low, high = np.multiply(more, trait.fringe)
    least, most = np.quantile(x, [1 - 3 * high, 1 - high], method="higher")
    return np.asarray(
        (x >= np.quantile(x, low, method="lower")) & (x <= np.clip(trait.usual, least, most))
    )
