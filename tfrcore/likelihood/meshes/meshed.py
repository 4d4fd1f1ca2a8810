"""A summand that tries ever finer meshes, and last of all every galaxy."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.meshes.mesh import Mesh, Sample
from tfrcore.likelihood.reuse import TooSharpError
from tfrcore.likelihood.terms import Summand, Vector, Vectors
from tfrcore.model.galaxies import Galaxies

Function = Callable[[Galaxies, Vector], Floats]
# Gives a function at a mesh's nodes, and at its singles with their errors, by rules that are
# refined so many times. It raises ArithmeticError for parameters that are beyond it.
InParts = Callable[[Mesh, Vector, int], tuple[Floats, Floats, Floats]]
_Route = Callable[[Mesh, Vector], tuple[float, float]]  # to a total and its error

# For each galaxy, of the contract's 1e-6. A mesh's estimate is close to its real error.
_ALLOWED_THE_MESH, _ALLOWED_THE_RULES = 3e-7, 1e-7
_USUAL_SCATTER, _LEVELS_AN_OCTAVE = 0.2, 3  # dex of mass: less starts on a finer mesh
_ATTEMPTS, _LEVELS_AN_ATTEMPT, _REFINEMENTS = 3, 2, 2
_NODES_A_GALAXY, _PARTED_NODES_A_GALAXY = 0.5, 60.0  # at which a mesh is no longer the cheaper
_MOST_NODES = 1_000_000  # whose weights take seconds to make
_FREE_NODES = 1000  # a mesh in parts this small is passed over, as the next costs no more


class Meshed(Summand):
    """`sign` times the sum of a smooth function over galaxies that do not move.

    It may also be offered `in_parts`, which is far cheaper for each node. `lean` and
    `feels_variance` shape the meshes, as `Sample` says.
    """

    def __init__(
        self,
        function: Function,
        galaxies: Galaxies,
        sign: int = 1,
        lean: float = 0.0,
        in_parts: InParts | None = None,
        feels_variance: bool = False,
    ) -> None:
        self._function, self._galaxies, self._sign = function, galaxies, sign
        meshes, self._count = Sample(galaxies, lean).meshes(feels_variance), len(galaxies.w)
        self._usual_variances = np.median([galaxies.var_m, galaxies.var_w], axis=1).tolist()
        self._routes: list[tuple[_Route, list[Mesh]]] = []
        if in_parts:
            most = min(_PARTED_NODES_A_GALAXY * self._count, _MOST_NODES)
            worthy = [mesh for mesh in meshes[meshes[0].size < _FREE_NODES :] if mesh.size < most]
            self._routes.append((partial(self._by_parts, in_parts), worthy))
        worthy = [mesh for mesh in meshes if mesh.size < _NODES_A_GALAXY * self._count]
        self._routes.append((self._whole, worthy))

    @property
    def pays(self) -> bool:
        """Whether the galaxies are so many that a mesh can be the cheaper."""
        return any(meshes for _, meshes in self._routes)

    def total(self, vectors: Vectors) -> Floats:
        """Return the sum over the galaxies, for each vector."""
        return self._sign * np.concatenate([self._together([vector]) for vector in vectors])

    def total_of_pairs(self, vectors: Vectors) -> Floats:
        """Return the same, with one mesh for both of a pair."""
        each = list(vectors)
        pairs = (each[k : k + 2] for k in range(0, len(each), 2))
        return self._sign * np.concatenate([self._together(pair) for pair in pairs])

    def _together(self, vectors: list[Vector]) -> Floats:
        """Try ever finer meshes, in parts and then whole, and last of all every galaxy."""
        relation, (var_m, var_w) = vectors[0].relation, self._usual_variances
        scatter = math.sqrt(
            relation.sigma_m**2 + var_m + relation.beta**2 * (relation.sigma_w**2 + var_w)
        )
        first = max(round(_LEVELS_AN_OCTAVE * math.log2(_USUAL_SCATTER / max(scatter, 1e-9))), 0)
        for route, meshes in self._routes:
            # A selection's own blur may leave the finest mesh enough, however small the scatter.
            for mesh in (meshes[first::_LEVELS_AN_ATTEMPT] or meshes[-1:])[:_ATTEMPTS]:
                try:
                    totals, errors = zip(*(route(mesh, vector) for vector in vectors), strict=True)
                except ArithmeticError:  # of this route or a node, and perhaps of no galaxy
                    break
                if all(error < _ALLOWED_THE_MESH * self._count for error in errors):
                    return np.asarray(totals)
        return np.array([self._function(self._galaxies, vector).sum() for vector in vectors])

    def _by_parts(self, in_parts: InParts, mesh: Mesh, vector: Vector) -> tuple[float, float]:
        sample = mesh.sample
        for refinement in range(_REFINEMENTS):
            on_mesh, values, errors = in_parts(mesh, vector, refinement)
            if errors[: sample.witnesses].mean() < _ALLOWED_THE_RULES:
                break
        else:
            raise TooSharpError("no rules resolve the parts")
        # A few singles may each take a good share of what all the galaxies are allowed.
        if errors.sum() > (allowed := _ALLOWED_THE_RULES * self._count):
            order = errors.argsort()
            rows = order[errors[order].cumsum() >= allowed]
            values[rows] = self._function(sample.singles.take(rows), vector)
        return mesh.total(on_mesh, values)

    def _whole(self, mesh: Mesh, vector: Vector) -> tuple[float, float]:
        values, singles = self._function(mesh.whole, vector), len(mesh.sample.singles.w)
        return mesh.total(values[singles:], values[:singles])
