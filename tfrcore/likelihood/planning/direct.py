"""The direct method: a sum over nodes for every point."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.likelihood.planning import nodes
from tfrcore.likelihood.planning.choice import NEGLIGIBLE_SCATTER, NodeChooser
from tfrcore.likelihood.planning.inclinations import support
from tfrcore.likelihood.planning.points import NO_LIMIT, Extent, Places, PointSet
from tfrcore.likelihood.planning.relation import Relation
from tfrcore.likelihood.planning.scales import Scales, find_scales
from tfrcore.model.inclination import InclinationPrior
from tfrkernels import plans
from tfrkernels.plans import Backend, Sums

# Terms more than this many e-folds below the largest are left out. Extinction has more of them.
_DEPTH, _DUSTY_DEPTH = 17.5, 21.0
_NODES_A_CALL = 1_000_000


class _Plan(NamedTuple):
    relation: Relation
    v_max: float
    nodes: list[nodes.Nodes]  # for each group


class Direct:
    """Evaluates integrals on a backend, to 2e-7 each, for any place and any parameters."""

    def __init__(self, backend: Backend, prior: InclinationPrior) -> None:
        self.backend, self.prior, self.support = backend, prior, support(prior)

    def scales(self, relation: Relation, extent: Extent, var_w: float = 0.0) -> Scales:
        """Bound the integrands of places whose own width variance is at least `var_w`."""
        sigma_w = math.sqrt(relation.sigma_w**2 + var_w)
        return find_scales(with_mass_scatter(relation, sigma_w), extent, self.support[1], sigma_w)

    def values(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        """Return ln I of each place, with shape (relations, places)."""
        if not any(relation.f_out for relation in relations):
            return self._unmixed_values(point_set, relations)
        mixtures = [relation.components() for relation in relations]
        parts = [part for mixture in mixtures for part in mixture]
        values = self._unmixed_values(point_set, [relation for _, relation in parts])
        values += [[math.log(fraction)] for fraction, _ in parts]
        starts = np.cumsum([len(mixture) for mixture in mixtures])[:-1]
        return np.array(
            [np.logaddexp(*v) if len(v) > 1 else v[0] for v in np.split(values, starts)]
        )

    def totals(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        """Return the sums of ``weight * ln I``, for relations that need no `values` on the host."""
        batches = self._batches(point_set, relations)
        return np.concatenate([self.backend.totals(point_set.points, b) for b in batches])

    def _unmixed_values(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        if relations[0].inverse and (relations[0].curvature or relations[0].kappa):
            return np.array([self._inverse_values(point_set, relation) for relation in relations])
        return self._evaluate(point_set, relations)

    def _evaluate(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        batches = self._batches(point_set, relations)
        blocks = np.concatenate([self.backend.log_integrals(point_set.points, b) for b in batches])
        return blocks.reshape(len(relations), -1).take(point_set.slots, axis=1)

    def _inverse_values(self, point_set: PointSet, relation: Relation) -> Floats:
        """Bring the inverse model with a curve or with dust into the kernels' form.

        Its true width follows from the mass. A curve is straightened by moving each mass onto the
        line. With dust the axes trade places, as `_node_columns` completes.
        """
        points, line = point_set.points, relation._replace(curvature=())
        v = relation.width_at(points.mass)
        impossible = np.isnan(v)
        v[impossible] = 0.0
        if relation.kappa:
            mass = np.maximum(line.mass_at(points.w), NO_LIMIT)
            points = dataclasses.replace(points, mass=mass, w=v)
        else:
            points = dataclasses.replace(points, mass=line.mass_at(v))
        values = self._evaluate(_remeasured(point_set, points), [line])[0]
        impossible &= ~points.cumulative[:, None]
        return np.where(impossible.ravel()[point_set.slots], -np.inf, values)

    def _batches(self, point_set: PointSet, relations: Sequence[Relation]) -> Iterator[Sums]:
        batch: list[_Plan] = []
        size = 0
        for relation in relations:
            batch.append(self._plan(point_set, relation))
            size += sum(len(group.table) for group in batch[-1].nodes)
            if size > _NODES_A_CALL:
                yield _sums(point_set, batch)
                batch, size = [], 0
        if batch:
            yield _sums(point_set, batch)

    def _plan(self, point_set: PointSet, relation: Relation) -> _Plan:
        sigma_w = math.sqrt(relation.sigma_w**2 + point_set.groups[0].var_w[0])
        relation = with_mass_scatter(relation, sigma_w)
        choosers, v_max = [], -math.inf
        for extent in point_set.extents:
            if _axes_swapped(relation):  # residuals change sign, and widths no longer bound v
                scales = find_scales(relation, extent, 0.0, 0.0)
                gap = max(scales.above, scales.below)
                scales, v_max = scales._replace(above=gap, below=gap), math.inf
            else:
                scales = find_scales(relation, extent, self.support[1], sigma_w)
            choosers.append(NodeChooser(relation, extent, scales, self.prior, self.support))
            v_max = max(v_max, scales.v_max)
        chosen = [nodes.NODES[choosers[group.extent](group.var_w)] for group in point_set.groups]
        return _Plan(relation, v_max, chosen)


def _axes_swapped(relation: Relation) -> bool:
    return relation.inverse and relation.kappa > 0


def with_mass_scatter(relation: Relation, sigma_w: float) -> Relation:
    """Raise a sigma_m of zero, which no lattice resolves, to one too small to matter."""
    least = NEGLIGIBLE_SCATTER * relation.beta * min(sigma_w, 0.2)
    return relation if relation.sigma_m >= least else relation._replace(sigma_m=least)


def _remeasured(point_set: PointSet, points: plans.Points) -> PointSet:
    columns = points.mass, points.w, points.var_m, points.var_w, points.noise, points.weight
    places = Places._make([*(c.ravel() for c in columns), points.cumulative.repeat(plans.BLOCK)])
    owner = np.array([group.extent for group in point_set.groups])[points.group].repeat(plans.BLOCK)
    extents = [Extent.of(places.take(np.flatnonzero(owner == k))) for k in range(owner.max() + 1)]
    return point_set._replace(points=points, extents=extents)


def _sums(point_set: PointSet, batch: list[_Plan]) -> Sums:
    relations = [plan.relation for plan in batch]
    scalars = np.array([
        (
            *(r.sigma_m**2, r.sigma_w**2 if r.sigma_w < math.inf else 1.0),
            *(r.noise_var, r.noise_shift, r.beta, r.tilt, r.kappa, r.ln_x0),
            *(v_max, _DUSTY_DEPTH if r.tau else _DEPTH),
        )
        for r, v_max, _ in batch
    ])  # fmt: skip
    lengths = np.array([[len(group.table) for group in plan.nodes] for plan in batch])
    stops = np.cumsum(lengths).reshape(lengths.shape)
    centres = np.array([[group.centre for group in plan.nodes] for plan in batch])
    table = np.concatenate([group.table for plan in batch for group in plan.nodes])

    weights = table[:, nodes.COEFFICIENTS :]
    if point_set.groups[-1].var_w[1] == 0:  # all points share sigma_w, so spare the kernel
        x = np.log(scalars[:, [plans.VAR_W]] + plans.LEAST_VARIANCE) - centres
        weights = np.polyval(weights.T, np.repeat(x, lengths.ravel()))[:, None]
    columns = _node_columns(table, weights, relations, lengths.sum(axis=1))
    curvature = np.array([relation.curvature for relation in relations], dtype=float)
    return Sums(scalars, curvature, np.stack([stops - lengths, stops], axis=-1), centres, columns)


def _node_columns(
    table: Floats, weights: Floats, relations: list[Relation], counts: plans.Ints
) -> Floats:
    """Fold into each node everything that does not depend on the point."""
    scalars = [(r.gamma, r.beta, r.tau, r.kappa, r.tilt) for r in relations]
    gamma, beta, tau, kappa, tilt = np.repeat(np.transpose(scalars), counts, axis=1)
    u, hidden = table[:, nodes.U], tau * table[:, nodes.DIMMING]
    if _axes_swapped(relations[0]):  # dust moves the true width, and inclination the residual
        u, hidden = -hidden / beta, -beta * u
    columns = np.empty((len(table), plans.LN_WEIGHT + weights.shape[1]))
    columns[:, plans.U] = u
    columns[:, plans.FALLOFF] = np.exp(np.minimum(-kappa * u, 300))
    columns[:, plans.OFFSET] = gamma - beta * u - hidden
    columns[:, plans.LN_WEIGHT :] = weights
    columns[:, -1] -= tilt * u
    return columns
