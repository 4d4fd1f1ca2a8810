"""T, the density of mass and width: one sum over inclination, refined until it is resolved."""

import math
from collections.abc import Callable

import numpy as np

from tfrcore.arrays import Floats, Mask
from tfrcore.backends import optional_kernels
from tfrcore.likelihood.plain.direct import Direct
from tfrcore.likelihood.quadrature.curves import curved_sums
from tfrcore.likelihood.quadrature.tracks import (
    RESOLVED,
    STEP,
    STEPS_TO_POLE,
    TRACKS,
    Track,
    TrackKey,
)
from tfrcore.likelihood.reuse import NoScatterError, TooSharpError, round_down, round_up
from tfrcore.model.inclination import CorrectedWidths, InclinationCut
from tfrcore.model.relation import LN_10, Relation
from tfrkernels.numpy.tracks import ln_smoothed_phi
from tfrkernels.optional import DEPTH, VAR_W, VAR_Y, Tracks, W, Y
from tfrkernels.plans import BLOCK

TAIL = math.sqrt(2 * DEPTH)  # standard deviations, at which a Gaussian has fallen by DEPTH
_WIDEST_STEP = math.pi / LN_10 / (2 * STEPS_TO_POLE)  # for the prior's poles, at i = pi / ln 10
# What a first rule allows for: the cutoff's X, and how many scatters a galaxy lies above the
# relation. Beyond them the probes call for another.
_USUAL_CUTOFF, _USUAL_GAP = 8.0, 5.0
_MOST_REFINEMENTS = 12
# Places with this many times the least scatter get a rule of their own, if there are this many.
_BROAD, _WORTH_A_RULE = 2.5, 800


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
        """Return ln T at places, of which neighbours should be alike.

        Where `matters` rejects a first estimate of it, that estimate is not refined.
        """
        ln_t, unresolved = self._estimate(places)
        rows = np.flatnonzero(
            unresolved & matters(ln_t) if matters and unresolved.any() else unresolved
        )
        for refinement in range(_MOST_REFINEMENTS):
            if not len(rows):
                return ln_t
            some = places.take(rows, axis=1)
            ln_t[rows], unresolved = self.sums(some, self.tracks(some, refinement))
            rows = rows[unresolved]
        raise TooSharpError("no rule resolves the sum over inclination")

    def _estimate(self, places: Floats) -> tuple[Floats, Mask]:
        variance = places[VAR_Y] + self.relation.beta**2 * places[VAR_W]
        broad = variance > _BROAD**2 * variance.min()
        if np.count_nonzero(broad) < _WORTH_A_RULE:
            return self.sums(places, self.tracks(places, gap=_USUAL_GAP))
        ln_t, unresolved = np.empty(len(broad)), np.empty(len(broad), dtype=bool)
        for part in (~broad, broad):
            ln_t[part], unresolved[part] = self._estimate(places.compress(part, axis=1))
        return ln_t, unresolved

    def ln_sorted(self, places: Floats) -> Floats:
        """Return ln T at places in any order."""
        beta = self.relation.beta
        variance = places[VAR_Y] + beta**2 * places[VAR_W]
        if not (least := variance.min()) > 0:
            raise NoScatterError
        # By the octave of the variance, and then by the residual in units of the least scatter.
        residual = (places[Y] - beta * places[W] - self.relation.gamma) / math.sqrt(least)
        key = 1024 * np.minimum(np.frexp(variance / least)[1], 30) + np.clip(residual, -500, 500)
        order = np.argsort(key.astype(np.int16), kind="stable")
        ln_t = np.empty(len(order))
        ln_t[order] = self.ln(places.take(order, axis=1))
        return ln_t

    def sums(self, places: Floats, tracks: list[Track]) -> tuple[Floats, Mask]:
        """Return ln T by one track for each component, and where that did not resolve it."""
        relation, view = self.relation, self.relation.view
        i, ln_cosine, ln_weight, probes = (np.concatenate(c) for c in zip(*tracks, strict=True))
        look, match = 0 * i, [0.0, 0.0, 0.0]
        if view:
            ln_floor, ln_height = (math.log(x) if x else -1e300 for x in (view.floor, view.height))
            look, match = view.look(np.exp(ln_cosine)), [ln_floor, ln_height, 0.5 / view.blur**2]
        count = places.shape[1]
        points = np.empty((len(places), count + -count % BLOCK))
        points[:, :count], points[:, count:] = places, places[:, -1:]
        points[Y] -= relation.gamma
        batch = Tracks(
            points,
            np.array(
                [
                    relation.beta,
                    relation.tilt,
                    relation.kappa,
                    relation.ln_x0,
                    *match,
                    self._cumulative,
                ]
            ),
            np.array(relation.mixture),
            np.cumsum([0, *(len(track.i) for track in tracks)]),
            np.column_stack([i, -relation.dimming * ln_cosine, ln_weight, look, probes]),
        )
        if any(relation.curvature):
            out = curved_sums(self.direct, relation, batch)
        else:
            out = self.kernels.track_sums(batch)
        return out[0, :count], out[1, :count] ** 2 + out[2, :count] ** 2 > RESOLVED**2

    def ln_smoothed_phi(self, v: Floats, variances: Floats) -> Floats:
        """Return ln of the velocity function at widths v, smoothed by each of some variances."""
        relation = self.relation
        return np.asarray(
            ln_smoothed_phi(v, variances[:, None], relation.tilt, relation.kappa, relation.ln_x0)
        )

    def tracks(self, places: Floats, refinement: int = 0, gap: float = math.inf) -> list[Track]:
        """Return a rule for each component, for places up to `gap` scatters above the relation."""
        keys = (self._key(places, more, refinement, gap) for _, more in self.relation.mixture)
        return [TRACKS[key] for key in keys]

    def slopes(self, places: Floats) -> tuple[float, float]:
        """Return the flattest and the steepest slope of the relation near the places' widths."""
        if not any(self.relation.curvature):
            return self.relation.beta, self.relation.beta
        v = np.linspace(max(places[W].min(), -3) - 0.2, min(places[W].max(), 1) + 0.5)
        slope = np.abs(self.relation.slope_at(v))
        return float(slope.min()), max(float(slope.max()), self.relation.beta)

    def _key(self, places: Floats, more: float, refinement: int, gap: float) -> TrackKey:
        """Plan for Gaussians in i, times the prior. The probes catch what that leaves out."""
        relation, (lowest, highest) = self.relation, self.direct.support
        beta = self.slopes(places)[1]
        var_m, var_w = places[VAR_Y] / beta**2, places[VAR_W] + more  # both in units of width
        variance = var_m + var_w
        if not (least := float(variance.min())) > 0:
            raise NoScatterError
        # The cutoff adds curvature as v follows the width, or the dimmed mass.
        cutoff = relation.kappa**2 * _USUAL_CUTOFF
        curvature = cutoff / (variance * (variance + cutoff * var_m * var_w))
        step = min(STEP / math.sqrt(1 / least + (var_m**2 * curvature).max()), _WIDEST_STEP)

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
            round_up(edge_slope, 2) * finer**2,
        )
        if view := relation.view:
            step = round_down(STEP * view.blur, 8) / finer
            # The far image of a thin disc has a corner at edge-on, unless it is too faint to show.
            faintness = 0.5 / view.blur**2 + 2 * math.pi * view.thickness / step
            key = key._replace(cosine_step=step, even=faintness > DEPTH)
        if not relation.dimming:
            return key
        rate = relation.dimming / beta
        sigma = 1 / (rate * math.sqrt(1 / least + (var_w**2 * curvature).max()))
        # Dimming lifts a faint galaxy's terms, while the prior lowers them by an e-fold for each.
        lift = rate * (edge_slope + max(relation.tilt, 0))
        further = min((lift * sigma + TAIL) * sigma, DEPTH * lift / max(1 - lift, 1e-9))
        return key._replace(
            even=False,
            ln_cosine_step=round_down(min(STEP * sigma, 1e3), 4) / finer,
            ln_cosine_reach=round_up(further + 1, 2) * finer,
        )
