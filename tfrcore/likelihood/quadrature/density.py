"""T, the density of mass and width: one sum over inclination, refined until it is resolved."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask, clipped
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.quadrature.curves import curved_sums
from tfrcore.likelihood.quadrature.tracks import (
    EDGE_ON,
    RESOLVED,
    STEP,
    STEPS_TO_POLE,
    TRACKS,
    Track,
    TrackKey,
    aliased_step,
    steps_to_pole,
)
from tfrcore.likelihood.reuse import (
    NoScatterError,
    TooSharpError,
    checked_count,
    round_down,
    round_up,
)
from tfrcore.model.inclination import CorrectedWidths, InclinationCut
from tfrcore.model.relation import LN_10, Relation
from tfrkernels.optional import DEPTH, DIMMING, LOOK, SEEN, VAR_W, VAR_Y, Tracks, W, Y

TAIL = math.sqrt(2 * DEPTH)  # standard deviations, at which a Gaussian has fallen by DEPTH
_WIDEST_STEP = math.pi / LN_10 / (2 * STEPS_TO_POLE)  # for the prior's poles, at i = pi / ln 10
# What a first rule allows for: the cutoff's X, and how many scatters a galaxy lies above the
# relation. Beyond them the probes call for another.
USUAL_CUTOFF, _USUAL_GAP = 8.0, 5.0
_MOST_REFINEMENTS = 12
_SPARE_DEPTH = 2.0  # e-folds by which unproved sums aim below the error that is allowed
# Places, for which the longer step saves more than its witnesses cost. Dimming or evidence of
# inclination takes several times the nodes, and so fewer places.
_MANY, _MANY_DEAR = 2000, 400
_WITNESSES = 16
_WIDEST_BLUR = 3000  # of ln X, as from errors of 1,300 dex: the kernels take a step for each
# Places this many times smoother than the sharpest get a rule of their own, if they are so many
# and such a share of all that the nodes saved pay for a further call.
_BROAD, _WORTH_A_RULE, _WORTHY_SHARE = 2.0, 500, 0.1
_OCTAVES, _KEYS = 30, 1024  # in each: they fit in 16 bits, which NumPy sorts the fastest
_MANTISSA_BITS = 52


class _Needs(NamedTuple):
    """What a sum asks of its rule, in units of width. A rule serves the most of each."""

    precision: float  # one over the whole variance
    by_drop: float  # the curvature of ln of a term in i
    by_dimming: float  # and in the dimming
    blur: float  # the variance that smooths phi
    reach: float  # in -i
    pull: float  # the slope of ln of a term at an end of the prior


class Density:
    """T for one parameter vector, or if phi is flat its `cumulative` over narrower widths."""

    def __init__(self, direct: Direct, relation: Relation, cumulative: bool = False) -> None:
        self.relation, self.direct, self._cumulative = relation, direct, cumulative
        self.kernels = direct.optional_kernels

    @property
    def face_on_slope(self) -> float:
        """How fast ln of the prior falls with -i, at the least."""
        return LN_10 * (1 + isinstance(self.direct.prior, InclinationCut))

    def unmixed(self) -> "Density":
        """Return the density of the narrow component, to which places may add any variance."""
        return Density(self.direct, self.relation._replace(broad_fraction=0.0))

    def edge_on(self) -> "Density":
        """Return the density that discs would have if all were edge-on."""
        direct = Direct(self.direct.backend, CorrectedWidths())
        return Density(direct, self.relation._replace(view=None, dimming=0.0))

    def ln(self, places: Floats, matters: Callable[[Floats], Mask] | None = None) -> Floats:
        """Return ln T at places.

        Where `matters` rejects a first estimate of it, that estimate is not refined.
        """
        ln_t, probe = self._first_sums(places)
        rows = np.flatnonzero(probe > RESOLVED**2)
        if matters and len(rows):  # a probe above one shows a sum cut short, perhaps by any factor
            rows = rows[matters(ln_t)[rows] | (probe[rows] > 1)]
        ln_t[rows] = self._refined(places, rows)
        return np.asarray(ln_t)

    def ln_of_many(self, places: Floats, allowed: float) -> Floats:
        """Return ln T from fewer terms, for places whose mean error may be as much as `allowed`.

        Its probes are too high to prove it. So those with the highest are summed again.
        """
        if places.shape[1] < (_MANY_DEAR if self.relation.dimming or self.relation.view else _MANY):
            return self.ln(places)
        depth = _SPARE_DEPTH - math.log(allowed)
        stride = aliased_step(depth) / STEP
        ln_t, probe = self._first_sums(places, stride, depth)
        # A probe above this would have failed the usual step too, even if its sum is a Gaussian's.
        usual = (2 * (RESOLVED / 2) ** stride**-2) ** 2
        # Those are summed again, and so are the highest of the rest, as witnesses.
        unseen = max(int(np.count_nonzero(probe <= usual)) - _WITNESSES - 1, 0)
        rows = np.flatnonzero(probe > min(np.partition(probe, unseen)[unseen], usual))
        before, ln_t[rows] = ln_t[rows], self._refined(places, rows)
        errors = np.abs(ln_t[rows] - before)[probe[rows] <= usual]
        return np.asarray(ln_t) if errors.sum() < _WITNESSES * allowed else self.ln(places)

    def _first_sums(self, places: Floats, stride: float = 1.0, depth: float = DEPTH) -> Floats:
        """Return ln T and the squared probes, by a rule for each group of places."""
        found = np.empty((2, places.shape[1]))
        for rows, extremes in self._groups(places):
            tracks = self.tracks(places[:, extremes], gap=_USUAL_GAP, stride=stride)
            found[0, rows], found[1, rows] = self._sums(places, rows, tracks, depth)
        return found

    def _refined(self, places: Floats, rows: Ints) -> Floats:
        """Return ln T of some rows, by ever finer rules until their probes pass."""
        ln_t, left = np.empty(len(rows)), np.arange(len(rows))
        for refinement in range(_MOST_REFINEMENTS):
            if not len(left):
                return ln_t
            some = places.take(rows[left], axis=1)
            tracks = self.tracks(some[:, _extremes(*self._about_relation(some))], refinement)
            ln_t[left], probe = self._sums(places, rows[left], tracks)
            left = left[probe > RESOLVED**2]
        raise TooSharpError("no rule resolves the sum over inclination")

    def ln_ridges(self, v: Floats, base: Floats) -> Floats:
        """Return each component's ln T for edge-on discs on the relation, with given variances."""
        relation = self.relation._replace(view=None, broad_fraction=0.0)
        places = np.empty((len(base), len(self.relation.mixture), len(v)))
        places.T[:] = base
        places[Y], places[W] = relation.gamma + relation.beta * v, v
        places[VAR_W] += [[more] for _, more in self.relation.mixture]
        rows, edge_on = np.arange(places[0].size), Density(self.direct, relation)
        ln_t: Floats = edge_on._sums(places.reshape(len(base), -1), rows, [EDGE_ON])[0]
        return ln_t.reshape(-1, len(v))

    def _groups(self, places: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Yield rows that can share a rule, in an order that keeps like with like, and extremes."""
        beta, (residual, variance) = self.relation.beta, self._about_relation(places)
        # By the octave of the variance, which is in its bits, and then by the residual.
        octave = variance.view(np.int64) >> _MANTISSA_BITS
        key = clipped(residual * variance.min() ** -0.5, -_KEYS / 2, _KEYS / 2 - 1).astype(np.int16)
        key += _KEYS * np.minimum(octave - octave.min(), _OCTAVES).astype(np.int16)
        order = key.argsort(kind="stable")
        # However broad the scatter in mass, the cutoff is only as smooth as that in width makes it.
        cutoff = 1 / (LN_10**2 * USUAL_CUTOFF) if self.relation.kappa else math.inf
        smoothness = np.minimum(variance, beta**2 * places[VAR_W] + cutoff)
        broad = smoothness > _BROAD**2 * smoothness.min()
        if np.count_nonzero(broad) < max(_WORTH_A_RULE, _WORTHY_SHARE * len(order)):
            yield order, _extremes(residual, variance)
            return
        rows, rest = order[~broad[order]], np.flatnonzero(broad)
        yield rows, rows[_extremes(residual[rows], variance[rows])]
        yield from ((rest[some], rest[few]) for some, few in self._groups(places.take(rest, 1)))

    def _about_relation(self, places: Floats) -> tuple[Floats, Floats]:
        """Return the residuals in mass from the straight relation, and their variances."""
        gamma, beta = self.relation.gamma, self.relation.beta
        variance = places[VAR_Y] + beta**2 * places[VAR_W]
        if not variance.min() > 0:
            raise NoScatterError
        return places[Y] - beta * places[W] - gamma, variance

    def _sums(
        self, places: Floats, rows: Ints, tracks: list[Track], depth: float = DEPTH
    ) -> Floats:
        """Return ln T of some rows by a track for each component, and the squared probes."""
        relation, view = self.relation, self.relation.view
        nodes, match = np.concatenate([track.nodes for track in tracks]), [0.0, 0.0, 0.0]
        if view:
            ln_floor, ln_height = (math.log(x) if x else -1e300 for x in (view.floor, view.height))
            match = [ln_floor, ln_height, 0.5 / view.blur**2]
            nodes[:, LOOK] = view.look(np.exp(-nodes[:, DIMMING]))
        nodes[:, DIMMING] *= relation.dimming
        line = relation.gamma, relation.beta, relation.tilt, relation.kappa, relation.ln_x0
        batch = Tracks(
            np.ascontiguousarray(places),
            rows,
            np.array([*line, *match, self._cumulative, depth]),
            np.array(relation.mixture),
            np.array([0, *itertools.accumulate(len(track.nodes) for track in tracks)]),
            nodes,
        )
        if any(relation.curvature):
            return curved_sums(self.direct, relation, batch)
        return self.kernels.track_sums(batch)

    def tracks(
        self, places: Floats, refinement: int = 0, gap: float = math.inf, stride: float = 1.0
    ) -> list[Track]:
        """Return the `track` of each component."""
        mixture = self.relation.mixture
        return [self.track(places, more, refinement, gap, stride) for _, more in mixture]

    def track(
        self, places: Floats, more: float, refinement: int, gap: float, stride: float
    ) -> Track:
        """Return a rule for a few places, up to `gap` scatters above the relation.

        They have `more` variance in width. `stride` lengthens the step over Gaussians.
        """
        return TRACKS[self._key(places, more, refinement, gap, stride)]

    def slopes(self, w: Floats) -> tuple[float, float]:
        """Return the flattest and the steepest slope of the relation near some widths."""
        if not any(self.relation.curvature):
            return self.relation.beta, self.relation.beta
        v = np.linspace(max(w.min(), -3) - 0.2, min(w.max(), 1) + 0.5)
        slope = np.abs(self.relation.slope_at(v))
        return float(slope.min()), max(float(slope.max()), self.relation.beta)

    def _key(
        self, places: Floats, more: float, refinement: int, gap: float, stride: float
    ) -> TrackKey:
        """Plan for Gaussians in i, times the prior. The probes catch what that leaves out."""
        relation, beta, sigmas = self.relation, self.slopes(places[W])[1], stride * STEP
        each = (self._needs(place, more, beta) for place in places[:SEEN].T.tolist())
        needs = _Needs._make(map(max, zip(*each, strict=True)))
        checked_count(relation.kappa * math.sqrt(needs.blur), _WIDEST_BLUR)
        step = min(sigmas / math.sqrt(needs.by_drop), _WIDEST_STEP)
        reach = needs.reach + 2 * step
        edge_slope = min(needs.pull, gap * math.sqrt(needs.precision)) + 1

        finer = 2.0**refinement
        key = TrackKey(
            self.direct.prior,
            round_down(step, 8) / finer,
            round_up(reach, 4) * math.sqrt(finer),
            round_up(edge_slope / stride**2, 2) * finer**2,
            steps_to_pole(sigmas),
        )
        if view := relation.view:
            step = round_down(sigmas * view.blur, 8) / finer
            # The far image of a thin disc has a corner at edge-on, unless it is too faint to show.
            faintness = 0.5 / view.blur**2 + 2 * math.pi * view.thickness / step
            key = key._replace(cosine_step=step, even=faintness > DEPTH)
        if not relation.dimming:
            return key
        rate = relation.dimming / beta
        sigma = 1 / (rate * math.sqrt(needs.by_dimming))
        # Dimming lifts a faint galaxy's terms, while the prior lowers them by an e-fold for each.
        lift = rate * (edge_slope + max(relation.tilt, 0))
        further = min((lift * sigma + TAIL) * sigma, DEPTH * lift / max(1 - lift, 1e-9))
        return key._replace(
            even=False,
            ln_cosine_step=round_down(min(sigmas * sigma, 1e3), 4) / finer,
            ln_cosine_reach=round_up(further + 1, 2) * finer,
        )

    def _needs(self, place: list[float], more: float, beta: float) -> _Needs:
        """Return what a place asks of a rule, where the relation is no steeper than `beta`."""
        relation, (lowest, highest) = self.relation, self.direct.support
        var_m, var_w = place[VAR_Y] / beta**2, place[VAR_W] + more  # both in units of width
        if not (variance := var_m + var_w) > 0:
            raise NoScatterError
        # The cutoff adds curvature as v follows the width, or the dimmed mass.
        cutoff = relation.kappa**2 * USUAL_CUTOFF
        curvature = cutoff / (variance * (variance + cutoff * var_m * var_w))

        residual, face_on = place[W] - (place[Y] - relation.gamma) / relation.beta, 0.0
        if self._cumulative:  # every disc that is narrow enough counts, however face-on
            residual, face_on = min(residual, highest), DEPTH / self.face_on_slope
        peak = residual + self.face_on_slope * variance - max(relation.tilt, 0) * var_m
        beyond = max(peak - highest, 0)
        return _Needs(
            precision=1 / variance,
            by_drop=1 / variance + var_m**2 * curvature,
            by_dimming=1 / variance + var_w**2 * curvature,
            blur=var_m * var_w / variance,
            reach=math.hypot(beyond, TAIL * math.sqrt(variance)) - peak + face_on,
            pull=max(beyond, lowest - peak) / variance,
        )


def _extremes(residual: Floats, variance: Floats) -> Ints:
    """Return the places that ask most of a rule: of its step, its range and its edge."""
    ends = [end for x in (variance, residual) for end in (x.argmin(), x.argmax())]
    return np.array(sorted({*ends, (residual + TAIL * np.sqrt(variance)).argmax()}))
