"""Moment shifting and the unbiased anchor, on sample C."""

from dataclasses import replace

import numpy as np

import tfrcore as tfr
from benchmarks.validation.common import RELATION, biases, header, likelihood, measured, row
from tfrcore import analysis


def shifting(like):
    """Print the bias left by moment shifting, for the true mass scatter and for wrong ones."""
    header("Assumed `sigma_m`", "Rounds", *(f"Bias of `{name}`" for name in RELATION))
    for sigma_m in (0.10, 0.15, 0.20):
        shifted = analysis.shift_moments(like, sigma_m, seed=1, progress=False)
        offsets = (shifted.final[name] - like.catalog.truth[name] for name in RELATION)
        cells = (measured(offset.mean(), offset.std()) for offset in offsets)
        row(f"{sigma_m:.2f}", len(shifted.rounds) - 1, *cells)


def ideal_shifts(like):
    """Print the bias left by shifts that know the truth, to find the cause of the method's own."""
    mock, truth = like.catalog, like.catalog.truth
    knee, alpha, sigma = truth["gamma"] + truth["v_star"], truth["alpha"], truth["sigma_m"]
    normal, weights = np.polynomial.hermite_e.hermegauss(40)

    def schechter(mass):
        return 10 ** ((alpha + 1) * (mass - knee)) * np.exp(-(10 ** (mass - knee)))

    def blurred(mass):
        return schechter(np.add.outer(mass, sigma * normal)) @ weights

    header("Mass function of the shifts", *(f"Bias of `{name}`" for name in RELATION))
    for label, density in {"The true one": schechter, "That, blurred by scatter": blurred}.items():
        shifts = analysis.eddington_bias(
            mock.m + mock.d, sigma, density, beta=truth["beta"], direction="inverse"
        )
        best = tfr.maximize(likelihood(replace(mock, w=mock.w + shifts), "inverse"))
        row(label, *(measured(*bias) for bias in biases(best, truth)))


def anchor(like):
    """Print the anchor, and the bias of the intercept there."""
    found, truth = analysis.unbiased_anchor(like), like.catalog.truth
    bias = found.gamma_0 - truth["gamma"] - truth["beta"] * (found.log_v0 - 2.5)
    header("log V0", "Bias of `gamma_0`")
    row(measured(found.log_v0, found.log_v0_error, "-"), measured(bias, found.gamma_0_error))


if __name__ == "__main__":
    sample_c = likelihood(tfr.simulate(200_000, seed=1))
    shifting(sample_c)
    ideal_shifts(sample_c)
    anchor(sample_c)
