"""The Bayesian evidence of a fitted model, by bridge sampling (Meng & Wong 1996).

Half of the walkers teach a proposal to imitate the posterior. Its draws, whose density is known,
are then weighed against the other half, whose density is known but for the evidence.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tfrcore.analysis.density import Density, densities_of
from tfrcore.arguments import whole_number
from tfrcore.arrays import Floats
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting import FitResult
from tfrcore.fitting.autocorrelation import autocorrelation_time
from tfrcore.fitting.charts import Charts
from tfrcore.fitting.combined import Combined, LogLikelihood, check_likelihood
from tfrcore.fitting.prior import Posterior
from tfrcore.fitting.proposal import Proposal, imitate
from tfrcore.fitting.storage import mismatch
from tfrcore.model.parameters import COVARIATE

_DRAWS = 500  # in a round: the error is then about 0.01 for a good proposal
_MOST_ROUNDS = 5  # which cost less than the shortest converged fit
_WANTED_ERROR, _TOLERABLE_ERROR = 0.03, 0.1
_MOST_STEPS = 300  # of the chain that are weighed
_SURVIVORS = 10_000  # of the proposal's sieve, which give its normalisation to 1%
_BATCH, _FEWEST_BATCHES, _MOST_BATCHES = 1000, 20, 200  # of the candidates that are sifted for that
_BISECTIONS = 60


@dataclass(frozen=True)
class Evidence:
    """A model's evidence. ``a - b`` is the ln Bayes factor of two, if they can be compared.

    Attributes
    ----------
    log_z : float
        ln Z, the logarithm of the likelihood's mean over the prior.
    error : float
        Its standard error.
    density : str
        What Z is a density of, such as ``"m"`` or ``"m and w"``.
    """

    log_z: float
    error: float
    _densities: tuple[Density, ...]

    @property
    def density(self) -> str:
        """What Z is a density of."""
        return "; ".join(sample.of for sample in self._densities)

    def __sub__(self, other: "Evidence") -> float:
        if not isinstance(other, Evidence):
            return NotImplemented
        if self.density != other.density:
            raise InputError(
                f"These evidences cannot be compared: one is a density of {self.density}, and the "
                f"other of {other.density}. Compare models that predict the same quantities."
            )
        if self._densities != other._densities:
            raise InputError(
                "These evidences cannot be compared, as they are of different galaxies: "
                "fit both models to the same rows of one catalogue."
            )
        return self.log_z - other.log_z

    def __lt__(self, other: "Evidence") -> bool:
        return self - other < 0

    def to_dict(self) -> dict[str, Any]:
        """Return ``log_z``, ``error`` and ``density``, in a form that JSON can hold."""
        return {"log_z": self.log_z, "error": self.error, "density": self.density}

    def summary(self) -> str:
        """Return one line, which says what ln Z may be compared with."""
        return (
            f"ln Z = {self.log_z:.3f} +- {self.error:.3f}. Compare it only with another "
            f"density of {self.density} for the same galaxies."
        )


def evidence(like: LogLikelihood, result: FitResult, seed: int = 1) -> Evidence:
    """Return the evidence Z of a model under its fit's priors, for 500 to 2,500 evaluations.

    Parameters
    ----------
    like : Likelihood
        Or anything else that `fit` takes.
    result : FitResult
        Its fit.
    seed : int
        Fixes the draws.

    Returns
    -------
    Evidence

    Warns
    -----
    TfrWarning
        If the chain has not converged, or the error is above 0.1.
    """
    random = np.random.RandomState(np.random.MT19937(whole_number("seed", seed, 0)))
    posterior = _posterior_of(like, result)
    prior, half = posterior.prior, result.chain.shape[1] // 2
    chain, log_prob = result.chain[result.burn_in :], result.log_prob[result.burn_in :]
    taught = chain[:, :half].reshape(-1, chain.shape[2]), log_prob[:, :half].ravel()
    if len(chain) < 2 or len(np.unique(taught[1])) <= 10 * len(prior.bounds):
        raise InputError("The chain is too short to give an evidence: let the fit converge.")
    proposal = imitate(Charts(prior, None), taught, taught, random)

    # The weight of a point is the posterior over the proposal, both unnormalised.
    kept = np.s_[:: 1 + len(chain) // _MOST_STEPS, half:]
    of_chain = log_prob[kept] - [proposal.log_density(step) for step in chain[kept]]
    log_share, share_error = _surviving_share(proposal, random)
    of_draws = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        theta, log_density = proposal.draw(_DRAWS, random)
        of_draws = np.append(of_draws, posterior(theta) - log_density)
        log_ratio, ratio_error = _bridge(of_chain, of_draws)
        if (error := math.hypot(ratio_error, share_error)) < _WANTED_ERROR:
            break
    if not (result.converged and error <= _TOLERABLE_ERROR):
        cause = f"its error is {error:.2f}" if result.converged else "the chain has not converged"
        warnings.warn(f"ln Z is rough, as {cause}. Allow more steps.", TfrWarning, stacklevel=2)
    log_volume = np.log(prior.high - prior.low).sum()
    return Evidence(float(log_ratio + log_share - log_volume), error, densities_of(like))


def _posterior_of(like: LogLikelihood, result: FitResult) -> Posterior:
    """Return the posterior that was sampled, or refuse the fit of another likelihood."""
    check_likelihood(like)
    _check_covariates(like)
    if not isinstance(result, FitResult):
        raise InputError("The evidence needs samples of the posterior: give the result of fit.")
    cure = "give the likelihood that was fitted."
    if tuple(like.names) != tuple(result.median):
        raise InputError(f"The fit is of {tuple(result.median)}, not of {like.names}: {cure}")
    posterior = Posterior(like, result.bounds | result.fixed)
    if gap := mismatch(posterior, result.chain[-1], result.log_prob[-1], result.n_galaxies):
        raise InputError(f"ln L at the fit's last step differs by up to {gap:.3g}: {cure}")
    return posterior


def _check_covariates(like: LogLikelihood) -> None:
    """Refuse a model that is given what it predicts, and so has no density to compare."""
    if isinstance(like, Combined):
        for sample in like.likelihoods.values():
            _check_covariates(sample)
        return
    for name in densities_of(like)[0].of.split(" and "):
        if COVARIATE + name in like.names:
            raise InputError(
                f"The model predicts {name} and also takes it as a covariate, so its evidence "
                "would be no density of the data: leave out that covariate."
            )


def _surviving_share(proposal: Proposal, random: np.random.RandomState) -> tuple[float, float]:
    """Return the logarithm of the proposal's integral, and its error. It costs no evaluations."""
    wanted = math.ceil(_SURVIVORS / proposal.survivors / _BATCH)
    batches = min(max(wanted, _FEWEST_BATCHES), _MOST_BATCHES)
    chances = np.concatenate([proposal.chances(_BATCH, random) for _ in range(batches)])
    count = _BATCH * batches  # those outside the box have no chance
    mean, mean_square = chances.sum() / count, (chances**2).sum() / count
    return math.log(mean), math.sqrt(max(mean_square / mean**2 - 1, 0.0) / count)


def _bridge(of_chain: Floats, of_draws: Floats) -> tuple[float, float]:
    """Return the log ratio of two densities' integrals, and its error, from log weights.

    `of_chain` is (steps, walkers) under the first density, and `of_draws` is under the second. At
    the right ratio, as much of the one sample is mistaken for the other as the other way round.
    """
    time = min(float(autocorrelation_time(of_chain[:, :, None])[0]), len(of_chain))
    log_odds = math.log(of_chain.size / time / len(of_draws))  # of the samples' effective sizes
    low, high = of_chain.min() - 50, of_chain.max() + 50
    for _ in range(_BISECTIONS):
        ratio = (low + high) / 2
        like_draws = np.exp(-np.logaddexp(0, of_chain - ratio + log_odds))
        like_chain = np.exp(-np.logaddexp(0, ratio - log_odds - of_draws))
        too_low = like_draws.sum() / time < like_chain.sum()
        low, high = (ratio, high) if too_low else (low, ratio)
    if not like_chain.any():
        raise InputError("ln L is -inf at every draw near the fit's samples: narrow the bounds.")
    # The walkers are independent, so their scatter includes each one's autocorrelation.
    parts = like_draws.mean(axis=0), like_chain
    return ratio, math.sqrt(sum(x.var(ddof=1) / x.mean() ** 2 / len(x) for x in parts))
