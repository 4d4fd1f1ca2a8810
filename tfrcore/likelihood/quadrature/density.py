"""T, the density of mass and width: one sum over inclination, refined until it is resolved."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from tfrcore.arrays import Floats, Ints, Mask
from tfrcore.backends import optional_kernels
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.quadrature.curves import curved_sums
from tfrcore.likelihood.quadrature.tracks import (
    ALIASED_STEP,
    EDGE_ON,
    RESOLVED,
    STEP,
    STEPS_TO_POLE,
    TRACKS,
    Track,
    TrackKey,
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
from tfrkernels.optional import DEPTH, VAR_W, VAR_Y, Tracks, W, Y

TAIL = math.sqrt(2 * DEPTH)  # standard deviations, at which a Gaussian has fallen by DEPTH
_WIDEST_STEP = math.pi / LN_10 / (2 * STEPS_TO_POLE)  # for the prior's poles, at i = pi / ln 10
# What a first rule allows for: the cutoff's X, and how many scatters a galaxy lies above the
# relation. Beyond them the probes call for another.
USUAL_CUTOFF, _USUAL_GAP = 8.0, 5.0
_MOST_REFINEMENTS = 12
# A track's step is short enough for its probes to prove it. Unproved, it may be so much longer.
UNPROBED_STRIDE = ALIASED_STEP / STEP
_LONG_STEP_PROBE = 2 * (RESOLVED / 2) ** (1 / UNPROBED_STRIDE**2)  # of a Gaussian that just passed
_MANY = 2000  # places, for which the longer step saves more than its witnesses cost
_WITNESSES = 16
_WIDEST_BLUR = 3000  # of ln X, as from errors of 1,300 dex: the kernels take a step for each
# Places this many times smoother than the sharpest get a rule of their own, if they are so many
# and such a share of all that the nodes saved pay for a further call.
_BROAD, _WORTH_A_RULE, _WORTHY_SHARE = 2.0, 500, 0.1
_OCTAVES, _KEYS = 30, 1024  # in each: they fit in 16 bits, which NumPy sorts the fastest


class Density:
    """T for one parameter vector, or if phi is flat its `cumulative` over narrower widths."""

    def __init__(self, direct: Direct, relation: Relation, cumulative: bool = False) -> None:
        self.relation, self.direct, self._cumulative = relation, direct, cumulative
        self.kernels = optional_kernels(direct.backend)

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
        ln_t, probe = self._first_sums(places, stride=1.0)
        rows = np.flatnonzero(probe > RESOLVED**2)
        if matters and len(rows):  # a probe above one shows a sum cut short, perhaps by any factor
            rows = rows[matters(ln_t)[rows] | (probe[rows] > 1)]
        ln_t[rows] = self._refined(places, rows)
        return np.asarray(ln_t)

    def ln_of_many(self, places: Floats, allowed: float) -> Floats:
        """Return ln T by a longer step, for places whose mean error may be as much as `allowed`.

        Its probes are too high to prove it. So those with the highest are summed again.
        """
        if places.shape[1] < _MANY:
            return self.ln(places)
        ln_t, probe = self._first_sums(places, UNPROBED_STRIDE)
        suspects = int(np.count_nonzero(probe > _LONG_STEP_PROBE**2))
        count = min(suspects + _WITNESSES, len(probe))
        rows = np.sort(np.argpartition(-probe, count - 1)[:count])
        before, ln_t[rows] = ln_t[rows], self._refined(places, rows)
        errors = np.abs(ln_t[rows] - before)[probe[rows] <= _LONG_STEP_PROBE**2]
        return np.asarray(ln_t) if errors.sum() < _WITNESSES * allowed else self.ln(places)

    def _first_sums(self, places: Floats, stride: float) -> Floats:
        """Return ln T and the squared probes, by a rule for each group of places."""
        found = np.empty((2, places.shape[1]))
        for rows, extremes in self._groups(places):
            tracks = self.tracks(places[:, extremes], gap=_USUAL_GAP, stride=stride)
            found[0, rows], found[1, rows] = self._sums(places, rows, tracks)
        return found

    def _refined(self, places: Floats, rows: Ints) -> Floats:
        """Return ln T of some rows, by ever finer rules until their probes pass."""
        ln_t, left = np.empty(len(rows)), np.arange(len(rows))
        for refinement in range(_MOST_REFINEMENTS):
            if not len(left):
                return ln_t
            tracks = self.tracks(places[:, rows[left]], refinement)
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
        beta = self.relation.beta
        variance = places[VAR_Y] + beta**2 * places[VAR_W]
        if not (least := variance.min()) > 0:
            raise NoScatterError
        # By the octave of the variance, and then by the residual in units of the least scatter.
        scatter = np.sqrt(variance / least)
        residual = (places[Y] - beta * places[W] - self.relation.gamma) / math.sqrt(least)
        key = np.minimum(2 * np.log2(scatter), _OCTAVES).astype(np.int16) * _KEYS
        key += np.minimum(np.maximum(residual, -_KEYS / 2), _KEYS / 2 - 1).astype(np.int16)
        order = key.argsort(kind="stable")
        # However broad the scatter in mass, the cutoff is only as smooth as that in width makes it.
        cutoff = 1 / (LN_10**2 * USUAL_CUTOFF) if self.relation.kappa else math.inf
        smoothness = np.minimum(variance, beta**2 * places[VAR_W] + cutoff)
        broad = smoothness > _BROAD**2 * smoothness.min()
        if np.count_nonzero(broad) < max(_WORTH_A_RULE, _WORTHY_SHARE * len(order)):
            yield order, _extremes(residual, scatter)
            return
        rows, rest = order[~broad[order]], np.flatnonzero(broad)
        yield rows, rows[_extremes(residual[rows], scatter[rows])]
        yield from ((rest[some], rest[few]) for some, few in self._groups(places[:, rest]))

    def _sums(self, places: Floats, rows: Ints, tracks: list[Track]) -> Floats:
        """Return ln T of some rows by a track for each component, and the squared probes."""
        relation, view = self.relation, self.relation.view
        i, ln_cosine, ln_weight, probes = (np.concatenate(c) for c in zip(*tracks, strict=True))
        look, match = 0 * i, [0.0, 0.0, 0.0]
        if view:
            ln_floor, ln_height = (math.log(x) if x else -1e300 for x in (view.floor, view.height))
            look, match = view.look(np.exp(ln_cosine)), [ln_floor, ln_height, 0.5 / view.blur**2]
        line = relation.gamma, relation.beta, relation.tilt, relation.kappa, relation.ln_x0
        batch = Tracks(
            np.ascontiguousarray(places),
            rows,
            np.array([*line, *match, self._cumulative]),
            np.array(relation.mixture),
            np.array([0, *itertools.accumulate(len(track.i) for track in tracks)]),
            np.column_stack([i, -relation.dimming * ln_cosine, ln_weight, look, probes]),
        )
        if any(relation.curvature):
            return curved_sums(self.direct, relation, batch)
        return self.kernels.track_sums(batch)

    def tracks(
        self, places: Floats, refinement: int = 0, gap: float = math.inf, stride: float = 1.0
    ) -> list[Track]:
        """Return a rule for each component, for places up to `gap` scatters above the relation.

        `stride` lengthens its step over Gaussians.
        """
        keys = (
            self._key(places, more, refinement, gap, stride) for _, more in self.relation.mixture
        )
        return [TRACKS[key] for key in keys]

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
        relation, (lowest, highest) = self.relation, self.direct.support
        beta, sigmas = self.slopes(places[W])[1], stride * STEP
        var_m, var_w = places[VAR_Y] / beta**2, places[VAR_W] + more  # both in units of width
        variance = var_m + var_w
        if not (least := float(variance.min())) > 0:
            raise NoScatterError
        checked_count(relation.kappa * math.sqrt((var_m * var_w / variance).max()), _WIDEST_BLUR)
        # The cutoff adds curvature as v follows the width, or the dimmed mass.
        cutoff = relation.kappa**2 * USUAL_CUTOFF
        curvature = cutoff / (variance * (variance + cutoff * var_m * var_w))
        step = min(sigmas / math.sqrt((1 / variance + var_m**2 * curvature).max()), _WIDEST_STEP)

        residual = places[W] - (places[Y] - relation.gamma) / relation.beta
        face_on = 0.0
        if self._cumulative:  # every disc that is narrow enough counts, however face-on
            residual, face_on = np.minimum(residual, highest), DEPTH / self.face_on_slope
        peak = residual + self.face_on_slope * variance - max(relation.tilt, 0) * var_m
        beyond = np.maximum(peak - highest, 0)
        reach = float((np.sqrt(beyond**2 + TAIL**2 * variance) - peak).max()) + 2 * step + face_on
        pull = (np.maximum(beyond, lowest - peak) if lowest > -math.inf else beyond) / variance
        edge_slope = min(float(pull.max()), gap / math.sqrt(least)) + 1

        finer = 2.0**refinement
        key = TrackKey(
            self.direct.prior,
            round_down(step, 8) / finer,
            round_up(reach, 4) * math.sqrt(finer),
            round_up(edge_slope / stride**2, 2) * finer**2,
        )
        if view := relation.view:
            step = round_down(sigmas * view.blur, 8) / finer
            # The far image of a thin disc has a corner at edge-on, unless it is too faint to show.
            faintness = 0.5 / view.blur**2 + 2 * math.pi * view.thickness / step
            key = key._replace(cosine_step=step, even=faintness > DEPTH)
        if not relation.dimming:
            return key
        rate = relation.dimming / beta
        sigma = 1 / (rate * math.sqrt((1 / variance + var_w**2 * curvature).max()))
        # Dimming lifts a faint galaxy's terms, while the prior lowers them by an e-fold for each.
        lift = rate * (edge_slope + max(relation.tilt, 0))
        further = min((lift * sigma + TAIL) * sigma, DEPTH * lift / max(1 - lift, 1e-9))
        return key._replace(
            even=False,
            ln_cosine_step=round_down(min(sigmas * sigma, 1e3), 4) / finer,
            ln_cosine_reach=round_up(further + 1, 2) * finer,
        )


def _extremes(residual: Floats, scatter: Floats) -> Ints:
    """Return the places that ask most of a rule: of its step, its range and its edge."""
    reach = residual + TAIL * scatter
    return np.array(
        [scatter.argmin(), scatter.argmax(), reach.argmax(), residual.argmax(), residual.argmin()]
    )
