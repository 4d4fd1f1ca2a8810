"""Trapezoid rules over inclination, with probes that show whether they resolved an integrand."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf, expit, log_expit

from tfrcore.arrays import Floats
from tfrcore.likelihood.plain.inclinations import midpoint_rule, prior_density
from tfrcore.likelihood.reuse import Plans, checked_count
from tfrcore.model.inclination import ISOTROPIC, CorrectedWidths, InclinationPrior
from tfrcore.model.relation import LN_10, Relation
from tfrkernels.optional import DEPTH, DIMMING, DROP, LN_WEIGHT

# The rule's error is the integrand's spectrum at 2 pi a step. The probes measure it at 0.4 of that.
# A spectrum that falls exponentially, or faster, then leaves an error below RESOLVED^2.5 = 3e-8.
_PROBE_FREQUENCY, RESOLVED = 0.8 * math.pi, 1e-3
PROBE_POWER = 2 * math.pi / _PROBE_FREQUENCY
_E_FOLDS = 1 - math.log(RESOLVED)  # what a first rule aims for: one to spare
STEP = _PROBE_FREQUENCY / math.sqrt(2 * _E_FOLDS)  # standard deviations, for a Gaussian
STEPS_TO_POLE = _E_FOLDS / _PROBE_FREQUENCY  # how far off the axis a singularity must lie
_END_WEIGHT = RESOLVED * math.exp(DEPTH - 2)  # fails a rule whose last term still matters
_TAPER = 5.0  # nodes, over which a probe rises from an axis of symmetry without leaking
_WALL_POLE = math.pi / 4  # exp(-exp(-2 s)) is bounded within this distance of the axis
_SCAN, _NEWTON_STEPS = 2000, 3  # which place the nodes to round-off


def aliased_step(depth: float) -> float:
    """Return the step, in standard deviations, at which a Gaussian aliases by e^-depth."""
    return math.pi * math.sqrt(2 / depth)


ALIASED_STEP = aliased_step(DEPTH)


def steps_to_pole(sigmas: float) -> float:
    """Return how far off a pole must lie, to alias no more than a Gaussian does at such a step."""
    return min(math.pi / sigmas**2, STEPS_TO_POLE)


class TrackKey(NamedTuple):
    """What a rule must resolve, in ``i = log10 sin(inclination)`` and in the cosine."""

    prior: InclinationPrior
    step: float  # in i
    reach: float  # nothing matters below i = -reach
    edge_slope: float  # the steepest that a logarithm falls away from an end of the prior
    steps_to_pole: float = STEPS_TO_POLE  # from the axis, at an end of the prior
    even: bool = True  # whether the integrand is a smooth function of the squared cosine
    cosine_step: float = math.inf
    ln_cosine_step: float = math.inf
    ln_cosine_reach: float = 0.0  # how much nearer edge-on than the prior's own tail terms matter


class Track(NamedTuple):
    """Nodes in the inclination, as `Tracks.nodes` has them for a dimming of one and no evidence."""

    nodes: Floats

    @classmethod
    def of(cls, i: Floats, ln_cosine: Floats, ln_weight: Floats, probes: Floats) -> "Track":
        """Return a track. The mean of its two `probes` over the terms should be below RESOLVED."""
        return cls(np.column_stack([i, -ln_cosine, ln_weight, 0 * i, probes]))

    @property
    def i(self) -> Floats:
        """Each node's log10 sin(inclination)."""
        return self.nodes[:, DROP]

    @property
    def ln_cosine(self) -> Floats:
        """Each node's ln cos(inclination)."""
        return -self.nodes[:, DIMMING]

    @property
    def ln_weight(self) -> Floats:
        """Each node's share of the prior, as a logarithm."""
        return self.nodes[:, LN_WEIGHT]

    def hidden(self, relation: Relation) -> Floats:
        """Return by how much each disc is wider than an undimmed one that looks as bright."""
        return relation.dimming / relation.beta * self.nodes[:, DIMMING]


EDGE_ON = Track.of(np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((1, 2)))


def _make_track(key: TrackKey) -> Track:
    if isinstance(key.prior, CorrectedWidths):
        return EDGE_ON
    if key.prior == ISOTROPIC and key.even:
        return _even_track(key)
    pieces = [_piece(key, *ends) for ends in itertools.pairwise(key.prior.knots.tolist())]
    return Track(np.concatenate([piece.nodes for piece in pieces]))


TRACKS: Plans[TrackKey, Track] = Plans(_make_track, lambda track: track.nodes.nbytes, 2**26)


def _even_track(key: TrackKey) -> Track:
    """Return the quick rule for an integrand that is even about edge-on.

    There ``i = -t^2 / (2 bend)`` and ``cos = t sqrt(ln(10) / bend)``, so a wide enough bend makes
    both a steep edge and a narrow feature in the cosine into Gaussians that the step resolves.
    """
    sharpness = key.edge_slope / STEP**2 + LN_10 / key.cosine_step**2
    bend = key.step * (STEPS_TO_POLE + key.step * sharpness)
    i, ln_weight = midpoint_rule(key.step, bend, key.reach)
    t = np.arange(len(i), dtype=np.float64)[::-1] + 0.5
    probes = _probes(t)
    probes[:, 1] *= erf(t / _TAPER)
    probes[0, 0] = _END_WEIGHT
    return Track.of(i, np.log(-np.expm1(2 * LN_10 * i)) / 2, ln_weight, probes)


def _probes(t: Floats) -> Floats:
    return np.column_stack([np.cos(_PROBE_FREQUENCY * t), np.sin(_PROBE_FREQUENCY * t)])


@lru_cache(maxsize=64)
def probes_of(nodes: int) -> Floats:
    """Return the probes of a rule that is open at both ends."""
    probes = _probes(np.arange(float(nodes)))
    probes[[0, -1], 0] = _END_WEIGHT
    return probes


def _piece(key: TrackKey, low: float, high: float) -> Track:
    """Return a rule between two knots of the prior, whose angle is logistic in s.

    The nodes are even in a count that grows with i, with the cosine and its logarithm, and with a
    variable t. That one steps evenly in s to within a step of a wall, or of a peak that the wall
    pins, and ever faster beyond.
    """
    face_on, edge_on = low == 0, high > math.pi / 2 - 1e-12
    wall_step = _WALL_POLE / key.steps_to_pole
    growth = key.steps_to_pole / (math.pi / 2)  # nodes in which a tail's step grows by e
    span = math.log10(math.sin(high) / math.sin(low)) if low else 1.0
    # A wall is e^-s away in i and the cosine, except that edge-on is e^-2s away in i.
    by_i, by_cosine = (
        math.log1p((key.edge_slope + 1 / key.step) * span),
        math.log1p(1 / key.cosine_step),
    )
    s_low = 1 + (0 if face_on else max(by_i, by_cosine))
    s_high = 1 / (1 + edge_on) + max(by_i / (1 + edge_on), by_cosine)
    below = LN_10 * key.reach if face_on else DEPTH + 1
    above = DEPTH + 1 + key.ln_cosine_reach * edge_on

    def at(t: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return the count, its slope, ln sin, ln cos and ln of the angle's slope."""
        rising = np.exp((t - s_high / wall_step) / growth)
        falling = np.exp((-t - s_low / wall_step) / growth)
        s = wall_step * (t + growth * (rising - falling))
        ln_sin, ln_cos = _ln_sin_and_cos(s, low, high, edge_on)
        ln_slope = np.log((high - low) * wall_step * (1 + rising + falling))
        ln_slope += log_expit(s) + log_expit(-s)
        count = t + ln_sin / (LN_10 * key.step) - ln_cos / key.ln_cosine_step
        count -= np.exp(ln_cos) / key.cosine_step
        slope = 1 + np.exp(ln_slope + ln_cos - ln_sin) / (LN_10 * key.step)
        slope += np.exp(ln_slope + ln_sin - ln_cos) / key.ln_cosine_step
        slope += np.exp(ln_slope + ln_sin) / key.cosine_step
        return count, slope, ln_sin, ln_cos, ln_slope

    def t_beyond(s: float, further: float) -> float:
        return s / wall_step + growth * math.log1p(further / (growth * wall_step))

    scan = np.linspace(-t_beyond(s_low, below), t_beyond(s_high, above), _SCAN)
    counts = at(scan)[0]
    wanted = counts[0] + np.arange(checked_count(counts[-1] - counts[0]) + 1)
    t = np.interp(wanted, counts, scan)
    for _ in range(_NEWTON_STEPS):
        count, slope = at(t)[:2]
        t -= (count - wanted) / slope
    _, slope, ln_sin, ln_cos, ln_slope = at(t)
    density = prior_density(key.prior, np.arctan2(np.exp(ln_sin), np.exp(ln_cos)))
    ln_weight = ln_slope + np.log(density) - np.log(slope)
    return Track.of(ln_sin / LN_10, ln_cos, ln_weight, probes_of(len(t)))


def _ln_sin_and_cos(s: Floats, low: float, high: float, edge_on: bool) -> tuple[Floats, Floats]:
    """Return both to full precision, however near the angle is to face-on or to edge-on."""

    def ln_sin(start: float, s: Floats) -> Floats:
        ln_angle = math.log(high - low) + log_expit(s)
        if start:
            ln_angle = np.logaddexp(math.log(start), ln_angle)
        return np.asarray(ln_angle + np.log(np.sinc((start + (high - low) * expit(s)) / math.pi)))

    ln_cos = ln_sin(0.0 if edge_on else math.pi / 2 - high, -s)
    from_cosine = np.log1p(-np.exp(2 * np.minimum(ln_cos, -1))) / 2
    return np.where(ln_cos < -1, from_cosine, ln_sin(low, s)), ln_cos
