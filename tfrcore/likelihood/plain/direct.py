"""The direct method: a sum over nodes for every point."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.backends import optional_kernels
from tfrcore.likelihood.plain import nodes
from tfrcore.likelihood.plain.choice import NodeChooser
from tfrcore.likelihood.plain.inclinations import support
from tfrcore.likelihood.plain.points import PointSet
from tfrcore.likelihood.plain.relation import components, with_mass_scatter
from tfrcore.likelihood.plain.scales import find_scales
from tfrcore.model.inclination import InclinationPrior
from tfrcore.model.relation import Relation
from tfrkernels import plans
from tfrkernels.optional import OptionalKernels
from tfrkernels.plans import Backend, Sums

_DEPTH = 17.5  # e-folds below the largest term, beyond which a Gaussian holds 3e-9
_NODES_A_CALL = 1_000_000


class _Plan(NamedTuple):
    relation: Relation
    v_max: float
    nodes: list[nodes.Nodes]  # for each group


class Direct:
    """Evaluates integrals on a backend, to 2e-7 each, for any place and any parameters."""

    def __init__(self, backend: Backend, prior: InclinationPrior) -> None:
        self.backend, self.prior, self.support = backend, prior, support(prior)

    @cached_property
    def optional_kernels(self) -> OptionalKernels:
        """The backend's own, or those that stand in for them."""
        return optional_kernels(self.backend)

    def values(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        """Return ln I of each place, with shape (relations, places)."""
        if not any(relation.broad_fraction for relation in relations):
            return self._evaluate(point_set, relations)
        mixtures = [components(relation) for relation in relations]
        parts = [part for mixture in mixtures for part in mixture]
        values = self._evaluate(point_set, [relation for _, relation in parts])
        values += [[math.log(fraction)] for fraction, _ in parts]
        starts = np.cumsum([len(mixture) for mixture in mixtures])[:-1]
        return np.array(
            [np.logaddexp(*v) if len(v) > 1 else v[0] for v in np.split(values, starts)]
        )

    def totals(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        """Return the sums of ``weight * ln I``, for relations that have no mixture."""
        batches = self._batches(point_set, relations)
        return np.concatenate([self.backend.totals(point_set.points, b) for b in batches])

    def _evaluate(self, point_set: PointSet, relations: Sequence[Relation]) -> Floats:
        batches = self._batches(point_set, relations)
        blocks = np.concatenate([self.backend.log_integrals(point_set.points, b) for b in batches])
        return blocks.reshape(len(relations), -1).take(point_set.slots, axis=1)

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
            scales = find_scales(relation, extent, self.support[1], sigma_w)
            choosers.append(NodeChooser(relation, extent, scales, self.prior, self.support))
            v_max = max(v_max, scales.v_max)
        chosen = [nodes.NODES[choosers[group.extent](group.var_w)] for group in point_set.groups]
        return _Plan(relation, v_max, chosen)


def _sums(point_set: PointSet, batch: list[_Plan]) -> Sums:
    relations = [plan.relation for plan in batch]
    scalars = np.array([
        (
            *(r.sigma_m**2, r.sigma_w**2 if r.sigma_w < math.inf else 1.0),
            *(0.0, 0.0, r.beta, r.tilt, r.kappa, r.ln_x0),
            *(v_max, _DEPTH),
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
    scalars = [(r.gamma, r.beta, r.kappa, r.tilt) for r in relations]
    gamma, beta, kappa, tilt = np.repeat(np.transpose(scalars), counts, axis=1)
    u = table[:, nodes.U]
    columns = np.empty((len(table), plans.LN_WEIGHT + weights.shape[1]))
    columns[:, plans.U] = u
    columns[:, plans.FALLOFF] = np.exp(np.minimum(-kappa * u, 300))
    columns[:, plans.OFFSET] = gamma - beta * u
    columns[:, plans.LN_WEIGHT :] = weights
    columns[:, -1] -= tilt * u
    return columns
